//! Hosts as `show` presents them. Field names are those of the JSON.
//!
//! All text from devices is in zone-file notation, so it is printable ASCII.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use srp_registry::{Host, Millis, Published};
use srp_wire::{Name, Rdata, character_strings, rtype};

use crate::admin::listing::{HostSummary, full_name, quoted, seconds_left};
use crate::base::config::Fingerprint;
use crate::publish::mdns::{ConflictStatus, Mdns};

/// All hosts in one reply, as the commands and the engines of earlier releases exchange them.
#[derive(Serialize, Deserialize)]
pub(crate) struct HostList {
    pub hosts: Vec<HostSummary>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct HostDetail {
    #[serde(flatten)]
    pub summary: HostSummary,
    pub key_algorithm: String,
    pub key_fingerprint: String,
    /// The instances, then the names reserved for those that have gone.
    pub instances: Vec<InstanceDetail>,
    pub records: Vec<RecordText>,
    /// The host's names that are not advertised, because another responder holds them.
    #[serde(default)]
    pub mdns_conflicts: Vec<ConflictStatus>,
    /// Whether the host is left to another proxy, which has a later registration of it.
    #[serde(default)]
    pub mdns_yielded: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct InstanceDetail {
    pub name: String,
    pub lease_seconds_left: u64,
    pub key_lease_seconds_left: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct RecordText {
    pub name: String,
    pub ttl: u32,
    #[serde(rename = "type")]
    pub kind: String,
    pub data: String,
}

impl HostDetail {
    pub(crate) fn of(host: &Host, origin: Name<'_>, now: Millis, mdns: Option<&Mdns>) -> Self {
        let host = host.view();
        let (mdns_conflicts, mdns_yielded) =
            mdns.map(|mdns| mdns.standing_of(&host)).unwrap_or_default();
        let live = host
            .instances()
            .map(|instance| (instance.name, instance.lease_end, instance.key_end));
        let reserved = Vec::from_iter(host.reserved_names());
        let reserved = reserved
            .iter()
            .map(|(name, key_end)| (name.as_name(), 0, *key_end));
        let instances = live
            .chain(reserved)
            .map(|(name, lease_end, key_end)| InstanceDetail {
                name: full_name(name, origin),
                lease_seconds_left: seconds_left(lease_end.min(host.lease_end()), now),
                key_lease_seconds_left: seconds_left(key_end.min(host.key_end()), now),
            });
        let mut records = Vec::new();
        host.for_each_record(|record| records.push(RecordText::of(&record, origin)));
        Self {
            summary: HostSummary::of(&host, origin, now),
            key_algorithm: host.key.algorithm_name().into(),
            key_fingerprint: Fingerprint::of(host.key).to_string(),
            instances: instances.collect(),
            records,
            mdns_conflicts,
            mdns_yielded,
        }
    }
}

impl RecordText {
    fn of(record: &Published<'_>, origin: Name<'_>) -> Self {
        let (kind, data) = match (record.rtype, record.data) {
            (_, Rdata::Name(target)) => ("PTR", full_name(target, origin)),
            (_, Rdata::Service(numbers, target)) => {
                let number =
                    |index: usize| u16::from_be_bytes([numbers[2 * index], numbers[2 * index + 1]]);
                (
                    "SRV",
                    format!(
                        "{} {} {} {}",
                        number(0),
                        number(1),
                        number(2),
                        full_name(target, origin)
                    ),
                )
            }
            (rtype::A, Rdata::Opaque(&[a, b, c, d])) => {
                ("A", IpAddr::from([a, b, c, d]).to_string())
            }
            (rtype::AAAA, Rdata::Opaque(octets)) => (
                "AAAA",
                IpAddr::from(<[u8; 16]>::try_from(octets).unwrap_or_default()).to_string(),
            ),
            (_, Rdata::Opaque(text)) => (
                "TXT",
                character_strings(text)
                    .map(quoted)
                    .collect::<Vec<_>>()
                    .join(" "),
            ),
            (_, Rdata::Authority(..)) => ("SOA", String::new()),
        };
        Self {
            name: full_name(record.owner, origin),
            ttl: record.ttl,
            kind: kind.into(),
            data,
        }
    }
}
