//! One HTML page that needs no other file and runs no script: verdicts, charts, then details.

use super::charts::plot::{COLOURS, Stroke};
use super::charts::{self, Chart};
use super::engine_log::EngineView;
use super::tables::{self, Table, time_or_never};
use super::{facts, summary, units};
use crate::results::Report;
use crate::terminal::one_line;

/// An element with escaped text. All text must go through here, because users, saved runs and
/// servers supply it.
fn element(tag: &str, class: &str, text: &str) -> String {
    let escaped = one_line(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    wrap(tag, class, &escaped)
}

fn wrap(tag: &str, class: &str, html: &str) -> String {
    if class.is_empty() {
        format!("<{tag}>{html}</{tag}>")
    } else {
        format!("<{tag} class=\"{class}\">{html}</{tag}>")
    }
}

fn key(colour: usize, stroke: Stroke) -> String {
    let (red, green, blue) = COLOURS[colour % COLOURS.len()];
    let style = match stroke {
        Stroke::Solid | Stroke::Marked => "",
        Stroke::Dashed => " dashed",
        Stroke::Bars => " bar",
    };
    format!("<i class=\"key{style}\" style=\"color:rgb({red},{green},{blue})\"></i>")
}

pub(crate) fn render(runs: &[Report], engine: &[EngineView]) -> String {
    let names: Vec<String> = runs.iter().map(|run| run.name().to_owned()).collect();
    let overlay = runs.len() > 1;
    let mut parts = vec![
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">".to_owned(),
        "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">".to_owned(),
        "<meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">".to_owned(),
        element("title", "", &format!("srp-loadgen: {}", names.join(", "))),
        wrap("style", "", include_str!("report.css")),
        "</head>\n<body>".to_owned(),
    ];
    parts.extend(
        runs.iter()
            .enumerate()
            .map(|(position, run)| verdict_card(run, overlay.then_some(position))),
    );
    parts.extend(
        engine
            .iter()
            .map(|view| beside_engine(&runs[view.run], view)),
    );
    parts.push(grid(&charts::charts(runs, &names)));
    parts.push(histograms(&charts::histograms(runs, &names)));
    parts.extend(
        runs.iter()
            .zip(&names)
            .map(|(run, name)| details(run, name)),
    );
    parts.push("</body>\n</html>\n".to_owned());
    parts.join("\n")
}

fn verdict_card(run: &Report, colour: Option<usize>) -> String {
    let (class, word) = if run.passed {
        ("passed", "Passed:")
    } else {
        ("failed", "Failed:")
    };
    let title = format!(
        "{} {}",
        element("b", "", word),
        element("span", "", &summary::reason(run))
    );
    let label = run
        .label
        .as_ref()
        .map(|label| element("b", "", label) + " · ")
        .unwrap_or_default();
    let key = colour
        .map(|colour| key(colour, Stroke::Solid))
        .unwrap_or_default();
    let subtitle = key + &label + &element("span", "", &summary::headline(run));
    let failures = run
        .failures
        .iter()
        .skip(1)
        .map(|failure| element("li", "failure", failure));
    let remarks: String = failures
        .chain(run.notes.iter().map(|note| element("li", "note", note)))
        .collect();
    let tile = |(name, value): (String, String)| {
        wrap(
            "div",
            "",
            &(element("dt", "", &name) + &element("dd", "", &value)),
        )
    };
    let tiles: String = tiles(run).into_iter().map(tile).collect();
    wrap(
        "section",
        class,
        &[
            wrap("h1", "", &title),
            wrap("p", "muted", &subtitle),
            wrap("ul", "", &remarks),
            wrap("dl", "tiles", &tiles),
        ]
        .concat(),
    )
}

fn tiles(run: &Report) -> Vec<(String, String)> {
    let counts = &run.figures.counts;
    let latency = &run.figures.latency_us;
    let audit = &run.audit;
    let mut tiles = Vec::new();
    let mut add = |name: &str, value| tiles.push((name.to_owned(), value));
    if let Some(fleet) = run.capacity.as_ref().map(|capacity| &capacity.fleet) {
        add("devices back with no retry", units::count(fleet.first_try));
        add(
            &format!("devices back within {}", units::seconds(fleet.recovery_s)),
            units::count(fleet.within_recovery),
        );
    }
    if let Some(recovery) = &run.recovery {
        add("50% back", time_or_never(recovery.p50_ms));
        add("99% back", time_or_never(recovery.p99_ms));
    }
    if counts.sent > 0 {
        add("updates accepted", units::count(counts.accepted));
        add(
            "lost or failed",
            units::count(counts.lost.saturating_add(counts.failed)),
        );
        add("p50 latency", units::microseconds(latency.p50));
        add("p99 latency", units::microseconds(latency.p99));
    }
    if audit.performed {
        add("records audited", units::count(audit.checked));
        add(
            "missing or stale",
            units::count(audit.missing.saturating_add(audit.stale)),
        );
    }
    tiles
}

fn beside_engine(run: &Report, view: &EngineView) -> String {
    let figures = [
        element("h2", "", &format!("Client and engine: {}", run.name())),
        element("p", "muted", &summary::engine_coverage(run, view)),
        table(&tables::client_and_engine(run, view)),
    ];
    wrap("section", "", &figures.concat()) + &grid(&charts::beside_engine(run, view))
}

fn grid(charts: &[Chart]) -> String {
    wrap(
        "div",
        "charts",
        &charts.iter().map(figure).collect::<String>(),
    )
}

/// Folds all but the first few away, because a storm may have hundreds of phases.
fn histograms(charts: &[Chart]) -> String {
    const UNFOLDED: usize = 4;
    match charts.split_at_checked(UNFOLDED) {
        Some((first, others @ [_, ..])) => {
            let summary = element(
                "summary",
                "",
                &format!("More histograms ({})", others.len()),
            );
            grid(first) + &wrap("details", "", &(summary + &grid(others)))
        }
        _ => grid(charts),
    }
}

fn figure(chart: &Chart) -> String {
    let entry = |series: &charts::plot::Series| {
        wrap(
            "span",
            "",
            &(key(series.colour, series.stroke) + &element("span", "", &series.name)),
        )
    };
    let legend: String = chart.series.iter().map(entry).collect();
    wrap(
        "figure",
        "",
        &[
            element("figcaption", "", &chart.title),
            wrap("div", "legend", &legend),
            element("p", "y-axis", chart.kind.y.title),
            chart.svg.clone(),
            element("p", "x-axis", chart.kind.x.title),
            element("p", "reading", chart.kind.reading),
        ]
        .concat(),
    )
}

fn table(table: &Table) -> String {
    let header: String = table
        .header
        .iter()
        .map(|title| element("th", "", title))
        .collect();
    let rows = table.rows.iter().map(|row| {
        row.iter()
            .map(|cell| element("td", "", cell))
            .collect::<String>()
    });
    let rows: String = std::iter::once(header)
        .chain(rows)
        .map(|cells| wrap("tr", "", &cells))
        .collect();
    wrap("div", "scroll", &wrap("table", "", &rows))
}

fn details(run: &Report, name: &str) -> String {
    let started = units::date(run.started_unix_ms);
    let mut facts = facts::facts(run);
    facts.push(("settings", settings(run)));
    facts.push((
        "started",
        format!("{started}, srp-loadgen {}", run.generator.version),
    ));
    let facts: String = facts
        .iter()
        .map(|(topic, fact)| element("dt", "", topic) + &element("dd", "", fact))
        .collect();
    let tables: String = tables::tables(run).iter().map(table).collect();
    wrap(
        "section",
        "",
        &[
            element("h2", "", &format!("Details: {name}")),
            tables,
            wrap("dl", "facts", &facts),
        ]
        .concat(),
    )
}

/// The settings that are in use, by their names in the JSON.
fn settings(run: &Report) -> String {
    let mut settings = vec![format!("zone {}", run.settings.zone)];
    settings.extend(
        run.settings
            .strategy
            .as_ref()
            .map(|strategy| format!("strategy {strategy}")),
    );
    if let Ok(serde_json::Value::Object(conditions)) =
        serde_json::to_value(&run.settings.conditions)
    {
        settings.extend(
            conditions
                .iter()
                .filter(|(_, value)| value.as_f64() != Some(0.0))
                .map(|(name, value)| format!("{name} {value}")),
        );
    }
    settings.join(", ")
}
