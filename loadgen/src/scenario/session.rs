//! What all load scenarios share: a fleet, the phases that it has been through, and the report.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use hickory_proto::op::ResponseCode;

use super::route::Route;
use super::setup;
use crate::audit::Auditor;
use crate::cli::shared::LoadArgs;
use crate::cli::spelling;
use crate::device::fleet::{Fleet, Roster};
use crate::device::message::Envelope;
use crate::device::strategy::Strategy;
use crate::drive::tally::Tally;
use crate::drive::{self, Context, Device, Pace, Plan, Progress, Settings, Work, usage};
use crate::error::{Error, Result};
use crate::net::client::Client;
use crate::net::reply::UpdateReply;
use crate::report::figures::{self, Measured};
use crate::report::model::{Audit, Conditions, Report};
use crate::report::output::Outputs;
use crate::report::{units, verdict};

/// Updates in flight while a fleet is set up: few enough for a default socket buffer.
const SETUP_WINDOW: u32 = 64;
const SETUP_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Session<'a> {
    args: &'a LoadArgs,
    pub(super) settings: Settings,
    pub(super) progress: Progress,
    pub(super) phases: Vec<Measured>,
    pub(super) report: Report,
    outputs: Outputs<'a>,
    fleet: Fleet,
    devices: Vec<Device>,
    auditor: Option<Auditor>,
    start: Instant,
    interrupted: Arc<AtomicBool>,
}

impl<'a> Session<'a> {
    /// Checks the settings and the server, and makes the fleet.
    pub(super) fn open(
        scenario: &str,
        args: &'a LoadArgs,
        strategy: Strategy,
        default_timeout: Duration,
    ) -> Result<Self> {
        let route = Route::new(&args.server)?;
        let mut settings = setup::settings(args, route.given.clone(), strategy, default_timeout)?;
        let roster = setup::roster(&args.fleet, &args.server)?;
        setup::check_queries(&args.traffic, &roster)?;
        let outputs = Outputs::check(&args.output)?;
        let tls_discovery;
        (settings.endpoint, tls_discovery) = route.follow()?;
        let audit_endpoint = (!args.no_audit)
            .then(|| setup::audit_endpoint(args, &settings.endpoint))
            .transpose()?;
        let auditor = audit_endpoint.map(|endpoint| setup::auditor(&args.audit, endpoint));

        let mut report = Report::begin(
            scenario,
            &args.output,
            &settings.endpoint,
            &roster,
            &args.fleet.profile,
        );
        report.tls_discovery = tls_discovery;
        report.settings.strategy = Some(spelling(&strategy));
        report.settings.conditions = Some(conditions(&settings));
        let progress = Progress::new(args.output.quiet);
        progress.say(&report.headline());

        // The one key needed here is quick to make, so a missing server is reported at once.
        let mut lone = roster.clone();
        lone.devices = 0;
        lone.seed = rand::random();
        greet(&Fleet::new(lone), &settings, Hold::Nothing)?;
        if let Some(auditor) = &auditor {
            let advice = |error| {
                Error::Run(format!(
                    "{error}; name another with --audit-server, or use --no-audit"
                ))
            };
            auditor.check_server(&roster).map_err(advice)?;
        }

        let (fleet, devices) = make_fleet(roster, &settings, &mut report)?;
        let interrupted = setup::interrupt_flag()?;
        report.started_now();
        let start = Instant::now();
        Ok(Self {
            args,
            settings,
            progress,
            phases: Vec::new(),
            report,
            outputs,
            fleet,
            devices,
            auditor,
            start,
            interrupted,
        })
    }

    /// Goes on with new devices, whose seed is one higher.
    pub(super) fn next_fleet(&mut self) -> Result<()> {
        let mut roster = self.fleet.roster.clone();
        roster.seed += 1;
        (self.fleet, self.devices) = make_fleet(roster, &self.settings, &mut self.report)?;
        Ok(())
    }

    pub(super) fn is_interrupted(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }

    /// Runs a phase and returns it, unless the run has been interrupted.
    pub(super) fn run(&mut self, plan: Plan) -> Result<Option<&Measured>> {
        if self.is_interrupted() {
            return Ok(None);
        }
        let mut settings = self.settings.clone();
        if !plan.measured {
            settings.timeout = settings.timeout.max(setup::nanoseconds(SETUP_TIMEOUT));
        }
        let context = Context {
            fleet: &self.fleet,
            settings: &settings,
            plan: &plan,
            run_start: self.start,
            interrupted: &self.interrupted,
        };
        let cpu_before = usage::process_cpu();
        let (tally, began) = drive::run(&context, &mut self.devices, &self.progress)?;
        let phase = Measured::new(
            &plan,
            tally,
            self.args.fleet.devices,
            began - self.start,
            usage::process_cpu() - cpu_before,
        );
        let counts = &phase.tally.counts;
        self.progress.say(&format!(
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

    /// Registers the fleet as set-up. If that fails the report says so, and nothing is worth measuring.
    pub(super) fn register_fleet(&mut self, name: &str) -> Result<bool> {
        let plan = Plan {
            name: name.to_owned(),
            work: Work::Renew,
            pace: Pace::Window(SETUP_WINDOW),
            measured: false,
        };
        let Some(phase) = self.run(plan)? else {
            return Ok(false);
        };
        let failure = verdict::shortfall(&phase.summary.figures, 0.0);
        let registered = failure.is_none() && !self.is_interrupted();
        self.report
            .failures
            .extend(failure.map(|failure| format!("{name}: {failure}")));
        Ok(registered)
    }

    pub(super) fn audit(&self) -> Audit {
        let Some(auditor) = self.auditor.as_ref().filter(|_| !self.is_interrupted()) else {
            return Audit::default();
        };
        let registered = |index: u32| self.devices[index as usize].registered_as(index);
        auditor.run(
            &self.fleet.roster,
            &registered,
            self.progress,
            &self.interrupted,
        )
    }

    /// Sums the phases that `counts` selects into the report's totals.
    pub(super) fn total(&mut self, counts: impl Fn(usize) -> bool) {
        let mut total = Tally::default();
        for (position, phase) in self.phases.iter_mut().enumerate() {
            phase.summary.measured &= counts(position);
            if phase.summary.measured {
                total.absorb(&phase.tally);
            }
        }
        self.report.figures = figures::figures(&total);
        self.report.phases = self
            .phases
            .iter()
            .map(|phase| phase.summary.clone())
            .collect();
    }

    /// Adds the verdicts that every scenario has, and writes the outputs.
    pub(super) fn finish(mut self) -> Result<bool> {
        self.report.interrupted = self.is_interrupted();
        verdict::conclude(&mut self.report);
        self.outputs.write(&self.report, &self.phases)?;
        Ok(self.report.passed)
    }
}

fn make_fleet(
    roster: Roster,
    settings: &Settings,
    report: &mut Report,
) -> Result<(Fleet, Vec<Device>)> {
    let cpu_before = usage::process_cpu();
    let devices = vec![Device::default(); roster.devices as usize];
    let fleet = Fleet::new(roster);
    report.generator.key_cpu_s += (usage::process_cpu() - cpu_before).as_secs_f64();
    if settings.mix.conflicts > 0.0 {
        greet(&fleet, settings, Hold::ContestedName)?;
    }
    Ok((fleet, devices))
}

#[derive(Clone, Copy, PartialEq)]
enum Hold {
    Nothing,
    ContestedName,
}

/// Sends one update as the spare device. To hold nothing it removes itself, which leaves no trace
/// and, unlike a query, is something that every registrar answers.
fn greet(fleet: &Fleet, settings: &Settings, hold: Hold) -> Result<()> {
    let Settings { endpoint, .. } = settings;
    let (lease_s, key_lease_s) = if hold == Hold::Nothing {
        (0, 0)
    } else {
        (settings.lease_s, settings.key_lease_s)
    };
    let envelope = Envelope {
        id: rand::random(),
        lease_s,
        key_lease_s,
        remove_all: None,
    };
    let request = fleet
        .update(
            fleet.roster.spare(),
            envelope,
            None,
            &mut Default::default(),
        )
        .to_vec();
    let reply = Client::new(endpoint)
        .and_then(|mut client| client.insist(&request))
        .map_err(|error| Error::Run(format!("no registrar answers at {endpoint}: {error}")))?;
    let reply = UpdateReply::new(&reply, settings.remove_all_code);
    let problem = match reply.rcode {
        ResponseCode::NotAuth | ResponseCode::NotZone => {
            format!("does not serve the zone {}; set --zone", fleet.roster.zone)
        }
        ResponseCode::NotImp => "takes no DNS updates".to_owned(),
        ResponseCode::NoError => return Ok(()),
        _ if hold == Hold::ContestedName => {
            "did not register the name that --conflicts contests".to_owned()
        }
        _ => return Ok(()),
    };
    Err(Error::Run(format!(
        "{} {problem} ({})",
        endpoint.address,
        reply.outcome()
    )))
}

fn conditions(settings: &Settings) -> Conditions {
    let (mix, network) = (settings.mix, settings.mix.impairment);
    Conditions {
        sockets: settings.sockets,
        threads: settings.threads,
        ras_code: settings.remove_all_code,
        lease_s: settings.lease_s,
        timeout_s: settings.timeout as f64 / 1e9,
        loss: network.loss,
        duplicate: network.duplication,
        delay_ms: network.delay as f64 / 1e6,
        delay_spread_ms: network.delay_spread as f64 / 1e6,
        bad_signatures: mix.bad_signatures,
        conflicts: mix.conflicts,
        browse: mix.browses_per_update,
        resolve: mix.resolves_per_update,
    }
}
