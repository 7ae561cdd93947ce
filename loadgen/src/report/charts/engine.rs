//! The charts that set the engine's own latency beside the client's.

use super::plot::{Series, Stroke};
use super::{Chart, by_nines, kinds, phases_over_time};
use crate::report::engine_log::{EngineView, Interval};
use crate::results::{Percentiles, Report, Sample};

const CLIENT_COLOUR: usize = 0;
const ENGINE_COLOUR: usize = 1;

pub(in crate::report) fn beside_engine(run: &Report, view: &EngineView) -> Vec<Chart> {
    let charts = [
        Chart::new(&kinds::ENGINE_BY_PERCENTILE, by_percentile(run, view), &[]),
        Chart::new(&kinds::ENGINE_OVER_TIME, over_time(run, view), &[]),
    ];
    charts.into_iter().flatten().collect()
}

fn series(name: &str, colour: usize, stroke: Stroke, lines: Vec<Vec<(f64, f64)>>) -> Series {
    Series {
        name: name.to_owned(),
        colour,
        stroke,
        lines,
    }
}

fn by_percentile(run: &Report, view: &EngineView) -> Vec<Series> {
    let client = by_nines(&run.figures.latency_curve);
    let mut all = vec![series("client", CLIENT_COLOUR, Stroke::Solid, client)];
    // The client's line is of updates, so queries are left to the table.
    let stages = view.stages.iter().filter(|stage| stage.name != "query");
    for (colour, stage) in (ENGINE_COLOUR..).zip(stages) {
        let stroke = if colour == ENGINE_COLOUR {
            Stroke::Solid
        } else {
            Stroke::Dashed
        };
        // A stage may take less than the microsecond that the curve counts in.
        let curve: Vec<_> = stage
            .latency_curve
            .iter()
            .map(|&(at, us)| (at, us.max(1)))
            .collect();
        all.push(series(
            &format!("engine {}", stage.name),
            colour,
            stroke,
            by_nines(&curve),
        ));
    }
    all
}

fn over_time(run: &Report, view: &EngineView) -> Vec<Series> {
    let phases: Vec<_> = run.measured_phases().collect();
    let client = |of: fn(&Sample) -> u64| {
        phases_over_time(&phases, |sample, _| {
            (of(sample) > 0).then(|| of(sample) as f64)
        })
    };
    let engine = |of: fn(&Percentiles) -> u64| {
        let level = |Interval { span_s, latency_us }: &Interval| {
            [span_s.start, span_s.end]
                .map(|time| (time, of(latency_us) as f64))
                .to_vec()
        };
        view.intervals.iter().map(level).collect()
    };
    vec![
        series(
            "client p99",
            CLIENT_COLOUR,
            Stroke::Solid,
            client(|sample| sample.p99_us),
        ),
        series(
            "client p50",
            CLIENT_COLOUR,
            Stroke::Dashed,
            client(|sample| sample.p50_us),
        ),
        series(
            "engine p99",
            ENGINE_COLOUR,
            Stroke::Solid,
            engine(|total| total.p99),
        ),
        series(
            "engine p50",
            ENGINE_COLOUR,
            Stroke::Dashed,
            engine(|total| total.p50),
        ),
    ]
}
