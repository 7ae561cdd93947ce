//! The one-line summaries that progress, the terminal and the HTML report share.

use super::engine_log::EngineView;
use super::units::{self, count};
use crate::results::{Bound, RampStep, Report, RunSettings, TlsDiscovery, TlsOutcome};

/// What was run, and against which server.
pub(crate) fn headline(report: &Report) -> String {
    let RunSettings {
        server,
        other_servers,
        transport,
        devices,
        profile,
        seed,
        update_bytes,
        ..
    } = &report.settings;
    let devices = units::devices((*devices).into());
    let transport = transport.to_uppercase();
    let server = [std::slice::from_ref(server), other_servers]
        .concat()
        .join(", ");
    format!(
        "{}: {devices} ({profile}, {update_bytes}-byte updates), {server} over {transport}, seed {seed}",
        report.scenario
    )
}

/// What `--transport auto` chose, and why.
pub(crate) fn tls_discovery(discovery: &TlsDiscovery) -> String {
    let name = &discovery.name;
    match discovery.outcome {
        TlsOutcome::Tls if discovery.testing => format!("{name} offers TLS, marked testing"),
        TlsOutcome::Tls => format!("{name} offers TLS"),
        TlsOutcome::Fallback => {
            format!("fell back to plain DNS, because TLS failed and {name} says testing")
        }
        TlsOutcome::NotOffered => format!("{name} has no usable SVCB record, so DNS is plain"),
    }
}

/// Says how far the engine's figures and the client's are about the same updates.
pub(super) fn engine_coverage(run: &Report, view: &EngineView) -> String {
    let measured_s: f64 = run.measured_phases().map(|phase| phase.duration_s).sum();
    format!(
        "The engine's figures cover {} and all its clients; the run sent {} update messages in a measured {}.",
        units::seconds(view.length_s),
        count(run.figures.traffic.requests),
        units::seconds(measured_s)
    )
}

/// The first line of every output.
pub(super) fn verdict(report: &Report) -> String {
    format!("{}: {}", verdict_word(report), reason(report))
}

pub(super) fn verdict_word(report: &Report) -> &'static str {
    if report.passed { "PASSED" } else { "FAILED" }
}

/// Why the run has its verdict. A failed run's main result may sound like a success, so it is
/// never given as the reason.
pub(super) fn reason(report: &Report) -> String {
    match report.failures.first() {
        _ if report.passed => main_result(report),
        Some(failure) => failure.clone(),
        None => "the saved run gives no reason".to_owned(),
    }
}

/// The run's main result in one sentence.
pub(super) fn main_result(report: &Report) -> String {
    let counts = &report.figures.counts;
    let devices = count(report.settings.devices.into());
    if let Some(capacity) = report
        .capacity
        .as_ref()
        .filter(|capacity| capacity.rate > 0.0)
    {
        let bound = if capacity.bound == Bound::Server {
            ""
        } else {
            "at least "
        };
        let p99 = units::microseconds(capacity.max_p99_us);
        let loss = units::percent(capacity.max_loss);
        return format!(
            "the server takes {bound}{} with p99 within {p99} and loss within {loss}",
            units::rate(capacity.rate)
        );
    }
    if !report.ramp.is_empty() {
        return ramp_result(&report.ramp);
    }
    match &report.recovery {
        Some(recovery) => {
            let state = if report
                .phases
                .iter()
                .all(|phase| phase.name == "register" || phase.recovery.is_none())
            {
                "registered"
            } else {
                "back"
            };
            match recovery.all_ms {
                Some(all_ms) => format!(
                    "all {devices} devices were {state} in {}",
                    units::milliseconds(all_ms)
                ),
                None => format!("{} of {devices} devices were {state}", count(recovery.back)),
            }
        }
        None if report.phases.is_empty() => format!(
            "{} records of {} devices were checked",
            count(report.audit.checked),
            count(report.audit.devices)
        ),
        None => {
            let p99 = units::microseconds(report.figures.latency_us.p99);
            format!(
                "{} of {} updates were accepted, with a p99 of {p99}",
                count(counts.accepted),
                count(counts.sent)
            )
        }
    }
}

/// It names no offered rate, because a step may be within lax limits and still not keep up.
fn ramp_result(steps: &[RampStep]) -> String {
    let within = steps.iter().filter(|step| step.within_limits).count();
    let accepted = steps.iter().map(|step| step.accepted_per_second);
    format!(
        "{within} of {} steps kept within the limits, and the highest accepted rate was {}",
        steps.len(),
        units::rate(accepted.fold(0.0, f64::max))
    )
}
