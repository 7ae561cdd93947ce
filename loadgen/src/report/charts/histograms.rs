//! One histogram of latency for each measured phase.

use super::plot::{self, Axis, Scale, Series, Stroke};
use super::{Chart, LATENCY};
use crate::report::units;
use crate::results::Report;

const UPDATES: Axis = Axis {
    scale: Scale::Whole,
    label: units::number,
};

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
        let title = format!("Latency histogram: {}", series.name);
        let series = vec![series];
        Some(Chart {
            title,
            svg: plot::draw(LATENCY, UPDATES, &series, &span)?,
            series,
        })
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
