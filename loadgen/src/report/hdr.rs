//! The two file formats of HdrHistogram's own tools. Both cover the measured phases.

use std::fmt::Write;
use std::time::{Duration, UNIX_EPOCH};

use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};

use super::figures::PhaseResult;
use super::summary;
use crate::error::{Error, Result};
use crate::load::Durations;
use crate::results::Report;
use crate::terminal::one_line;

const NANOSECONDS_PER_MS: f64 = 1e6;

/// The measured phases with their tags, if there are several to tell apart. A tag has no blank.
pub(super) fn tagged_phases(phases: &[PhaseResult]) -> Vec<(String, &PhaseResult)> {
    let tagged: Vec<_> = measured(phases).map(|phase| (tag(phase), phase)).collect();
    if tagged.len() > 1 { tagged } else { Vec::new() }
}

pub(super) fn measured(phases: &[PhaseResult]) -> impl Iterator<Item = &PhaseResult> {
    phases.iter().filter(|phase| phase.summary.measured)
}

fn tag(phase: &PhaseResult) -> String {
    phase.summary.name.replace(' ', "-")
}

/// Writes the interval log, in nanoseconds. The tools read one tag at a time, and by default the
/// lines that have none. So each interval is written without a tag, and again with its phase's.
pub(super) fn interval_log(report: &Report, phases: &[PhaseResult]) -> Result<Vec<u8>> {
    let start = UNIX_EPOCH + Duration::from_millis(report.started_unix_ms);
    let mut bytes = Vec::new();
    let mut serializer = V2DeflateSerializer::new();
    let mut log = IntervalLogWriterBuilder::new()
        .add_comment(&one_line(&summary::verdict(report)))
        .add_comment("[Histogram log format version 1.3]")
        .add_comment(&one_line(&summary::headline(report)))
        .with_start_time(start)
        .with_base_time(start)
        .with_max_value_divisor(NANOSECONDS_PER_MS)
        .begin_log_with(&mut bytes, &mut serializer)
        .map_err(Error::during("write the interval log"))?;
    let has_tags = !tagged_phases(phases).is_empty();
    for result in measured(phases) {
        let (phase, stats) = (&result.summary, &result.stats);
        let name = tag(result);
        let tag = Tag::new(&name).filter(|_| has_tags);
        log.write_comment(&phase.name)
            .map_err(Error::during("write the interval log"))?;
        let width = Duration::from_nanos(stats.timeline.width);
        let length = Duration::from_nanos(stats.duration);
        for (position, interval) in (0..).zip(&stats.timeline.intervals) {
            let begins = Duration::from_secs_f64(phase.start_s) + width * position;
            let lasts = width.min(length.saturating_sub(width * position));
            for tag in std::iter::once(None).chain(tag.map(Some)) {
                log.write_histogram(&interval.latency.0, begins, lasts, tag)
                    .map_err(Error::during("write the interval log"))?;
            }
        }
    }
    Ok(bytes)
}

/// Writes the percentiles in milliseconds, laid out as by `outputPercentileDistribution` in the
/// Java library.
pub(super) fn percentiles<'a>(
    report: &Report,
    phases: impl IntoIterator<Item = &'a PhaseResult>,
) -> String {
    let mut latency = Durations::default();
    phases
        .into_iter()
        .for_each(|phase| latency.merge(&phase.stats.latency));
    let histogram = &latency.0;

    let mut text = format!(
        "#{}\n{:>12} {:>14} {:>10} {:>14}\n\n",
        one_line(&summary::verdict(report)),
        "Value",
        "Percentile",
        "TotalCount",
        "1/(1-Percentile)"
    );
    let mut total = 0;
    for step in histogram
        .iter_quantiles(5)
        .take_while(|_| !histogram.is_empty())
    {
        total += step.count_since_last_iteration();
        let value = step.value_iterated_to() as f64 / NANOSECONDS_PER_MS;
        let quantile = step.quantile_iterated_to();
        let odds = if quantile < 1.0 {
            format!(" {:14.2}", 1.0 / (1.0 - quantile))
        } else {
            String::new()
        };
        let _ = writeln!(text, "{value:12.3} {quantile:2.12} {total:10}{odds}");
    }
    let [mean, deviation, max] = [
        histogram.mean(),
        histogram.stdev(),
        latency.quantile(1.0) as f64,
    ]
    .map(|value| value / NANOSECONDS_PER_MS);
    let _ = writeln!(
        text,
        "#[Mean    = {mean:12.3}, StdDeviation   = {deviation:12.3}]"
    );
    let _ = writeln!(text, "#[Max     = {max:12.3}, Total count    = {total:12}]");
    // Three significant digits take 2,048 sub-buckets.
    let _ = writeln!(
        text,
        "#[Buckets = {:12}, SubBuckets     = {:12}]",
        histogram.buckets(),
        2048
    );
    text
}
