//! Names inside a message, where they may end in a compression pointer.

use crate::{Header, Name, NameBuf, WireError};

/// A name has at most 127 labels, and a compressor needs at most one pointer for each. The limit
/// bounds the cost of a name, which keeps the cost of a message linear in its length.
const MAX_POINTERS: usize = 127;

/// A prime, so that names of one length do not all meet in one place.
const TAIL_PLACES: usize = 31;

/// A name inside a message, which may be compressed.
#[derive(Clone, Copy)]
pub struct PackedName<'a> {
    pub(crate) message: &'a [u8],
    pub(crate) offset: usize,
}

/// Pointer targets of one message that have led to a valid name, each with the length from there on.
/// An update's names share a few long tails, which so are walked once.
pub(crate) struct CheckedTails([(u16, u8); TAIL_PLACES]);

impl CheckedTails {
    /// No pointer may lead to offset 0, so a zero marks an unused place.
    pub(crate) fn new() -> Self {
        Self([(0, 0); TAIL_PLACES])
    }

    /// The same as [`PackedName::check`].
    #[inline(always)]
    pub(crate) fn check(&mut self, name: PackedName<'_>) -> Result<usize, WireError> {
        let mut at = name.offset;
        while let Some(&len @ 1..=63) = name.message.get(at) {
            at += 1 + usize::from(len);
        }
        let head = at - name.offset;
        let target = pointer_at(name.message, at);
        let Some(target) = target.filter(|target| (Header::LEN..name.offset).contains(target))
        else {
            return name.check();
        };
        let Some(place) = self.0.get_mut(target % TAIL_PLACES) else {
            return name.check();
        };
        if usize::from(place.0) == target && head + usize::from(place.1) <= Name::MAX_BYTES {
            return Ok(at + 2);
        }
        let (end, len) = name.measure()?;
        *place = (target as u16, len.saturating_sub(head) as u8);
        Ok(end)
    }
}

impl<'a> PackedName<'a> {
    /// Validates the whole name, and returns the offset that follows it.
    pub(crate) fn check(self) -> Result<usize, WireError> {
        self.walk(|_| ())
    }

    /// As [`Self::check`], and also returns the name's length.
    #[inline(never)]
    fn measure(self) -> Result<(usize, usize), WireError> {
        let mut len = 0;
        Ok((self.walk(|run| len += run.len())?, len))
    }

    /// The offset that follows a checked name, found without following its pointer.
    pub(crate) fn skip(self) -> Option<usize> {
        let mut at = self.offset;
        loop {
            match *self.message.get(at)? {
                0 => return Some(at + 1),
                0xc0.. => return Some(at + 2),
                len => at += 1 + usize::from(len),
            }
        }
    }

    /// The offset of the name, or that of its target if it is only a pointer. Two names of one
    /// message with the same anchor are equal.
    pub fn anchor(self) -> usize {
        pointer_at(self.message, self.offset).unwrap_or(self.offset)
    }

    /// The name with its pointers resolved, in the case that was sent.
    pub fn unpack(self) -> NameBuf {
        let mut name = NameBuf::default();
        // `Message::parse` has validated the name, so neither the walk nor the append fails.
        let _ = self.walk(|run| _ = name.append(run));
        name
    }

    /// The first label alone, borrowed from the message.
    pub fn first_label(self) -> Name<'a> {
        let start = self.first_label_at();
        let label = self.message.get(start..self.parent_after(start));
        Name::from_labels(label.unwrap_or_default())
    }

    /// The name without its first label; the root is its own parent.
    pub fn parent(self) -> Self {
        let offset = self.parent_after(self.first_label_at());
        Self { offset, ..self }
    }

    fn first_label_at(self) -> usize {
        let mut at = self.offset;
        for _ in 0..MAX_POINTERS {
            match pointer_at(self.message, at) {
                Some(target) => at = target,
                None => break,
            }
        }
        at
    }

    fn parent_after(self, label_at: usize) -> usize {
        match self.message.get(label_at) {
            Some(&len @ 1..=63) => label_at + 1 + usize::from(len),
            _ => label_at,
        }
    }

    /// Compares as [`Name::matches`] does, without unpacking the name.
    pub fn matches(self, other: Name<'_>) -> bool {
        let mut rest = Some(other.as_bytes());
        let walked = self.walk(|run| {
            let parts = rest.and_then(|rest| rest.split_at_checked(run.len()));
            let alike =
                parts.filter(|(head, _)| Name::from_labels(head).matches(Name::from_labels(run)));
            rest = alike.map(|(_, tail)| tail);
        });
        walked.is_ok() && rest.is_some_and(<[u8]>::is_empty)
    }

    /// Visits each run of labels between pointers, and returns the offset that follows the name.
    fn walk(self, mut visit: impl FnMut(&'a [u8])) -> Result<usize, WireError> {
        let mut run_start = self.offset;
        let mut at = self.offset;
        let mut end = None;
        let mut pointers = 0;
        let mut walked = 0;
        loop {
            let first = *self.message.get(at).ok_or(WireError::Truncated)?;
            match first {
                1..=63 => {
                    at += 1 + usize::from(first);
                    walked += 1 + usize::from(first);
                    if walked > Name::MAX_BYTES {
                        return Err(WireError::NameTooLong);
                    }
                    continue;
                }
                64..0xc0 => return Err(WireError::LabelType),
                _ => visit(self.message.get(run_start..at).unwrap_or_default()),
            }
            if first == 0 {
                return Ok(end.unwrap_or(at + 1));
            }
            let target = pointer_at(self.message, at).ok_or(WireError::Truncated)?;
            pointers += 1;
            if !(Header::LEN..run_start).contains(&target) || pointers > MAX_POINTERS {
                return Err(WireError::Pointer);
            }
            end.get_or_insert(at + 2);
            (run_start, at) = (target, target);
        }
    }
}

/// The target of the compression pointer at `at`, if there is one.
pub(crate) fn pointer_at(message: &[u8], at: usize) -> Option<usize> {
    match message.get(at..)? {
        &[high @ 0xc0..=0xff, low, ..] => Some(usize::from(u16::from_be_bytes([high & 0x3f, low]))),
        _ => None,
    }
}

#[test]
fn remembering_tails_changes_no_verdict() {
    let mut state = 1_u64;
    let mut below = |limit: usize| {
        state = state
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1);
        (state >> 33) as usize % limit
    };
    let mut verdicts = std::collections::BTreeSet::new();
    for _ in 0..300 {
        let mut message = vec![0; Header::LEN + 1];
        let mut starts = vec![Header::LEN];
        for _ in 0..200 {
            let recent = starts.len() - 1 - below(starts.len().min(2));
            let target = match below(100) {
                0 => below(message.len() + 70),
                _ => starts[recent],
            };
            starts.push(message.len());
            if below(20) == 0 {
                let len = 1 + below(63);
                message.extend(std::iter::repeat_n(len as u8, 1 + len));
            }
            message.extend((0xc000 | target as u16).to_be_bytes());
        }
        let mut tails = CheckedTails::new();
        for &offset in starts.iter().chain(&starts) {
            let message = &message[..];
            let name = PackedName { message, offset };
            assert_eq!(tails.check(name), name.check());
            verdicts.insert(format!("{:?}", name.check().err()));
        }
    }
    for verdict in ["None", "Some(Pointer)", "Some(NameTooLong)"] {
        assert!(verdicts.contains(verdict), "{verdict}");
    }
}
