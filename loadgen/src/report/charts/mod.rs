//! Which charts a report has, and what goes on them.

mod builder;
mod engine;
mod histograms;
mod kinds;
pub(super) mod plot;
mod ramp;

use builder::Builder;
pub(super) use engine::beside_engine;
pub(super) use histograms::histograms;
use kinds::Kind;
use plot::{Series, Stroke};

use crate::results::{Phase, Report, Sample, Trial};

pub(super) struct Chart {
    pub(super) title: String,
    pub(super) kind: &'static Kind,
    pub(super) series: Vec<Series>,
    pub(super) svg: String,
}

impl Chart {
    /// Returns `None` if there is nothing to draw. The x axis also covers `x_span`.
    fn new(kind: &'static Kind, series: Vec<Series>, x_span: &[f64]) -> Option<Self> {
        Some(Self {
            title: kind.title.to_owned(),
            kind,
            svg: plot::draw(kind.x, kind.y, &series, x_span)?,
            series,
        })
    }
}

type Fill = fn(&mut Builder<'_>, usize, &Report);

pub(super) fn charts(runs: &[Report], names: &[String]) -> Vec<Chart> {
    let kinds: [(&Kind, Fill); 8] = [
        (&kinds::RAMP_LATENCY, ramp::latency),
        (&kinds::RAMP_RATE, ramp::rate),
        (&kinds::CAPACITY_LATENCY, capacity_latency),
        (&kinds::CAPACITY_RATE, capacity_rate),
        (&kinds::BY_PERCENTILE, by_percentile),
        (&kinds::RATE_OVER_TIME, rate_over_time),
        (&kinds::LATENCY_OVER_TIME, latency_over_time),
        (&kinds::RECOVERY, recovery),
    ];
    let chart = |(kind, fill): (_, Fill)| {
        let mut builder = Builder {
            names,
            series: Vec::new(),
        };
        runs.iter()
            .enumerate()
            .for_each(|(position, run)| fill(&mut builder, position, run));
        Chart::new(kind, builder.series, &[])
    };
    kinds.into_iter().filter_map(chart).collect()
}

/// Places each percentile by its number of nines.
fn by_nines(curve: &[(f64, u64)]) -> Vec<Vec<(f64, f64)>> {
    let point = |&(percentile, latency): &(f64, u64)| {
        (
            -(1.0 - percentile / 100.0).max(1e-12).log10() - 1e-9,
            latency as f64,
        )
    };
    vec![curve.iter().map(point).collect()]
}

fn by_percentile(chart: &mut Builder<'_>, position: usize, run: &Report) {
    if chart.is_overlay() || run.measured_phases().count() > plot::COLOURS.len() {
        return chart.add(
            position,
            "all updates",
            Stroke::Solid,
            by_nines(&run.figures.latency_curve),
        );
    }
    for phase in run.measured_phases() {
        chart.add(
            position,
            &phase.name,
            Stroke::Solid,
            by_nines(&phase.figures.latency_curve),
        );
    }
}

fn over_time(run: &Report, value: impl Fn(&Sample, f64) -> Option<f64>) -> Vec<Vec<(f64, f64)>> {
    let phases: Vec<&Phase> = run
        .phases
        .iter()
        .filter(|phase| phase.measured || (run.capacity.is_some() && phase.recovery.is_none()))
        .collect();
    phases_over_time(&phases, value)
}

/// One line per phase, with a gap wherever `value` returns `None`. `value` gets a sample and its
/// length in seconds.
fn phases_over_time(
    phases: &[&Phase],
    value: impl Fn(&Sample, f64) -> Option<f64>,
) -> Vec<Vec<(f64, f64)>> {
    let origin = phases.first().map_or(0.0, |phase| phase.start_s);
    let mut lines = Vec::new();
    for phase in phases {
        let point = |(position, sample): (usize, &Sample)| {
            let begins = position as f64 * phase.interval_s;
            let lasts = phase.interval_s.min(phase.duration_s - begins);
            // A last interval of less than half the length holds too few updates to give a rate.
            let value = value(sample, lasts)
                .filter(|_| position == 0 || lasts >= phase.interval_s / 2.0)?;
            Some((phase.start_s - origin + begins + lasts / 2.0, value))
        };
        let points: Vec<_> = phase.timeline.iter().enumerate().map(point).collect();
        lines.extend(
            points
                .split(Option::is_none)
                .filter(|line| !line.is_empty())
                .map(|line| line.iter().flatten().copied().collect()),
        );
    }
    lines
}

fn rate_over_time(chart: &mut Builder<'_>, position: usize, run: &Report) {
    let rate = |count: fn(&Sample) -> u64| {
        over_time(run, |sample, lasts| Some(count(sample) as f64 / lasts))
    };
    chart.add(
        position,
        "accepted",
        Stroke::Solid,
        rate(|sample| sample.accepted),
    );
    chart.add(
        position,
        "offered",
        Stroke::Dashed,
        rate(|sample| sample.sent),
    );
    let trouble = rate(|sample| sample.errors.saturating_add(sample.lost));
    if !chart.is_overlay() && trouble.iter().flatten().any(|point| point.1 > 0.0) {
        chart.add(position, "refused or lost", Stroke::Solid, trouble);
    }
}

fn latency_over_time(chart: &mut Builder<'_>, position: usize, run: &Report) {
    let latency = |of: fn(&Sample) -> u64| {
        over_time(run, |sample, _| (of(sample) > 0).then(|| of(sample) as f64))
    };
    chart.add(
        position,
        "p99",
        Stroke::Solid,
        latency(|sample| sample.p99_us),
    );
    chart.add(
        position,
        "p50",
        Stroke::Dashed,
        latency(|sample| sample.p50_us),
    );
}

fn recovery(chart: &mut Builder<'_>, position: usize, run: &Report) {
    let line = |curve: &[(f64, f64)]| {
        vec![
            curve
                .iter()
                .map(|&(milliseconds, percent)| (milliseconds / 1e3, percent))
                .collect(),
        ]
    };
    let curves: Vec<_> = run
        .measured_phases()
        .filter_map(|phase| Some((&phase.name, phase.recovery.as_ref()?)))
        .collect();
    match &run.recovery {
        Some(slowest) if chart.is_overlay() || curves.len() > plot::COLOURS.len() => {
            chart.add(
                position,
                "slowest wave",
                Stroke::Solid,
                line(&slowest.curve),
            );
        }
        _ => curves.iter().for_each(|(name, recovery)| {
            chart.add(position, name, Stroke::Solid, line(&recovery.curve))
        }),
    }
}

fn by_rate(run: &Report, value: impl Fn(&Trial) -> f64) -> Vec<Vec<(f64, f64)>> {
    let trials = run.capacity.iter().flat_map(|capacity| &capacity.trials);
    let mut points: Vec<(f64, f64)> = trials.map(|trial| (trial.rate, value(trial))).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    vec![points]
}

fn capacity_latency(chart: &mut Builder<'_>, position: usize, run: &Report) {
    let target = run
        .capacity
        .as_ref()
        .map_or(0, |capacity| capacity.max_p99_us);
    chart.add(
        position,
        "p99",
        Stroke::Marked,
        by_rate(run, |trial| trial.judged_figures().1 as f64),
    );
    chart.add(
        position,
        "p99 target",
        Stroke::Dashed,
        by_rate(run, |_| target as f64),
    );
    if !chart.is_overlay() {
        chart.add(
            position,
            "p50",
            Stroke::Marked,
            by_rate(run, |trial| trial.judged_figures().0 as f64),
        );
    }
}

fn capacity_rate(chart: &mut Builder<'_>, position: usize, run: &Report) {
    chart.add(
        position,
        "accepted",
        Stroke::Marked,
        by_rate(run, |trial| trial.judged_accepted_per_second()),
    );
    if !chart.is_overlay() {
        chart.add(
            position,
            "offered",
            Stroke::Dashed,
            by_rate(run, |trial| trial.rate),
        );
    }
}
