//! Hosts and services as rows. Field names are those of the JSON.
//!
//! All text from devices is in zone-file notation, so it is printable ASCII.

use std::cmp::Ordering;
use std::fmt::Write;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use srp_registry::{Host, HostView, Instance, Millis, Registry};
use srp_wire::{Name, character_strings};

use super::filter::{Matcher, addresses};

#[derive(Serialize, Deserialize)]
pub(crate) struct HostSummary {
    pub name: String,
    pub addresses: Vec<IpAddr>,
    pub services: usize,
    /// 0 for a host that only holds its names.
    pub lease_seconds_left: u64,
    pub key_lease_seconds_left: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ServiceRow {
    pub name: String,
    pub host: String,
    pub port: u16,
    pub subtypes: Vec<String>,
    /// Each string of the TXT records, without quotes around it.
    pub txt: Vec<String>,
    pub lease_seconds_left: u64,
}

/// The hosts that `matcher` takes, sorted by name.
pub(crate) fn hosts(registry: &Registry, matcher: &Matcher) -> Vec<Host> {
    sorted(registry.hosts_where(|host| matcher.takes_host(host)))
}

/// The hosts with a service that `matcher` takes, sorted by name.
pub(crate) fn services(registry: &Registry, matcher: &Matcher) -> Vec<Host> {
    sorted(registry.hosts_where(|host| matcher.services_of(host).next().is_some()))
}

fn sorted(mut hosts: Vec<Host>) -> Vec<Host> {
    hosts.sort_unstable_by(|a, b| text_order(a.view().name, b.view().name));
    hosts
}

/// The order of the printed names, without printing them.
fn text_order(a: Name<'_>, b: Name<'_>) -> Ordering {
    fn text(name: Name<'_>) -> impl Iterator<Item = &u8> {
        name.labels().flat_map(|label| label.iter().chain(b"."))
    }
    text(a).cmp(text(b))
}

impl HostSummary {
    pub(crate) fn of(host: &HostView<'_>, origin: Name<'_>, now: Millis) -> Self {
        Self {
            name: full_name(host.name, origin),
            addresses: addresses(host).collect(),
            services: host.live_instances(now).count(),
            lease_seconds_left: seconds_left(host.lease_end(), now),
            key_lease_seconds_left: seconds_left(host.key_end(), now),
        }
    }
}

impl ServiceRow {
    pub(crate) fn of(
        host: &HostView<'_>,
        instance: &Instance<'_>,
        origin: Name<'_>,
        now: Millis,
    ) -> Self {
        let [_, _, port] = instance.priority_weight_port();
        let strings = instance.txt_records().flat_map(character_strings);
        Self {
            name: full_name(instance.name, origin),
            host: full_name(host.name, origin),
            port,
            subtypes: instance.subtypes().map(|label| label.to_string()).collect(),
            txt: strings
                .filter(|string| !string.is_empty())
                .map(escaped)
                .collect(),
            lease_seconds_left: seconds_left(instance.lease_end.min(host.lease_end()), now),
        }
    }
}

pub(crate) fn full_name(name: Name<'_>, origin: Name<'_>) -> String {
    format!("{name}.{origin}.")
}

pub(crate) fn seconds_left(end: Millis, now: Millis) -> u64 {
    end.saturating_sub(now).div_ceil(1000)
}

pub(crate) fn quoted(text: &[u8]) -> String {
    format!("\"{}\"", escaped(text))
}

fn escaped(text: &[u8]) -> String {
    let mut out = String::new();
    for &byte in text {
        let _ = match byte {
            b'"' | b'\\' => write!(out, "\\{}", char::from(byte)),
            b' '..=b'~' => write!(out, "{}", char::from(byte)),
            _ => write!(out, "\\{byte:03}"),
        };
    }
    out
}
