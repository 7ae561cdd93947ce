//! `capacity`: the highest open-loop rate that meets a latency and loss target.

use std::time::Duration;

use hickory_proto::rr::RecordType;

use super::setup;
use crate::cli::CapacityArgs;
use crate::device::timing::{self, MAX_JITTER, MIN_JITTER};
use crate::error::{Error, Result};
use crate::load::{Pace, Plan};
use crate::net::client::Client;
use crate::report::units;
use crate::results::{Bound, Capacity, FleetSize, Trial};
use crate::scenario::Scenario;
use crate::time::{SECOND, nanoseconds};

/// Halvings of the starting rate before the search concludes that no rate will do.
const MAX_HALVINGS: i32 = 6;
const FINEST_PRECISION: f64 = 0.001;

/// Doubles or halves the rate until the limit lies between two trials, then bisects.
struct Search {
    start: f64,
    ceiling: f64,
    precision: f64,
    passed: Option<f64>,
    failed: Option<f64>,
}

impl Search {
    fn next_rate(&self) -> Option<f64> {
        match (self.passed, self.failed) {
            (None, None) => Some(self.start),
            (Some(passed), None) => (passed < self.ceiling).then(|| self.ceiling.min(passed * 2.0)),
            (None, Some(failed)) => {
                Some(failed / 2.0).filter(|&rate| rate >= self.start / 2f64.powi(MAX_HALVINGS))
            }
            (Some(passed), Some(failed)) => {
                debug_assert!(passed < failed);
                (failed > passed * (1.0 + self.precision)).then(|| passed.midpoint(failed))
            }
        }
    }

    fn record(&mut self, rate: f64, passed: bool) {
        if passed {
            self.passed = Some(rate);
        } else {
            self.failed = Some(rate);
        }
    }

    /// The failure to report if the search found no rate, or none that is high enough.
    fn failure(&self, min_rate: Option<f64>) -> Option<String> {
        match (self.passed, self.failed, min_rate) {
            (None, Some(lowest), _) => Some(format!(
                "no rate met the target, not even {}",
                units::rate(lowest)
            )),
            (Some(rate), _, Some(min)) if rate < min => Some(format!(
                "the capacity of {} is below --min-rate {}",
                units::rate(rate),
                units::rate(min)
            )),
            _ => None,
        }
    }
}

pub(super) fn run(args: &CapacityArgs) -> Result<bool> {
    if args.precision < FINEST_PRECISION {
        return Err(Error::Settings(
            "--precision must be at least 0.1%".to_owned(),
        ));
    }
    let max_p99 = args.thresholds.max_p99.unwrap_or_default();
    // By default this ends before a device's first retransmission, so that a dropped update counts
    // as lost and not as slow.
    let timeout = Duration::from_secs(1).max(max_p99 * 2);
    let mut scenario = setup::scenario("capacity", &args.load, args.strategy, timeout)?;
    let mut search = Search {
        start: args.start_rate.min(args.max_rate),
        ceiling: args.max_rate,
        precision: args.precision,
        passed: None,
        failed: None,
    };

    let registered = scenario.register_fleet("register")?;
    let mut trials = Trials {
        all: Vec::new(),
        best_phase: None,
        bound: Bound::MaxRate,
    };
    if registered {
        trials.run(&mut scenario, &mut search, args)?;
    }
    if scenario.is_interrupted() {
        trials.bound = Bound::Interrupt;
    }
    if registered {
        scenario.report.audit = scenario.audit();
    }
    let last_phase = scenario.phases.len().saturating_sub(1);
    let reported_phase = trials.best_phase.unwrap_or(last_phase);
    scenario.sum_phases(|position| position == reported_phase);

    let report = &mut scenario.report;
    let rate = search.passed.unwrap_or(0.0);
    let lease_s = report
        .figures
        .granted_lease_s
        .unwrap_or(args.load.updates.options.lease);
    report.capacity = Some(Capacity {
        rate,
        bound: trials.bound,
        max_p99_us: max_p99.as_micros() as u64,
        max_loss: args.thresholds.max_loss,
        fleet: fleet_size(rate, lease_s, args.recovery),
        trials: trials.all,
    });
    report.failures.extend(search.failure(args.min_rate));
    scenario.finish()
}

/// The trials of a search so far.
struct Trials {
    all: Vec<Trial>,
    /// The position, among the scenario's phases, of the fastest trial that passed.
    best_phase: Option<usize>,
    bound: Bound,
}

impl Trials {
    /// Runs trials until the search ends or the run is interrupted.
    fn run(
        &mut self,
        scenario: &mut Scenario,
        search: &mut Search,
        args: &CapacityArgs,
    ) -> Result<()> {
        while let Some(rate) = search.next_rate()
            && let Some(trial) = run_trial(scenario, args, rate)?
        {
            if trial.passed {
                self.best_phase = Some(scenario.phases.len() - 1);
                search.record(rate, true);
            } else {
                let_server_drain(scenario, args);
                // A rate must fail twice, so that one disturbed trial does not end the search.
                if self.all.last().is_some_and(|last| last.rate == rate) {
                    search.record(rate, false);
                    self.bound = if trial.generator_limited {
                        Bound::Generator
                    } else {
                        Bound::Server
                    };
                }
            }
            self.all.push(trial);
        }
        Ok(())
    }
}

/// Runs one phase at `rate`. Returns `None` if the run was interrupted.
fn run_trial(scenario: &mut Scenario, args: &CapacityArgs, rate: f64) -> Result<Option<Trial>> {
    let pace = Pace::Rate {
        per_second: rate,
        duration: nanoseconds(args.trial),
    };
    let plan = Plan {
        name: format!("trial {}", units::rate(rate)),
        work: args.work,
        pace,
        measured: true,
    };
    // If a device's next turn is due sooner than the latency target, devices can be busy even
    // though the server meets that target.
    let between_turns_s = f64::from(args.load.fleet.devices) / rate;
    let fleet_is_small =
        between_turns_s < args.thresholds.max_p99.unwrap_or_default().as_secs_f64();
    let trial = scenario.run(plan)?.map(|phase| {
        let summary = &phase.summary;
        let figures = &phase.summary.figures;
        Trial {
            rate,
            accepted_per_second: summary.accepted_per_second,
            p50_us: figures.latency_us.p50,
            p99_us: figures.latency_us.p99,
            loss: figures.counts.loss(),
            passed: setup::thresholds(&args.thresholds)
                .missed_by(figures)
                .is_empty(),
            generator_limited: summary.generator_limit.is_some()
                || (fleet_is_small && figures.counts.waited_for_device > 0),
        }
    });
    Ok(trial.filter(|_| !scenario.is_interrupted()))
}

/// Waits until an overloaded server has worked off its queue. A query queues behind the updates, so
/// its answer shows that they are gone. Without an answer, the timeout has given the server that
/// time.
fn let_server_drain(scenario: &Scenario, args: &CapacityArgs) {
    if let Ok(mut client) = Client::new(&scenario.settings.endpoint) {
        let _ = client.query(&args.load.server.zone, RecordType::SOA);
    }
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

    fn search(limit: f64, ceiling: f64) -> Option<f64> {
        let mut search = Search {
            start: 1000.0,
            ceiling,
            precision: 0.05,
            passed: None,
            failed: None,
        };
        while let Some(rate) = search.next_rate() {
            assert!(rate <= ceiling);
            search.record(rate, rate <= limit);
        }
        search.passed
    }

    #[test]
    fn the_search_ends_just_below_the_limit() {
        for limit in [16.0, 333.0, 1000.0, 1001.0, 57_000.0, 2e6] {
            assert!(
                (limit / 1.05..=limit).contains(&search(limit, 1e7).unwrap()),
                "{limit}"
            );
        }
        assert_eq!(search(1e9, 5000.0), Some(5000.0));
        assert_eq!(search(15.0, 1e7), None);
    }

    #[test]
    fn a_rate_becomes_a_fleet_size() {
        let fleet = fleet_size(10_000.0, 7200, Duration::from_secs(60));
        assert_eq!(
            (fleet.renewing, fleet.first_try, fleet.within_recovery),
            (70_800_000, 6900, 41_400)
        );
    }
}
