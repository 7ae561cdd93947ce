//! The tables and facts that the terminal and the HTML report both show.

use super::model::{Capacity, Percentiles, Report};
use super::units::{self, count};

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
        None if report.comparison.is_empty() => vec![phases(report), recoveries(report)],
        None => vec![strategies(report)],
    };
    tables
        .into_iter()
        .filter(|table| !table.rows.is_empty())
        .collect()
}

fn phases(report: &Report) -> Table {
    let rows = report.phases.iter().map(|phase| {
        let (counts, latency) = (&phase.figures.counts, &phase.figures.latency_us);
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

fn recoveries(report: &Report) -> Table {
    let rows = report
        .phases
        .iter()
        .filter(|phase| phase.measured)
        .filter_map(|phase| {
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
            (false, false) => "missed",
            (false, true) => "missed (generator)",
        };
        let (p50, p99) = (
            units::microseconds(trial.p50_us),
            units::microseconds(trial.p99_us),
        );
        vec![
            result.to_owned(),
            units::rate(trial.rate),
            units::rate(trial.accepted_per_second),
            p50,
            p99,
            units::percent(trial.loss),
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

fn spread(latency: &Percentiles) -> String {
    let [p50, p90, p99, p999, max] = [
        latency.p50,
        latency.p90,
        latency.p99,
        latency.p999,
        latency.max,
    ]
    .map(units::microseconds);
    format!("p50 {p50}, p90 {p90}, p99 {p99}, p99.9 {p999}, max {max}")
}

/// Pairs of a topic and one line about it.
pub(super) fn facts(report: &Report) -> Vec<(&'static str, String)> {
    let (figures, audit, generator) = (&report.figures, &report.audit, &report.generator);
    let mut facts = Vec::new();
    if let Some(discovery) = &report.tls_discovery {
        facts.push(("transport", discovery.summary()));
        facts.extend(
            discovery
                .problems
                .iter()
                .map(|problem| ("", problem.clone())),
        );
        let fallbacks = count(report.tls_fallbacks);
        facts.push((
            "fallbacks",
            format!("{fallbacks} updates went as plain DNS in place of TLS"),
        ));
    }
    if figures.counts.sent > 0 {
        facts.push(("latency", spread(&figures.latency_us)));
        let mut replies: Vec<String> = figures
            .rcodes
            .iter()
            .map(|(rcode, &number)| format!("{} {rcode}", count(number)))
            .collect();
        replies.push(format!(
            "{} retransmissions",
            count(figures.counts.retransmissions)
        ));
        replies.extend(
            (figures.counts.unfinished > 0)
                .then(|| format!("{} unfinished", count(figures.counts.unfinished))),
        );
        facts.push(("replies", replies.join(", ")));
    }
    // A failed set-up has no totals, and its refusals are then what the user needs to see.
    let refusing = report
        .phases
        .last()
        .filter(|_| figures.counts.sent == 0)
        .map_or(figures, |phase| &phase.figures);
    facts.extend(
        refusing
            .reasons
            .iter()
            .map(|(reason, &number)| ("refusal", format!("{} × {reason}", count(number)))),
    );
    for (topic, flawed) in [
        ("forgeries", &figures.bad_signatures),
        ("conflicts", &figures.conflicts),
    ] {
        if flawed.sent > 0 {
            facts.push((
                topic,
                format!(
                    "{} sent, {} rejected, {} accepted",
                    count(flawed.sent),
                    count(flawed.rejected),
                    count(flawed.accepted)
                ),
            ));
        }
    }
    if figures.queries.sent > 0 {
        let queries = &figures.queries;
        let [sent, answered, truncated, failed, lost] = [
            queries.sent,
            queries.answered,
            queries.truncated,
            queries.failed,
            queries.lost,
        ]
        .map(count);
        facts.push(("queries", format!("{sent} sent, {answered} answered ({truncated} truncated), {failed} failed, {lost} lost")));
        facts.push(("", spread(&figures.query_latency_us)));
    }
    if let Some(fleet) = report
        .capacity
        .as_ref()
        .filter(|capacity| capacity.rate > 0.0)
        .map(|capacity| &capacity.fleet)
    {
        facts.push((
            "carries",
            format!(
                "{} devices back from a power cut with no retry",
                count(fleet.first_try)
            ),
        ));
        facts.push((
            "",
            format!(
                "{} devices back within {}",
                count(fleet.within_recovery),
                units::seconds(fleet.recovery_s)
            ),
        ));
        facts.push((
            "",
            format!(
                "{} devices that only renew, memory permitting",
                count(fleet.renewing)
            ),
        ));
    }
    let devices = units::devices(audit.devices);
    let [checked, missing, stale] = [audit.checked, audit.missing, audit.stale].map(count);
    facts.push((
        "audit",
        if audit.performed {
            format!("{checked} records of {devices}: {missing} missing, {stale} stale")
        } else {
            "not done".to_owned()
        },
    ));
    facts.extend(audit.findings.iter().map(|finding| ("", finding.clone())));
    let mut cost = format!("{} of CPU", units::seconds(generator.cpu_s));
    cost.extend(
        generator
            .peak_rss_bytes
            .map(|bytes| format!(", {} MiB", count(bytes >> 20))),
    );
    cost.extend((figures.counts.sent > 0).then(|| {
        format!(
            ", p99 send lag {}",
            units::microseconds(figures.send_lag_us.p99)
        )
    }));
    facts.push(("generator", cost));
    facts
}
