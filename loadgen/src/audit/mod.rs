//! Checks by DNS queries that the zone holds what the registrar acknowledged, and nothing older.

mod checks;

use std::collections::{HashMap, VecDeque};
use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use hickory_proto::op::{Message, MessageType, ResponseCode};
use hickory_proto::rr::RecordType;

use self::checks::{Check, Checks};
use crate::device::fleet::Roster;
use crate::device::profile::Identity;
use crate::drive::Progress;
use crate::error::{Error, Result};
use crate::net::client::{Client, encode_query};
use crate::net::endpoint::Endpoint;
use crate::net::link::{Inbox, Link};
use crate::net::reply::rcode_name;
use crate::report::model::Audit;

/// Queries in flight: few enough for a default socket buffer.
const WINDOW: usize = 64;
const TRIES: u8 = 3;
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct Auditor {
    pub(crate) endpoint: Endpoint,
    /// Audit at most this many devices, spread over the fleet.
    pub(crate) sample: u32,
    /// How long to repeat a failing audit, for a secondary that is catching up.
    pub(crate) wait: Duration,
}

fn is_answer(message: &Message) -> bool {
    matches!(
        message.metadata.response_code,
        ResponseCode::NoError | ResponseCode::NXDomain
    )
}

impl Auditor {
    /// Finds out before the load whether an audit will be possible after it.
    pub(crate) fn check_server(&self, roster: &Roster) -> Result<()> {
        let mut spare = Default::default();
        roster.describe(roster.spare(), &mut spare);
        let name = spare
            .host_name(&roster.zone)
            .map_err(Error::during("name a host"))?;
        let cause = match Client::new(&self.endpoint)
            .and_then(|mut client| client.query(&name, RecordType::AAAA))
        {
            Ok(reply) if is_answer(&reply) => return Ok(()),
            // A secondary that has not loaded the zone yet.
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
            self.endpoint, roster.zone
        )))
    }

    /// `registered` says what each device must have in the zone, or `None` if that is unknown.
    pub(crate) fn run(
        &self,
        roster: &Roster,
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
            let checks = Checks::new(roster, registered, self.sample.min(roster.devices));
            if let Err(error) = self.pass(checks, &mut audit, progress, interrupted) {
                audit.unanswered += 1;
                audit.find(|| format!("the audit stopped early: {error}"));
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
        mut checks: Checks<'_>,
        audit: &mut Audit,
        progress: Progress,
        interrupted: &AtomicBool,
    ) -> io::Result<()> {
        let mut asker = Asker::new(&self.endpoint)?;
        let mut meter = progress.meter("audit", checks.sample.into());
        let mut shown = Instant::now();
        loop {
            if interrupted.load(Ordering::Relaxed) {
                return Err(io::Error::other("interrupted"));
            }
            while asker.open.len() < WINDOW
                && let Some(check) = checks.next(audit)
            {
                asker.ask(check, 1)?;
            }
            if asker.open.is_empty() {
                return Ok(());
            }
            asker.collect(audit)?;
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

/// Keeps a window of queries in flight.
struct Asker {
    link: Link,
    inbox: Inbox,
    /// Fetches answers that came back truncated, until that fails once.
    fallback: Option<Client>,
    /// By a serial number whose low bits are the message ID.
    open: HashMap<u16, (u64, Check, u8)>,
    deadlines: VecDeque<(Instant, u64)>,
    serial: u64,
    unanswered_in_a_row: usize,
}

impl Asker {
    fn new(endpoint: &Endpoint) -> io::Result<Self> {
        Ok(Self {
            link: Link::open(endpoint, 0, 1)?,
            inbox: Inbox::default(),
            fallback: Some(Client::new(endpoint)?),
            open: HashMap::new(),
            deadlines: VecDeque::new(),
            serial: 0,
            unanswered_in_a_row: 0,
        })
    }

    fn ask(&mut self, check: Check, attempt: u8) -> io::Result<()> {
        self.serial += 1;
        while self.open.contains_key(&(self.serial as u16)) {
            self.serial += 1;
        }
        self.link.queue(
            0,
            &encode_query(self.serial as u16, &check.name, check.kind)?,
        );
        self.deadlines
            .push_back((Instant::now() + PATIENCE, self.serial));
        self.open
            .insert(self.serial as u16, (self.serial, check, attempt));
        Ok(())
    }

    fn collect(&mut self, audit: &mut Audit) -> io::Result<()> {
        // Taken first: time spent on the answers below is not the server's.
        let now = Instant::now();
        self.link
            .exchange(Duration::from_millis(50), &mut self.inbox)?;
        for mut reply in self
            .inbox
            .iter()
            .filter_map(|(_, bytes)| Message::from_vec(bytes).ok())
        {
            let id = reply.metadata.id;
            let fits = |(_, check, _): &(u64, Check, u8)| {
                reply
                    .queries
                    .iter()
                    .all(|query| query.name == check.name && query.query_type == check.kind)
            };
            if reply.metadata.message_type != MessageType::Response
                || !self.open.get(&id).is_some_and(fits)
            {
                continue;
            }
            let Some((_, check, _)) = self.open.remove(&id) else {
                continue;
            };
            self.unanswered_in_a_row = 0;
            if reply.metadata.truncation {
                match self
                    .fallback
                    .as_mut()
                    .map(|client| client.query(&check.name, check.kind))
                {
                    Some(Ok(whole)) => reply = whole,
                    _ => self.fallback = None,
                }
            }
            if is_answer(&reply) {
                check.judge(&reply, audit);
            } else {
                check.unanswered(&rcode_name(reply.metadata.response_code.into()), audit);
            }
        }

        while let Some(&(deadline, serial)) = self.deadlines.front() {
            let is_open = self
                .open
                .get(&(serial as u16))
                .is_some_and(|open| open.0 == serial);
            if is_open && deadline > now {
                break;
            }
            self.deadlines.pop_front();
            match is_open
                .then(|| self.open.remove(&(serial as u16)))
                .flatten()
            {
                Some((_, check, TRIES)) => {
                    check.unanswered("no reply", audit);
                    self.unanswered_in_a_row += 1;
                }
                Some((_, check, attempt)) => self.ask(check, attempt + 1)?,
                None => {}
            }
        }
        if self.unanswered_in_a_row >= WINDOW {
            return Err(io::Error::other("the server no longer answers"));
        }
        Ok(())
    }
}
