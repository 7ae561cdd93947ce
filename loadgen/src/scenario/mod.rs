//! One run of a scenario: a fleet, the phases that it has been through, and the report.

mod preflight;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::audit::{Auditor, audit_all};
use crate::device::fleet::{Fleet, FleetSpec};
use crate::error::{Error, Result};
use crate::load::{self, Device, Pace, PhaseContext, Plan, Settings, Stats, Work};
use crate::progress::Progress;
use crate::report::figures::{self, PhaseResult};
use crate::report::outputs::Outputs;
use crate::report::thresholds::Thresholds;
use crate::report::{summary, units, verdict};
use crate::results::{Audit, Report};
use crate::time::{nanoseconds, unix_ms};
use crate::{interrupt, resources};

/// Updates in flight while a fleet is set up. A server's default socket buffer holds the first
/// number. The others are for a server whose queue turns out to be shorter.
const SETUP_WINDOWS: [u32; 3] = [64, 8, 1];
const SETUP_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) struct Scenario {
    pub(crate) settings: Settings,
    progress: Progress,
    pub(crate) phases: Vec<PhaseResult>,
    pub(crate) report: Report,
    outputs: Outputs,
    fleet: Fleet,
    devices: Vec<Device>,
    auditors: Vec<Auditor>,
    start: Instant,
    interrupted: Arc<AtomicBool>,
}

impl Scenario {
    /// Checks the servers and makes the fleet. `report` holds the settings and no results yet.
    pub(crate) fn start(
        settings: Settings,
        spec: FleetSpec,
        auditors: Vec<Auditor>,
        outputs: Outputs,
        mut report: Report,
    ) -> Result<Self> {
        let progress = Progress::new(outputs.quiet);
        progress.note(&summary::headline(&report));
        preflight::check_registrar(&spec, &settings)?;
        for auditor in &auditors {
            let advice = |error| {
                Error::Run(format!(
                    "{error}; name another with --audit-server, or use --no-audit"
                ))
            };
            auditor.check_server(&spec).map_err(advice)?;
        }

        let (fleet, devices) = make_fleet(spec, &settings, &mut report)?;
        let interrupted = interrupt::install_handlers()?;
        report.started_unix_ms = unix_ms();
        let start = Instant::now();
        Ok(Self {
            settings,
            progress,
            phases: Vec::new(),
            report,
            outputs,
            fleet,
            devices,
            auditors,
            start,
            interrupted,
        })
    }

    /// Replaces the fleet with a new one, whose seed is one higher.
    pub(crate) fn next_fleet(&mut self) -> Result<()> {
        let mut spec = self.fleet.spec.clone();
        spec.seed += 1;
        (self.fleet, self.devices) = make_fleet(spec, &self.settings, &mut self.report)?;
        Ok(())
    }

    pub(crate) fn is_interrupted(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }

    /// Runs a phase and returns it, unless the run has been interrupted.
    pub(crate) fn run(&mut self, plan: Plan) -> Result<Option<&PhaseResult>> {
        if self.is_interrupted() {
            return Ok(None);
        }
        let mut settings = self.settings.clone();
        if !plan.measured {
            settings.timeout = settings.timeout.max(nanoseconds(SETUP_TIMEOUT));
        }
        let context = PhaseContext {
            fleet: &self.fleet,
            settings: &settings,
            plan: &plan,
            run_start: self.start,
            interrupted: &self.interrupted,
        };
        let cpu_before = resources::process_cpu();
        let (stats, began) = load::run(&context, &mut self.devices, &self.progress)?;
        let phase = PhaseResult::new(
            &plan,
            stats,
            self.fleet.spec.devices,
            began - self.start,
            resources::process_cpu() - cpu_before,
        );
        let counts = &phase.stats.counts;
        self.progress.note(&format!(
            "{}: {} of {} accepted in {}, p99 {}",
            plan.name,
            units::count(counts.accepted),
            units::count(counts.sent),
            units::seconds(phase.summary.duration_s),
            units::microseconds(phase.summary.figures.latency_us.p99)
        ));
        self.phases.push(phase);
        Ok(self.phases.last())
    }

    /// Runs a set-up phase that stays out of the report, unless the run has been interrupted.
    pub(crate) fn run_unreported(&mut self, plan: &Plan) -> Result<Option<Stats>> {
        let settings = Settings {
            timeout: self.settings.timeout.max(nanoseconds(SETUP_TIMEOUT)),
            ..self.settings.clone()
        };
        let context = PhaseContext {
            fleet: &self.fleet,
            settings: &settings,
            plan,
            run_start: self.start,
            interrupted: &self.interrupted,
        };
        let (stats, _) = load::run(&context, &mut self.devices, &self.progress)?;
        Ok((!stats.interrupted).then_some(stats))
    }

    /// Registers the fleet in a set-up phase, and returns whether that worked. If not, the report
    /// says why.
    pub(crate) fn register_fleet(&mut self, name: &str) -> Result<bool> {
        let mut missed = Vec::new();
        for window in SETUP_WINDOWS {
            let plan = Plan {
                name: name.to_owned(),
                work: Work::Renew,
                pace: Pace::Window(window),
                measured: false,
            };
            let Some(phase) = self.run(plan)? else {
                return Ok(false);
            };
            missed = Thresholds::NO_LOSS.missed_by(&phase.summary.figures);
            let counts = &phase.stats.counts;
            let may_have_overflowed =
                counts.lost > 0 && counts.accepted > 0 && counts.not_started == 0;
            if !may_have_overflowed {
                break;
            }
        }
        let registered = missed.is_empty() && !self.is_interrupted();
        let failures = missed.iter().map(|failure| format!("{name}: {failure}"));
        self.report.failures.extend(failures);
        Ok(registered)
    }

    pub(crate) fn audit(&self) -> Audit {
        if self.is_interrupted() {
            return Audit::default();
        }
        let registered = |index: u32| self.devices[index as usize].registered_as(index);
        audit_all(
            &self.auditors,
            &self.fleet.spec,
            &registered,
            self.progress,
            &self.interrupted,
        )
    }

    /// Sums the measured phases into the report's totals. `is_included` selects them by position,
    /// and the others no longer count as measured.
    pub(crate) fn sum_phases(&mut self, is_included: impl Fn(usize) -> bool) {
        let mut total = Stats::default();
        for (position, phase) in self.phases.iter_mut().enumerate() {
            phase.summary.measured &= is_included(position);
            if phase.summary.measured {
                total.merge(&phase.stats);
            }
        }
        self.report.figures = figures::figures(&total);
        self.report.phases = self
            .phases
            .iter()
            .map(|phase| phase.summary.clone())
            .collect();
    }

    /// Fails the run for each threshold that its totals miss.
    pub(crate) fn check_thresholds(&mut self, thresholds: &Thresholds) {
        let missed = thresholds.missed_by(&self.report.figures);
        self.report.failures.extend(missed);
    }

    /// Adds the verdicts that every scenario has, and writes the outputs.
    pub(crate) fn finish(mut self) -> Result<bool> {
        self.report.interrupted = self.is_interrupted();
        verdict::conclude(&mut self.report);
        self.outputs.write(&self.report, &self.phases)?;
        Ok(self.report.passed)
    }
}

fn make_fleet(
    spec: FleetSpec,
    settings: &Settings,
    report: &mut Report,
) -> Result<(Fleet, Vec<Device>)> {
    let cpu_before = resources::process_cpu();
    let devices = vec![Device::default(); spec.devices as usize];
    let fleet = Fleet::new(spec);
    report.generator.key_cpu_s += (resources::process_cpu() - cpu_before).as_secs_f64();
    if settings.mix.conflicts > 0.0 {
        preflight::register_contested_name(&fleet, settings)?;
    }
    Ok((fleet, devices))
}
