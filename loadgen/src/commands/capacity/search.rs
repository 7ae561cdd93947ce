//! The search for the highest rate. It has no I/O and no clock, so tests can run it on a model.

use crate::error::Result;
use crate::limits::MAX_DRAIN_S;
use crate::report::units;
use crate::results::{Bound, Trial};
use crate::time::{MILLISECOND, SECOND};

/// Halvings of the starting rate before the search concludes that no rate will do.
const MAX_HALVINGS: i32 = 6;
/// A probe that is answered this soon met no queue that could spoil a trial.
const PROMPT: u64 = 5 * MILLISECOND;

/// The server under test. Both methods return `None` once the run is interrupted.
pub(super) trait Subject {
    /// Offers `rate` for the length of a trial.
    fn trial(&mut self, rate: f64) -> Result<Option<Offered>>;
    /// Sends a few updates, which queue behind whatever the server still holds.
    fn probe(&mut self) -> Result<Option<Probe>>;
}

pub(super) struct Offered {
    pub(super) trial: Trial,
    /// Some messages got no reply, so the server may still be working on them.
    pub(super) may_be_queued: bool,
}

pub(super) struct Probe {
    /// The latency of the slowest update, or `None` if one got no reply.
    pub(super) slowest: Option<u64>,
    pub(super) duration: u64,
}

/// Doubles or halves the rate until the limit lies between two trials, then bisects.
pub(super) struct Search {
    start: f64,
    ceiling: f64,
    precision: f64,
    pub(super) passed: Option<f64>,
    failed: Option<f64>,
    /// The rate of the trial from which the server did not recover.
    stuck_after: Option<f64>,
    pub(super) bound: Bound,
    pub(super) trials: Vec<Trial>,
}

impl Search {
    pub(super) fn new(start: f64, ceiling: f64, precision: f64) -> Self {
        Self {
            start: start.min(ceiling),
            ceiling,
            precision,
            passed: None,
            failed: None,
            stuck_after: None,
            bound: Bound::MaxRate,
            trials: Vec::new(),
        }
    }

    /// Runs trials until the search ends or the run is interrupted. It leaves the server drained.
    pub(super) fn run(&mut self, subject: &mut impl Subject) -> Result<()> {
        while let Some(rate) = self.next_rate()
            && let Some(offered) = subject.trial(rate)?
        {
            self.record(offered.trial);
            if offered.may_be_queued && stays_busy(subject)? {
                self.stuck_after = Some(rate);
                self.bound = Bound::Server;
                break;
            }
        }
        Ok(())
    }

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

    fn record(&mut self, trial: Trial) {
        // A rate must fail twice, so that one disturbed trial does not end the search.
        let is_repeat = self.trials.last().map(|last| last.rate) == Some(trial.rate);
        if trial.passed {
            self.passed = Some(trial.rate);
        } else if is_repeat {
            self.failed = Some(trial.rate);
            self.bound = if trial.generator_limited {
                Bound::Generator
            } else {
                Bound::Server
            };
        }
        self.trials.push(trial);
    }

    /// The failure to report if the search found no rate, or none that is high enough.
    pub(super) fn failure(&self, min_rate: Option<f64>) -> Option<String> {
        if let Some(rate) = self.stuck_after {
            return Some(format!(
                "the server had not recovered {MAX_DRAIN_S} s after the trial at {}",
                units::rate(rate)
            ));
        }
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

/// Waits until the server has worked off its queue. Returns true if that takes too long.
///
/// A distant or slow server is never prompt. It has drained once probes no longer get much quicker.
fn stays_busy(subject: &mut impl Subject) -> Result<bool> {
    let mut waited = 0;
    let mut previous = None;
    while let Some(probe) = subject.probe()? {
        if let Some(latency) = probe.slowest
            && (latency <= PROMPT || previous.is_some_and(|before| latency >= before / 2))
        {
            break;
        }
        previous = probe.slowest;
        waited += probe.duration;
        if waited >= MAX_DRAIN_S * SECOND {
            return Ok(true);
        }
    }
    Ok(false)
}
