//! What goes on the charts of a ramp.

use super::builder::Builder;
use super::plot::Stroke;
use crate::results::{RampStep, Report};

fn by_rate(run: &Report, value: fn(&RampStep) -> f64) -> Vec<Vec<(f64, f64)>> {
    vec![
        run.ramp
            .iter()
            .map(|step| (step.rate, value(step)))
            .collect(),
    ]
}

pub(super) fn latency(chart: &mut Builder<'_>, position: usize, run: &Report) {
    let p99 = by_rate(run, |step| step.latency_us.p99 as f64);
    chart.add(position, "p99", Stroke::Marked, p99);
    let p50 = by_rate(run, |step| step.latency_us.p50 as f64);
    chart.add(position, "p50", Stroke::Dashed, p50);
}

pub(super) fn rate(chart: &mut Builder<'_>, position: usize, run: &Report) {
    let accepted = by_rate(run, |step| step.accepted_per_second);
    chart.add(position, "accepted", Stroke::Marked, accepted);
    chart.add(
        position,
        "offered",
        Stroke::Dashed,
        by_rate(run, |step| step.rate),
    );
}
