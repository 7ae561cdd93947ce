//! `storm`: a fleet registers, loses power, and comes back.

use std::cmp::Reverse;
use std::time::Duration;

use super::setup;
use crate::cli::{Event, StormArgs};
use crate::device::timing::{MAX_JITTER, MAX_SERVER_CHANGE_JITTER};
use crate::error::Result;
use crate::load::{Pace, Plan, Work};
use crate::report::units;
use crate::results::Recovery;
use crate::scenario::Scenario;
use crate::time::nanoseconds;

pub(super) fn run(args: &StormArgs) -> Result<bool> {
    let mut scenario =
        setup::scenario("storm", &args.load, args.strategy, Duration::from_secs(60))?;
    let recovery = run_phases(&mut scenario, args)?;
    scenario.report.audit = scenario.audit();
    scenario.sum_phases(|_| true);
    scenario.check_thresholds(&setup::thresholds(&args.thresholds));
    if let (Some(limit), Some(recovery)) = (args.max_recovery, &recovery) {
        scenario
            .report
            .failures
            .extend(late_recovery(recovery, limit));
    }
    scenario.report.recovery = recovery;
    scenario.finish()
}

/// Returns the recovery of the slowest wave or, with `--waves 0`, that of the registration.
fn run_phases(scenario: &mut Scenario, args: &StormArgs) -> Result<Option<Recovery>> {
    let registration = scenario.run(Plan {
        name: "register".to_owned(),
        work: Work::Renew,
        pace: pace(args, MAX_SERVER_CHANGE_JITTER),
        measured: true,
    })?;
    let anyone_registered = registration.is_some_and(|phase| phase.stats.counts.accepted > 0);
    if args.waves == 0 {
        let recovery = registration.and_then(|phase| phase.summary.recovery.clone());
        if anyone_registered {
            hold(scenario, args, 0)?;
        }
        return Ok(recovery);
    }
    if !anyone_registered {
        return Ok(None);
    }
    let mut recoveries = Vec::new();
    for wave in 1..=args.waves {
        let phase = scenario.run(wave_plan(args, wave))?;
        recoveries.extend(phase.and_then(|phase| phase.summary.recovery.clone()));
        hold(scenario, args, wave)?;
    }
    // The bits of positive floats sort as their values do.
    let slowness =
        |recovery: &Recovery| (Reverse(recovery.back), recovery.all_ms.map(f64::to_bits));
    Ok(recoveries.into_iter().max_by_key(slowness))
}

fn wave_plan(args: &StormArgs, wave: u32) -> Plan {
    let (name, work, jitter) = match args.event {
        Event::PowerCut => ("reboot", Work::Reboot, MAX_JITTER),
        Event::ServerChange => ("server-change", Work::Renew, MAX_SERVER_CHANGE_JITTER),
    };
    Plan {
        name: phase_name(args, name, wave),
        work,
        pace: pace(args, jitter),
        measured: true,
    }
}

/// Keeps the fleet up for `--hold`, in which time it only renews its leases.
fn hold(scenario: &mut Scenario, args: &StormArgs, wave: u32) -> Result<()> {
    if !args.hold.is_zero() {
        scenario.run(Plan {
            name: phase_name(args, "hold", wave),
            work: Work::Renew,
            pace: Pace::Idle {
                duration: nanoseconds(args.hold),
            },
            measured: true,
        })?;
    }
    Ok(())
}

fn pace(args: &StormArgs, default_jitter: u64) -> Pace {
    match args.window {
        Some(window) => Pace::Window(window),
        None => Pace::Jitter {
            max: args.jitter.map_or(default_jitter, nanoseconds),
            groups: args.groups,
            group_gap: nanoseconds(args.group_gap),
        },
    }
}

fn phase_name(args: &StormArgs, name: &str, wave: u32) -> String {
    if args.waves > 1 {
        format!("{name} {wave}")
    } else {
        name.to_owned()
    }
}

/// The failure to report if the whole fleet was not back within `limit`.
fn late_recovery(recovery: &Recovery, limit: Duration) -> Option<String> {
    let limit_s = limit.as_secs_f64();
    let actual = match recovery.all_ms {
        Some(all_ms) if all_ms <= limit_s * 1e3 => return None,
        Some(all_ms) => format!("it took {}", units::milliseconds(all_ms)),
        None => "some never returned".to_owned(),
    };
    let limit = units::seconds(limit_s);
    Some(format!("the fleet was not back within {limit}: {actual}"))
}
