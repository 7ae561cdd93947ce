//! Which records the engine can serve as they are meant, and as a secondary would.

use std::collections::{HashMap, HashSet};

use domain::base::iana::Rtype;
use srp_registry::{StaticData, StaticRecord, Zone};
use srp_wire::{Name, NameBuf, rtype};

use super::parser::{MAX_DATA_BYTES, Record, without_root};
use super::rtype::{HTTPS, RESINFO, SVCB};
use super::{resinfo, svcb};

/// They take about a kilobyte each.
const MAX_RECORDS: usize = 100_000;
/// BIND's default for `max-types-per-name`, past which it rejects a transfer.
const MAX_TYPES_PER_NAME: usize = 100;
/// A compressed owner, and the type, class, TTL and length.
const RECORD_OVERHEAD_BYTES: usize = 12;
/// Where a client asks a resolver about itself (RFC 9606).
const RESOLVER_ARPA: Name<'static> = Name::from_labels(b"\x08resolver\x04arpa");

pub(super) struct Rules {
    /// The bytes of each type's RRset, by owner in lower case.
    rrsets: HashMap<Vec<u8>, HashMap<u16, usize>>,
    seen: HashSet<(Vec<u8>, u16, Vec<u8>)>,
    testing_key: u16,
}

/// Refuses the types that ask for more than storing and returning them.
pub(super) fn check_type(number: u16) -> Result<(), String> {
    let rtype = Rtype::from_int(number);
    let cause = match rtype {
        Rtype::DNAME => "the engine does not redirect subtrees; use a CNAME for each name",
        Rtype::DS | Rtype::CDS | Rtype::DNSKEY | Rtype::CDNSKEY | Rtype::RRSIG => {
            "the engine does not serve DNSSEC; let a secondary sign the zone"
        }
        Rtype::NSEC | Rtype::NSEC3 | Rtype::NSEC3PARAM | Rtype::ZONEMD => {
            "it would be wrong as soon as a device registers"
        }
        Rtype::MD | Rtype::MF | Rtype::SIG | Rtype::NXT => "the type is obsolete",
        _ if matches!(number, 0 | rtype::OPT | 128..=255 | u16::MAX) => "no zone holds that type",
        _ => return Ok(()),
    };
    Err(format!("remove this {rtype} record: {cause}"))
}

impl Rules {
    /// `zone` holds the engine's own records.
    pub(super) fn new(zone: &Zone, testing_key: u16) -> Self {
        let mut rrsets: HashMap<_, HashMap<_, _>> = HashMap::new();
        let own = zone
            .records()
            .map(|record| (record.owner.as_name(), record.rtype));
        // The server's name can be no alias even while it has no address.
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
        let (name, origin) = (record.owner.as_name(), zone.origin());
        let owner = name
            .relative_to(origin)
            .ok_or_else(|| format!("{name}. is outside the zone {origin}."))?;
        if owner.len() > zone.max_relative_bytes() {
            return Err(format!("{owner} is too long under default.service.arpa."));
        }
        if owner.labels().any(|label| label == b"*") {
            return Err("wildcards are not served; list each name".into());
        }
        self.check_data(&record, owner, zone)?;
        let folded = owner.as_bytes().to_ascii_lowercase();
        if !self
            .seen
            .insert((folded.clone(), record.rtype, record.canonical))
        {
            return Ok(());
        }
        if self.seen.len() > MAX_RECORDS {
            return Err(format!("the file has more than {MAX_RECORDS} records"));
        }
        let rrsets = self.rrsets.entry(folded).or_default();
        if rrsets.contains_key(&rtype::CNAME) || record.rtype == rtype::CNAME && !rrsets.is_empty()
        {
            return Err(format!(
                "{name}. would have a CNAME and another record, from this file or from the engine; a CNAME stands alone"
            ));
        }
        if record.rtype == RESINFO && rrsets.contains_key(&RESINFO) {
            return Err(format!(
                "{name}. has a RESINFO record already; put all keys into one"
            ));
        }
        let later = later_types(owner, zone).iter();
        let to_come = later.filter(|&&rtype| rtype != record.rtype && !rrsets.contains_key(&rtype));
        let is_new = !rrsets.contains_key(&record.rtype);
        if rrsets.len() + to_come.count() + usize::from(is_new) > MAX_TYPES_PER_NAME {
            return Err(format!(
                "{name}. would have more than {MAX_TYPES_PER_NAME} types of record, counting the engine's, and a BIND secondary takes no more"
            ));
        }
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

/// The types that the engine may yet put beside the static records of `owner`.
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

/// Targets in the zone become relative, so that answers can follow them.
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
