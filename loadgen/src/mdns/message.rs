//! Reads and packs mDNS messages.

use hickory_proto::op::{Message, MessageType, OpCode, Query};
use hickory_proto::rr::{DNSClass, Name, Record};
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder, BinEncodable};

use crate::link::{MAX_PACKET_BYTES, Outgoing, Route};

pub(super) const PORT: u16 = 5353;
/// In a record's class this bit flushes caches. In a question's it asks for a unicast answer.
const TOP_BIT: u16 = 0x8000;
const HEADER_BYTES: usize = 12;

pub(crate) fn local_zone() -> Name {
    Name::from_ascii("local.").unwrap_or_default()
}

fn class_without_top_bit(class: DNSClass) -> DNSClass {
    DNSClass::from(u16::from(class) & !TOP_BIT)
}

pub(super) fn flushes(record: &Record) -> bool {
    u16::from(record.dns_class) & TOP_BIT != 0
}

pub(super) fn with_flush(mut record: Record) -> Record {
    record.dns_class = DNSClass::from(u16::from(DNSClass::IN) | TOP_BIT);
    record
}

pub(super) fn without_flush(record: &Record, ttl: u32) -> Record {
    Record::from_rdata(record.name.clone(), ttl, record.data.clone())
}

/// Returns `None` for a message that must be ignored. A record whose data cannot be read costs only
/// itself, as RFC 6762 §6.1 demands, and other classes than IN are left out.
pub(super) fn read(bytes: &[u8]) -> Option<Message> {
    let header = bytes.first_chunk::<HEADER_BYTES>()?.as_chunks::<2>().0;
    let [id, flags, questions, answers, authorities, additionals] =
        std::array::from_fn(|index| u16::from_be_bytes(header[index]));
    let (opcode, rcode) = (flags >> 11 & 15, flags & 15);
    if opcode != 0 || rcode != 0 {
        return None;
    }
    let message_type = match flags & 0x8000 {
        0 => MessageType::Query,
        _ => MessageType::Response,
    };
    let mut message = Message::new(id, message_type, OpCode::Query);
    message.metadata.truncation = flags & 0x0200 != 0;
    let mut decoder = BinDecoder::new(bytes);
    decoder.read_slice(HEADER_BYTES).ok()?;
    for _ in 0..questions {
        let question = Query::read(&mut decoder).ok()?;
        let class = class_without_top_bit(question.query_class);
        if matches!(class, DNSClass::IN | DNSClass::ANY) && !message.queries.contains(&question) {
            message.queries.push(question);
        }
    }
    message.answers = read_records(&mut decoder, answers)?;
    message.authorities = read_records(&mut decoder, authorities)?;
    message.additionals = read_records(&mut decoder, additionals)?;
    Some(message)
}

fn read_records(decoder: &mut BinDecoder<'_>, count: u16) -> Option<Vec<Record>> {
    const TYPE_CLASS_AND_TTL_BYTES: usize = 8;
    let mut records = Vec::new();
    for _ in 0..count {
        let record = Record::read(&mut decoder.clone(u16::try_from(decoder.index()).ok()?));
        Name::read(decoder).ok()?;
        decoder.read_slice(TYPE_CLASS_AND_TTL_BYTES).ok()?;
        let length = decoder.read_u16().ok()?.unverified();
        decoder.read_slice(length.into()).ok()?;
        let is_in = |record: &Record| class_without_top_bit(record.dns_class) == DNSClass::IN;
        records.extend(record.ok().filter(is_in));
    }
    Some(records)
}

/// Questions and records that go into one packet together or not at all.
#[derive(Default)]
pub(super) struct Part<'a> {
    pub(super) questions: &'a [Query],
    pub(super) answers: &'a [Record],
    pub(super) authorities: &'a [Record],
    pub(super) additionals: &'a [Record],
}

/// A message that is filled up to [`MAX_PACKET_BYTES`].
pub(super) struct Packet {
    pub(super) message: Message,
    /// The message is no larger. While that fits, there is no need to encode it.
    most_bytes: usize,
}

fn most_bytes_of(items: &[impl BinEncodable]) -> usize {
    // Even a lone record is compressed, but that saves less than half of it.
    let bytes = |item| BinEncodable::to_bytes(item).map_or(usize::from(u16::MAX), |b| 2 * b.len());
    items.iter().map(bytes).sum()
}

impl Packet {
    pub(super) fn new(message_type: MessageType) -> Self {
        let mut message = Message::new(0, message_type, OpCode::Query);
        message.metadata.authoritative = message_type == MessageType::Response;
        Self {
            message,
            most_bytes: HEADER_BYTES,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.most_bytes == HEADER_BYTES
    }

    /// Returns whether `part` fitted.
    pub(super) fn add(&mut self, part: &Part<'_>) -> bool {
        let mut most_bytes = self.most_bytes + most_bytes_of(part.questions);
        let message = &mut self.message;
        message.queries.extend_from_slice(part.questions);
        let added = [part.answers, part.authorities, part.additionals];
        for (section, records) in sections(message).into_iter().zip(added) {
            section.extend_from_slice(records);
            most_bytes += most_bytes_of(records);
        }
        if most_bytes > MAX_PACKET_BYTES {
            most_bytes = message.to_vec().map_or(usize::MAX, |bytes| bytes.len());
        }
        if most_bytes <= MAX_PACKET_BYTES {
            self.most_bytes = most_bytes;
            return true;
        }
        let questions = &mut message.queries;
        questions.truncate(questions.len() - part.questions.len());
        for (section, records) in sections(message).into_iter().zip(added) {
            section.truncate(section.len() - records.len());
        }
        false
    }

    /// Returns `None` if nothing was added.
    pub(super) fn finish(self, route: Route) -> Option<Outgoing> {
        let bytes = self.message.to_vec().ok().filter(|_| !self.is_empty())?;
        Some(Outgoing { bytes, route })
    }
}

fn sections(message: &mut Message) -> [&mut Vec<Record>; 3] {
    [
        &mut message.answers,
        &mut message.authorities,
        &mut message.additionals,
    ]
}
