//! `compare`: the same reboot with each strategy.

use std::time::Duration;

use clap::ValueEnum;

use super::setup;
use crate::cli::{CompareArgs, choice_name};
use crate::device::strategy::Strategy;
use crate::error::Result;
use crate::load::{Pace, Plan, Work};
use crate::report::figures::PhaseResult;
use crate::report::thresholds::Thresholds;
use crate::results::StrategyCost;
use crate::time::nanoseconds;

pub(super) fn run(args: &CompareArgs) -> Result<bool> {
    let mut scenario = setup::scenario(
        "compare",
        &args.load,
        Strategy::Ras,
        Duration::from_secs(60),
    )?;
    scenario.report.settings.strategy = None;
    for (position, &strategy) in Strategy::value_variants().iter().enumerate() {
        if position > 0 {
            scenario.next_fleet()?;
        }
        let name = choice_name(&strategy);
        scenario.settings.strategy = strategy;
        if !scenario.register_fleet(&format!("register for {name}"))? {
            break;
        }
        let pace = Pace::Jitter {
            max: nanoseconds(args.jitter),
            groups: 1,
            group_gap: 0,
        };
        let Some(phase) = scenario.run(Plan {
            name: name.clone(),
            work: Work::Reboot,
            pace,
            measured: true,
        })?
        else {
            break;
        };
        let mut cost = cost_per_reboot(name, phase, args.load.fleet.devices);
        // Where the registrar never promised to remove stale records, they are a result of the
        // comparison and do not fail the run.
        let excused = strategy == Strategy::Naive
            || (strategy == Strategy::Ras && phase.stats.counts.ras_not_echoed > 0);
        let mut audit = scenario.audit();
        cost.stale = audit.performed.then_some(audit.stale);
        if excused {
            audit.stale = 0;
            audit
                .findings
                .retain(|finding| !finding.starts_with("stale"));
        }
        scenario.report.audit.merge(audit);
        scenario.report.comparison.push(cost);
        if scenario.is_interrupted() {
            break;
        }
    }
    scenario.sum_phases(|_| true);
    scenario.check_thresholds(&Thresholds::NO_LOSS);
    scenario.finish()
}

/// The audit comes later, so the count of stale records is left empty.
fn cost_per_reboot(strategy: String, phase: &PhaseResult, devices: u32) -> StrategyCost {
    let traffic = &phase.stats.traffic;
    let unlisted = &phase.stats.unlisted.0;
    let recovery = phase.summary.recovery.as_ref();
    let per_device = |total: f64| total / f64::from(devices);
    StrategyCost {
        strategy,
        messages: per_device((traffic.requests + traffic.replies) as f64),
        bytes: per_device((traffic.request_bytes + traffic.reply_bytes) as f64),
        radio_frames: per_device(traffic.radio_frames as f64),
        unlisted_ms: per_device(unlisted.mean() * unlisted.len() as f64 / 1e6),
        back_p50_ms: recovery.and_then(|recovery| recovery.p50_ms),
        back_all_ms: recovery.and_then(|recovery| recovery.all_ms),
        stale: None,
    }
}
