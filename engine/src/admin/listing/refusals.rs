//! The latest refusal of each device as a row. Field names are those of the JSON.

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use srp_registry::{Host, Refusal, Registry, Zone};
use srp_wire::Name;

use super::advice::advice;
use super::{NamePattern, full_name, seconds_left};
use crate::base::clock::Reading;
use crate::base::config::Fingerprint;
use crate::base::{RefusalTable, Refused};

/// The end of the year 9999, past which a time cannot be printed.
const LAST_PRINTABLE_MILLIS: u64 = 253_402_300_799_000;

#[derive(Serialize, Deserialize)]
pub(crate) struct RefusalRow {
    /// In RFC 3339, by the wall clock as it is now.
    pub time: String,
    pub seconds_ago: u64,
    /// `None` if the message could not be read.
    pub device: Option<String>,
    pub source: SocketAddr,
    pub key_fingerprint: Option<String>,
    pub rcode: String,
    pub reason: String,
    pub cause: String,
    /// The name at fault, which is the device's own unless the refusal is about another.
    pub name: Option<String>,
    /// The registered host that holds that name now.
    pub holder: Option<Holder>,
    /// The host on the LAN that held it by mDNS.
    pub rival: Option<IpAddr>,
    pub advice: String,
    pub times: u64,
    /// Whether an update of this device and key has been accepted since.
    pub accepted_since: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Holder {
    pub host: String,
    pub key_fingerprint: String,
    pub lease_seconds_left: u64,
    /// The name is free when this ends.
    pub key_lease_seconds_left: u64,
}

/// The rows whose device or name at fault is like `pattern`, newest first, and how many refusals
/// the table has forgotten.
pub(crate) fn refusals<'a>(
    table: &RefusalTable,
    pattern: Option<&NamePattern>,
    registry: &'a Registry,
    zone: &'a Zone,
    now: Reading,
) -> (impl ExactSizeIterator<Item = RefusalRow> + use<'a>, u64) {
    let (mut all, forgotten) = table.read();
    if let Some(pattern) = pattern {
        let is_like = |name: &[u8]| pattern.matches(Name::from_labels(name), zone);
        all.retain(|one| is_like(&one.device) || !one.culprit.is_empty() && is_like(&one.culprit));
    }
    let rows = all
        .into_iter()
        .map(move |one| RefusalRow::of(&one, registry, zone, now));
    (rows, forgotten)
}

impl RefusalRow {
    fn of(refused: &Refused, registry: &Registry, zone: &Zone, now: Reading) -> Self {
        let device = Some(Name::from_labels(&refused.device)).filter(|name| !name.is_empty());
        let name = Some(Name::from_labels(&refused.culprit))
            .filter(|name| !name.is_empty())
            .or(device);
        let holder_of = |name: Option<Name<'_>>| registry.holder(zone.locate(name?)?.0);
        let is_own = |host: &Host| Some(Fingerprint::of(host.view().key)) == refused.key;
        let holder =
            holder_of(name).filter(|host| refused.refusal == Refusal::NameHeld && !is_own(host));
        let holder = holder
            .zip(name)
            .map(|(host, name)| Holder::of(&host, name, zone, now));
        let age = now.engine.saturating_sub(refused.at);
        let wall = now.wall.saturating_sub(age).min(LAST_PRINTABLE_MILLIS);
        let name = name.map(|name| format!("{name}."));
        Self {
            time: humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_millis(wall))
                .to_string(),
            seconds_ago: age / 1000,
            device: device.map(|name| format!("{name}.")),
            source: refused.source,
            key_fingerprint: refused.key.map(|key| key.to_string()),
            rcode: refused.refusal.rcode().name().into(),
            reason: refused.refusal.reason().into(),
            cause: match refused.rival {
                Some(rival) => format!("name is held on the LAN by {rival}"),
                None => refused.refusal.to_string(),
            },
            advice: advice(refused, holder.is_some()).into(),
            name,
            holder,
            rival: refused.rival,
            times: refused.times,
            accepted_since: (holder_of(device).filter(is_own))
                .is_some_and(|host| registry.received(&host.view()) > refused.at),
        }
    }
}

impl Holder {
    fn of(host: &Host, name: Name<'_>, zone: &Zone, now: Reading) -> Self {
        let host = host.view();
        let name = zone.locate(name).map_or(name, |(relative, _)| relative);
        let instance = host.instances().find(|one| one.name.matches(name));
        let reservation = host
            .reserved_names()
            .find(|(one, _)| one.as_name().matches(name));
        let (lease_end, key_end) = match (instance, reservation) {
            (Some(instance), _) => (instance.lease_end.min(host.lease_end()), instance.key_end),
            (None, Some((_, key_end))) => (0, key_end),
            (None, None) => (host.lease_end(), host.key_end()),
        };
        Self {
            host: full_name(host.name, zone.origin()),
            key_fingerprint: Fingerprint::of(host.key).to_string(),
            lease_seconds_left: seconds_left(lease_end, now.engine),
            key_lease_seconds_left: seconds_left(key_end, now.engine),
        }
    }
}
