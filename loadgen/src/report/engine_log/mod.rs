//! Reads the log of `srp-engine latency --hlog`, and keeps what it says about the time of a run.

mod histogram;

use std::ops::Range;

use super::figures;
use crate::limits::MAX_LOGGED_VALUES;
use crate::load::Durations;
use crate::results::{Percentiles, Report};
use crate::units;

/// The engine's tags. The first covers an update from its arrival to its reply.
const STAGES: [&str; 5] = ["total", "queue", "verify", "commit", "query"];

/// What the engine measured in the intervals that overlap a run's measured phases.
pub(crate) struct EngineView {
    /// The run's position in the report.
    pub(crate) run: usize,
    /// The first is `total`.
    pub(super) stages: Vec<Stage>,
    /// Those of `total`.
    pub(super) intervals: Vec<Interval>,
    /// The sum of their whole lengths.
    pub(super) length_s: f64,
}

pub(super) struct Stage {
    pub(super) name: &'static str,
    pub(super) count: u64,
    pub(super) latency_us: Percentiles,
    pub(super) latency_curve: Vec<(f64, u64)>,
}

pub(super) struct Interval {
    /// Seconds since the first measured phase began, cut to the end of the last.
    pub(super) span_s: Range<f64>,
    pub(super) latency_us: Percentiles,
}

struct Line<'a> {
    number: usize,
    /// The position in `STAGES`.
    stage: usize,
    unix_s: Range<f64>,
    histogram: &'a str,
}

/// Returns a view for each run that the log overlaps. It is an error if there is none.
pub(crate) fn views(log: &str, runs: &[Report]) -> Result<Vec<EngineView>, String> {
    let lines = lines(log)?;
    let totals = lines.iter().filter(|line| line.stage == 0);
    let Some(logged) = hull(totals.map(|line| line.unix_s.clone())) else {
        return Err("it has no interval tagged total; `srp-engine latency --hlog` writes such a log once updates have come".to_owned());
    };
    let mut views = Vec::new();
    for (position, run) in runs.iter().enumerate() {
        if let Some(measured) = measured_time(run) {
            views.extend(view(position, &lines, &measured)?);
        }
    }
    if !views.is_empty() {
        return Ok(views);
    }
    let describe = |span: Range<f64>| {
        let [start, end] = [span.start, span.end].map(|time| units::date((time * 1e3) as u64));
        format!("{start} to {end}")
    };
    match hull(runs.iter().filter_map(measured_time)) {
        Some(measured) => Err(format!(
            "it covers {} and has no update in the measured time, {}; check --last and both clocks",
            describe(logged),
            describe(measured)
        )),
        None => Err("no run has a measured phase to compare it with".to_owned()),
    }
}

/// In Unix seconds.
fn measured_time(run: &Report) -> Option<Range<f64>> {
    hull(run.measured_phases().map(|phase| {
        let start = run.started_unix_ms as f64 / 1e3 + phase.start_s;
        start..start + phase.duration_s
    }))
}

fn hull(spans: impl Iterator<Item = Range<f64>>) -> Option<Range<f64>> {
    spans.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))
}

fn view(
    run: usize,
    lines: &[Line<'_>],
    measured: &Range<f64>,
) -> Result<Option<EngineView>, String> {
    let mut sums: [Durations; STAGES.len()] = Default::default();
    let mut intervals = Vec::new();
    let mut length_s = 0.0;
    for line in lines {
        let shared = line.unix_s.start.max(measured.start)..line.unix_s.end.min(measured.end);
        if shared.is_empty() {
            continue;
        }
        let fault = |cause| format!("line {}: {cause}", line.number);
        let latency = histogram::decode(line.histogram).map_err(fault)?;
        let sum = &mut sums[line.stage];
        if sum.0.len() + latency.0.len() > MAX_LOGGED_VALUES {
            return Err(fault("the log counts too many values"));
        }
        sum.merge(&latency);
        if line.stage == 0 && !latency.0.is_empty() {
            length_s += line.unix_s.end - line.unix_s.start;
            intervals.push(Interval {
                span_s: shared.start - measured.start..shared.end - measured.start,
                latency_us: figures::percentiles(&latency),
            });
        }
    }
    let stage = |(name, sum): (_, &Durations)| Stage {
        name,
        count: sum.0.len(),
        latency_us: figures::percentiles(sum),
        latency_curve: figures::latency_curve(sum),
    };
    let stages = STAGES.into_iter().zip(&sums).map(stage);
    Ok((!intervals.is_empty()).then(|| EngineView {
        run,
        stages: stages.filter(|stage| stage.count > 0).collect(),
        intervals,
        length_s,
    }))
}

/// The intervals with a known tag. Other tags are skipped, because a later engine may add some.
fn lines(log: &str) -> Result<Vec<Line<'_>>, String> {
    let mut base_s = 0.0;
    let mut lines = Vec::new();
    for (number, text) in (1..).zip(log.lines().map(str::trim)) {
        let malformed = || format!("line {number} is not part of an HdrHistogram interval log");
        if let Some(rest) = text.strip_prefix("#[BaseTime: ") {
            let time = rest.split([' ', ']']).next();
            base_s = time.and_then(seconds).ok_or_else(malformed)?;
        }
        if text.is_empty() || text.starts_with('#') || text.starts_with("\"StartTimestamp\"") {
            continue;
        }
        let tagged = text
            .strip_prefix("Tag=")
            .and_then(|rest| rest.split_once(','));
        let (tag, rest) = tagged.unwrap_or(("", text));
        let [start, length, _max, histogram] = rest.splitn(5, ',').collect::<Vec<_>>()[..] else {
            return Err(malformed());
        };
        let start = base_s + seconds(start).ok_or_else(malformed)?;
        let length = seconds(length).ok_or_else(malformed)?;
        if let Some(stage) = STAGES.iter().position(|&stage| stage == tag) {
            lines.push(Line {
                number,
                stage,
                unix_s: start..start + length,
                histogram,
            });
        }
    }
    Ok(lines)
}

fn seconds(text: &str) -> Option<f64> {
    text.parse()
        .ok()
        .filter(|seconds: &f64| seconds.is_finite())
}
