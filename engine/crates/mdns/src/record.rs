//! A record that is about to be sent, or that has been heard.

use std::sync::Arc;

use smallvec::SmallVec;
use srp_wire::{Name, Rdata, rtype};

use crate::hashing::hash_of;
use crate::name::{LOCAL, OwnedName};
use crate::tsr::Stamp;

/// The longest TTL that is advertised. It also bounds how long a lost goodbye can mislead.
pub(crate) const MAX_TTL: u32 = 120;
/// The top bit of the class: cache-flush in a record, and "unicast response" in a question.
pub(crate) const CLASS_FLAG: u16 = 0x8000;

/// A hash of a record's name, type and data. Names count without their case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct RecordId(u64);

#[derive(Clone)]
pub(crate) enum Data {
    Opaque(Arc<[u8]>),
    Pointer(OwnedName),
    Service([u8; 6], OwnedName),
}

#[derive(Clone)]
pub(crate) struct Record {
    pub id: RecordId,
    pub owner: OwnedName,
    pub rtype: u16,
    /// 0 makes the record a goodbye.
    pub ttl: u32,
    pub data: Data,
    /// Whether the record's RRset replaces what caches hold of its name and type.
    pub flushes: bool,
    pub stamp: Option<Stamp>,
}

impl Record {
    /// A record with no stamp. It flushes unless it is a PTR record, which responders share.
    pub(crate) fn new(owner: OwnedName, rtype: u16, ttl: u32, data: Data) -> Self {
        let id = match &data {
            Data::Opaque(bytes) => hash_of((owner.id, rtype, bytes)),
            Data::Pointer(target) => hash_of((owner.id, rtype, target.id)),
            Data::Service(numbers, target) => hash_of((owner.id, rtype, numbers, target.id)),
        };
        Self {
            id: RecordId(id),
            owner,
            rtype,
            ttl,
            data,
            flushes: rtype != rtype::PTR,
            stamp: None,
        }
    }

    /// The record that says which types a name has, in the restricted form of RFC 6762 §6.1.
    pub(crate) fn nsec(owner: OwnedName, ttl: u32, records: &[Self]) -> Self {
        let mut bitmap = SmallVec::<[u8; 32]>::new();
        for record in records {
            let byte = usize::from(record.rtype / 8);
            bitmap.resize(bitmap.len().max(byte + 1), 0);
            if let Some(bits) = bitmap.get_mut(byte) {
                *bits |= 0x80 >> (record.rtype % 8);
            }
        }
        let mut data = absolute(owner.get());
        if !bitmap.is_empty() {
            data.extend([0, bitmap.len() as u8]);
            data.extend(bitmap);
        }
        Self::new(owner, rtype::NSEC, ttl, Data::Opaque(data[..].into()))
    }

    /// A goodbye must not flush, or it would take the rest of its RRset with it.
    pub(crate) fn into_goodbye(self) -> Self {
        Self {
            ttl: 0,
            flushes: false,
            stamp: None,
            ..self
        }
    }

    pub(crate) fn rdata(&self) -> Rdata<'_> {
        match &self.data {
            Data::Opaque(bytes) => Rdata::Opaque(bytes),
            Data::Pointer(target) => Rdata::Name(target.get()),
            Data::Service(numbers, target) => Rdata::Service(*numbers, target.get()),
        }
    }

    pub(crate) fn target(&self) -> Option<&OwnedName> {
        match &self.data {
            Data::Opaque(_) => None,
            Data::Pointer(target) | Data::Service(_, target) => Some(target),
        }
    }

    /// The data without compression, by which simultaneous probes are ranked.
    pub(crate) fn raw_data(&self) -> Vec<u8> {
        match &self.data {
            Data::Opaque(bytes) => bytes.to_vec(),
            Data::Pointer(target) => absolute(target.get()).into_vec(),
            Data::Service(numbers, target) => [&numbers[..], &absolute(target.get())].concat(),
        }
    }

    pub(crate) fn is_address(&self) -> bool {
        matches!(self.rtype, rtype::A | rtype::AAAA)
    }

    /// Whether the record is an address that means nothing on another link.
    pub(crate) fn is_link_local(&self) -> bool {
        match (self.rtype, self.rdata()) {
            (rtype::A, Rdata::Opaque(octets)) => matches!(octets, [169, 254, ..]),
            (rtype::AAAA, Rdata::Opaque(octets)) => matches!(octets, [0xfe, 0x80..=0xbf, ..]),
            _ => false,
        }
    }
}

/// Splits records into the sets that are sent whole or not at all. A record that flushes goes with
/// its neighbours of the same name and type, and any other stands alone.
pub(crate) fn rrsets(records: &[Record]) -> impl Iterator<Item = &[Record]> {
    records.chunk_by(|a, b| a.flushes && a.owner == b.owner && a.rtype == b.rtype)
}

fn absolute(name: Name<'_>) -> SmallVec<[u8; 128]> {
    let mut bytes = SmallVec::from_slice(name.as_bytes());
    bytes.extend_from_slice(LOCAL.as_bytes());
    bytes.push(0);
    bytes
}
