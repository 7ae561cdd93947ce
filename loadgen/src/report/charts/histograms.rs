//! One histogram of latency for each measured phase.

use super::plot::{Series, Stroke};
use super::{Chart, kinds};
use crate::results::Report;

pub(in crate::report) fn histograms(runs: &[Report], names: &[String]) -> Vec<Chart> {
    let mut all = Vec::new();
    for (position, (run, name)) in runs.iter().zip(names).enumerate() {
        for (number, phase) in run.phases_with_latency().enumerate() {
            let (name, colour) = match runs {
                [_] => (phase.name.clone(), number),
                _ => (format!("{name}: {}", phase.name), position),
            };
            all.push(Series {
                name,
                colour,
                stroke: Stroke::Bars,
                lines: phase.figures.latency_buckets.iter().map(bar).collect(),
            });
        }
    }
    // With one latency axis for all, a slower phase lies further to the right.
    let edges = || all.iter().flat_map(Series::points).map(|point| point.0);
    let span = [
        edges().fold(f64::MAX, f64::min),
        edges().fold(0.0, f64::max),
    ];
    let chart = |series: Series| {
        let title = format!("{}: {}", kinds::HISTOGRAM.title, series.name);
        let chart = Chart::new(&kinds::HISTOGRAM, vec![series], &span)?;
        Some(Chart { title, ..chart })
    };
    all.into_iter().filter_map(chart).collect()
}

/// The top edge of a bucket's bar. The bounds are 1, 2, 5, 10 and so on.
fn bar(&(bound, updates): &(u64, u64)) -> Vec<(f64, f64)> {
    let follows_a_two = bound.to_string().starts_with('5');
    let bound_before = bound as f64 / if follows_a_two { 2.5 } else { 2.0 };
    vec![
        (bound_before, updates as f64),
        (bound as f64, updates as f64),
    ]
}
