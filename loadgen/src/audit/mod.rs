//! Checks by DNS queries that the zone holds what the registrar acknowledged, and nothing older.

mod check;
mod patience;
mod sample;
mod several;
mod window;

use std::cell::Cell;
use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use hickory_proto::op::{Message, ResponseCode};
use hickory_proto::rr::{Name, RecordType};

use self::patience::Patience;
use self::sample::SampleChecks;
pub(crate) use self::several::audit_all;
use self::window::QueryWindow;
use crate::device::fleet::FleetSpec;
use crate::device::profile::Identity;
use crate::dns::reply::{is_answer, rcode_name};
use crate::error::{Error, Result};
use crate::limits::SHORTEST_AUDIT_WAIT_S;
use crate::net::client::{Client, encode_query};
use crate::net::endpoint::Endpoint;
use crate::progress::Progress;
use crate::results::Audit;

#[derive(Clone)]
pub(crate) struct Auditor {
    pub(crate) endpoint: Endpoint,
    /// The most devices to audit. They are spread evenly over the fleet.
    pub(crate) sample: u32,
    /// How long to repeat a failing audit, for a secondary that is catching up.
    pub(crate) wait: Duration,
    /// How long the server took to deny a name in [`Self::check_server`].
    pub(crate) denial_time: Cell<Duration>,
}

impl Auditor {
    /// Finds out before the load whether an audit will be possible after it.
    pub(crate) fn check_server(&self, spec: &FleetSpec) -> Result<()> {
        let mut spare = Default::default();
        spec.describe(spec.spare(), &mut spare);
        let name = spare
            .host_name(&spec.zone)
            .map_err(Error::during("name a host"))?;
        let cause = match self.time_denial(&name) {
            Ok(reply) if is_answer(reply.metadata.response_code) => return Ok(()),
            // A secondary says SERVFAIL until it has loaded the zone.
            Ok(reply)
                if reply.metadata.response_code == ResponseCode::ServFail
                    && !self.wait.is_zero() =>
            {
                return Ok(());
            }
            Ok(reply) => rcode_name(reply.metadata.response_code.into()),
            Err(error) => error.to_string(),
        };
        Err(Error::Run(format!(
            "{} answers no queries for {} ({cause})",
            self.endpoint, spec.zone
        )))
    }

    /// Every try has the same ID, so that a slow reply to the first one still counts.
    fn time_denial(&self, name: &Name) -> io::Result<Message> {
        let request = encode_query(rand::random(), name, RecordType::AAAA)?;
        let mut client = Client::new(&self.endpoint)?;
        let start = Instant::now();
        loop {
            let outcome = client.exchange_with_retries(&request);
            let timed_out = matches!(&outcome, Err(error) if error.kind() == ErrorKind::TimedOut);
            if !timed_out || start.elapsed().as_secs() >= SHORTEST_AUDIT_WAIT_S {
                self.denial_time.set(start.elapsed());
                return outcome;
            }
        }
    }

    /// Audits the fleet, and again until the zone is right or `wait` has passed.
    ///
    /// `registered` gives the identity under which a device must be in the zone, or `None` if that
    /// is unknown.
    pub(crate) fn run(
        &self,
        spec: &FleetSpec,
        registered: &dyn Fn(u32) -> Option<Identity>,
        progress: Progress,
        interrupted: &AtomicBool,
    ) -> Audit {
        let start = Instant::now();
        loop {
            let mut audit = Audit {
                performed: true,
                ..Audit::default()
            };
            let checks = SampleChecks::new(spec, registered, self.sample.min(spec.devices));
            if let Err(error) = self.pass(checks, &mut audit, progress, interrupted) {
                audit.unanswered += 1;
                audit.add_finding(|| format!("the audit stopped early: {error}"));
            }
            audit.duration_s = start.elapsed().as_secs_f64();
            if audit.is_clean()
                || start.elapsed() >= self.wait
                || interrupted.load(Ordering::Relaxed)
            {
                return audit;
            }
            std::thread::sleep(Duration::from_millis(250));
        }
    }

    fn pass(
        &self,
        mut checks: SampleChecks<'_>,
        audit: &mut Audit,
        progress: Progress,
        interrupted: &AtomicBool,
    ) -> io::Result<()> {
        let patience = Patience::new(self.denial_time.get());
        let mut window = QueryWindow::new(&self.endpoint, patience)?;
        let mut meter = progress.meter("audit", checks.sample.into());
        let mut shown = Instant::now();
        loop {
            if interrupted.load(Ordering::Relaxed) {
                return Err(io::Error::other("interrupted"));
            }
            if !window.fill(|| checks.next(audit))? {
                return Ok(());
            }
            window.collect(audit)?;
            if shown.elapsed() >= Duration::from_millis(100) {
                shown = Instant::now();
                meter.show(
                    audit.devices + audit.skipped,
                    &format!("{} missing, {} stale", audit.missing, audit.stale),
                );
            }
        }
    }
}
