//! Builds a reply within a size limit, compressing names as it goes.

use zerocopy::network_endian::U16;
use zerocopy::{FromBytes, IntoBytes};

use crate::edns::DNSSEC_OK;
use crate::packed_name::pointer_at;
use crate::record::FixedFields;
use crate::{Header, Message, Name, Rcode, Record, class, rtype};

/// A compression pointer has 14 bits, so it reaches only this far into a message.
const POINTER_RANGE_BYTES: usize = 0x4000;
/// The size of the hash table of compression targets.
const TARGET_SLOTS: usize = 128;
/// How many slots a lookup tries. A name that finds no free slot is not used as a target.
const TARGET_PROBES: usize = 4;

/// The record would exceed the size limit, so none of it was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NoRoom;

/// A section of the reply. Sections must be written in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names are those of RFC 1035")]
pub enum Section {
    Answer = 1,
    Authority = 2,
    Additional = 3,
}

/// A record's data. Names are relative to the writer's origin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Rdata<'a> {
    /// Bytes that are sent as they are.
    Opaque(&'a [u8]),
    /// One name, which may be compressed.
    Name(Name<'a>),
    /// Priority, weight and port, then a target that is never compressed (RFC 2782).
    Service([u8; 6], Name<'a>),
    /// Two names and the five numbers of an SOA record.
    Authority(Name<'a>, Name<'a>, [u32; 5]),
}

/// A position in the reply, for [`Writer::rewind`] and [`Writer::set_ttl_since`].
#[derive(Clone, Copy)]
pub struct Mark {
    len: usize,
    counts: [U16; 4],
}

/// A name that was written earlier and can be pointed to. `len` leaves out the origin, and is 0 in
/// a free slot.
#[derive(Clone, Copy, Default)]
struct CompressionTarget {
    offset: u16,
    len: u8,
}

/// Appends one reply to a buffer.
pub struct Writer<'a> {
    out: &'a mut Vec<u8>,
    start: usize,
    limit: usize,
    header: Header,
    rcode: Rcode,
    origin: Name<'a>,
    origin_offset: Option<u16>,
    targets: [CompressionTarget; TARGET_SLOTS],
}

impl<'a> Writer<'a> {
    /// The size of an OPT record with no options.
    pub const OPT_BYTES: usize = 11;

    /// Starts a reply to `request` at the end of `out`. A record that would take the reply past
    /// `limit` bytes is refused.
    pub fn new(out: &'a mut Vec<u8>, request: Header, limit: usize) -> Self {
        let start = out.len();
        out.extend_from_slice(&[0; Header::LEN]);
        Self {
            out,
            start,
            limit,
            header: request.reply(),
            rcode: Rcode::NoError,
            origin: Name::EMPTY,
            origin_offset: None,
            targets: [CompressionTarget::default(); TARGET_SLOTS],
        }
    }

    /// Starts a message that copies nothing from a request. All its names are relative to `origin`.
    pub fn standalone(
        out: &'a mut Vec<u8>,
        id: u16,
        is_response: bool,
        origin: Name<'a>,
        limit: usize,
    ) -> Self {
        let header = Header::standalone(id, is_response);
        Self {
            header,
            origin,
            ..Self::new(out, header, limit)
        }
    }

    /// Appends a question. Call it before writing any record.
    pub fn question(&mut self, name: Name<'_>, rtype: u16, class: u16) -> Result<(), NoRoom> {
        let before = self.mark();
        self.write_compressed_name(name);
        (self.out).extend_from_slice([U16::new(rtype), U16::new(class)].as_bytes());
        if self.size() > self.limit {
            self.rewind(before);
            return Err(NoRoom);
        }
        self.header.counts[0] += 1;
        Ok(())
    }

    /// Copies the question section. Call it before writing any record.
    pub fn echo_questions(&mut self, request: &Message<'_>) {
        debug_assert_eq!(self.size(), Header::LEN, "questions follow the header");
        self.out.extend_from_slice(request.question_bytes());
        self.header.counts[0] = request.header().counts[0];
    }

    /// Makes the reply authoritative for `origin`, to which all later names are relative.
    ///
    /// `asked` is the name of the first echoed question, relative to `origin`. Later names are
    /// compressed against it.
    pub fn enter_zone(&mut self, origin: Name<'a>, asked: Option<Name<'_>>) {
        self.header.set_authoritative();
        self.origin = origin;
        if let Some(asked) = asked {
            // Nothing precedes the first question, so it holds no pointer.
            self.add_targets(asked, asked.len(), Header::LEN);
            self.origin_offset = Some((Header::LEN + asked.len()) as u16);
        }
    }

    /// Sets the response code. The high bits of an extended code are written by [`Self::opt`].
    pub fn set_rcode(&mut self, rcode: Rcode) {
        self.rcode = rcode;
    }

    /// Tells the client to ask again over TCP.
    pub fn set_truncated(&mut self) {
        self.header.set_truncated();
    }

    /// Bytes written so far.
    pub fn size(&self) -> usize {
        self.message().len()
    }

    /// Marks the current end of the reply.
    pub fn mark(&self) -> Mark {
        Mark {
            len: self.size(),
            counts: self.header.counts,
        }
    }

    /// Drops everything after `mark`.
    pub fn rewind(&mut self, mark: Mark) {
        self.out.truncate(self.start + mark.len);
        self.header.counts = mark.counts;
        self.origin_offset = self
            .origin_offset
            .filter(|&offset| usize::from(offset) < mark.len);
        for target in self
            .targets
            .iter_mut()
            .filter(|target| usize::from(target.offset) >= mark.len)
        {
            *target = CompressionTarget::default();
        }
    }

    /// Appends a record of class IN.
    pub fn record(
        &mut self,
        section: Section,
        owner: Name<'_>,
        rtype: u16,
        ttl: u32,
        data: Rdata<'_>,
    ) -> Result<(), NoRoom> {
        self.record_of_class(section, owner, rtype, class::IN, ttl, data)
    }

    /// Appends a record. Multicast DNS keeps its cache-flush bit in the class.
    pub fn record_of_class(
        &mut self,
        section: Section,
        owner: Name<'_>,
        rtype: u16,
        class: u16,
        ttl: u32,
        data: Rdata<'_>,
    ) -> Result<(), NoRoom> {
        let before = self.mark();
        self.write_compressed_name(owner);
        let fixed = FixedFields {
            rtype: rtype.into(),
            class: class.into(),
            ttl: ttl.into(),
            data_len: U16::ZERO,
        };
        self.out.extend_from_slice(fixed.as_bytes());
        let data_start = self.out.len();
        match data {
            Rdata::Opaque(bytes) => self.out.extend_from_slice(bytes),
            Rdata::Name(name) => self.write_compressed_name(name),
            Rdata::Service(numbers, target) => {
                self.out.extend_from_slice(&numbers);
                self.write_labels(target, target.len());
                self.write_origin();
            }
            Rdata::Authority(server, mailbox, numbers) => {
                self.write_compressed_name(server);
                self.write_compressed_name(mailbox);
                self.out
                    .extend(numbers.iter().flat_map(|number| number.to_be_bytes()));
            }
        }
        if self.size() > self.limit {
            self.rewind(before);
            return Err(NoRoom);
        }
        self.finish_record(section, data_start);
        Ok(())
    }

    /// Gives one TTL to every record written since `mark`.
    pub fn set_ttl_since(&mut self, mark: Mark, ttl: u32) {
        let mut offset = mark.len;
        while let Some(record) = Record::at(self.message(), offset) {
            offset = record.end();
            let fixed_start = self.start + record.data_offset - size_of::<FixedFields>();
            if let Some(Ok((fixed, _))) = self
                .out
                .get_mut(fixed_start..)
                .map(FixedFields::mut_from_prefix)
            {
                fixed.ttl.set(ttl);
            }
        }
    }

    /// Appends the OPT record. It ignores the size limit, so the caller must have left room for it.
    ///
    /// Each option is a code and the pieces of its payload.
    pub fn opt<'p>(
        &mut self,
        udp_size: u16,
        dnssec_ok: bool,
        options: impl IntoIterator<Item = (u16, [&'p [u8]; 2])>,
    ) {
        let flags = (self.rcode as u32 >> 4) << 24 | if dnssec_ok { DNSSEC_OK } else { 0 };
        let fixed = FixedFields {
            rtype: rtype::OPT.into(),
            class: udp_size.into(),
            ttl: flags.into(),
            data_len: U16::ZERO,
        };
        self.out.push(0);
        self.out.extend_from_slice(fixed.as_bytes());
        let data_start = self.out.len();
        for (code, [head, tail]) in options {
            self.out.extend_from_slice(
                [U16::new(code), U16::new((head.len() + tail.len()) as u16)].as_bytes(),
            );
            self.out.extend_from_slice(head);
            self.out.extend_from_slice(tail);
        }
        self.finish_record(Section::Additional, data_start);
    }

    /// Fills in the header.
    pub fn finish(mut self) {
        self.header.set_rcode(self.rcode);
        if let Some(slot) = self.out.get_mut(self.start..self.start + Header::LEN) {
            slot.copy_from_slice(self.header.as_bytes());
        }
    }

    fn message(&self) -> &[u8] {
        self.out.get(self.start..).unwrap_or_default()
    }

    /// Fills in the length of the record's data, and counts the record in the header.
    fn finish_record(&mut self, section: Section, data_start: usize) {
        let mut later_counts = self.header.counts.iter().skip(section as usize + 1);
        debug_assert!(
            later_counts.all(|count| count.get() == 0),
            "sections are written in order"
        );
        let data_len = (self.out.len() - data_start) as u16;
        if let Some(slot) = self.out.get_mut(data_start - 2..data_start) {
            slot.copy_from_slice(&data_len.to_be_bytes());
        }
        if let Some(count) = self.header.counts.get_mut(section as usize) {
            *count += 1;
        }
    }

    fn write_compressed_name(&mut self, name: Name<'_>) {
        let known = name
            .suffixes()
            .find_map(|suffix| Some((suffix.len(), self.find_target(suffix)?)));
        let (shared, offset) =
            known.map_or((0, self.origin_offset), |(len, offset)| (len, Some(offset)));
        self.write_labels(name, name.len() - shared);
        match offset {
            Some(offset) if shared > 0 || !self.origin.is_empty() => {
                self.out.extend_from_slice(&(0xc000 | offset).to_be_bytes());
            }
            _ => self.write_origin(),
        }
    }

    /// Writes the first `len` bytes of `name`.
    fn write_labels(&mut self, name: Name<'_>, len: usize) {
        self.add_targets(name, len, self.size());
        self.out
            .extend_from_slice(name.as_bytes().get(..len).unwrap_or_default());
    }

    /// Writes the origin uncompressed, followed by the root byte.
    fn write_origin(&mut self) {
        if self.size() < POINTER_RANGE_BYTES {
            self.origin_offset.get_or_insert(self.size() as u16);
        }
        self.out.extend_from_slice(self.origin.as_bytes());
        self.out.push(0);
    }

    /// Adds each suffix that starts in the first `len` bytes of `name` as a compression target. The
    /// name is written at `offset`.
    fn add_targets(&mut self, name: Name<'_>, len: usize, offset: usize) {
        for suffix in name.suffixes() {
            let skipped = name.len() - suffix.len();
            if skipped >= len || offset + skipped >= POINTER_RANGE_BYTES {
                break;
            }
            // Entries are never replaced: the first is the question's name, which most records
            // repeat.
            let free = probes(suffix)
                .find(|&slot| self.targets.get(slot).is_some_and(|target| target.len == 0));
            if let Some(target) = free.and_then(|slot| self.targets.get_mut(slot)) {
                *target = CompressionTarget {
                    offset: (offset + skipped) as u16,
                    len: suffix.len() as u8,
                };
            }
        }
    }

    /// The offset of an earlier copy of `name`. The comparison is case-sensitive, so that
    /// compression preserves the case of every name.
    fn find_target(&self, name: Name<'_>) -> Option<u16> {
        let message = self.message();
        let is_written_at = |mut at: usize| {
            name.labels().all(|label| {
                at = pointer_at(message, at).unwrap_or(at);
                let written =
                    Name::from_labels(message.get(at..).unwrap_or_default()).split_first();
                at += 1 + label.len();
                written.is_some_and(|(written, _)| written == label)
            })
        };
        probes(name)
            .filter_map(|slot| self.targets.get(slot))
            .find(|target| {
                usize::from(target.len) == name.len() && is_written_at(target.offset.into())
            })
            .map(|target| target.offset)
    }
}

/// The slots that may hold `name`. A collision only costs compression, so the hash need not be
/// keyed.
fn probes(name: Name<'_>) -> impl Iterator<Item = usize> {
    let label = name.labels().next().unwrap_or_default();
    let hash = label
        .iter()
        .rev()
        .take(4)
        .fold(name.len(), |hash, &byte| hash * 31 + usize::from(byte));
    (hash..hash + TARGET_PROBES).map(|slot| slot % TARGET_SLOTS)
}
