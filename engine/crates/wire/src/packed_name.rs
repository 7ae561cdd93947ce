//! Names inside a message, where they may end in a compression pointer.

use crate::{Header, Name, NameBuf, WireError};

/// One pointer a label is all that a compressor can need. The cap makes the
/// cost of a name constant, and so the cost of a message linear.
const MAX_POINTERS: usize = 127;

/// A name at some offset of a message.
#[derive(Clone, Copy)]
pub struct PackedName<'a> {
    pub(crate) message: &'a [u8],
    pub(crate) offset: usize,
}

impl<'a> PackedName<'a> {
    /// Checks the whole name, and returns the offset that follows it.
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

    /// Where the first label stands. Two names of one message with the same anchor are the same name.
    pub fn anchor(self) -> usize {
        pointer_at(self.message, self.offset).unwrap_or(self.offset)
    }

    /// The name with its pointers resolved, in the case that was sent.
    pub fn unpack(self) -> NameBuf {
        let mut name = NameBuf::default();
        // Views are only handed out for checked names, so neither step fails.
        let _ = self.walk(|run| _ = name.append(run));
        name
    }

    /// The first label alone, borrowed from the message.
    pub fn first_label(self) -> Name<'a> {
        let mut first = None;
        let _ = self.walk(|run| first = first.or_else(|| run.get(..=usize::from(*run.first()?))));
        Name::from_labels(first.unwrap_or_default())
    }

    /// Visits each run of labels between pointers.
    fn walk(self, mut visit: impl FnMut(&'a [u8])) -> Result<usize, WireError> {
        let (mut run_start, mut at) = (self.offset, self.offset);
        let (mut end, mut pointers, mut walked) = (None, 0, 0);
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

pub(crate) fn pointer_at(message: &[u8], at: usize) -> Option<usize> {
    match message.get(at..)? {
        &[high @ 0xc0..=0xff, low, ..] => Some(usize::from(u16::from_be_bytes([high & 0x3f, low]))),
        _ => None,
    }
}
