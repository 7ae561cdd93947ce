//! Entries that belong in one packet, and their encoding.

use foldhash::HashSet;
use smallvec::SmallVec;
use srp_wire::{Section, Writer, class, rtype};

use crate::name::{LOCAL, OwnedName};
use crate::record::{CLASS_FLAG, Record, rrsets};
use crate::tsr;

/// The Matter SDK's resolver follows only this many SRV records of a packet, and drops the rest.
const MAX_SERVICES_PER_PACKET: usize = 2;
/// A resolver that knows nothing of mDNS sees no goodbye, so it may not cache for longer.
const LEGACY_TTL: u32 = 10;
/// An EDNS option's code and length.
const OPTION_HEADER_BYTES: usize = 4;
/// What the OPT record gives as the largest UDP payload. It fits an Ethernet frame.
const UDP_SIZE: u16 = 1440;
/// Most packets are shorter, and so need no second allocation.
const USUAL_BYTES: usize = 512;

#[derive(Clone, Default)]
pub(crate) struct Group {
    pub questions: Vec<(OwnedName, u16)>,
    pub answers: Vec<Record>,
    pub authorities: Vec<Record>,
    pub additionals: Vec<Record>,
}

/// The kind of message that a group is sent in.
#[derive(Clone, Copy)]
pub(crate) enum Form {
    Query,
    Response,
    /// The reply to a query from a port other than 5353 (RFC 6762 §6.7).
    Legacy {
        id: u16,
        is_truncated: bool,
    },
}

impl Group {
    pub(crate) fn of_answers(answers: Vec<Record>) -> Self {
        Self {
            answers,
            ..Self::default()
        }
    }

    pub(crate) fn asking(name: &OwnedName, rtypes: &[u16]) -> Self {
        Self {
            questions: rtypes.iter().map(|&rtype| (name.clone(), rtype)).collect(),
            ..Self::default()
        }
    }

    /// The records that a listener caches.
    pub(crate) fn records(&self) -> impl Iterator<Item = &Record> {
        self.answers.iter().chain(&self.additionals)
    }

    /// Takes out of the answers each RRset whose records are all `is_unwanted`. If an answer is left,
    /// an RRset that flushes becomes additional, so that an instance stays whole within its packet.
    pub(crate) fn without_answers(mut self, is_unwanted: impl Fn(&Record) -> bool) -> Option<Self> {
        if !self.answers.is_empty() && !self.answers.iter().any(&is_unwanted) {
            return Some(self);
        }
        let (unwanted, wanted): (Vec<_>, Vec<_>) =
            rrsets(&self.answers).partition(|rrset| rrset.iter().all(&is_unwanted));
        let demoted = unwanted
            .concat()
            .into_iter()
            .filter(|record| record.flushes);
        self.additionals.splice(..0, demoted);
        self.answers = wanted.concat();
        (!self.answers.is_empty()).then_some(self)
    }

    /// Both groups as one, with no record twice.
    pub(crate) fn merged(&self, other: &Self) -> Self {
        let entries = self.in_order().count() + other.in_order().count();
        let mut seen = HashSet::with_capacity_and_hasher(entries, Default::default());
        let mut distinct = |ours: &[Record], theirs: &[Record]| -> Vec<Record> {
            let all = ours.iter().chain(theirs);
            all.filter(|record| seen.insert(record.id))
                .cloned()
                .collect()
        };
        Self {
            questions: [&self.questions[..], &other.questions].concat(),
            answers: distinct(&self.answers, &other.answers),
            authorities: distinct(&self.authorities, &other.authorities),
            additionals: distinct(&self.additionals, &other.additionals),
        }
    }

    /// `false` if this group is full of SRV records, and `other` has another. Merging costs more.
    pub(crate) fn has_room_for_services(&self, other: &Self) -> bool {
        let is_new = |new: &Record| self.services().all(|own| own.id != new.id);
        self.services().count() < MAX_SERVICES_PER_PACKET || !other.services().any(is_new)
    }

    fn services(&self) -> impl Iterator<Item = &Record> {
        self.records().filter(|record| record.rtype == rtype::SRV)
    }

    /// `None` if the group does not fit one message of `limit` bytes.
    pub(crate) fn encode(&self, form: Form, limit: usize, tsr_option: u16) -> Option<Vec<u8>> {
        if self.services().count() > MAX_SERVICES_PER_PACKET {
            return None;
        }
        let (id, stamps) = match form {
            Form::Legacy { id, .. } => (id, SmallVec::new()),
            _ => (0, self.stamps(tsr_option)),
        };
        let opt_bytes = match stamps.len() {
            0 => 0,
            count => Writer::OPT_BYTES + count * (OPTION_HEADER_BYTES + tsr::PAYLOAD_BYTES),
        };
        let mut bytes = Vec::with_capacity(USUAL_BYTES);
        let is_response = !matches!(form, Form::Query);
        let room = limit.checked_sub(opt_bytes)?;
        let mut writer = Writer::standalone(&mut bytes, id, is_response, LOCAL, room);
        for (name, rtype) in &self.questions {
            writer.question(name.get(), *rtype, class::IN).ok()?;
        }
        for (section, record) in self.in_order() {
            let (class, ttl) = match form {
                Form::Response if record.flushes => (class::IN | CLASS_FLAG, record.ttl),
                Form::Response | Form::Query => (class::IN, record.ttl),
                Form::Legacy { .. } => (class::IN, record.ttl.min(LEGACY_TTL)),
            };
            let owner = record.owner.get();
            (writer.record_of_class(section, owner, record.rtype, class, ttl, record.rdata()))
                .ok()?;
        }
        if !stamps.is_empty() {
            let options = stamps.iter().map(|stamp| (tsr_option, [&stamp[..], &[]]));
            writer.opt(UDP_SIZE, false, options);
        }
        if let Form::Legacy {
            is_truncated: true, ..
        } = form
        {
            writer.set_truncated();
        }
        writer.finish();
        Some(bytes)
    }

    fn in_order(&self) -> impl Iterator<Item = (Section, &Record)> {
        let sections = [
            (Section::Answer, &self.answers),
            (Section::Authority, &self.authorities),
            (Section::Additional, &self.additionals),
        ];
        (sections.into_iter())
            .flat_map(|(section, records)| records.iter().map(move |record| (section, record)))
    }

    /// The payload of one TSR option for each name that has a stamp.
    fn stamps(&self, tsr_option: u16) -> SmallVec<[[u8; tsr::PAYLOAD_BYTES]; 4]> {
        let mut stamped = SmallVec::<[_; 4]>::new();
        let stamp = |(index, (_, record)): (u16, (Section, &Record))| {
            let stamp = (record.stamp).filter(|_| !stamped.contains(&record.owner.id))?;
            stamped.push(record.owner.id);
            Some(stamp.encode(index, tsr_option))
        };
        (0..=u16::MAX)
            .zip(self.in_order())
            .filter_map(stamp)
            .collect()
    }
}
