//! Decides whether a run passed.

use super::notes::notes;
use super::summary;
use super::units::count;
use crate::resources;
use crate::results::{Bound, Figures, Report};

/// Adds the failures and notes that apply to every scenario, and sets the verdict.
pub(crate) fn conclude(report: &mut Report) {
    report.generator.cpu_s = resources::process_cpu().as_secs_f64();
    report.generator.peak_rss_bytes = resources::peak_rss_bytes();
    report.generator.limited = match &report.capacity {
        Some(capacity) => capacity.bound == Bound::Generator,
        None => report
            .measured_phases()
            .any(|phase| phase.generator_limit.is_some()),
    };
    if report.fell_back_from_tls() {
        report.tls_fallbacks = report.figures.counts.sent;
    }
    if report.interrupted {
        // This comes first, because it may be the cause of the other failures.
        let failure = "the run was interrupted; the figures cover the part that ran";
        report.failures.insert(0, failure.to_owned());
    }
    report.failures.extend(failures(report));
    report.notes = notes(report);
    decide(report);
}

/// Sets the verdict by the failures so far.
pub(super) fn decide(report: &mut Report) {
    report.passed = report.failures.is_empty();
    report.verdict = summary::verdict(report);
}

fn failures(report: &Report) -> Vec<String> {
    let mut failures = Vec::new();
    // The sums cover set-up phases too, because a wrong answer is a fault in any phase.
    let sum = |field: fn(&Figures) -> u64| {
        report
            .phases
            .iter()
            .map(|phase| field(&phase.figures))
            .sum::<u64>()
    };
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
    if audit.timed_out > 0 && !report.interrupted {
        failures.push(format!(
            "the audit is incomplete: {} queries had no answer in time",
            count(audit.timed_out)
        ));
    }
    if audit.unanswered > audit.timed_out && !report.interrupted {
        failures.push(format!(
            "the audit got no usable answer to {} queries",
            count(audit.unanswered - audit.timed_out)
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
