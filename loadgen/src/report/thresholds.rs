//! The limits on latency and loss that a run must meet.

use std::time::Duration;

use super::units::{self, count};
use crate::results::Figures;

pub(crate) struct Thresholds {
    pub(crate) max_p99: Option<Duration>,
    /// The share of updates that may be lost or fail.
    pub(crate) max_loss: f64,
}

impl Thresholds {
    /// Every update must be accepted, however late.
    pub(crate) const NO_LOSS: Self = Self {
        max_p99: None,
        max_loss: 0.0,
    };

    /// A sentence for each threshold that `figures` miss.
    pub(crate) fn missed_by(&self, figures: &Figures) -> Vec<String> {
        let mut missed = Vec::new();
        let counts = &figures.counts;
        if counts.loss() > self.max_loss {
            let [sent, lost, failed] = [counts.sent, counts.lost, counts.failed].map(count);
            missed.push(format!(
                "of {sent} updates {lost} were lost and {failed} failed ({}; the limit is {})",
                units::percent(counts.loss()),
                units::percent(self.max_loss)
            ));
        }
        let p99 = figures.latency_us.p99;
        if let Some(limit) = self.max_p99
            && u128::from(p99) > limit.as_micros()
        {
            missed.push(format!(
                "p99 latency is {}; the limit is {}",
                units::microseconds(p99),
                units::seconds(limit.as_secs_f64())
            ));
        }
        missed
    }
}
