//! Names inside a message, where they may end in a compression pointer.

use crate::{Header, Name, NameBuf, WireError};

/// A name has at most 127 labels, and a compressor needs at most one pointer for each. The limit
/// bounds the cost of a name, which keeps the cost of a message linear in its length.
const MAX_POINTERS: usize = 127;

/// A name inside a message, which may be compressed.
#[derive(Clone, Copy)]
pub struct PackedName<'a> {
    pub(crate) message: &'a [u8],
    pub(crate) offset: usize,
}

impl<'a> PackedName<'a> {
    /// Validates the whole name, and returns the offset that follows it.
    pub(crate) fn check(self) -> Result<usize, WireError> {
        self.walk(|_| ())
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
        let mut first = None;
        let _ = self.walk(|run| first = first.or_else(|| run.get(..=usize::from(*run.first()?))));
        Name::from_labels(first.unwrap_or_default())
    }

    /// The name without its first label; the root is its own parent.
    pub fn parent(self) -> Self {
        let mut at = self.offset;
        for _ in 0..MAX_POINTERS {
            match pointer_at(self.message, at) {
                Some(target) => at = target,
                None => break,
            }
        }
        let offset = match self.message.get(at) {
            Some(&len @ 1..=63) => at + 1 + usize::from(len),
            _ => at,
        };
        Self { offset, ..self }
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
