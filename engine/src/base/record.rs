//! A resource record that owns its bytes, so that it can outlive the host or the settings that it came from.

use std::sync::Arc;

use srp_registry::{Published, StaticRecord, Zone};
use srp_wire::{Name, Rdata, rtype};

const OPAQUE: u8 = 0;
const NAME: u8 = 1;
const SERVICE: u8 = 2;
/// What the allocator and the shared pointer add to a record's bytes.
const OVERHEAD_BYTES: usize = 48;

/// The bytes are the owner's length, the owner, the type, the TTL, the kind of data and the data.
/// The stored zone digest covers them, so a change of this layout moves every zone's serial.
///
/// Equality is exact, so a change of letter case or of TTL is a removal and an addition.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Record(Arc<[u8]>);

impl Record {
    pub(crate) fn new(record: Published<'_>) -> Self {
        let (kind, head, tail): (u8, &[u8], &[u8]) = match &record.data {
            Rdata::Opaque(bytes) => (OPAQUE, &[], bytes),
            Rdata::Name(name) => (NAME, &[], name.as_bytes()),
            Rdata::Service(numbers, target) => (SERVICE, numbers, target.as_bytes()),
            // Only the SOA has this form, and `Self::soa` encodes it as opaque data first.
            Rdata::Authority(..) => (OPAQUE, &[], &[]),
        };
        let parts = [
            &[record.owner.len() as u8][..],
            record.owner.as_bytes(),
            &record.rtype.to_be_bytes(),
            &record.ttl.to_be_bytes(),
            &[kind],
            head,
            tail,
        ];
        Self(parts.concat().into())
    }

    pub(crate) fn of_static(record: &StaticRecord) -> Self {
        Self::new(Published {
            owner: record.owner.as_name(),
            rtype: record.rtype,
            ttl: record.ttl,
            data: record.data.as_rdata(),
        })
    }

    pub(crate) fn soa(zone: &Zone, serial: u32) -> Self {
        let mut data = Vec::new();
        if let Rdata::Authority(server, mailbox, numbers) = zone.soa(serial) {
            for name in [server, mailbox] {
                data.extend([name.as_bytes(), zone.origin().as_bytes(), &[0]].concat());
            }
            data.extend(numbers.into_iter().flat_map(u32::to_be_bytes));
        }
        Self::new(Published {
            owner: Name::EMPTY,
            rtype: rtype::SOA,
            ttl: Zone::TTL,
            data: Rdata::Opaque(&data),
        })
    }

    pub(crate) fn view(&self) -> Published<'_> {
        // `new` wrote these bytes, so every part is there.
        let (owner, rest) = self.0[1..].split_at(self.0[0].into());
        let (fixed, data) = rest.split_at(7);
        Published {
            owner: Name::from_labels(owner),
            rtype: u16::from_be_bytes([fixed[0], fixed[1]]),
            ttl: u32::from_be_bytes([fixed[2], fixed[3], fixed[4], fixed[5]]),
            data: match (fixed[6], data.split_first_chunk()) {
                (NAME, _) => Rdata::Name(Name::from_labels(data)),
                (SERVICE, Some((&numbers, target))) => {
                    Rdata::Service(numbers, Name::from_labels(target))
                }
                _ => Rdata::Opaque(data),
            },
        }
    }

    /// Where a PTR record points, if that is in the zone.
    pub(crate) fn target(&self) -> Option<Name<'_>> {
        match self.view().data {
            Rdata::Name(target) => Some(target),
            _ => None,
        }
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        self.0.len() + OVERHEAD_BYTES
    }
}

/// A name in lower case, as a key.
pub(crate) type Folded = Box<[u8]>;

pub(crate) fn fold(name: Name<'_>) -> Folded {
    name.as_bytes().to_ascii_lowercase().into()
}
