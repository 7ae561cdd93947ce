//! Admits a record to the zone only if the engine and its secondaries can both serve it as it was
//! meant.

use std::collections::{HashMap, HashSet};

use srp_registry::{StaticData, StaticRecord, Zone};
use srp_wire::{Name, NameBuf, rtype};

use super::record::{MAX_DATA_BYTES, Record, without_root};
use super::rtype::{HTTPS, RESINFO, SVCB};
use super::{resinfo, svcb};

/// Each record takes about a kilobyte of memory.
const MAX_RECORDS: usize = 100_000;
/// BIND's default for `max-types-per-name`, past which it rejects a transfer.
const MAX_TYPES_PER_NAME: usize = 100;
/// What a record takes in a message beside its RDATA: a compressed owner, and the type, class, TTL
/// and length.
const RECORD_OVERHEAD_BYTES: usize = 12;
/// The name at which a client asks a resolver about itself (RFC 9606).
const RESOLVER_ARPA: Name<'static> = Name::from_labels(b"\x08resolver\x04arpa");

/// The size in bytes of each RRset of one owner, by type.
type RrsetSizes = HashMap<u16, usize>;

pub(super) struct Rules {
    /// The key is the relative owner in lower case.
    rrsets: HashMap<Vec<u8>, RrsetSizes>,
    /// The owner, type and canonical RDATA of each record so far. A duplicate is ignored.
    seen: HashSet<(Vec<u8>, u16, Vec<u8>)>,
    testing_key: u16,
}

impl Rules {
    /// `zone` must already hold the engine's own records, which the file may not conflict with.
    pub(super) fn new(zone: &Zone, testing_key: u16) -> Self {
        let mut rrsets: HashMap<_, HashMap<_, _>> = HashMap::new();
        let own = zone
            .records()
            .map(|record| (record.owner.as_name(), record.rtype));
        // The server's name must not become a CNAME, even while it has no address.
        for (owner, rtype) in own.chain([(zone.server(), rtype::A)]) {
            let owner = owner.as_bytes().to_ascii_lowercase();
            rrsets.entry(owner).or_default().insert(rtype, 0);
        }
        Self {
            rrsets,
            seen: HashSet::new(),
            testing_key,
        }
    }

    pub(super) fn add(&mut self, record: Record, zone: &mut Zone) -> Result<(), String> {
        let name = record.owner.as_name();
        let owner = relative_owner(name, zone)?;
        self.check_data(&record, owner, zone)?;
        let lowercase_owner = owner.as_bytes().to_ascii_lowercase();
        if !self
            .seen
            .insert((lowercase_owner.clone(), record.rtype, record.canonical))
        {
            return Ok(());
        }
        if self.seen.len() > MAX_RECORDS {
            return Err(format!("the file has more than {MAX_RECORDS} records"));
        }
        let rrsets = self.rrsets.entry(lowercase_owner).or_default();
        check_coexistence(rrsets, record.rtype, name)?;
        check_type_count(rrsets, record.rtype, name, later_types(owner, zone))?;
        let bytes = rrsets.entry(record.rtype).or_default();
        *bytes += RECORD_OVERHEAD_BYTES + record.data.len();
        if *bytes > MAX_DATA_BYTES {
            return Err(format!(
                "the records of this name and type pass {MAX_DATA_BYTES} bytes, and would not fit in one answer"
            ));
        }
        let record = StaticRecord {
            owner: NameBuf::join(&[owner]).unwrap_or_default(),
            rtype: record.rtype,
            ttl: record.ttl,
            data: static_data(record.rtype, record.data, zone)?,
        };
        zone.add(record);
        Ok(())
    }

    fn check_data(&self, record: &Record, owner: Name<'_>, zone: &Zone) -> Result<(), String> {
        let data = &record.data[..];
        match record.rtype {
            rtype::NS if !owner.is_empty() => {
                Err("delegations are not served; NS records belong at the apex, @".into())
            }
            SVCB | HTTPS => svcb::check(data, self.testing_key),
            RESINFO => {
                let is_engine =
                    owner.matches(zone.server()) || record.owner.as_name().matches(RESOLVER_ARPA);
                resinfo::check(data, is_engine, record.is_generic)
            }
            _ => Ok(()),
        }
    }
}

/// Returns `name` relative to the origin, if the zone can have a static record there.
fn relative_owner<'a>(name: Name<'a>, zone: &Zone) -> Result<Name<'a>, String> {
    let origin = zone.origin();
    let owner = name
        .relative_to(origin)
        .ok_or_else(|| format!("{name}. is outside the zone {origin}."))?;
    if owner.len() > zone.max_relative_bytes() {
        return Err(format!("{owner} is too long under default.service.arpa."));
    }
    if owner.labels().any(|label| label == b"*") {
        return Err("wildcards are not served; list each name".into());
    }
    Ok(owner)
}

/// Checks that a record of `new_type` may join the RRsets that `name` already has.
fn check_coexistence(rrsets: &RrsetSizes, new_type: u16, name: Name<'_>) -> Result<(), String> {
    if rrsets.contains_key(&rtype::CNAME) || new_type == rtype::CNAME && !rrsets.is_empty() {
        return Err(format!(
            "{name}. would have a CNAME and another record, from this file or from the engine; a CNAME stands alone"
        ));
    }
    if new_type == RESINFO && rrsets.contains_key(&RESINFO) {
        return Err(format!(
            "{name}. has a RESINFO record already; put all keys into one"
        ));
    }
    Ok(())
}

/// Checks that `name` stays within [`MAX_TYPES_PER_NAME`] with `new_type` and the `later` types.
fn check_type_count(
    rrsets: &RrsetSizes,
    new_type: u16,
    name: Name<'_>,
    later: &[u16],
) -> Result<(), String> {
    let to_come = later
        .iter()
        .filter(|&&rtype| rtype != new_type && !rrsets.contains_key(&rtype));
    let is_new = !rrsets.contains_key(&new_type);
    if rrsets.len() + to_come.count() + usize::from(is_new) > MAX_TYPES_PER_NAME {
        return Err(format!(
            "{name}. would have more than {MAX_TYPES_PER_NAME} types of record, counting the engine's, and a BIND secondary takes no more"
        ));
    }
    Ok(())
}

/// Returns the types that the engine may later add at `owner`, beside its static records.
fn later_types(owner: Name<'_>, zone: &Zone) -> &'static [u16] {
    let is_protocol =
        |label: &[u8]| label.eq_ignore_ascii_case(b"_tcp") || label.eq_ignore_ascii_case(b"_udp");
    match owner.labels().last() {
        None => &[rtype::SOA],
        _ if owner.matches(zone.server()) => &[rtype::A, rtype::AAAA],
        Some(label) if is_protocol(label) => &[rtype::PTR],
        _ => &[],
    }
}

/// Converts RDATA for the registry. A target inside the zone becomes a relative name, so that
/// answers can follow it.
fn static_data(rtype: u16, data: Vec<u8>, zone: &Zone) -> Result<StaticData, String> {
    let (numbers, target) = match (rtype, data.split_first_chunk()) {
        (rtype::NS | rtype::CNAME | rtype::PTR, _) => (None, &data[..]),
        (rtype::SRV, Some((&numbers, target))) => (Some(numbers), target),
        _ => return Ok(StaticData::Opaque(data)),
    };
    let Some(target) = without_root(target).relative_to(zone.origin()) else {
        return Ok(StaticData::Opaque(data));
    };
    if target.len() > zone.max_relative_bytes() {
        return Err(format!("{target} is too long under default.service.arpa."));
    }
    let target = Box::new(NameBuf::join(&[target]).unwrap_or_default());
    Ok(match numbers {
        Some(numbers) => StaticData::Service(numbers, target),
        None => StaticData::Name(target),
    })
}
