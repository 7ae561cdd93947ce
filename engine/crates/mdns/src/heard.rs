//! Reads a packet from the link, and keeps what is under `local.`.

use foldhash::HashMap;
use smallvec::SmallVec;
use srp_wire::{Edns, Entry, Header, PackedName, Packet, Section, class, rtype};

use crate::name::{LOCAL, OwnedName};
use crate::record::{CLASS_FLAG, Data, Record};
use crate::tsr::Stamp;

const MAX_TYPES_TOGETHER: usize = 4;

/// The types that are asked for under one name.
pub(crate) type Types = SmallVec<[u16; MAX_TYPES_TOGETHER]>;

pub(crate) struct Heard {
    pub header: Header,
    pub questions: Vec<HeardQuestion>,
    /// The answers and the additional records. In a query these are the known answers.
    pub records: Vec<Record>,
    /// The authority section, in which a probe shows the records that it wants to use.
    pub proposed: Vec<Record>,
    /// The UDP payload size, if the packet has an OPT record.
    pub udp_size: Option<u16>,
}

pub(crate) struct HeardQuestion {
    pub name: OwnedName,
    /// A resolver asks for SRV and TXT, or A and AAAA, one after the other. They share an answer.
    pub rtypes: Types,
    pub wants_unicast: bool,
}

impl Heard {
    /// `None` if the packet is malformed. A record with bad data is only left out.
    pub(crate) fn parse(bytes: &[u8], tsr_option: u16) -> Option<Self> {
        let packet = Packet::new(bytes)?;
        let mut heard = Self {
            header: packet.header(),
            questions: Vec::new(),
            records: Vec::new(),
            proposed: Vec::new(),
            udp_size: None,
        };
        // TSR refers to a record by its index, so every record needs a place here.
        let mut owners = Vec::new();
        // Apple's responder puts TSR and its own options into separate OPT records.
        let mut opts = Vec::new();
        let read = packet.for_each_entry(|entry| match entry {
            Entry::Question(question) => read_question(&question)
                .into_iter()
                .for_each(|one| heard.add_question(one)),
            Entry::Record(section, raw) => {
                opts.extend(raw.as_edns());
                let record = read_record(&raw);
                owners.push(record.as_ref().map(|record| record.owner.id));
                match section {
                    Section::Authority => heard.proposed.extend(record),
                    _ => heard.records.extend(record),
                }
            }
        });
        read.ok()?;
        heard.udp_size = opts.first().map(Edns::udp_size);
        if opts.is_empty() {
            return Some(heard);
        }
        let stamps: HashMap<_, _> = (opts.iter().flat_map(Edns::options))
            .filter(|&(code, _)| code == tsr_option)
            .filter_map(|(code, payload)| Stamp::decode(payload, code))
            .filter_map(|(index, stamp)| Some(((*owners.get(usize::from(index))?)?, stamp)))
            .collect();
        for record in heard.records.iter_mut().chain(&mut heard.proposed) {
            record.stamp = stamps.get(&record.owner.id).copied();
        }
        Some(heard)
    }

    fn add_question(&mut self, question: HeardQuestion) {
        match self.questions.last_mut() {
            Some(last)
                if last.name == question.name
                    && last.wants_unicast == question.wants_unicast
                    && last.rtypes.len() < MAX_TYPES_TOGETHER =>
            {
                last.rtypes.extend(question.rtypes);
            }
            _ => self.questions.push(question),
        }
    }
}

fn read_question(question: &srp_wire::Question<'_>) -> Option<HeardQuestion> {
    let is_internet = matches!(question.class & !CLASS_FLAG, class::IN | class::ANY);
    Some(HeardQuestion {
        name: under_local(question.name).filter(|_| is_internet)?,
        rtypes: Types::from_slice(&[question.rtype]),
        wants_unicast: question.class & CLASS_FLAG != 0,
    })
}

fn read_record(raw: &srp_wire::Record<'_>) -> Option<Record> {
    if raw.class & !CLASS_FLAG != class::IN || raw.check_data().is_err() {
        return None;
    }
    let owner = under_local(raw.owner)?;
    let data = match raw.rtype {
        rtype::PTR => Data::Pointer(under_local(raw.target())?),
        rtype::SRV => Data::Service(*raw.data.first_chunk()?, under_local(raw.target())?),
        // Some responders send no string at all for an empty TXT record (RFC 6763 §6.1).
        rtype::TXT if raw.data.is_empty() => Data::Opaque([0].into()),
        _ => Data::Opaque(raw.data.into()),
    };
    Some(Record {
        flushes: raw.class & CLASS_FLAG != 0,
        ..Record::new(owner, raw.rtype, raw.ttl, data)
    })
}

fn under_local(name: PackedName<'_>) -> Option<OwnedName> {
    let name = name.unpack();
    let relative = name.as_name().relative_to(LOCAL)?;
    (!relative.is_empty()).then(|| OwnedName::new(relative))
}
