//! `ramp`: open loops at rising rates.

use std::time::Duration;

use super::setup;
use crate::cli::RampArgs;
use crate::error::Result;
use crate::load::{Pace, Plan};
use crate::results::RampStep;
use crate::scenario::Scenario;
use crate::time::nanoseconds;
use crate::units;

pub(super) fn run(args: &RampArgs) -> Result<bool> {
    let mut scenario = setup::scenario("ramp", &args.load, args.strategy, Duration::from_secs(10))?;
    if scenario.register_fleet("register")? {
        for number in 1..=args.steps {
            run_step(&mut scenario, args, number)?;
        }
        scenario.report.audit = scenario.audit();
    }
    scenario.sum_phases(|_| true);
    scenario.finish()
}

/// The first step that misses a limit fails the run. The others still run, because the curve past
/// that point shows how the server behaves under overload.
fn run_step(scenario: &mut Scenario, args: &RampArgs, number: u32) -> Result<()> {
    let from = args.from.unwrap_or(args.to / f64::from(args.steps));
    let rate = from + (args.to - from) * f64::from(number - 1) / f64::from(args.steps - 1);
    let phase = scenario.run(Plan {
        name: format!("step {number}"),
        work: args.work,
        pace: Pace::Rate {
            per_second: rate,
            duration: nanoseconds(args.step_time),
        },
        measured: true,
    })?;
    let Some(phase) = phase.filter(|phase| !phase.stats.interrupted) else {
        return Ok(());
    };
    let figures = &phase.summary.figures;
    let missed = setup::thresholds(&args.thresholds).missed_by(figures);
    let step = RampStep {
        name: phase.summary.name.clone(),
        rate,
        accepted_per_second: phase.summary.accepted_per_second,
        latency_us: figures.latency_us.clone(),
        loss: figures.counts.loss(),
        within_limits: missed.is_empty(),
    };
    let report = &mut scenario.report;
    if report.ramp.iter().all(|earlier| earlier.within_limits) {
        let at_rate = |failure| format!("at {}, {failure}", units::rate(rate));
        report.failures.extend(missed.iter().map(at_rate));
    }
    report.ramp.push(step);
    Ok(())
}
