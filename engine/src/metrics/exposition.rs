//! The metrics page, in the Prometheus text format. Its names are a promise to dashboards.

use prometheus::TextEncoder;
use prometheus::proto::{
    Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType,
};
use srp_registry::Refusal;

use super::recorder::Family;
use super::{Distribution, Monitor};
use crate::transfer::TransferStatus;

/// The reasons for which a query can be refused; the rest would only ever read 0.
const QUERY_REFUSALS: [&str; 7] = [
    "opcode",
    "malformed",
    "questions",
    "edns_version",
    "outside_zone",
    "transfer_not_allowed",
    "message_too_large",
];

pub(super) fn page(monitor: &Monitor) -> String {
    let (status, histograms) = (monitor.status(), monitor.histograms());
    let latencies = histograms.latencies();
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
    let mut page = Page::default();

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

    page.gauge("srp_hosts", "Hosts with records.", status.hosts as f64);
    page.gauge(
        "srp_reserved_hosts",
        "Hosts that only hold their names.",
        status.reserved_hosts as f64,
    );
    page.gauge(
        "srp_hosts_limit",
        "The limit on both kinds of host together.",
        monitor.shared.settings.load().config.limits.hosts as f64,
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
    if let Some(transfer) = &status.transfer {
        page.transfers(transfer);
    }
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
    TextEncoder::new()
        .encode_to_string(&page.0)
        .unwrap_or_default()
}

#[derive(Default)]
struct Page(Vec<MetricFamily>);

impl Page {
    fn add(
        &mut self,
        name: &str,
        help: &str,
        kind: MetricType,
        metrics: impl IntoIterator<Item = Metric>,
    ) {
        let mut family = MetricFamily::default();
        family.set_name(name.into());
        family.set_help(help.into());
        family.set_field_type(kind);
        family.set_metric(metrics.into_iter().collect());
        self.0.push(family);
    }

    fn transfers(&mut self, status: &TransferStatus) {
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
            self.counters(name, help, by_outcome);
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
            self.gauge(name, help, value as f64);
        }
    }

    fn counters(&mut self, name: &str, help: &str, metrics: impl IntoIterator<Item = Metric>) {
        self.add(name, help, MetricType::COUNTER, metrics);
    }

    fn gauge(&mut self, name: &str, help: &str, value: f64) {
        self.add(name, help, MetricType::GAUGE, [gauge(&[], value)]);
    }
}

fn labelled(labels: &[(&str, &str)]) -> Metric {
    let pair = |&(name, value): &(&str, &str)| {
        let mut pair = LabelPair::default();
        pair.set_name(name.into());
        pair.set_value(value.into());
        pair
    };
    Metric::from_label(labels.iter().map(pair).collect())
}

fn counter(labels: &[(&str, &str)], count: u64) -> Metric {
    let (mut metric, mut counter) = (labelled(labels), Counter::default());
    counter.set_value(count as f64);
    metric.set_counter(counter);
    metric
}

fn gauge(labels: &[(&str, &str)], value: f64) -> Metric {
    let (mut metric, mut gauge) = (labelled(labels), Gauge::default());
    gauge.set_value(value);
    metric.set_gauge(gauge);
    metric
}

fn histogram(
    labels: &[(&str, &str)],
    count: u64,
    sum: f64,
    buckets: impl Iterator<Item = (f64, u64)>,
) -> Metric {
    let bucket = |(bound, count)| {
        let mut bucket = Bucket::default();
        bucket.set_upper_bound(bound);
        bucket.set_cumulative_count(count);
        bucket
    };
    let (mut metric, mut histogram) = (labelled(labels), Histogram::default());
    histogram.set_sample_count(count);
    histogram.set_sample_sum(sum);
    histogram.set_bucket(buckets.map(bucket).collect());
    metric.set_histogram(histogram);
    metric
}

fn seconds(labels: &[(&str, &str)], times: &Distribution) -> Metric {
    let buckets = times
        .buckets
        .iter()
        .map(|bucket| (bucket.le_us as f64 / 1e6, bucket.count));
    histogram(
        labels,
        times.count,
        times.mean_us * times.count as f64 / 1e6,
        buckets,
    )
}

/// `batches` counts the batches of each size.
fn batch_sizes(batches: &[u64]) -> Metric {
    let signatures: u64 = batches
        .iter()
        .zip(0..)
        .map(|(count, size)| count * size)
        .sum();
    let bounds = (0..)
        .map(|power| 1 << power)
        .take_while(|&bound| bound < batches.len());
    histogram(
        &[],
        batches.iter().sum(),
        signatures as f64,
        bounds.map(|bound| (bound as f64, batches[..=bound].iter().sum())),
    )
}
