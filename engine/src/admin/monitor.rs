//! Adds up what every part counts into one picture of the running engine.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use srp_registry::{Refusal, Registry};

use super::history::Totals;
use super::status::{ClockJump, Forwarding, KeyCache, Storage};
use super::{History, Latencies, Status};
use crate::base::clock::{Clock, is_large_jump, signed_span, span};
use crate::base::config::Config;
use crate::base::{Count, Family, Gauges, Histograms, Recorder, SharedRecords};
use crate::log::{JournalStatus, Log};
use crate::publish::mdns::Mdns;
use crate::publish::transfer::Primary;
use crate::settings::LiveSettings;
use crate::transport::network::Listeners;
use crate::transport::stream::Connections;
use crate::transport::udp::FullNeighbourTables;

/// It only reads the parts, and none of them knows of it.
pub(crate) struct Monitor {
    pub registry: Arc<Registry>,
    pub settings: LiveSettings,
    pub clock: Clock,
    pub log: Arc<dyn Log>,
    pub primary: Arc<Primary>,
    pub mdns: Option<Mdns>,
    pub listeners: Arc<Listeners>,
    pub connections: Arc<Connections>,
    pub full_tables: Arc<FullNeighbourTables>,
    pub shard_recorders: Vec<Arc<Recorder>>,
    pub stream_recorders: Vec<Arc<Recorder>>,
    /// The threads that answer lookups share this one.
    pub lookup_recorder: Arc<Recorder>,
    pub records: Arc<SharedRecords>,
    pub history: History,
    /// The names of the I/O path and of the verifier in use.
    pub io: &'static str,
    pub verifier: &'static str,
}

impl Monitor {
    pub(crate) fn status(&self) -> Status {
        let census = self.registry.census();
        let settings = self.settings.load();
        let endpoints = self.listeners.endpoints();
        let log = self.log.status();
        let journal = log.journal.as_ref();
        let mut warnings = self.warnings();
        warnings.extend(journal.and_then(clock_warning));
        warnings.extend(log.error.clone());
        Status {
            version: env!("CARGO_PKG_VERSION").into(),
            uptime_seconds: self.clock.running_for() / 1000,
            zone: format!("{}.", settings.rules.zone.origin()),
            serial: self.registry.serial(),
            listen: endpoints.plain,
            tls_listen: endpoints.tls,
            io: self.io.into(),
            verifier: self.verifier.into(),
            shards: self.shard_recorders.len(),
            hosts: census.published_hosts,
            reserved_hosts: census.hosts.saturating_sub(census.published_hosts),
            services: census.services,
            record_bytes: census.record_bytes,
            backlog: self.gauge(|gauges| gauges.backlog),
            open_connections: self.connections.open(),
            expirations: self.sum(|recorder| recorder.get(Count::Expired)),
            updates: self.nonzero(Family::Updates),
            queries: self.nonzero(Family::Queries),
            dropped: self.nonzero(Family::Dropped),
            connections: self.nonzero(Family::Connections),
            accepted_by_shard: (self.shard_recorders.iter())
                .map(|recorder| recorder.get(Count::UpdateAccepted))
                .collect(),
            longest_turn_micros: (self.shard_recorders.iter())
                .fold(0, |longest, shard| longest.max(shard.longest_turn_micros())),
            key_cache: KeyCache {
                tables: self.gauge(|gauges| gauges.key_tables),
                pending: self.gauge(|gauges| gauges.key_tables_pending),
                bytes: self.gauge(|gauges| gauges.key_table_bytes),
                hits: self.gauge(|gauges| gauges.key_table_hits),
                misses: self.gauge(|gauges| gauges.key_table_misses),
            },
            storage: journal.map(|journal| Storage {
                directory: journal.directory.display().to_string(),
                failing: log.is_failing(),
                disk_bytes: journal.disk_bytes,
                commits: journal.commits,
                failures: journal.failures,
            }),
            transfer: self.primary.status(),
            clock: journal.map(|journal| ClockJump {
                jump_seconds: journal.jump_millis / 1000,
                downtime_seconds: journal.downtime_millis / 1000,
            }),
            metrics: endpoints.metrics,
            web: endpoints.web,
            tls_expires: settings.tls.as_ref().and_then(|identity| identity.expires),
            send_failures: self.nonzero(Family::SendFailures),
            waiting: self.listeners.waiting().into_iter().collect(),
            warnings,
            mdns: self.mdns.as_ref().map(Mdns::status),
            forward: self.forwarding(&settings.config),
            thread_prefixes: (settings.config.thread.prefixes.iter())
                .map(ToString::to_string)
                .collect(),
            cluster: log.cluster.clone(),
        }
    }

    fn forwarding(&self, config: &Config) -> Option<Forwarding> {
        let resolvers = &config.forward.to;
        (!resolvers.is_empty()).then(|| Forwarding {
            to: resolvers.iter().map(|one| one.0.to_string()).collect(),
            counts: self.nonzero(Family::Forwarded),
        })
    }

    /// The conditions that nothing else logs. Each keeps its text for as long as it lasts.
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings = self.listeners.warnings();
        warnings.extend(self.settings.load().warnings(self.clock.read().wall));
        warnings.extend(self.full_tables.warnings(self.registry.census().hosts));
        warnings.extend(self.mdns.iter().flat_map(Mdns::warnings));
        let log = self.log.status();
        warnings.extend(log.warnings);
        if log.is_stalled {
            warnings.push("the disk has not finished a commit in 10 s, so updates get SERVFAIL; check the disk and the kernel log".into());
        }
        warnings
    }

    pub(crate) fn latencies(&self) -> Latencies {
        Latencies::of(&self.histograms())
    }

    pub(crate) fn recent_latencies(&self, seconds: u32) -> Latencies {
        let now = self.clock.lease_time();
        let since = now.saturating_sub(u64::from(seconds) * 1000);
        Latencies::of(&self.history.since(since, now, || self.histograms()))
    }

    /// An HdrHistogram log of the last `seconds`, or of all that is kept, with its number of intervals.
    pub(crate) fn latency_log(&self, seconds: Option<u32>) -> io::Result<(String, usize)> {
        let now = self.clock.read();
        let since = seconds.map_or(0, |seconds| {
            now.engine.saturating_sub(u64::from(seconds) * 1000)
        });
        self.history.log(since, now, || self.histograms())
    }

    /// Call this about once a second.
    pub(crate) fn keep_history(&self) {
        let read = |known| {
            (self.sum(|recorder| recorder.histograms().samples()) > known)
                .then(|| self.histograms())
        };
        self.history
            .sample(self.clock.lease_time(), self.totals(), read);
    }

    /// Call this about once a second too.
    pub(crate) fn note_cut_off(&self) {
        let is_cut_off = self.log.status().cluster.is_some_and(|own| own.failing);
        (self.records.is_cut_off).store(is_cut_off, std::sync::atomic::Ordering::Relaxed);
    }

    pub(super) fn totals(&self) -> Totals {
        let total = |family| self.counts(family).map(|(_, count)| count).sum::<u64>();
        let accepted = self.sum(|recorder| recorder.get(Count::UpdateAccepted));
        let refusals = 0..Refusal::REASONS.len();
        Totals {
            accepted,
            refused: refusals
                .map(|position| self.sum(|recorder| recorder.refusals(position, true)))
                .sum(),
            queries: total(Family::Queries),
            dropped: total(Family::Dropped),
        }
    }

    pub(super) fn histograms(&self) -> Histograms {
        let mut sum = Histograms::default();
        for recorder in self.recorders() {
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
        let is_update = family == Family::Updates;
        let refusals = reasons
            .iter()
            .enumerate()
            .map(move |(position, &(reason, _))| {
                let count = self.sum(|recorder| recorder.refusals(position, is_update));
                (reason, count)
            });
        let kernel = (family == Family::Dropped).then(|| ("kernel", self.listeners.kernel_drops()));
        plain.chain(refusals).chain(kernel)
    }

    fn nonzero(&self, family: Family) -> BTreeMap<String, u64> {
        self.counts(family)
            .filter(|(_, count)| *count > 0)
            .map(|(label, count)| (label.into(), count))
            .collect()
    }

    fn gauge(&self, pick: fn(&Gauges) -> u64) -> u64 {
        self.sum(|recorder| pick(&recorder.gauges()))
    }

    fn sum(&self, read: impl Fn(&Recorder) -> u64) -> u64 {
        self.recorders().map(read).sum()
    }

    fn recorders(&self) -> impl Iterator<Item = &Recorder> {
        let all = self.shard_recorders.iter().chain(&self.stream_recorders);
        all.chain([&self.lookup_recorder]).map(Arc::as_ref)
    }
}

fn clock_warning(journal: &JournalStatus) -> Option<String> {
    is_large_jump(journal.jump_millis).then(|| {
        format!(
            "at the start the wall clock had jumped by {} since the last stop; {} count as downtime",
            signed_span(journal.jump_millis),
            span(journal.downtime_millis / 1000)
        )
    })
}
