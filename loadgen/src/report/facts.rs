//! The lines of a report that stand beside its tables, each under a topic.

use super::summary;
use super::units::{self, count};
use crate::results::{Percentiles, Report};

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
        facts.push(("transport", summary::tls_discovery(discovery)));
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
