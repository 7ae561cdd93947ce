//! Tracks the SOA and NS records at the apex, which a zone file from another server starts with.

use std::collections::HashSet;

use srp_registry::Zone;
use srp_wire::rtype;

use super::record::Record;

#[derive(Default)]
pub(super) struct Apex {
    /// The canonical RDATA of the first SOA record.
    soa: Option<Vec<u8>>,
    name_servers: HashSet<Vec<u8>>,
}

impl Apex {
    /// Checks an SOA record, which is never served. A repeat is allowed, because the dump of a
    /// transfer has the same SOA record twice.
    pub(super) fn read_soa(&mut self, record: Record, zone: &Zone) -> Result<(), String> {
        let owner = record.owner.as_name();
        let origin = zone.origin();
        if !owner.matches(origin) {
            return Err(format!(
                "this is the SOA record of {owner}., but the engine serves {origin}.; set zone.name, or use that zone's file"
            ));
        }
        if *self.soa.get_or_insert_with(|| record.canonical.clone()) != record.canonical {
            return Err(
                "an earlier SOA record differs from this one; the file must hold one version of the zone, and no IXFR".into(),
            );
        }
        Ok(())
    }

    pub(super) fn count_ns(&mut self, record: &Record) {
        if record.rtype == rtype::NS {
            self.name_servers.insert(record.canonical.clone());
        }
    }

    /// Tells the operator how the SOA and NS records were used. Returns `None` if the file has no
    /// SOA record.
    ///
    /// The note names no serial and no line, so that it stays the same when the file is edited.
    pub(super) fn note(&self, ttl_from_soa: Option<u32>) -> Option<String> {
        self.soa.as_ref()?;
        let taken = match ttl_from_soa {
            Some(ttl) => format!("only its last field is taken, as the default TTL of {ttl} s"),
            None => "nothing is taken from it".to_owned(),
        };
        let name_servers = match self.name_servers.len() {
            0 => "The file has no NS record".to_owned(),
            1 => "The file's NS record is added to the engine's".to_owned(),
            count => format!("The file's {count} NS records are added to the engine's"),
        };
        Some(format!(
            "the SOA record is not served, and {taken}: the engine keeps its own serial, primary name, mailbox and timers. {name_servers}"
        ))
    }
}
