//! Judges one trial: did the server meet the target, and could it have gone on doing so?

use std::time::Duration;

use crate::load::Spared;
use crate::results::{Judgement, Miss};
use crate::time::{MILLISECOND, nanoseconds};

/// A wait that grows by this share of the time that passes shows a rate that much too high.
const TOLERATED_GROWTH: f64 = 0.01;
/// Growth below this can come from the scheduling of threads alone.
const NOISE: u64 = 5 * MILLISECOND;

#[derive(Clone, Copy)]
pub(super) struct Target {
    pub(super) max_p99: Duration,
    pub(super) max_loss: f64,
    /// How long each trial lasts.
    pub(super) trial: Duration,
}

impl Target {
    pub(super) fn judge(&self, rate: f64, spared: &Spared) -> Judgement {
        let microseconds = |time: u64| (time + 500) / 1000;
        let updates = spared.updates();
        let loss = spared.given_up as f64 / updates.max(1) as f64;
        let p99_us = microseconds(spared.latency.quantile(0.99));
        let growth = spared.queue_growth();
        let planned = nanoseconds(self.trial) as f64;
        let half_trial = planned / 2.0;
        let missed = if updates == 0 || loss > self.max_loss {
            Some(Miss::Loss)
        } else if u128::from(p99_us) > self.max_p99.as_micros() {
            Some(Miss::Latency)
        } else if growth > NOISE.max((half_trial * TOLERATED_GROWTH) as u64) {
            Some(Miss::GrowingQueue)
        } else {
            None
        };
        let accepted_share = (updates - spared.given_up) as f64 / updates.max(1) as f64;
        let overrun = (spared.last_accepted as f64 / planned).max(1.0);
        Judgement {
            updates,
            accepted_per_second: rate * accepted_share / overrun,
            p50_us: microseconds(spared.latency.quantile(0.5)),
            p99_us,
            loss,
            queue_growth_us: microseconds(growth),
            missed,
        }
    }
}
