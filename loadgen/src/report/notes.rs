//! What a reader must know to trust the figures of a run, whether or not it passed.

use super::units::{self, count};
use crate::results::Report;

/// Phases that the note about a limiting generator names.
const MAX_NAMED_PHASES: usize = 3;

pub(super) fn notes(report: &Report) -> Vec<String> {
    let mut notes = Vec::new();
    if report.fell_back_from_tls() {
        notes.push("TLS failed, so these are the figures of plain DNS".to_owned());
    }
    notes.extend(generator_limit(report));
    notes.extend(step_behind(report));
    notes.extend(unusual_events(report));
    notes.extend(socket_errors(report));
    notes.extend(added_sockets(report));
    notes.extend(injected_loss(report));
    notes.extend(expired_leases(report));
    notes
}

/// With no limit on latency, a step is within the limits even if its updates only queue up.
fn step_behind(report: &Report) -> Option<String> {
    const KEEPING_UP: f64 = 0.9;
    let step = report
        .ramp
        .iter()
        .find(|step| step.within_limits && step.accepted_per_second < KEEPING_UP * step.rate)?;
    Some(format!(
        "{} fell behind, with {} accepted of {} offered; a lower --max-p99 fails such a step",
        step.name,
        units::rate(step.accepted_per_second),
        units::rate(step.rate)
    ))
}

fn generator_limit(report: &Report) -> Option<String> {
    if !report.generator.limited {
        return None;
    }
    if report.capacity.is_some() {
        let note = "the generator, not the server, ended the search; \
                    give it more --threads, more --devices or its own machine";
        return Some(note.to_owned());
    }
    let limits: Vec<_> = report
        .measured_phases()
        .filter_map(|phase| {
            let limit = phase.generator_limit.as_ref()?;
            Some(format!("{}: {limit}", phase.name))
        })
        .take(MAX_NAMED_PHASES)
        .collect();
    Some(format!(
        "the generator, not the server, was the limit ({})",
        limits.join("; ")
    ))
}

fn unusual_events(report: &Report) -> impl Iterator<Item = String> {
    let counts = &report.figures.counts;
    let queries = &report.figures.queries;
    let events = [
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
    ];
    events
        .into_iter()
        .filter(|&(number, _)| number > 0)
        .map(|(number, what)| format!("{} {what}", count(number)))
}

fn socket_errors(report: &Report) -> Option<String> {
    let example = report
        .measured_phases()
        .find_map(|phase| phase.last_socket_error.as_ref())?;
    let errors = count(report.figures.counts.socket_errors);
    Some(format!("{errors} socket errors, such as: {example}"))
}

fn added_sockets(report: &Report) -> Option<String> {
    let conditions = report.settings.conditions.as_ref();
    let asked_for = conditions.map_or(0, |conditions| conditions.sockets);
    let used = report.measured_phases().map(|phase| phase.sockets).max()?;
    (used > asked_for).then(|| {
        format!(
            "{used} sockets were used, \
             because {asked_for} had too few message IDs for the unanswered updates"
        )
    })
}

fn injected_loss(report: &Report) -> Option<String> {
    let loss = report.settings.conditions.as_ref()?.loss;
    let note = "trials were judged without the updates that --loss hit; the totals include them";
    (report.capacity.is_some() && loss > 0.0).then(|| note.to_owned())
}

fn expired_leases(report: &Report) -> Option<String> {
    let lease_s = report.figures.granted_lease_s?;
    let last_phase_s = report.phases.last().map_or(0.0, |phase| phase.duration_s);
    let elapsed_s = last_phase_s + report.audit.duration_s;
    (report.audit.missing > 0 && elapsed_s * 2.0 >= lease_s.into()).then(|| {
        format!(
            "the {lease_s} s leases may have run out during the audit; \
             use a longer --lease or --audit-sample"
        )
    })
}
