//! Samples, their summary, and how numbers are written.

use serde::{Deserialize, Serialize};

/// The samples of one quantity, one from each round, with their median and range.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Figure {
    pub median: f64,
    pub least: f64,
    pub most: f64,
    pub samples: Vec<f64>,
}

impl Figure {
    pub(crate) fn of<T>(runs: &[T], read: impl Fn(&T) -> f64) -> Self {
        Self::new(runs.iter().map(read).collect())
    }

    pub(crate) fn new(samples: Vec<f64>) -> Self {
        debug_assert!(!samples.is_empty());
        let mut sorted = samples.clone();
        sorted.sort_by(f64::total_cmp);
        let last = sorted.len() - 1;
        Self {
            median: sorted[last / 2].midpoint(sorted[last.div_ceil(2)]),
            least: sorted[0],
            most: sorted[last],
            samples,
        }
    }

    /// Divides by `other` round by round, so that whatever slowed a whole round cancels out.
    pub(crate) fn over(&self, other: &Self) -> Self {
        debug_assert_eq!(self.samples.len(), other.samples.len());
        let pairs = self.samples.iter().zip(&other.samples);
        Self::new(pairs.map(|(a, b)| a / b).collect())
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Target {
    AtLeast(f64),
    AtMost(f64),
}

impl Target {
    pub(super) fn is_met_by(self, value: f64) -> bool {
        match self {
            Self::AtLeast(bound) => value >= bound,
            Self::AtMost(bound) => value <= bound,
        }
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Unit {
    Times,
    Percent,
    PerCpuSecond,
    PerSecond,
    Count,
    Microseconds,
    Milliseconds,
    Seconds,
    Bytes,
    Mebibytes,
}

impl Unit {
    /// Formats the value without its unit.
    pub(crate) fn bare(self, value: f64) -> String {
        match self {
            Self::Times | Self::Seconds => format!("{value:.2}"),
            Self::Percent => format!("{value:.1}"),
            Self::Microseconds | Self::Milliseconds | Self::Mebibytes if value < 100.0 => {
                format!("{value:.1}")
            }
            // Further digits of a rate are noise.
            Self::PerCpuSecond | Self::PerSecond if value >= 1000.0 => {
                let step = 10f64.powf(value.log10().floor() - 2.0);
                grouped((value / step).round() * step)
            }
            _ => grouped(value),
        }
    }

    pub(crate) fn show(self, value: f64) -> String {
        self.bare(value)
            + match self {
                Self::Times => "×",
                Self::Percent => "%",
                Self::PerCpuSecond => " per CPU-second",
                Self::PerSecond => " per second",
                Self::Count => "",
                Self::Microseconds => " µs",
                Self::Milliseconds => " ms",
                Self::Seconds => " s",
                Self::Bytes => " bytes",
                Self::Mebibytes => " MiB",
            }
    }
}

/// Formats a whole number with commas between the thousands.
pub(crate) fn grouped(value: impl Into<f64>) -> String {
    let mut text = format!("{:.0}", value.into());
    let digits = text.bytes().filter(u8::is_ascii_digit).count();
    let end = text.len();
    for place in (3..digits).step_by(3) {
        text.insert(end - place, ',');
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ratio_is_the_median_of_the_rounds_ratios() {
        let ratio = Figure::new(vec![10.0, 40.0, 9.0]).over(&Figure::new(vec![2.0, 10.0, 1.0]));
        assert_eq!((ratio.least, ratio.median, ratio.most), (4.0, 5.0, 9.0));
        assert_eq!(Figure::new(vec![4.0, 1.0, 2.0, 9.0]).median, 3.0);
    }

    #[test]
    fn a_target_is_missed_on_the_wrong_side_and_by_no_number() {
        for (target, good, bad) in [
            (Target::AtLeast(3.0), 3.0, 2.99),
            (Target::AtMost(3.0), 3.0, 3.01),
        ] {
            assert!(target.is_met_by(good));
            assert!(!target.is_met_by(bad) && !target.is_met_by(f64::NAN));
        }
    }

    #[test]
    fn numbers_are_grouped_and_rates_rounded() {
        assert_eq!(grouped(-123_456), "-123,456");
        assert_eq!(grouped(1_000_000), "1,000,000");
        assert_eq!(Unit::PerSecond.show(52_349.0), "52,300 per second");
    }
}
