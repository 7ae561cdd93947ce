//! Judges another responder's records for a name that we hold or want (RFC 6762 §8.2 and §9).

use srp_registry::Host;
use srp_wire::rtype;

use crate::advert::Advert;
use crate::name::OwnedName;
use crate::record::Record;
use crate::tsr::{Recency, key_checksum};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Claim {
    /// The records agree with ours.
    Agrees,
    /// Another proxy has other data for the same device.
    SameDevice(Recency),
    Conflicts,
}

/// Whether a record carries the stamp of the host's key.
pub(crate) fn is_same_device(record: &Record, host: &Host) -> bool {
    (record.stamp).is_some_and(|stamp| stamp.key_checksum == key_checksum(host.view().key))
}

/// The records of `name` among `records` that tell whose name it is.
fn claims<'a>(name: &'a OwnedName, records: &'a [Record]) -> impl Iterator<Item = &'a Record> {
    records
        .iter()
        .filter(move |record| record.owner == *name && is_claim(record))
}

pub(crate) fn is_claim(record: &Record) -> bool {
    record.ttl > 0 && (record.is_address() || matches!(record.rtype, rtype::SRV | rtype::TXT))
}

/// Judges what a packet's `records` say of `name`, which is one of the advert's names.
pub(crate) fn judge(name: &OwnedName, records: &[Record], advert: &Advert<'_>) -> Claim {
    let ours = advert.records_of(name.get());
    let is_ours = |record: &&Record| ours.iter().any(|own| own.id == record.id);
    let (same, other): (Vec<_>, Vec<_>) = claims(name, records).partition(is_ours);
    // A device that is on the link itself also gives its link-local address, which we never do.
    let is_complement = !same.is_empty() && other.iter().all(|record| record.is_link_local());
    let Some(first) = other.first().filter(|_| !is_complement) else {
        return Claim::Agrees;
    };
    let recency = first
        .stamp
        .and_then(|stamp| stamp.compared_with(advert.stamp));
    recency.map_or(Claim::Conflicts, Claim::SameDevice)
}

/// Whether another responder's probe for `name` beats ours. The later data wins.
pub(crate) fn loses_tie_break(name: &OwnedName, proposed: &[Record], advert: &Advert<'_>) -> bool {
    fn ranked<'a>(records: impl Iterator<Item = &'a Record>) -> Vec<(u16, Vec<u8>)> {
        let mut ranked: Vec<_> = records.map(|own| (own.rtype, own.raw_data())).collect();
        ranked.sort_unstable();
        ranked
    }
    let theirs = proposed.iter().filter(|record| record.owner == *name);
    judge(name, proposed, advert) == Claim::Conflicts
        && ranked(advert.records_of(name.get()).iter()) < ranked(theirs)
}
