//! The status of a running engine, as the control socket sends it.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::log::ClusterStatus;
use crate::publish::mdns::MdnsStatus;
use crate::publish::transfer::TransferStatus;

/// The reply to `status`. Its field names are those of the JSON.
#[derive(Serialize, Deserialize)]
pub(crate) struct Status {
    pub version: String,
    pub uptime_seconds: u64,
    pub zone: String,
    pub serial: u32,
    pub listen: Vec<SocketAddr>,
    pub tls_listen: Vec<SocketAddr>,
    pub io: String,
    pub verifier: String,
    pub shards: usize,
    /// The hosts that have records.
    pub hosts: usize,
    /// The hosts that only hold their names.
    pub reserved_hosts: usize,
    pub services: usize,
    pub record_bytes: usize,
    pub backlog: u64,
    pub open_connections: usize,
    pub expirations: u64,
    /// This and the next three are counts by outcome or cause. Those that are 0 are left out.
    pub updates: BTreeMap<String, u64>,
    pub queries: BTreeMap<String, u64>,
    pub dropped: BTreeMap<String, u64>,
    pub connections: BTreeMap<String, u64>,
    pub accepted_by_shard: Vec<u64>,
    pub key_cache: KeyCache,
    /// `None` when ephemeral or in a cluster.
    pub storage: Option<Storage>,
    /// `None` if the engine started with transfers off.
    pub transfer: Option<TransferStatus>,
    /// `None` when ephemeral. An engine of an earlier release sends none of the fields from here on.
    pub clock: Option<ClockJump>,
    pub metrics: Option<SocketAddr>,
    pub web: Option<SocketAddr>,
    /// The end of the TLS certificate, in Unix seconds.
    pub tls_expires: Option<u64>,
    #[serde(default)]
    pub send_failures: BTreeMap<String, u64>,
    /// The addresses that clients cannot reach yet, each with the reason.
    #[serde(default)]
    pub waiting: BTreeMap<String, String>,
    /// Whatever needs the operator's attention, in sentences.
    #[serde(default)]
    pub warnings: Vec<String>,
    /// `None` if the engine neither advertises nor discovers.
    pub mdns: Option<MdnsStatus>,
    /// `None` if the engine does not forward.
    pub forward: Option<Forwarding>,
    #[serde(default)]
    pub thread_prefixes: Vec<String>,
    /// The most CPU time that a shard has spent between two looks at its sockets.
    #[serde(default)]
    pub longest_turn_micros: u64,
    /// `None` unless the engine is in a cluster.
    pub cluster: Option<ClusterStatus>,
}

impl Status {
    /// Whether updates get SERVFAIL.
    pub(crate) fn is_failing(&self) -> bool {
        self.storage.as_ref().is_some_and(|storage| storage.failing)
            || self.cluster.as_ref().is_some_and(|cluster| cluster.failing)
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Forwarding {
    pub to: Vec<String>,
    /// The forwarded queries, by outcome. Counts of 0 are left out.
    pub counts: BTreeMap<String, u64>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ClockJump {
    /// How far the wall clock was past the last stop when the engine started.
    pub jump_seconds: i64,
    /// How much of that counts against leases.
    pub downtime_seconds: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct KeyCache {
    pub tables: u64,
    pub pending: u64,
    pub bytes: u64,
    pub hits: u64,
    pub misses: u64,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Storage {
    pub directory: String,
    pub failing: bool,
    pub disk_bytes: u64,
    pub commits: u64,
    pub failures: u64,
}
