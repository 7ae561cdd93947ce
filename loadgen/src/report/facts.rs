//! The lines of a report that stand beside its tables, each under a topic.

use super::summary;
use super::units::{self, count};
use crate::results::{Audit, Figures, Flawed, Percentiles, Report};

/// A topic and one line about it. An empty topic continues the one before.
type Fact = (&'static str, String);

pub(super) fn facts(report: &Report) -> Vec<Fact> {
    let figures = &report.figures;
    [
        result(report),
        transport(report),
        updates(report),
        failover(figures),
        refusals(report),
        flawed("forgeries", &figures.bad_signatures),
        flawed("conflicts", &figures.conflicts),
        queries(figures),
        fleet_sizes(report),
        audit(&report.audit),
        generator(report),
    ]
    .concat()
}

/// The verdict of a run that passed has said this already.
fn result(report: &Report) -> Vec<Fact> {
    let has_result = report.figures.counts.sent > 0 && !report.passed;
    Vec::from_iter(has_result.then(|| ("measured", summary::main_result(report))))
}

fn transport(report: &Report) -> Vec<Fact> {
    let Some(discovery) = &report.tls_discovery else {
        return Vec::new();
    };
    let mut facts = vec![("transport", summary::tls_discovery(discovery))];
    facts.extend(continued(&discovery.problems));
    let fallbacks = count(report.tls_fallbacks);
    facts.push((
        "fallbacks",
        format!("{fallbacks} updates went as plain DNS in place of TLS"),
    ));
    facts
}

fn updates(report: &Report) -> Vec<Fact> {
    let figures = &report.figures;
    let counts = &figures.counts;
    if counts.sent == 0 {
        return Vec::new();
    }
    let mut replies: Vec<String> = figures
        .rcodes
        .iter()
        .map(|(rcode, &number)| format!("{} {rcode}", count(number)))
        .collect();
    replies.push(format!("{} retransmissions", count(counts.retransmissions)));
    if counts.unfinished > 0 {
        replies.push(format!("{} unfinished", count(counts.unfinished)));
    }
    let mut latency = percentiles(&figures.latency_us);
    if report.phases_with_latency().count() > 1 {
        latency += " (all phases)";
    }
    vec![("latency", latency), ("replies", replies.join(", "))]
}

fn failover(figures: &Figures) -> Vec<Fact> {
    let Some(failover) = &figures.failover else {
        return Vec::new();
    };
    let accepted: Vec<String> = failover
        .accepted_by_server
        .iter()
        .copied()
        .map(count)
        .collect();
    let moved = match failover.moved {
        0 => "no update had to move".to_owned(),
        moved => format!(
            "{} updates moved: {}",
            count(moved),
            percentiles(&failover.time_us)
        ),
    };
    vec![
        ("servers", format!("accepted {}", accepted.join(" + "))),
        ("failover", moved),
    ]
}

fn refusals(report: &Report) -> Vec<Fact> {
    // A run whose set-up failed has no totals, so it shows the refusals of that set-up.
    let figures = match report.phases.last() {
        Some(phase) if report.figures.counts.sent == 0 => &phase.figures,
        _ => &report.figures,
    };
    figures
        .reasons
        .iter()
        .map(|(reason, &number)| ("refusal", format!("{} × {reason}", count(number))))
        .collect()
}

fn flawed(topic: &'static str, flawed: &Flawed) -> Vec<Fact> {
    if flawed.sent == 0 {
        return Vec::new();
    }
    let [sent, rejected, accepted] = [flawed.sent, flawed.rejected, flawed.accepted].map(count);
    let line = format!("{sent} sent, {rejected} rejected, {accepted} accepted");
    vec![(topic, line)]
}

fn queries(figures: &Figures) -> Vec<Fact> {
    let queries = &figures.queries;
    if queries.sent == 0 {
        return Vec::new();
    }
    let line = format!(
        "{} sent, {} answered ({} truncated), {} failed, {} lost",
        count(queries.sent),
        count(queries.answered),
        count(queries.truncated),
        count(queries.failed),
        count(queries.lost)
    );
    vec![
        ("queries", line),
        ("", percentiles(&figures.query_latency_us)),
    ]
}

fn fleet_sizes(report: &Report) -> Vec<Fact> {
    let fleet = match &report.capacity {
        Some(capacity) if capacity.rate > 0.0 => &capacity.fleet,
        _ => return Vec::new(),
    };
    let [first_try, in_time, renewing] =
        [fleet.first_try, fleet.within_recovery, fleet.renewing].map(count);
    let recovery = units::seconds(fleet.recovery_s);
    vec![
        (
            "carries",
            format!("{first_try} devices back from a power cut with no retry"),
        ),
        ("", format!("{in_time} devices back within {recovery}")),
        (
            "",
            format!("{renewing} devices that only renew, memory permitting"),
        ),
    ]
}

fn audit(audit: &Audit) -> Vec<Fact> {
    let line = if audit.performed {
        let devices = units::devices(audit.devices);
        let [checked, missing, stale] = [audit.checked, audit.missing, audit.stale].map(count);
        format!("{checked} records of {devices}: {missing} missing, {stale} stale")
    } else {
        "not done".to_owned()
    };
    let mut facts = vec![("audit", line)];
    for part in &audit.servers {
        let [checked, missing, stale] = [part.checked, part.missing, part.stale].map(count);
        let found = format!("{checked} records, {missing} missing, {stale} stale");
        let found = match (part.answered, part.checked) {
            (true, _) => found,
            (false, 0) => "silent, so not audited".to_owned(),
            (false, _) => format!("{found}; silent at another audit"),
        };
        facts.push(("", format!("{}: {found}", part.server)));
    }
    facts.extend(continued(&audit.findings));
    facts
}

fn generator(report: &Report) -> Vec<Fact> {
    let mut line = format!("{} of CPU", units::seconds(report.generator.cpu_s));
    if let Some(bytes) = report.generator.peak_rss_bytes {
        line += &format!(", {} MiB", count(bytes >> 20));
    }
    if report.figures.counts.sent > 0 {
        let lag = units::microseconds(report.figures.send_lag_us.p99);
        line += &format!(", p99 send lag {lag}");
    }
    vec![("generator", line)]
}

fn continued(lines: &[String]) -> impl Iterator<Item = Fact> {
    lines.iter().map(|line| ("", line.clone()))
}

pub(super) fn percentiles(latency: &Percentiles) -> String {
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
