//! Adds up all threads into one picture of the running engine.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};
use srp_registry::Refusal;

use super::latency::Histograms;
use super::recorder::{Family, Levels};
use super::{Count, Latencies, Recorder};
use crate::clock::{is_large_jump, signed_span, span};
use crate::context::Shared;
use crate::network::Listeners;
use crate::storage::Health;
use crate::stream::Connections;
use crate::transfer::{TransferStatus, Transfers};

/// Everything that can be observed.
pub(crate) struct Monitor {
    pub shared: Arc<Shared>,
    /// The shards' first, then those of the stream threads.
    pub recorders: Vec<Arc<Recorder>>,
    pub listeners: Listeners,
    pub connections: Arc<Connections>,
    pub state_dir: Option<PathBuf>,
    pub io: &'static str,
    pub verifier: &'static str,
}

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
    /// With records.
    pub hosts: usize,
    /// Only holding names.
    pub reserved_hosts: usize,
    pub services: usize,
    pub record_bytes: usize,
    pub backlog: u64,
    pub open_connections: usize,
    pub expirations: u64,
    /// Counts by outcome or cause; those that are 0 are left out.
    pub updates: BTreeMap<String, u64>,
    pub queries: BTreeMap<String, u64>,
    pub dropped: BTreeMap<String, u64>,
    pub connections: BTreeMap<String, u64>,
    pub accepted_by_shard: Vec<u64>,
    pub key_cache: KeyCache,
    /// `None` when ephemeral.
    pub storage: Option<Storage>,
    /// `None` if the engine started with transfers off.
    pub transfer: Option<TransferStatus>,
    /// `None` when ephemeral. An engine of an earlier release sends none of the fields from here on.
    pub clock: Option<ClockJump>,
    pub metrics: Option<SocketAddr>,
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

impl Monitor {
    pub(crate) fn status(&self) -> Status {
        let shared = &self.shared;
        let census = shared.registry.census();
        let level = |pick: fn(&Levels) -> u64| {
            self.recorders
                .iter()
                .map(|recorder| pick(&recorder.levels()))
                .sum()
        };
        let nonzero = |family| {
            self.counts(family)
                .filter(|(_, count)| *count > 0)
                .map(|(label, count)| (label.into(), count))
                .collect()
        };
        let shard_recorders = self.recorders.iter().take(shared.inboxes.len());
        let endpoints = self.listeners.endpoints();
        let mut warnings = self.warnings();
        warnings.extend(self.clock_warning());
        warnings.extend(shared.storage.as_ref().and_then(Health::error));
        Status {
            version: env!("CARGO_PKG_VERSION").into(),
            uptime_seconds: shared.clock.running_for() / 1000,
            zone: format!("{}.", shared.settings.load().rules.zone.origin()),
            serial: shared.registry.serial(),
            listen: endpoints.plain,
            tls_listen: endpoints.tls,
            io: self.io.into(),
            verifier: self.verifier.into(),
            shards: shared.inboxes.len(),
            hosts: census.published_hosts,
            reserved_hosts: census.hosts.saturating_sub(census.published_hosts),
            services: census.services,
            record_bytes: census.record_bytes,
            backlog: level(|levels| levels.backlog),
            open_connections: self.connections.open(),
            expirations: self.sum(|recorder| recorder.get(Count::Expired)),
            updates: nonzero(Family::Updates),
            queries: nonzero(Family::Queries),
            dropped: nonzero(Family::Dropped),
            connections: nonzero(Family::Connections),
            accepted_by_shard: shard_recorders
                .map(|recorder| recorder.get(Count::UpdateAccepted))
                .collect(),
            key_cache: KeyCache {
                tables: level(|levels| levels.key_tables),
                pending: level(|levels| levels.key_tables_pending),
                bytes: level(|levels| levels.key_table_bytes),
                hits: level(|levels| levels.key_table_hits),
                misses: level(|levels| levels.key_table_misses),
            },
            transfer: shared.transfers.as_ref().map(Transfers::status),
            clock: shared.storage.as_ref().map(|health| ClockJump {
                jump_seconds: health.jump_millis.load(Relaxed) / 1000,
                downtime_seconds: health.downtime_millis.load(Relaxed) / 1000,
            }),
            metrics: endpoints.metrics,
            tls_expires: (shared.settings.load().tls.as_ref())
                .and_then(|identity| identity.expires),
            send_failures: nonzero(Family::SendFailures),
            waiting: self.listeners.waiting().into_iter().collect(),
            warnings,
            storage: shared
                .storage
                .as_ref()
                .zip(self.state_dir.as_ref())
                .map(|(health, dir)| Storage {
                    directory: dir.display().to_string(),
                    failing: health.is_failing(),
                    disk_bytes: health.disk_bytes.load(Relaxed),
                    commits: health.commits.load(Relaxed),
                    failures: health.failures.load(Relaxed),
                }),
        }
    }

    /// The conditions that nothing else logs. Each keeps its text for as long as it lasts.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let shared = &self.shared;
        let mut warnings = self.listeners.warnings();
        warnings.extend(shared.settings.load().warnings(shared.clock.read().wall));
        warnings.extend(shared.full_tables.warnings(shared.registry.census().hosts));
        if shared.storage.as_ref().is_some_and(Health::is_stalled) {
            warnings.push("the disk has not finished a commit in 10 s, so updates get SERVFAIL; check the disk and the kernel log".into());
        }
        warnings
    }

    fn clock_warning(&self) -> Option<String> {
        let health = self.shared.storage.as_ref()?;
        let jump = Some(health.jump_millis.load(Relaxed)).filter(|&jump| is_large_jump(jump))?;
        Some(format!(
            "at the start the wall clock had jumped by {} since the last stop; {} count as downtime",
            signed_span(jump),
            span(health.downtime_millis.load(Relaxed) / 1000)
        ))
    }

    pub(crate) fn latencies(&self) -> Latencies {
        self.histograms().latencies()
    }

    pub(super) fn histograms(&self) -> Histograms {
        let mut sum = Histograms::default();
        for recorder in &self.recorders {
            // Copying is quicker than adding, and a shard may be waiting for the lock.
            let part = recorder.histograms().clone();
            sum.merge(&part);
        }
        sum
    }

    /// Every label of a family, with its count.
    pub(super) fn counts(&self, family: Family) -> impl Iterator<Item = (&'static str, u64)> {
        let plain = Count::ALL.iter().filter(move |entry| entry.1 == family);
        let plain =
            plain.map(|&(count, _, label)| (label, self.sum(|recorder| recorder.get(count))));
        let reasons = if matches!(family, Family::Updates | Family::Queries) {
            Refusal::REASONS
        } else {
            &[]
        };
        let refusals = reasons
            .iter()
            .enumerate()
            .map(move |(position, &(reason, _))| {
                (
                    reason,
                    self.sum(|recorder| recorder.refusals(position, family == Family::Updates)),
                )
            });
        let kernel = (family == Family::Dropped).then(|| ("kernel", self.listeners.kernel_drops()));
        plain.chain(refusals).chain(kernel)
    }

    fn sum(&self, read: impl Fn(&Recorder) -> u64) -> u64 {
        self.recorders.iter().map(|recorder| read(recorder)).sum()
    }
}
