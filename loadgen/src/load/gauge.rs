//! The live counts of the workers, and the progress line that is made of them.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use super::stats::Stats;
use super::timeline::Durations;
use crate::progress::Meter;
use crate::units;

/// The counts that one worker publishes for the thread that shows progress. The alignment keeps two
/// workers off one cache line.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct Gauge {
    values: [AtomicU64; 5],
    /// All latencies of the phase so far. The worker copies them here only when they are wanted,
    /// and never waits for the lock.
    latency: Mutex<Durations>,
    wants_latency: AtomicBool,
    finished: AtomicBool,
}

impl Gauge {
    pub(super) fn publish(&self, turns_done: u64, stats: &Stats) {
        let counts = &stats.counts;
        let values = [
            turns_done,
            counts.accepted,
            counts.retransmissions,
            counts.failed,
            counts.lost,
        ];
        self.values
            .iter()
            .zip(values)
            .for_each(|(cell, value)| cell.store(value, Relaxed));
        if self.wants_latency.load(Relaxed)
            && let Ok(mut latency) = self.latency.try_lock()
        {
            latency.clone_from(&stats.latency);
            self.wants_latency.store(false, Relaxed);
        }
    }

    pub(super) fn finish(&self) {
        self.finished.store(true, Relaxed);
    }

    pub(super) fn is_finished(&self) -> bool {
        self.finished.load(Relaxed)
    }
}

/// The rate and the percentiles cover at least this long, so that they can be read.
const INTERVAL_S: f64 = 0.9;

/// The sum of all gauges at one time.
#[derive(Default)]
struct Reading {
    done: u64,
    accepted: u64,
    retries: u64,
    failed: u64,
    lost: u64,
    latency: Durations,
}

impl Reading {
    /// Also asks the workers for the latencies of the next reading.
    fn take(gauges: &[Gauge]) -> Self {
        let [done, accepted, retries, failed, lost] = std::array::from_fn(|field| {
            gauges
                .iter()
                .map(|gauge| gauge.values[field].load(Relaxed))
                .sum::<u64>()
        });
        let mut latency = Durations::default();
        for gauge in gauges {
            if let Ok(of_worker) = gauge.latency.lock() {
                latency.merge(&of_worker);
            }
            gauge.wants_latency.store(true, Relaxed);
        }
        Self {
            done,
            accepted,
            retries,
            failed,
            lost,
            latency,
        }
    }

    fn since(&self, earlier: &Self, elapsed_s: f64) -> Recent {
        let latency = self.latency.without(&earlier.latency);
        Recent {
            rate: (self.accepted - earlier.accepted) as f64 / elapsed_s,
            percentiles: (!latency.0.is_empty()).then(|| [0.5, 0.99].map(|q| latency.quantile(q))),
        }
    }

    fn describe(&self, recent: Recent) -> String {
        let [p50, p99] = match recent.percentiles {
            Some(percentiles) => percentiles.map(|value| units::seconds(value as f64 / 1e9)),
            None => ["-", "-"].map(str::to_owned),
        };
        format!(
            "p50 {p50}, p99 {p99}, {} failed, {} lost, {:.0}/s, {} retries",
            self.failed, self.lost, recent.rate, self.retries
        )
    }
}

/// What happened between two readings.
#[derive(Clone, Copy)]
struct Recent {
    rate: f64,
    /// The p50 and p99 of the updates that ended, if any did.
    percentiles: Option<[u64; 2]>,
}

/// Shows the sum of all gauges, with the recent latency and rate of accepted updates.
pub(super) struct LoadMeter {
    meter: Meter,
    interval_start: Instant,
    at_interval_start: Reading,
    /// The last whole interval, once there has been one.
    last_interval: Option<Recent>,
}

impl LoadMeter {
    pub(super) fn new(meter: Meter) -> Self {
        Self {
            meter,
            interval_start: Instant::now(),
            at_interval_start: Reading::default(),
            last_interval: None,
        }
    }

    pub(super) fn show(&mut self, gauges: &[Gauge]) {
        if self.meter.is_quiet() {
            return;
        }
        let reading = Reading::take(gauges);
        let elapsed_s = self.interval_start.elapsed().as_secs_f64();
        let is_whole = elapsed_s >= INTERVAL_S;
        let recent = match self.last_interval {
            Some(recent) if !is_whole => recent,
            _ => reading.since(&self.at_interval_start, elapsed_s),
        };
        self.meter.show(reading.done, &reading.describe(recent));
        if is_whole {
            self.interval_start = Instant::now();
            self.at_interval_start = reading;
            self.last_interval = Some(recent);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::MILLISECOND;

    #[test]
    fn the_line_shows_the_latency_of_all_workers_since_the_last_reading() {
        let gauges = [Gauge::default(), Gauge::default()];
        let read = |stats: &[Stats; 2]| {
            Reading::take(&gauges);
            (gauges.iter().zip(stats)).for_each(|(gauge, stats)| gauge.publish(0, stats));
            Reading::take(&gauges)
        };
        let delays = |ms: u64, updates| Stats::of_delays(&vec![ms * MILLISECOND; updates]);
        let mut stats = [delays(900, 500), delays(900, 500)];
        let slow_start = read(&stats);

        stats[0].merge(&delays(2, 90));
        stats[1].merge(&delays(40, 10));
        (
            stats[0].counts.failed,
            stats[1].counts.failed,
            stats[1].counts.lost,
        ) = (1, 2, 4);
        let now = read(&stats);
        assert_eq!(
            now.describe(now.since(&slow_start, 2.0)),
            "p50 2 ms, p99 40 ms, 3 failed, 4 lost, 50/s, 0 retries"
        );
        let stalled = read(&stats);
        assert!(
            stalled
                .describe(stalled.since(&now, 1.0))
                .starts_with("p50 -, p99 -,")
        );
    }
}
