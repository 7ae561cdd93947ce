//! The tables, for a terminal and as Markdown.

use clap::ValueEnum;

use super::{Report, Role, Row, Target, grouped};
use crate::measures::Measure;

struct Table {
    title: &'static str,
    /// The first row is the header.
    rows: Vec<Vec<String>>,
}

pub(super) fn heading(report: &Report) -> String {
    format!(
        "{}. Fleets of {} devices; rounds: {}.",
        report.machine,
        grouped(report.size.devices),
        report.size.rounds
    )
}

fn cells(row: &Row) -> Vec<String> {
    let Row { figure, unit, .. } = row;
    let spread = match figure.samples.len() {
        1 => "one run".to_owned(),
        _ => format!("{}–{}", unit.bare(figure.least), unit.bare(figure.most)),
    };
    let mut cells = vec![row.label.clone(), unit.show(figure.median), spread];
    if let Role::Line { target, met } = row.role {
        cells.push(match target {
            Target::AtLeast(bound) => format!("≥ {}", unit.show(bound)),
            Target::AtMost(bound) => format!("≤ {}", unit.show(bound)),
        });
        cells.push(if met { "met" } else { "MISSED" }.to_owned());
    }
    cells.push(row.basis.clone());
    cells
}

fn tables(report: &Report) -> impl Iterator<Item = Table> {
    let table = |title, head: &str| Table {
        title,
        rows: vec![head.split('|').map(str::to_owned).collect()],
    };
    let mut tables = [
        table("Targets", "Measure|Median|Spread|Target|Result|Behind it"),
        table("What each part earns", "Part|Median|Spread|Behind it"),
        table("Other figures", "Measure|Median|Spread|Behind it"),
    ];
    for row in report.measures.values().flat_map(|outcome| &outcome.rows) {
        let place = match row.role {
            Role::Line { .. } => 0,
            Role::Part => 1,
            Role::Context => 2,
        };
        tables[place].rows.push(cells(row));
    }
    tables.into_iter().filter(|table| table.rows.len() > 1)
}

/// Names the measures that failed or were not taken.
fn gaps(report: &Report) -> String {
    let failed = |(measure, error)| format!("\nFAILED {measure}: {error}\n");
    let mut text: String = report.failures().map(failed).collect();
    let all = Measure::value_variants().iter();
    let left_out = all.filter(|measure| !report.measures.contains_key(measure));
    let left_out = Vec::from_iter(left_out.map(Measure::to_string)).join(", ");
    if !left_out.is_empty() {
        text += &format!("\nNot measured: {left_out}.\n");
    }
    text
}

pub(crate) fn text(report: &Report) -> String {
    let mut text = heading(report) + "\n";
    for Table { title, rows } in tables(report) {
        text += &format!("\n{title}\n");
        let width = |column: usize| {
            let widths = rows.iter().map(|row| row[column].chars().count());
            widths.max().unwrap_or(0)
        };
        for row in &rows {
            let pad = |(column, cell)| format!("  {cell:<0$}", width(column));
            text += String::from_iter(row.iter().enumerate().map(pad)).trim_end();
            text += "\n";
        }
    }
    text + &gaps(report)
}

pub(crate) fn markdown(report: &Report) -> String {
    let mut text = heading(report) + "\n";
    for Table { title, rows } in tables(report) {
        text += &format!("\n### {title}\n\n");
        for (place, row) in rows.iter().enumerate() {
            text += &format!("| {} |\n", row.join(" | "));
            if place == 0 {
                text += &format!("|{}\n", "---|".repeat(row.len()));
            }
        }
    }
    text + &gaps(report)
}
