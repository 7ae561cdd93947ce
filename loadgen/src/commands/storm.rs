//! `storm`: a fleet registers, loses power, and comes back.

use std::time::Duration;

use super::setup;
use crate::cli::{Event, StormArgs};
use crate::device::timing::{MAX_JITTER, MAX_SERVER_CHANGE_JITTER};
use crate::drive::{Pace, Plan, Work};
use crate::error::Result;
use crate::report::units;
use crate::results::Recovery;
use crate::time::nanoseconds;

pub(super) fn run(args: &StormArgs) -> Result<bool> {
    let mut session = setup::scenario("storm", &args.load, args.strategy, Duration::from_secs(60))?;
    let pace = |usual_jitter| match args.window {
        Some(window) => Pace::Window(window),
        None => Pace::Jitter {
            max: args.jitter.map_or(usual_jitter, nanoseconds),
            groups: args.groups,
            group_gap: nanoseconds(args.group_gap),
        },
    };
    let (event, work, jitter) = match args.event {
        Event::PowerCut => ("reboot", Work::Reboot, MAX_JITTER),
        Event::ServerChange => ("server-change", Work::Renew, MAX_SERVER_CHANGE_JITTER),
    };
    let plan = |name: String, work, pace| Plan {
        name,
        work,
        pace,
        measured: true,
    };
    let numbered = |name: &str, wave| {
        if args.waves > 1 {
            format!("{name} {wave}")
        } else {
            name.to_owned()
        }
    };

    let first = session.run(plan("register".to_owned(), Work::Renew, pace(MAX_JITTER)))?;
    let anyone_registered = first.is_some_and(|phase| phase.tally.counts.accepted > 0);
    let first_recovery = first.and_then(|phase| phase.summary.recovery.clone());
    let waves = if anyone_registered { args.waves } else { 0 };
    let mut recoveries: Vec<Recovery> = Vec::new();
    for wave in waves.min(1)..=waves {
        if wave > 0 {
            let phase = session.run(plan(numbered(event, wave), work, pace(jitter)))?;
            recoveries.extend(phase.and_then(|phase| phase.summary.recovery.clone()));
        }
        if anyone_registered && !args.hold.is_zero() {
            session.run(plan(
                numbered("hold", wave),
                Work::Renew,
                Pace::Idle {
                    duration: nanoseconds(args.hold),
                },
            ))?;
        }
    }

    session.report.audit = session.audit();
    session.total(|_| true);
    session.check_thresholds(&setup::thresholds(&args.thresholds));
    let report = &mut session.report;
    let slowness = |recovery: &Recovery| {
        (
            std::cmp::Reverse(recovery.back),
            recovery.all_ms.map(f64::to_bits),
        )
    };
    report.recovery = recoveries
        .into_iter()
        .max_by_key(slowness)
        .or(first_recovery.filter(|_| args.waves == 0));

    if let (Some(limit), Some(recovery)) = (args.max_recovery, &report.recovery) {
        let limit_s = limit.as_secs_f64();
        if recovery.all_ms.is_none_or(|all_ms| all_ms > limit_s * 1e3) {
            let actual = recovery
                .all_ms
                .map_or("some never returned".to_owned(), |ms| {
                    format!("it took {}", units::milliseconds(ms))
                });
            report.failures.push(format!(
                "the fleet was not back within {}: {actual}",
                units::seconds(limit_s)
            ));
        }
    }
    session.finish()
}
