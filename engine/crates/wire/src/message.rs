//! Parses a request in one pass, and gives borrowed views of its sections.

use crate::packed_name::CheckedTails;
use crate::{Edns, Header, Opcode, PackedName, Record, Sig0, WireError, class, rtype};

/// The offsets of the parts of a parsed message.
///
/// It holds no borrow, so it can go to another thread with the buffer, and that thread need not
/// parse the message again.
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    header: Header,
    questions_end: u16,
    updates_start: u16,
    /// This and the next two are the offset of one record, or 0 if the message has no such record.
    first_key: u16,
    opt: u16,
    sig0: u16,
    has_tsig: bool,
}

/// A well-formed request.
#[derive(Clone, Copy)]
pub struct Message<'a> {
    bytes: &'a [u8],
    layout: Layout,
}

/// A malformed request, with the part of it that an error reply needs.
#[derive(Clone, Copy)]
pub struct Malformed<'a> {
    /// The first error found.
    pub error: WireError,
    /// The OPT record, if the parser could skip the records before it.
    pub edns: Option<Edns<'a>>,
}

/// An entry of the question section, or an update's zone.
#[derive(Clone, Copy)]
pub struct Question<'a> {
    /// The name asked for.
    pub name: PackedName<'a>,
    /// One of [`rtype`], or any other number.
    pub rtype: u16,
    /// One of [`class`], or any other number.
    pub class: u16,
}

impl<'a> Question<'a> {
    pub(crate) fn read(name: PackedName<'a>, name_end: usize) -> Option<(Self, usize)> {
        let &[type_high, type_low, class_high, class_low] =
            name.message.get(name_end..)?.first_chunk()?;
        let rtype = u16::from_be_bytes([type_high, type_low]);
        let class = u16::from_be_bytes([class_high, class_low]);
        Some((Self { name, rtype, class }, name_end + 4))
    }
}

impl<'a> Message<'a> {
    /// Parses and validates `bytes`, whose header is `header`.
    pub fn parse(header: Header, bytes: &'a [u8]) -> Result<Self, Malformed<'a>> {
        let layout = Layout {
            header,
            questions_end: 0,
            updates_start: 0,
            first_key: 0,
            opt: 0,
            sig0: 0,
            has_tsig: false,
        };
        let mut parser = Parser {
            message: Self { bytes, layout },
            first_error: None,
            tails: CheckedTails::new(),
        };
        let outcome = parser.run();
        match parser.first_error.or(outcome.err()) {
            None => Ok(parser.message),
            Some(error) => Err(Malformed {
                error,
                edns: parser.message.edns(),
            }),
        }
    }

    /// Rebuilds a message without parsing. `layout` must come from the same `bytes`.
    pub fn from_layout(layout: Layout, bytes: &'a [u8]) -> Self {
        Self { bytes, layout }
    }

    /// The offsets from which [`Self::from_layout`] rebuilds this message.
    pub fn layout(&self) -> Layout {
        self.layout
    }

    /// The whole message.
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }

    /// The header.
    pub fn header(&self) -> Header {
        self.layout.header
    }

    /// The question section.
    pub fn questions(&self) -> impl Iterator<Item = Question<'a>> + use<'a> {
        let message = self.bytes;
        let mut offset = Header::LEN;
        (0..self.header().question_count()).map_while(move |_| {
            let name = PackedName { message, offset };
            let question;
            (question, offset) = Question::read(name, name.skip()?)?;
            Some(question)
        })
    }

    pub(crate) fn question_bytes(&self) -> &'a [u8] {
        self.bytes
            .get(Header::LEN..self.layout.questions_end.into())
            .unwrap_or_default()
    }

    /// An update's prerequisite section.
    pub fn prerequisites(&self) -> impl Iterator<Item = Record<'a>> + use<'a> {
        self.records(
            self.layout.questions_end,
            self.header().prerequisite_count(),
        )
    }

    /// An update's update section, which is a query's authority section.
    pub fn updates(&self) -> impl Iterator<Item = Record<'a>> + use<'a> {
        self.records(self.layout.updates_start, self.header().counts[2].get())
    }

    /// The first KEY record that an update adds.
    pub fn first_key(&self) -> Option<Record<'a>> {
        self.record_at(self.layout.first_key)
    }

    /// The OPT record.
    pub fn edns(&self) -> Option<Edns<'a>> {
        self.record_at(self.layout.opt).map(Edns)
    }

    /// The SIG(0) record.
    pub fn sig0(&self) -> Option<Sig0<'a>> {
        Sig0::read(self.header(), &self.record_at(self.layout.sig0)?)
    }

    /// Whether the message ends in a TSIG record.
    pub fn has_tsig(&self) -> bool {
        self.layout.has_tsig
    }

    fn record_at(&self, offset: u16) -> Option<Record<'a>> {
        if offset == 0 {
            None
        } else {
            Record::at(self.bytes, offset.into())
        }
    }

    fn records(&self, start: u16, count: u16) -> impl Iterator<Item = Record<'a>> + use<'a> {
        let message = self.bytes;
        let mut offset = usize::from(start);
        (0..count)
            .map_while(move |_| Record::at(message, offset).inspect(|record| offset = record.end()))
    }
}

/// The validating pass. It skips a malformed record where it can, because even a FORMERR reply must
/// honour the OPT record that comes later.
struct Parser<'a> {
    message: Message<'a>,
    first_error: Option<WireError>,
    tails: CheckedTails,
}

impl<'a> Parser<'a> {
    fn run(&mut self) -> Result<(), WireError> {
        // `Layout` keeps offsets in 16 bits, and no transport carries a longer message.
        if self.message.bytes.len() > usize::from(u16::MAX) {
            return Err(WireError::TrailingBytes);
        }
        let header = self.message.header();
        let [questions, answers, updates, additional] = header.counts.map(|count| count.get());
        let mut offset = Header::LEN;
        for _ in 0..questions {
            let (name, name_end) = self.read_name(offset)?;
            offset = Question::read(name, name_end)
                .ok_or(WireError::Truncated)?
                .1;
        }
        self.message.layout.questions_end = offset as u16;
        for _ in 0..answers {
            self.read_record(&mut offset, None)?;
        }
        self.message.layout.updates_start = offset as u16;
        for _ in 0..updates {
            let record = self.read_record(&mut offset, None)?;
            if header.opcode() == Opcode::Update {
                let checked = record.check_as_update(&mut self.tails);
                self.keep_first_error(checked);
                if (record.rtype, record.class, self.message.layout.first_key)
                    == (rtype::KEY, class::IN, 0)
                {
                    self.message.layout.first_key = record.owner.offset as u16;
                }
            }
        }
        for following in (0..additional).rev() {
            self.read_record(&mut offset, Some(following))?;
        }
        if offset == self.message.bytes.len() {
            Ok(())
        } else {
            Err(WireError::TrailingBytes)
        }
    }

    #[inline(always)]
    fn read_name(&mut self, offset: usize) -> Result<(PackedName<'a>, usize), WireError> {
        let name = PackedName {
            message: self.message.bytes,
            offset,
        };
        let end = match self.tails.check(name) {
            Err(error @ (WireError::Pointer | WireError::NameTooLong)) => {
                self.keep_first_error(Err(error));
                name.skip().ok_or(error)
            }
            checked => checked,
        };
        Ok((name, end?))
    }

    /// Reads the record at `offset`, and moves `offset` past it. In the additional section,
    /// `following` is the number of records after this one. Elsewhere it is `None`.
    #[inline(always)]
    fn read_record(
        &mut self,
        offset: &mut usize,
        following: Option<u16>,
    ) -> Result<Record<'a>, WireError> {
        let (owner, owner_end) = self.read_name(*offset)?;
        let record = Record::read(owner, owner_end).ok_or(WireError::Truncated)?;
        *offset = record.end();
        let checked = self.check_pseudo_record(&record, following);
        self.keep_first_error(checked);
        Ok(record)
    }

    /// Validates an OPT, SIG(0) or TSIG record and notes it in the layout. Other records pass.
    fn check_pseudo_record(
        &mut self,
        record: &Record<'a>,
        following: Option<u16>,
    ) -> Result<(), WireError> {
        let layout = &mut self.message.layout;
        let offset = record.owner.offset;
        let require = |holds, error| if holds { Ok(()) } else { Err(error) };
        match record.rtype {
            rtype::OPT => {
                let at_root = self.message.bytes.get(offset) == Some(&0);
                require(following.is_some() && at_root, WireError::MisplacedOpt)?;
                require(layout.opt == 0, WireError::SecondOpt)?;
                layout.opt = offset as u16;
                require(
                    Edns(*record).has_well_formed_options(),
                    WireError::OptionLength,
                )
            }
            rtype::SIG if Sig0::is_transaction_signature(record) => {
                require(following == Some(0), WireError::SignatureNotLast)?;
                layout.sig0 = offset as u16;
                Sig0::check(record)
            }
            rtype::TSIG => {
                layout.has_tsig = true;
                require(following == Some(0), WireError::SignatureNotLast)
            }
            _ => Ok(()),
        }
    }

    fn keep_first_error(&mut self, result: Result<(), WireError>) {
        self.first_error = self.first_error.or(result.err());
    }
}
