//! The report for a terminal.

use super::engine_log::EngineView;
use super::tables::{self, Table};
use super::{facts, summary, units};
use crate::results::{Phase, Report};
use crate::terminal::one_line;

const BAR_WIDTH: f64 = 40.0;

pub(crate) fn render(report: &Report) -> String {
    let mut blocks = vec![verdict(report), vec![summary::headline(report)]];
    blocks.extend(tables::tables(report).iter().map(table));
    // A histogram for each step of a ramp would push its table off the screen.
    if report.ramp.is_empty() {
        blocks.extend(report.phases_with_latency().map(histogram));
    }
    blocks.push(
        facts::facts(report)
            .into_iter()
            .map(|(topic, fact)| format!("{topic:<10} {fact}"))
            .collect(),
    );

    let join = |block: &Vec<String>| {
        block
            .iter()
            .map(|line| one_line(line.trim_end()))
            .collect::<Vec<_>>()
            .join("\n")
    };
    blocks
        .iter()
        .filter(|block| !block.is_empty())
        .map(join)
        .collect::<Vec<_>>()
        .join("\n\n")
}

pub(crate) fn beside_engine(run: &Report, view: &EngineView) -> String {
    let mut lines = table(&tables::client_and_engine(run, view));
    lines.push(summary::engine_coverage(run, view));
    lines.join("\n")
}

fn verdict(report: &Report) -> Vec<String> {
    let mut lines = vec![summary::verdict(report)];
    let further_failures = report.failures.iter().skip(1);
    lines.extend(further_failures.map(|failure| format!("  also: {failure}")));
    lines.extend(report.notes.iter().map(|note| format!("  note: {note}")));
    lines
}

fn table(table: &Table) -> Vec<String> {
    let header = table.header.iter().map(|&title| title.to_owned()).collect();
    let rows = || std::iter::once(&header).chain(&table.rows);
    // Formatting panics on very large widths, and a saved run may hold any text.
    let width = |column: usize| {
        rows()
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
            .min(80)
    };
    let widths: Vec<usize> = (0..table.header.len()).map(width).collect();
    let cell = |(column, (text, &width)): (usize, (&String, &usize))| {
        if column == 0 {
            format!("{text:<width$}")
        } else {
            format!("  {text:>width$}")
        }
    };
    rows()
        .map(|row| row.iter().zip(&widths).enumerate().map(cell).collect())
        .collect()
}

fn histogram(phase: &Phase) -> Vec<String> {
    let buckets = &phase.figures.latency_buckets;
    let tallest = buckets
        .iter()
        .map(|bucket| bucket.1)
        .max()
        .unwrap_or(0)
        .max(1) as f64;
    let line = |&(bound, updates): &(u64, u64)| {
        let bar = "█".repeat((updates as f64 / tallest * BAR_WIDTH).round() as usize);
        let bar = if bar.is_empty() && updates > 0 {
            "▏"
        } else {
            &bar
        };
        format!(
            "≤ {:>6} {:>11}  {bar}",
            units::microseconds(bound),
            units::count(updates)
        )
    };
    let percentiles = facts::percentiles(&phase.figures.latency_us);
    let title = [
        format!("latency of {}: {percentiles}", phase.name),
        format!("{:>8} {:>11}", "latency", "updates"),
    ];
    title.into_iter().chain(buckets.iter().map(line)).collect()
}
