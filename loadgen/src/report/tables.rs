//! The tables that the terminal and the HTML report both show.

use super::engine_log::EngineView;
use super::units::{self, count};
use crate::results::{Capacity, Percentiles, Report};

/// The first column is text; the others are numbers.
pub(super) struct Table {
    pub(super) header: &'static [&'static str],
    pub(super) rows: Vec<Vec<String>>,
}

pub(super) fn time_or_never(milliseconds: Option<f64>) -> String {
    milliseconds.map_or("never".to_owned(), units::milliseconds)
}

pub(super) fn tables(report: &Report) -> Vec<Table> {
    let tables = match &report.capacity {
        Some(capacity) => vec![trials(capacity)],
        None if !report.ramp.is_empty() => vec![steps(report)],
        None if report.comparison.is_empty() => vec![phases(report), recoveries(report)],
        None => vec![strategies(report)],
    };
    tables
        .into_iter()
        .filter(|table| !table.rows.is_empty())
        .collect()
}

pub(super) fn client_and_engine(run: &Report, view: &EngineView) -> Table {
    let row = |name: String, number: u64, latency: &Percentiles| {
        let times = [latency.p50, latency.p90, latency.p99, latency.max].map(units::microseconds);
        [name, count(number)].into_iter().chain(times).collect()
    };
    let figures = &run.figures;
    let mut rows = vec![row(
        "client".to_owned(),
        figures.counts.sent,
        &figures.latency_us,
    )];
    for stage in &view.stages {
        rows.push(row(
            format!("engine {}", stage.name),
            stage.count,
            &stage.latency_us,
        ));
    }
    Table {
        header: &["latency", "count", "p50", "p90", "p99", "max"],
        rows,
    }
}

fn phases(report: &Report) -> Table {
    let rows = report.phases.iter().map(|phase| {
        let counts = &phase.figures.counts;
        let latency = &phase.figures.latency_us;
        let mut row = vec![if phase.measured {
            phase.name.clone()
        } else {
            format!("({})", phase.name)
        }];
        row.extend(
            [
                counts.sent,
                counts.accepted,
                counts.first_try,
                counts.failed,
                counts.lost,
            ]
            .map(count),
        );
        row.push(units::rate(phase.accepted_per_second));
        row.extend([latency.p50, latency.p99].map(units::microseconds));
        row
    });
    Table {
        header: &[
            "phase",
            "sent",
            "accepted",
            "first try",
            "failed",
            "lost",
            "rate",
            "p50",
            "p99",
        ],
        rows: rows.collect(),
    }
}

fn steps(report: &Report) -> Table {
    let rows = report.ramp.iter().map(|step| {
        let latency = &step.latency_us;
        let mut row = vec![step.name.clone()];
        row.extend([step.rate, step.accepted_per_second].map(units::rate));
        row.extend([latency.p50, latency.p99, latency.max].map(units::microseconds));
        row.push(units::percent(step.loss));
        row.push(if step.within_limits { "within" } else { "over" }.to_owned());
        row
    });
    Table {
        header: &[
            "phase", "offered", "accepted", "p50", "p99", "max", "loss", "limits",
        ],
        rows: rows.collect(),
    }
}

fn recoveries(report: &Report) -> Table {
    let rows = report.measured_phases().filter_map(|phase| {
        let recovery = phase.recovery.as_ref()?;
        let times = [recovery.p50_ms, recovery.p99_ms, recovery.all_ms].map(time_or_never);
        Some(std::iter::once(phase.name.clone()).chain(times).collect())
    });
    Table {
        header: &["time until registered", "50%", "99%", "all"],
        rows: rows.collect(),
    }
}

fn trials(capacity: &Capacity) -> Table {
    let rows = capacity.trials.iter().map(|trial| {
        let result = match (trial.passed, trial.generator_limited) {
            (true, _) => "met",
            (false, false) if trial.had_growing_queue() => "missed (queue grew)",
            (false, false) => "missed",
            (false, true) => "missed (generator)",
        };
        let (p50_us, p99_us, loss) = trial.judged_figures();
        let [p50, p99] = [p50_us, p99_us].map(units::microseconds);
        vec![
            result.to_owned(),
            units::rate(trial.rate),
            units::rate(trial.judged_accepted_per_second()),
            p50,
            p99,
            units::percent(loss),
        ]
    });
    Table {
        header: &["target", "offered", "accepted", "p50", "p99", "loss"],
        rows: rows.collect(),
    }
}

fn strategies(report: &Report) -> Table {
    let rows = report.comparison.iter().map(|cost| {
        let mut row = vec![cost.strategy.clone()];
        row.extend([cost.messages, cost.bytes, cost.radio_frames].map(units::number));
        row.push(units::milliseconds(cost.unlisted_ms));
        row.extend([cost.back_p50_ms, cost.back_all_ms].map(time_or_never));
        row.push(cost.stale.map_or("-".to_owned(), count));
        row
    });
    let header = &[
        "per reboot",
        "messages",
        "bytes",
        "802.15.4 frames",
        "unlisted",
        "50% back",
        "all back",
        "stale in fleet",
    ];
    Table {
        header,
        rows: rows.collect(),
    }
}
