//! Histograms of durations, and the counts of a phase by interval, in bounded memory.

use hdrhistogram::Histogram;

use crate::limits::MAX_INTERVALS;
use crate::time::MILLISECOND;

/// A histogram with `DIGITS` significant digits. It holds nanoseconds, which HdrHistogram's tools
/// assume.
#[derive(Clone)]
pub(crate) struct Durations<const DIGITS: u8 = 3>(pub(crate) Histogram<u64>);

impl<const DIGITS: u8> Default for Durations<DIGITS> {
    fn default() -> Self {
        let mut histogram =
            Histogram::new_with_bounds(128, 256, DIGITS).expect("the bounds are constant");
        histogram.auto(true);
        Self(histogram)
    }
}

impl<const DIGITS: u8> Durations<DIGITS> {
    pub(crate) fn record(&mut self, nanoseconds: u64) {
        // The histogram grows, so only centuries could be out of its range.
        let _ = self.0.record(nanoseconds);
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        let _ = self.0.add(&other.0);
    }

    /// What has been recorded since `earlier`, which is an older copy of this histogram.
    pub(super) fn without(&self, earlier: &Self) -> Self {
        let mut recent = self.clone();
        // No count falls, so the subtraction cannot fail.
        let _ = recent.0.subtract(&earlier.0);
        recent
    }

    pub(crate) fn quantile(&self, quantile: f64) -> u64 {
        if self.0.is_empty() {
            0
        } else {
            self.0.value_at_quantile(quantile)
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Interval {
    pub(crate) sent: u64,
    pub(crate) accepted: u64,
    pub(crate) errors: u64,
    pub(crate) lost: u64,
    /// The latencies of the updates that ended in this interval.
    pub(crate) latency: Durations<2>,
}

impl Interval {
    fn merge(&mut self, other: &Self) {
        self.sent += other.sent;
        self.accepted += other.accepted;
        self.errors += other.errors;
        self.lost += other.lost;
        self.latency.merge(&other.latency);
    }
}

pub(crate) struct Timeline {
    pub(crate) width: u64,
    pub(crate) intervals: Vec<Interval>,
}

impl Default for Timeline {
    fn default() -> Self {
        Self {
            width: 50 * MILLISECOND,
            intervals: Vec::new(),
        }
    }
}

impl Timeline {
    pub(super) fn at(&mut self, time: u64) -> &mut Interval {
        while time >= self.width * MAX_INTERVALS as u64 {
            self.widen();
        }
        let position = (time / self.width) as usize;
        debug_assert!(position < MAX_INTERVALS);
        if position >= self.intervals.len() {
            self.intervals.resize_with(position + 1, Interval::default);
        }
        &mut self.intervals[position]
    }

    pub(super) fn merge(&mut self, other: &Self) {
        while self.width < other.width {
            self.widen();
        }
        for (position, interval) in (0..).zip(&other.intervals) {
            self.at(position * other.width).merge(interval);
        }
    }

    fn widen(&mut self) {
        let narrow = std::mem::take(self);
        self.width = narrow.width * 2;
        self.merge(&narrow);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::SECOND;

    #[test]
    fn a_long_phase_keeps_every_count_in_few_intervals() {
        let mut long = Timeline::default();
        let mut short = Timeline::default();
        for second in 0..3600 {
            long.at(second * SECOND).sent += 1;
            long.at(second * SECOND).latency.record(second * SECOND);
        }
        short.at(13 * SECOND).sent += 100;
        short.merge(&long);
        assert_eq!(
            (short.width, short.intervals.len()),
            (12_800 * MILLISECOND, 282)
        );
        assert_eq!(
            (short.intervals[0].sent, short.intervals[1].sent),
            (13, 113)
        );
        assert_eq!(
            short
                .intervals
                .iter()
                .map(|interval| interval.latency.0.len())
                .sum::<u64>(),
            3600
        );
    }
}
