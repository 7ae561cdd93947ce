//! Tells whether the settings changed the zone, at a reload or between two runs.

use srp_registry::Zone;

use crate::base::config::Transfer;
use crate::base::record::Record;

/// Settings with equal digests make the same zone from the same hosts. The journal stores the digest
/// with the serial.
pub(crate) fn zone_digest(zone: &Zone, transfer: &Transfer) -> u64 {
    let mut records: Vec<Record> = zone.records().map(Record::of_static).collect();
    records.sort_unstable();
    records.push(Record::soa(zone, 0));
    // Another version may fill a capped RRset differently, and its IXFRs would then not apply.
    let mirroring = transfer.is_on().then(|| {
        let version = env!("CARGO_PKG_VERSION");
        format!("{version} {}", transfer.max_rrset_records)
    });
    let mut bytes = mirroring.unwrap_or_default().into_bytes();
    for record in &records {
        bytes.extend((record.as_bytes().len() as u32).to_be_bytes());
        bytes.extend(record.as_bytes());
    }
    let [a, b, c, d, e, f, g, h, ..] = srp_verify::sha256(&[&bytes]);
    u64::from_le_bytes([a, b, c, d, e, f, g, h])
}
