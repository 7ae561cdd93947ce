//! The metrics page, in the Prometheus text format. Its names are a promise to dashboards.

use prometheus::proto::MetricType;
use srp_registry::Refusal;

use super::families::{Page, batch_sizes, counter, gauge, seconds};
use super::lan::{add_forwarding, add_mdns};
use super::process::add_process;
use crate::admin::{Latencies, Monitor, Status};
use crate::base::{Family, Histograms};
use crate::publish::transfer::TransferStatus;

/// The reasons for which a query can be refused; the rest would only ever read 0.
const QUERY_REFUSALS: [&str; 8] = [
    "opcode",
    "malformed",
    "questions",
    "edns_version",
    "outside_zone",
    "transfer_not_allowed",
    "message_too_large",
    "busy",
];

pub(super) fn render(monitor: &Monitor) -> String {
    let status = monitor.status();
    let page = &mut Page::default();
    add_outcomes(page, monitor);
    add_work(page, &status);
    add_histograms(page, &monitor.histograms());
    add_levels(page, &status, monitor.settings.load().config.limits.hosts);
    add_tls_and_storage(page, &status);
    if let Some(transfer) = &status.transfer {
        add_transfers(page, transfer);
    }
    if let Some(cluster) = &status.cluster {
        super::cluster::add_cluster(page, cluster);
    }
    if let Some(mdns) = &status.mdns {
        add_mdns(page, mdns);
    }
    if status.forward.is_some() {
        add_forwarding(page, monitor);
    }
    add_build(page, &status);
    add_process(page, &monitor.clock);
    page.encode()
}

fn add_outcomes(page: &mut Page, monitor: &Monitor) {
    let rcode_of = |reason| {
        Refusal::REASONS
            .iter()
            .find(|known| known.0 == reason)
            .map(|known| known.1.name())
    };
    let by = |label, family| {
        monitor
            .counts(family)
            .map(move |(value, count)| counter(&[(label, value)], count))
    };
    let updates = monitor.counts(Family::Updates);
    let updates = updates.map(|(outcome, count)| {
        counter(
            &[
                ("outcome", outcome),
                ("rcode", rcode_of(outcome).unwrap_or("NOERROR")),
            ],
            count,
        )
    });
    page.counters(
        "srp_updates_total",
        "Updates answered, by outcome.",
        updates,
    );
    let queries = monitor.counts(Family::Queries).filter(|(outcome, count)| {
        *count > 0 || rcode_of(outcome).is_none() || QUERY_REFUSALS.contains(outcome)
    });
    page.counters(
        "srp_queries_total",
        "Requests other than updates, by outcome.",
        queries.map(|(outcome, count)| counter(&[("outcome", outcome)], count)),
    );
    page.counters(
        "srp_dropped_total",
        "Messages shed or lost, by cause.",
        by("cause", Family::Dropped),
    );
    page.counters(
        "srp_send_failures_total",
        "Replies that the kernel would not send, by cause.",
        by("cause", Family::SendFailures),
    );
    page.counters(
        "srp_connections_total",
        "TCP and TLS connections that have ended, by how.",
        by("outcome", Family::Connections),
    );
}

fn add_work(page: &mut Page, status: &Status) {
    let shards = status
        .accepted_by_shard
        .iter()
        .enumerate()
        .map(|(shard, &count)| counter(&[("shard", &shard.to_string())], count));
    page.counters(
        "srp_shard_updates_total",
        "Updates accepted by each shard.",
        shards,
    );
    page.counters(
        "srp_expirations_total",
        "Changes made to hosts because a lease ended.",
        [counter(&[], status.expirations)],
    );
    let lookups = [
        ("hit", status.key_cache.hits),
        ("miss", status.key_cache.misses),
    ]
    .map(|(result, count)| counter(&[("result", result)], count));
    page.counters(
        "srp_key_cache_lookups_total",
        "P-256 signatures, by whether their key had a table.",
        lookups,
    );
}

fn add_histograms(page: &mut Page, histograms: &Histograms) {
    let latencies = Latencies::of(histograms);
    let stages = latencies
        .stages()
        .map(|(stage, distribution)| seconds(&[("stage", stage)], distribution));
    page.add(
        "srp_update_latency_seconds",
        "Time that updates spend in each stage.",
        MetricType::HISTOGRAM,
        stages,
    );
    page.add(
        "srp_query_latency_seconds",
        "Time from receiving a query to sending its answer.",
        MetricType::HISTOGRAM,
        [seconds(&[], &latencies.query)],
    );
    page.add(
        "srp_verify_batch_size",
        "Signatures verified together.",
        MetricType::HISTOGRAM,
        [batch_sizes(&histograms.batches)],
    );
}

fn add_levels(page: &mut Page, status: &Status, max_hosts: usize) {
    page.gauge("srp_hosts", "Hosts with records.", status.hosts as f64);
    page.gauge(
        "srp_reserved_hosts",
        "Hosts that only hold their names.",
        status.reserved_hosts as f64,
    );
    page.gauge(
        "srp_hosts_limit",
        "The limit on both kinds of host together.",
        max_hosts as f64,
    );
    page.gauge("srp_services", "Service instances.", status.services as f64);
    page.gauge(
        "srp_record_bytes",
        "Size of the registered records.",
        status.record_bytes as f64,
    );
    page.gauge(
        "srp_backlog",
        "Updates waiting to be verified.",
        status.backlog as f64,
    );
    page.gauge(
        "srp_open_connections",
        "Open TCP and TLS connections.",
        status.open_connections as f64,
    );
    page.gauge(
        "srp_key_cache_tables",
        "Keys that have a table.",
        status.key_cache.tables as f64,
    );
    page.gauge(
        "srp_key_cache_bytes",
        "Memory used by key tables.",
        status.key_cache.bytes as f64,
    );
    page.gauge(
        "srp_shard_longest_turn_seconds",
        "The most CPU time that a shard has spent between two looks at its sockets.",
        status.longest_turn_micros as f64 / 1e6,
    );
    page.gauge("srp_zone_serial", "The SOA serial.", status.serial.into());
    page.gauge(
        "srp_uptime_seconds",
        "Time since the engine started.",
        status.uptime_seconds as f64,
    );
    page.gauge(
        "srp_waiting_listeners",
        "Listen addresses that clients cannot reach yet.",
        status.waiting.len() as f64,
    );
}

fn add_tls_and_storage(page: &mut Page, status: &Status) {
    if let Some(expires) = status.tls_expires {
        page.gauge(
            "srp_tls_certificate_expiry_timestamp_seconds",
            "When the TLS certificate expires, in Unix time.",
            expires as f64,
        );
    }
    if let Some(clock) = &status.clock {
        page.gauge(
            "srp_clock_jump_seconds",
            "How far the wall clock was past the last stop when the engine started.",
            clock.jump_seconds as f64,
        );
        page.gauge(
            "srp_clock_downtime_seconds",
            "How much of that jump counts against leases.",
            clock.downtime_seconds as f64,
        );
    }
    if let Some(storage) = &status.storage {
        page.gauge(
            "srp_storage_failing",
            "1 while updates get SERVFAIL because commits fail.",
            u8::from(storage.failing).into(),
        );
        page.gauge(
            "srp_storage_bytes",
            "Disk space used by the state.",
            storage.disk_bytes as f64,
        );
        let commits = [("ok", storage.commits), ("failed", storage.failures)]
            .map(|(result, count)| counter(&[("result", result)], count));
        page.counters(
            "srp_storage_commits_total",
            "Group commits, by result.",
            commits,
        );
    }
}

fn add_build(page: &mut Page, status: &Status) {
    let build = [
        ("version", &*status.version),
        ("io", &status.io),
        ("verifier", &status.verifier),
    ];
    page.add(
        "srp_build_info",
        "The version and the paths in use.",
        MetricType::GAUGE,
        [gauge(&build, 1.0)],
    );
}

fn add_transfers(page: &mut Page, status: &TransferStatus) {
    for (name, help, counts) in [
        (
            "srp_transfers_total",
            "Zone transfers that have ended, by outcome.",
            &status.transfers,
        ),
        (
            "srp_notifies_total",
            "NOTIFY messages, by outcome.",
            &status.notifies,
        ),
    ] {
        let by_outcome = counts
            .iter()
            .map(|(outcome, &count)| counter(&[("outcome", outcome)], count));
        page.counters(name, help, by_outcome);
    }
    for (name, help, value) in [
        (
            "srp_transfers_running",
            "Zone transfers being sent.",
            status.running,
        ),
        (
            "srp_transfer_records",
            "Records in a full transfer.",
            status.records,
        ),
        (
            "srp_transfer_capped_rrsets",
            "RRsets that secondaries get only a part of.",
            status.capped_rrsets,
        ),
        (
            "srp_transfer_omitted_records",
            "Records left out of capped RRsets.",
            status.omitted_records,
        ),
        (
            "srp_transfer_history_bytes",
            "Memory used by the history for IXFR.",
            status.history_bytes,
        ),
    ] {
        page.gauge(name, help, value as f64);
    }
}
