//! Decides whether a run passed, and what a reader must be told about it.

use super::units::count;
use crate::resources;
use crate::results::{Bound, Figures, Report, TlsDiscovery, TlsOutcome};

/// Adds the failures and notes that apply to every scenario, and sets the verdict.
pub(crate) fn conclude(report: &mut Report) {
    report.generator.cpu_s = resources::process_cpu().as_secs_f64();
    report.generator.peak_rss_bytes = resources::peak_rss_bytes();
    report.generator.limited = match &report.capacity {
        Some(capacity) => capacity.bound == Bound::Generator,
        None => report
            .phases
            .iter()
            .any(|phase| phase.measured && phase.generator_limit.is_some()),
    };
    if fallback(report).is_some() {
        report.tls_fallbacks = report.figures.counts.sent;
    }
    report.failures.extend(failures(report));
    report.notes = notes(report);
    report.passed = report.failures.is_empty();
}

fn fallback(report: &Report) -> Option<&TlsDiscovery> {
    let discovery = report.tls_discovery.as_ref();
    discovery.filter(|discovery| discovery.outcome == TlsOutcome::Fallback)
}

fn failures(report: &Report) -> Vec<String> {
    let mut failures = Vec::new();
    // A wrong answer is a fault in any phase, also one that stays out of the totals.
    let sum = |field: fn(&Figures) -> u64| {
        report
            .phases
            .iter()
            .map(|phase| field(&phase.figures))
            .sum::<u64>()
    };
    if report.interrupted {
        failures.push("the run was interrupted; the figures cover the part that ran".to_owned());
    }
    let not_started = sum(|figures| figures.counts.not_started);
    if not_started > 0 {
        failures.push(format!(
            "the registrar no longer accepted anything, so {} devices never got their turn",
            count(not_started)
        ));
    }
    let audit = &report.audit;
    if audit.missing > 0 || audit.stale > 0 {
        failures.push(format!(
            "the audit found {} missing and {} stale records",
            count(audit.missing),
            count(audit.stale)
        ));
    }
    if audit.unanswered > 0 && !report.interrupted {
        failures.push(format!(
            "the audit got no usable answer to {} queries",
            count(audit.unanswered)
        ));
    }
    for (accepted, what) in [
        (
            sum(|figures| figures.bad_signatures.accepted),
            "with a bad signature",
        ),
        (
            sum(|figures| figures.conflicts.accepted),
            "for another key's name",
        ),
    ] {
        if accepted > 0 {
            failures.push(format!(
                "the registrar accepted {} updates {what}",
                count(accepted)
            ));
        }
    }
    if report.settings.strategy.as_deref() == Some("ras")
        && sum(|figures| figures.counts.ras_not_echoed) > 0
    {
        failures.push(
            "the registrar did not echo SRP-RAS; check --ras-code, or use --strategy auto"
                .to_owned(),
        );
    }
    failures
}

fn notes(report: &Report) -> Vec<String> {
    let mut notes = Vec::from_iter(
        fallback(report).map(|_| "TLS failed, so these are the figures of plain DNS".to_owned()),
    );
    let (counts, queries) = (&report.figures.counts, &report.figures.queries);
    let measured = || report.phases.iter().filter(|phase| phase.measured);
    if report.capacity.is_some() && report.generator.limited {
        notes.push("the generator, not the server, ended the search; give it more --threads, more --devices or its own machine".to_owned());
    } else if report.generator.limited {
        let limits: Vec<_> = measured()
            .filter_map(|phase| {
                Some(format!(
                    "{}: {}",
                    phase.name,
                    phase.generator_limit.as_ref()?
                ))
            })
            .take(3)
            .collect();
        notes.push(format!(
            "the generator, not the server, was the limit ({})",
            limits.join("; ")
        ));
    }
    for (number, what) in [
        (
            counts.waited_for_device,
            "updates had to wait because every device was busy; more --devices keep the loop open",
        ),
        (
            counts.fallbacks,
            "reboots fell back to two steps because the registrar did not echo SRP-RAS",
        ),
        (
            counts.renames,
            "times a device took new names after YXDOMAIN",
        ),
        (
            counts.malformed_replies,
            "replies were malformed and ignored",
        ),
        (
            queries.lost.saturating_add(queries.failed),
            "queries were lost or failed",
        ),
        (
            report.audit.skipped,
            "devices were not audited because their last update was not acknowledged",
        ),
    ] {
        if number > 0 {
            notes.push(format!("{} {what}", count(number)));
        }
    }
    if let Some(error) = measured().find_map(|phase| phase.last_socket_error.as_ref()) {
        notes.push(format!(
            "{} socket errors, such as: {error}",
            count(counts.socket_errors)
        ));
    }
    let asked_for = report
        .settings
        .conditions
        .as_ref()
        .map_or(0, |conditions| conditions.sockets);
    if let Some(sockets) = measured()
        .map(|phase| phase.sockets)
        .max()
        .filter(|&sockets| sockets > asked_for)
    {
        notes.push(format!("{sockets} sockets were used, because {asked_for} had too few message IDs for the unanswered updates"));
    }
    let elapsed_s =
        report.phases.last().map_or(0.0, |phase| phase.duration_s) + report.audit.duration_s;
    if let Some(lease_s) = report
        .figures
        .granted_lease_s
        .filter(|&lease_s| report.audit.missing > 0 && elapsed_s * 2.0 >= lease_s.into())
    {
        notes.push(format!("the {lease_s} s leases may have run out during the audit; use a longer --lease or --audit-sample"));
    }
    notes
}
