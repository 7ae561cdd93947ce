//! The reply to `latency`: percentiles and buckets, as JSON fields and as text.

use std::fmt;

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

use crate::base::Histograms;

/// Upper bounds of the buckets that are shown and exported.
const BUCKET_MICROS: [u64; 18] = [
    10, 25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000,
    1_000_000, 2_500_000, 10_000_000,
];
const BAR_COLUMNS: u64 = 40;

/// The latency of each stage of an update, and queries.
#[derive(Serialize, Deserialize)]
pub(crate) struct Latencies {
    pub queue: Distribution,
    pub verify: Distribution,
    pub commit: Distribution,
    pub total: Distribution,
    pub query: Distribution,
}

/// A histogram in microseconds.
#[derive(Serialize, Deserialize)]
pub(crate) struct Distribution {
    pub count: u64,
    pub mean_us: f64,
    pub p50_us: f64,
    pub p90_us: f64,
    pub p99_us: f64,
    pub p999_us: f64,
    pub max_us: f64,
    pub buckets: Vec<Bucket>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Bucket {
    pub le_us: u64,
    /// Samples at or below the bound, those of earlier buckets included.
    pub count: u64,
}

impl Distribution {
    fn of(nanos: &Histogram<u64>) -> Self {
        let at = |quantile| {
            if nanos.is_empty() {
                0.0
            } else {
                nanos.value_at_quantile(quantile) as f64 / 1e3
            }
        };
        Self {
            count: nanos.len(),
            mean_us: nanos.mean() / 1e3,
            p50_us: at(0.5),
            p90_us: at(0.9),
            p99_us: at(0.99),
            p999_us: at(0.999),
            max_us: at(1.0),
            buckets: BUCKET_MICROS
                .map(|le_us| Bucket {
                    le_us,
                    count: nanos.count_between(0, le_us * 1000),
                })
                .into(),
        }
    }

    /// Each bucket's label and its own count, from the first that has any to the last.
    pub(super) fn bars(&self) -> Vec<(String, u64)> {
        let bounded = self
            .buckets
            .iter()
            .map(|bucket| (format!("<= {}", time(bucket.le_us as f64)), bucket.count));
        let mut below = 0;
        let mut rows: Vec<(String, u64)> = bounded
            .chain([("longer".into(), self.count)])
            .map(|(label, count)| {
                (
                    label,
                    count.saturating_sub(std::mem::replace(&mut below, count)),
                )
            })
            .collect();
        while rows.pop_if(|row| row.1 == 0).is_some() {}
        rows.into_iter().skip_while(|row| row.1 == 0).collect()
    }

    fn draw(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.bars();
        let tallest = rows.iter().map(|row| row.1).max().unwrap_or(1);
        for (label, count) in &rows {
            let line = format!(
                "  {label:>10} {count:>10} {}",
                "#".repeat((count * BAR_COLUMNS).div_ceil(tallest) as usize)
            );
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

impl Latencies {
    pub(crate) fn of(histograms: &Histograms) -> Self {
        let [queue, verify, commit, total] = histograms.stages.each_ref().map(Distribution::of);
        Self {
            queue,
            verify,
            commit,
            total,
            query: Distribution::of(&histograms.queries),
        }
    }

    /// The stages of an update, by name.
    pub(crate) fn stages(&self) -> [(&'static str, &Distribution); 4] {
        [
            ("queue", &self.queue),
            ("verify", &self.verify),
            ("commit", &self.commit),
            ("total", &self.total),
        ]
    }
}

/// Prints a table of percentiles and a histogram of the total. `{:#}` draws every stage's histogram.
impl fmt::Display for Latencies {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let all = || self.stages().into_iter().chain([("query", &self.query)]);
        writeln!(
            f,
            "{:<7}{:>11}{:>10}{:>10}{:>10}{:>10}{:>10}",
            "stage", "count", "p50", "p90", "p99", "p99.9", "max"
        )?;
        for (name, stage) in all() {
            write!(f, "{name:<7}{:>11}", stage.count)?;
            for micros in [
                stage.p50_us,
                stage.p90_us,
                stage.p99_us,
                stage.p999_us,
                stage.max_us,
            ] {
                write!(
                    f,
                    "{:>10}",
                    if stage.count == 0 {
                        "-".into()
                    } else {
                        time(micros)
                    }
                )?;
            }
            writeln!(f)?;
        }
        for (name, stage) in all() {
            if stage.count > 0 && (f.alternate() || name == "total") {
                writeln!(f, "\n{name}")?;
                stage.draw(f)?;
            }
        }
        Ok(())
    }
}

pub(super) fn time(micros: f64) -> String {
    let (value, unit) = match micros {
        ..1e3 => (micros, "us"),
        ..1e6 => (micros / 1e3, "ms"),
        _ => (micros / 1e6, "s"),
    };
    if value < 100.0 && value.fract() != 0.0 {
        format!("{value:.1} {unit}")
    } else {
        format!("{value:.0} {unit}")
    }
}
