//! The live counts of the workers, and the progress line that is made of them.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use crate::progress::Meter;
use crate::results::Counts;

/// The counts that one worker publishes for the thread that shows progress. The alignment keeps two
/// workers off one cache line.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct Gauge {
    values: [AtomicU64; 5],
    finished: AtomicBool,
}

impl Gauge {
    pub(super) fn publish(&self, turns_done: u64, counts: &Counts) {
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
    }

    pub(super) fn finish(&self) {
        self.finished.store(true, Relaxed);
    }

    pub(super) fn is_finished(&self) -> bool {
        self.finished.load(Relaxed)
    }
}

/// The rate is averaged over at least this long, so that it can be read.
const RATE_INTERVAL_S: f64 = 0.5;

/// Shows the sum of all gauges, with the rate of accepted updates.
pub(super) struct LoadMeter {
    meter: Meter,
    interval_start: Instant,
    accepted_before: u64,
    /// The rate in the last whole interval, once there has been one.
    last_rate: Option<f64>,
}

impl LoadMeter {
    pub(super) fn new(meter: Meter) -> Self {
        Self {
            meter,
            interval_start: Instant::now(),
            accepted_before: 0,
            last_rate: None,
        }
    }

    pub(super) fn show(&mut self, gauges: &[Gauge]) {
        let [done, accepted, retries, failed, lost] = std::array::from_fn(|field| {
            gauges
                .iter()
                .map(|gauge| gauge.values[field].load(Relaxed))
                .sum::<u64>()
        });
        let elapsed_s = self.interval_start.elapsed().as_secs_f64();
        let rate_so_far = (accepted - self.accepted_before) as f64 / elapsed_s;
        if elapsed_s >= RATE_INTERVAL_S {
            self.interval_start = Instant::now();
            self.accepted_before = accepted;
            self.last_rate = Some(rate_so_far);
        }
        let rate = self.last_rate.unwrap_or(rate_so_far);
        let detail = format!("{rate:.0}/s, {retries} retries, {failed} failed, {lost} lost");
        self.meter.show(done, &detail);
    }
}
