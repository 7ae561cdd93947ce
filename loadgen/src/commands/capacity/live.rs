//! Runs the trials and probes of a search against a real server.

use super::search::{Offered, Probe, Subject};
use super::target::Target;
use crate::error::Result;
use crate::limits::MAX_RATE;
use crate::load::{Pace, Plan, Work};
use crate::report::units;
use crate::results::Trial;
use crate::scenario::Scenario;
use crate::time::{MILLISECOND, SECOND, nanoseconds};

/// Four updates from different devices, because a server may have a queue for each of its threads.
const PROBE: Pace = Pace::Rate {
    per_second: 100.0,
    duration: 40 * MILLISECOND,
};

pub(super) struct LiveServer<'a> {
    pub(super) scenario: &'a mut Scenario,
    pub(super) target: Target,
    pub(super) work: Work,
    /// The position, among the scenario's phases, of the fastest trial that passed.
    pub(super) best_phase: Option<usize>,
}

impl LiveServer<'_> {
    /// Whether all devices can be busy at `per_second` even though the server meets the target.
    fn is_fleet_small(&self, per_second: f64) -> bool {
        let settings = &self.scenario.settings;
        // A device whose update or reply was dropped on purpose may wait out its whole timeout.
        let dropped = 1.0 - (1.0 - settings.mix.impairment.loss).powi(2);
        let timeout_s = settings.timeout as f64 / SECOND as f64;
        let busy_s = self.target.max_p99.as_secs_f64() + dropped * timeout_s;
        f64::from(self.scenario.report.settings.devices) < per_second * busy_s
    }
}

/// The rate at which devices must send for `rate` to reach the server through injected `loss`.
pub(super) fn sending_rate(rate: f64, loss: f64) -> f64 {
    (rate / (1.0 - loss)).min(MAX_RATE)
}

impl Subject for LiveServer<'_> {
    fn trial(&mut self, rate: f64) -> Result<Option<Offered>> {
        let per_second = sending_rate(rate, self.scenario.settings.mix.impairment.loss);
        let is_fleet_small = self.is_fleet_small(per_second);
        let plan = Plan {
            name: format!("trial {}", units::rate(rate)),
            work: self.work,
            pace: Pace::Rate {
                per_second,
                duration: nanoseconds(self.target.trial),
            },
            measured: true,
        };
        let Some(phase) = self.scenario.run(plan)? else {
            return Ok(None);
        };
        let summary = &phase.summary;
        let figures = &summary.figures;
        let counts = &figures.counts;
        let judgement = self.target.judge(rate, &phase.stats.spared);
        let trial = Trial {
            rate,
            accepted_per_second: summary.accepted_per_second,
            p50_us: figures.latency_us.p50,
            p99_us: figures.latency_us.p99,
            loss: counts.loss(),
            passed: judgement.missed.is_none(),
            generator_limited: summary.generator_limit.is_some()
                || (is_fleet_small && counts.waited_for_device > 0),
            judged: Some(judgement),
        };
        let may_be_queued = counts.lost + counts.retransmissions + figures.queries.lost > 0;
        if self.scenario.is_interrupted() {
            return Ok(None);
        }
        if trial.passed {
            self.best_phase = Some(self.scenario.phases.len() - 1);
        }
        Ok(Some(Offered {
            trial,
            may_be_queued,
        }))
    }

    /// A probe does the same work as a trial, because a server may answer a query or a removal
    /// without queueing it.
    fn probe(&mut self) -> Result<Option<Probe>> {
        let stats = self.scenario.run_unreported(&Plan {
            name: "drain".to_owned(),
            work: self.work,
            pace: PROBE,
            measured: false,
        })?;
        Ok(stats.map(|stats| Probe {
            slowest: (stats.counts.lost == 0).then(|| stats.latency.quantile(1.0)),
            duration: stats.duration,
        }))
    }
}
