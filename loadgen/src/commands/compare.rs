//! `compare`: the same reboot with each strategy.

use std::time::Duration;

use clap::ValueEnum;

use super::setup;
use crate::cli::{CompareArgs, spelling};
use crate::device::strategy::Strategy;
use crate::drive::{Pace, Plan, Work};
use crate::error::Result;
use crate::report::figures::Measured;
use crate::report::thresholds::Thresholds;
use crate::results::StrategyCost;
use crate::time::nanoseconds;

pub(super) fn run(args: &CompareArgs) -> Result<bool> {
    let mut session = setup::scenario(
        "compare",
        &args.load,
        Strategy::Ras,
        Duration::from_secs(60),
    )?;
    session.report.settings.strategy = None;
    for (position, &strategy) in Strategy::value_variants().iter().enumerate() {
        if position > 0 {
            session.next_fleet()?;
        }
        let name = spelling(&strategy);
        session.settings.strategy = strategy;
        if !session.register_fleet(&format!("register for {name}"))? {
            break;
        }
        let pace = Pace::Jitter {
            max: nanoseconds(args.jitter),
            groups: 1,
            group_gap: 0,
        };
        let Some(phase) = session.run(Plan {
            name: name.clone(),
            work: Work::Reboot,
            pace,
            measured: true,
        })?
        else {
            break;
        };
        let mut cost = cost_per_reboot(name, phase, args.load.fleet.devices);
        // Stale records are the finding, not a fault, where nothing promised to remove them.
        let excused = strategy == Strategy::Naive
            || (strategy == Strategy::Ras && phase.tally.counts.ras_not_echoed > 0);
        let mut audit = session.audit();
        cost.stale = audit.performed.then_some(audit.stale);
        if excused {
            audit.stale = 0;
            audit
                .findings
                .retain(|finding| !finding.starts_with("stale"));
        }
        session.report.audit.absorb(audit);
        session.report.comparison.push(cost);
        if session.is_interrupted() {
            break;
        }
    }
    session.total(|_| true);
    session.check_thresholds(&Thresholds::NO_LOSS);
    session.finish()
}

/// The audit comes later, so the count of stale records is left empty.
fn cost_per_reboot(strategy: String, phase: &Measured, devices: u32) -> StrategyCost {
    let traffic = &phase.tally.traffic;
    let unlisted = &phase.tally.unlisted.0;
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
