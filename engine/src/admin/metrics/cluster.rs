//! The metrics of an engine in a cluster.

use super::families::{Page, counter};
use crate::log::ClusterStatus;

pub(super) fn add_cluster(page: &mut Page, status: &ClusterStatus) {
    add_gauges(page, status);
    let counts = &status.counts;
    let entries = [
        ("applied", counts.applied),
        ("void", counts.void),
        ("full", counts.full),
    ];
    page.counters(
        "srp_cluster_entries_total",
        "Entries of all engines that this one has read from the log, by verdict.",
        entries.map(|(verdict, count)| counter(&[("verdict", verdict)], count)),
    );
    let events = [
        ("batch", counts.batches),
        ("void_batch", counts.void_batches),
        ("given_up", counts.failed),
        ("reconnection", counts.reconnections),
        ("reload", counts.reloads),
        ("checkpoint", counts.checkpoints),
    ];
    page.counters(
        "srp_cluster_events_total",
        "What this engine has done in the cluster, by event.",
        events.map(|(event, count)| counter(&[("event", event)], count)),
    );
}

fn add_gauges(page: &mut Page, status: &ClusterStatus) {
    let seconds = |millis: u64| millis as f64 / 1000.0;
    page.gauge(
        "srp_cluster_failing",
        "1 while updates get SERVFAIL because this engine cannot append to the log.",
        u8::from(status.failing).into(),
    );
    page.gauge(
        "srp_cluster_live_engines",
        "Engines that have appended to the log in the last few seconds.",
        status.live_engines as f64,
    );
    page.gauge(
        "srp_cluster_lag_seconds",
        "How long this engine's last batch took to come back through the log.",
        seconds(status.counts.append_millis),
    );
    page.gauge(
        "srp_cluster_staleness_seconds",
        "How old this engine's state may be at most.",
        seconds(status.staleness_millis),
    );
    page.gauge(
        "srp_cluster_log_bytes",
        "Size of the log since the last checkpoint.",
        status.log_bytes as f64,
    );
    page.gauge(
        "srp_cluster_checkpoint_bytes",
        "Size of the last checkpoint.",
        status.checkpoint_bytes as f64,
    );
    if let Some(bytes) = status.etcd_bytes {
        page.gauge(
            "srp_cluster_etcd_bytes",
            "Size of the database of the etcd member in use, which counts against its quota.",
            bytes as f64,
        );
    }
}
