//! Turns what was counted into the figures of a report.

use std::time::Duration;

use super::generator_limit::generator_limit;
use crate::dns::reply::rcode_name;
use crate::load::Durations;
use crate::load::Stats;
use crate::load::{Pace, Plan};
use crate::results::{Failover, Figures, Percentiles, Phase, Recovery, Sample};

/// A finished phase, with the histograms that its summary leaves out.
pub(crate) struct PhaseResult {
    pub(crate) summary: Phase,
    pub(crate) stats: Stats,
}

impl PhaseResult {
    pub(crate) fn new(
        plan: &Plan,
        stats: Stats,
        devices: u32,
        start: Duration,
        cpu: Duration,
    ) -> Self {
        let (planned, recovery) = match plan.pace {
            Pace::Jitter { .. } | Pace::Window(_) => (0, Some(recovery(&stats.recovery, devices))),
            Pace::Rate { duration, .. } | Pace::Idle { duration } => (duration, None),
        };
        // A phase that was cut short did not have its planned duration.
        let planned = if stats.interrupted {
            stats.duration
        } else {
            planned
        };
        let samples = stats.timeline.intervals.iter().map(|interval| Sample {
            sent: interval.sent,
            accepted: interval.accepted,
            errors: interval.errors,
            lost: interval.lost,
            p50_us: microseconds(interval.latency.quantile(0.5)),
            p99_us: microseconds(interval.latency.quantile(0.99)),
        });
        let summary = Phase {
            name: plan.name.clone(),
            measured: plan.measured,
            start_s: start.as_secs_f64(),
            duration_s: seconds(stats.duration),
            accepted_per_second: stats.counts.accepted as f64
                / seconds(stats.last_accepted.max(planned).max(1)),
            cpu_s: cpu.as_secs_f64(),
            sockets: stats.sockets,
            generator_limit: generator_limit(&stats, plan.pace),
            last_socket_error: stats.last_socket_error.clone(),
            figures: figures(&stats),
            recovery,
            interval_s: seconds(stats.timeline.width),
            timeline: samples.collect(),
        };
        Self { summary, stats }
    }
}

fn seconds(nanoseconds: u64) -> f64 {
    nanoseconds as f64 / 1e9
}

fn microseconds(nanoseconds: u64) -> u64 {
    (nanoseconds + 500) / 1000
}

pub(crate) fn figures(stats: &Stats) -> Figures {
    Figures {
        counts: stats.counts.clone(),
        latency_us: percentiles(&stats.latency),
        send_lag_us: percentiles(&stats.send_lag),
        rcodes: stats
            .rcodes
            .iter()
            .map(|(&rcode, &count)| (rcode_name(rcode), count))
            .collect(),
        reasons: stats.reasons.clone(),
        granted_lease_s: stats.shortest_lease_s,
        traffic: stats.traffic.clone(),
        bad_signatures: stats.bad_signatures.clone(),
        conflicts: stats.conflicts.clone(),
        queries: stats.queries.clone(),
        query_latency_us: percentiles(&stats.query_latency),
        latency_curve: latency_curve(&stats.latency),
        latency_buckets: latency_buckets(&stats.latency),
        failover: (!stats.accepted_by_server.is_empty()).then(|| Failover {
            accepted_by_server: stats.accepted_by_server.clone(),
            moved: stats.failover.0.len(),
            time_us: percentiles(&stats.failover),
        }),
    }
}

pub(super) fn percentiles(durations: &Durations) -> Percentiles {
    let [p50, p90, p99, p999, max] =
        [0.5, 0.9, 0.99, 0.999, 1.0].map(|quantile| microseconds(durations.quantile(quantile)));
    Percentiles {
        p50,
        p90,
        p99,
        p999,
        max,
    }
}

/// The latency at twenty percentiles for each further nine (90%, 99%, 99.9%), as far as there are
/// enough updates.
pub(super) fn latency_curve(latency: &Durations) -> Vec<(f64, u64)> {
    let tails = (0..).map(|step| 10f64.powf(f64::from(step) / -20.0));
    let supported = tails.take_while(|tail| tail * latency.0.len() as f64 >= 1.0);
    supported
        .map(|tail| {
            (
                100.0 - 100.0 * tail,
                microseconds(latency.quantile(1.0 - tail)),
            )
        })
        .collect()
}

/// Counts updates in buckets with the bounds 1, 2, 5, 10 and so on, from the first bucket in use to
/// the last.
fn latency_buckets(latency: &Durations) -> Vec<(u64, u64)> {
    let mut bounds = (0..19).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u64.pow(power)));
    let mut buckets: Vec<(u64, u64)> = Vec::new();
    for step in latency.0.iter_recorded() {
        let value = microseconds(step.value_iterated_to());
        while buckets.last().is_none_or(|bucket| bucket.0 < value) {
            buckets.push((bounds.next().unwrap_or(u64::MAX), 0));
        }
        if let Some(bucket) = buckets.last_mut() {
            bucket.1 += step.count_at_value();
        }
    }
    buckets
        .into_iter()
        .skip_while(|bucket| bucket.1 == 0)
        .collect()
}

/// The times until shares of the fleet were registered. Devices that never came back count as part
/// of the fleet.
fn recovery(times: &Durations, devices: u32) -> Recovery {
    let back = times.0.len();
    let devices = u64::from(devices);
    let time_of = |rank: u64| {
        (1..=back)
            .contains(&rank)
            .then(|| microseconds(times.quantile((rank as f64 - 0.5) / back as f64)) as f64 / 1e3)
    };
    let rank_of = |percent: u64| (devices * percent).div_ceil(100);
    let mut ranks: Vec<u64> = (0..=100)
        .map(|percent| rank_of(percent).max(1).min(back))
        .collect();
    ranks.dedup();
    let point = |rank| Some((time_of(rank)?, 100.0 * rank as f64 / devices as f64));
    Recovery {
        back,
        p50_ms: time_of(rank_of(50)),
        p99_ms: time_of(rank_of(99)),
        all_ms: time_of(devices),
        curve: ranks.into_iter().filter_map(point).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn milliseconds(values: impl Iterator<Item = u64>) -> Durations {
        let mut durations = Durations::default();
        values.for_each(|value| durations.record(value * 1_000_000));
        durations
    }

    #[test]
    fn devices_that_never_return_count_against_recovery() {
        let rounded = |back: u64| {
            let recovery = recovery(&milliseconds(1..=back), 200);
            [recovery.p50_ms, recovery.p99_ms, recovery.all_ms]
                .map(|time| time.map(|ms| ms.round() as u64))
        };
        assert_eq!(rounded(200), [Some(100), Some(198), Some(200)]);
        assert_eq!(rounded(199), [Some(100), Some(198), None]);
        assert_eq!(rounded(100), [Some(100), None, None]);
        assert_eq!(rounded(0), [None; 3]);
    }

    #[test]
    fn buckets_hold_every_value_and_keep_gaps() {
        let buckets = latency_buckets(&milliseconds([3, 4, 30].into_iter()));
        assert_eq!(buckets, [(5_000, 2), (10_000, 0), (20_000, 0), (50_000, 1)]);
    }
}
