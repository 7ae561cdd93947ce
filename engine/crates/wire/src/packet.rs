//! Reads any message entry by entry, as multicast DNS needs.
//!
//! Unlike [`crate::Message`] it takes responses too, and sets no rules on which records may occur.

use zerocopy::FromBytes;

use crate::{Header, PackedName, Question, Record, Section, WireError};

/// A query or a response, of which only the header has been read.
#[derive(Clone, Copy)]
pub struct Packet<'a> {
    header: Header,
    bytes: &'a [u8],
}

/// A question or a record. Its owner name is valid, but a record's data has not been checked.
#[derive(Clone, Copy)]
pub enum Entry<'a> {
    /// An entry of the question section.
    Question(Question<'a>),
    /// A record, with the section that it is in.
    Record(Section, Record<'a>),
}

impl<'a> Packet<'a> {
    /// `None` if `bytes` is shorter than a header.
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        let (header, _) = Header::read_from_prefix(bytes).ok()?;
        Some(Self { header, bytes })
    }

    /// The header.
    pub fn header(&self) -> Header {
        self.header
    }

    /// Visits the entries in order, up to the first malformed one.
    pub fn for_each_entry(&self, mut visit: impl FnMut(Entry<'a>)) -> Result<(), WireError> {
        let sections = [
            None,
            Some(Section::Answer),
            Some(Section::Authority),
            Some(Section::Additional),
        ];
        let mut offset = Header::LEN;
        for (section, count) in sections.into_iter().zip(self.header.counts) {
            for _ in 0..count.get() {
                let entry;
                (entry, offset) = self.read(section, offset)?;
                visit(entry);
            }
        }
        Ok(())
    }

    /// The entry at `offset`, and the offset that follows it.
    fn read(
        &self,
        section: Option<Section>,
        offset: usize,
    ) -> Result<(Entry<'a>, usize), WireError> {
        let message = self.bytes;
        let name = PackedName { message, offset };
        let name_end = name.check()?;
        let entry = match section {
            None => {
                Question::read(name, name_end).map(|(asked, end)| (Entry::Question(asked), end))
            }
            Some(section) => Record::read(name, name_end)
                .map(|record| (Entry::Record(section, record), record.end())),
        };
        entry.ok_or(WireError::Truncated)
    }
}
