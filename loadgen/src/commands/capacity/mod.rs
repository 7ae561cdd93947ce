//! `capacity`: the highest open-loop rate that meets a latency and loss target.

mod live;
mod search;
#[cfg(test)]
mod simulation;
mod target;

use std::time::Duration;

use self::live::LiveServer;
use self::search::Search;
use self::target::Target;
use super::setup;
use crate::cli::CapacityArgs;
use crate::device::timing::{self, MAX_JITTER, MIN_JITTER};
use crate::error::{Error, Result};
use crate::results::{Bound, Capacity, FleetSize};
use crate::time::{SECOND, nanoseconds};

const FINEST_PRECISION: f64 = 0.001;

pub(super) fn run(args: &CapacityArgs) -> Result<bool> {
    check(args)?;
    let target = Target {
        max_p99: args.thresholds.max_p99.unwrap_or_default(),
        max_loss: args.thresholds.max_loss,
        trial: args.trial,
    };
    let timeout = default_timeout(target.max_p99);
    let mut scenario = setup::scenario("capacity", &args.load, args.strategy, timeout)?;
    let mut search = Search::new(args.start_rate, args.max_rate, args.precision);

    let registered = scenario.register_fleet("register")?;
    let mut server = LiveServer {
        scenario: &mut scenario,
        target,
        work: args.work,
        best_phase: None,
    };
    if registered {
        search.run(&mut server)?;
    }
    let best_phase = server.best_phase;
    if scenario.is_interrupted() {
        search.bound = Bound::Interrupt;
    }
    if registered {
        scenario.report.audit = scenario.audit();
    }
    let reported_phase = best_phase.unwrap_or(scenario.phases.len().saturating_sub(1));
    scenario.sum_phases(|position| position == reported_phase);

    let report = &mut scenario.report;
    let rate = search.passed.unwrap_or(0.0);
    let lease_s = report
        .figures
        .granted_lease_s
        .unwrap_or(args.load.updates.options.lease);
    report.failures.extend(search.failure(args.min_rate));
    report.capacity = Some(Capacity {
        rate,
        bound: search.bound,
        max_p99_us: target.max_p99.as_micros() as u64,
        max_loss: target.max_loss,
        fleet: fleet_size(rate, lease_s, args.recovery),
        trials: search.trials,
    });
    scenario.finish()
}

fn check(args: &CapacityArgs) -> Result<()> {
    let problem = if args.precision < FINEST_PRECISION {
        "--precision must be at least 0.1%"
    } else if args.load.traffic.loss >= 1.0 {
        "with --loss 100% no update reaches the server, so there is no capacity to find"
    } else {
        return Ok(());
    };
    Err(Error::Settings(problem.to_owned()))
}

/// With the default target this ends before a device's first retransmission, so that a dropped
/// update counts as lost and not as slow.
fn default_timeout(max_p99: Duration) -> Duration {
    Duration::from_secs(1).max(max_p99 * 2)
}

/// The fleets that a server with this capacity can carry.
///
/// Devices retry at about the same times, so after a power cut the server gets bursts with silence
/// between them. A burst lasts at least as long as the jitter, and the estimate counts only that
/// time.
fn fleet_size(rate: f64, lease_s: u32, recovery: Duration) -> FleetSize {
    let devices_in = |time: u64| (rate * time as f64 / SECOND as f64) as u64;
    let per_burst = devices_in(MAX_JITTER - MIN_JITTER);
    FleetSize {
        renewing: devices_in(timing::renewal_after(lease_s)),
        first_try: per_burst,
        within_recovery: per_burst * u64::from(timing::tries_within(nanoseconds(recovery))),
        recovery_s: recovery.as_secs_f64(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_becomes_a_fleet_size() {
        let fleet = fleet_size(10_000.0, 7200, Duration::from_secs(60));
        assert_eq!(
            (fleet.renewing, fleet.first_try, fleet.within_recovery),
            (70_800_000, 6900, 41_400)
        );
    }
}
