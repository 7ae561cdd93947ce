//! Group commit: whatever all shards staged during one sync goes into the next.
//!
//! One writer gives the journal one order. A name is only freed once its release
//! is on disk, so no crash can leave it with two owners.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crossbeam::channel::{Receiver, RecvError, select};
use srp_registry::{Change, Host, Millis};
use srp_store::{CommitError, Store};

use super::downtime;
use super::errands::Errand;
use super::load::Resumed;
use super::meta::Meta;
use crate::clock::{Reading, is_large_jump, signed_span};
use crate::context::Shared;
use crate::guard::Bucket;
use crate::shard::Event;

/// A group takes no further submission once it is this large.
const GROUP_BYTES: usize = 8 << 20;
/// How often an idle committer looks for a step of the wall clock, for a disk that has recovered
/// and for files that have gone.
const IDLE_CHECK: Duration = Duration::from_secs(1);
/// An idle engine stores its clocks this often, so that a crash loses little of its running time.
const HEARTBEAT_MILLIS: Millis = 60_000;
const LOG_LINES_PER_SECOND: u32 = 4;

/// Whole transactions of one shard. The channel is bounded by each shard's limit on unstored ones.
pub(crate) struct Submission {
    pub shard: usize,
    pub changes: Vec<Change>,
    /// What to store in place of the state after a change, with that change's position. Few have one.
    pub originals: Vec<(usize, Host)>,
}

pub(crate) struct Committer {
    store: Store,
    shared: Arc<Shared>,
    /// As of the last commit, but for the clock log, which is always up to date.
    meta: Meta,
    /// Whether the clock log has an entry that is not stored yet.
    has_clock_news: bool,
    /// Whether the zone is not the one that the stored serial stands for.
    owes_serial: bool,
    next_file_check: Millis,
    log_lines: Bucket,
}

impl Committer {
    pub(crate) fn new(store: Store, shared: Arc<Shared>, resumed: Resumed) -> Self {
        if let Some(health) = &shared.storage {
            health.disk_bytes.store(store.disk_bytes(), Relaxed);
            health.jump_millis.store(resumed.jump, Relaxed);
        }
        if is_large_jump(resumed.jump) {
            tracing::warn!(
                jump = %signed_span(resumed.jump),
                hidden_hosts = resumed.hidden_hosts,
                "the wall clock has jumped since the last stop; names stay held, and the records that this ends come back if the clock is set right"
            );
        }
        downtime::report(&resumed.meta.clock_log, &shared);
        Self {
            store,
            shared,
            meta: resumed.meta,
            has_clock_news: true,
            owes_serial: resumed.alters_zone,
            next_file_check: 0,
            log_lines: Bucket::default(),
        }
    }

    /// Before anything is served: gives the zone a new serial if it is not the last run's.
    pub(crate) fn start(&mut self, now: Reading) {
        let settings = self.shared.settings.load_full();
        let is_another_zone =
            self.owes_serial || self.meta.zone_digest != Some(settings.zone_digest);
        if is_another_zone && (self.commit(&[], now) || self.meta.zone_digest.is_none()) {
            return;
        }
        // If no new serial can be stored, the zone is still better transferred under the old one.
        self.owes_serial = is_another_zone;
        if let Some(transfers) = &self.shared.transfers {
            if is_another_zone {
                transfers.feed.distrust(self.meta.serial);
            }
            transfers
                .feed
                .push(self.meta.serial, &settings, std::iter::empty());
        }
    }

    /// Commits until every shard has gone.
    pub(crate) fn run(mut self, submissions: &Receiver<Submission>) {
        self.report_housekeeping(self.shared.clock.read());
        let mut group = Vec::new();
        let errands = self.shared.errands.receiver.clone();
        loop {
            select! {
                recv(submissions) -> first => match first {
                    Ok(first) => self.commit_group(first, submissions, &mut group),
                    Err(RecvError) => return self.stop(self.shared.clock.read()),
                },
                recv(errands) -> errand => errand.into_iter().for_each(|errand| self.run_errand(errand)),
                default(IDLE_CHECK) => self.idle(self.shared.clock.read()),
            }
        }
    }

    fn commit_group(
        &mut self,
        first: Submission,
        more: &Receiver<Submission>,
        group: &mut Vec<Submission>,
    ) {
        let mut bytes = first.bytes();
        group.push(first);
        while bytes < GROUP_BYTES
            && let Ok(next) = more.try_recv()
        {
            bytes += next.bytes();
            group.push(next);
        }
        let is_stored = self.commit(group, self.shared.clock.read());
        for submission in group.drain(..) {
            let shard = submission.shard;
            // First, so that a host is freed by the shard that allocated it.
            drop(submission);
            self.shared.inboxes[shard].post(Event::Stored(is_stored));
        }
    }

    /// Whoever asked may have stopped waiting.
    fn run_errand(&mut self, errand: Errand) {
        match errand {
            Errand::NewZone(done) => {
                self.idle(self.shared.clock.read());
                let _ = done.send(());
            }
            Errand::Snapshot(reply) => {
                // The copy then has the present clocks, and a new store its first serial.
                self.commit(&[], self.shared.clock.read());
                let _ = reply.send(self.store.snapshot());
            }
            Errand::Reinstate(reply) => {
                let is_displaced = self
                    .store
                    .check_in_place()
                    .is_err_and(|error| error.is_displaced());
                let result = if is_displaced {
                    self.store.reinstate()
                } else {
                    Ok(())
                };
                self.idle(self.shared.clock.read());
                let _ = reply.send(result);
            }
        }
    }

    /// Stores what no change has carried: the clocks, and a serial for a zone that a reload changed.
    pub(crate) fn idle(&mut self, now: Reading) {
        self.follow_clock(now);
        let has_new_zone = self.meta.zone_digest != Some(self.shared.settings.load().zone_digest);
        let is_heartbeat_due = self.shared.registry.census().hosts > 0
            && now.engine.saturating_sub(self.meta.written_at.engine) >= HEARTBEAT_MILLIS;
        if self.has_clock_news
            || has_new_zone
            || is_heartbeat_due
            || self.shared.storage_is_failing()
            || self.store.check_in_place().is_err()
        {
            self.commit(&[], now);
        }
    }

    /// Stores the time of the stop, so that the next start knows what was left of each lease.
    pub(crate) fn stop(&mut self, now: Reading) {
        self.commit(&[], now);
    }

    fn follow_clock(&mut self, now: Reading) {
        let log = &mut self.meta.clock_log;
        self.has_clock_news |= downtime::follow(log, now, &self.shared);
    }

    /// Writes a group, all or nothing, and returns whether it is on disk.
    pub(crate) fn commit(&mut self, group: &[Submission], now: Reading) -> bool {
        self.follow_clock(now);
        let changes = || group.iter().flat_map(|submission| &submission.changes);
        let mut keys = Vec::new();
        changes().for_each(|change| keys.extend_from_slice(change.host_name().as_bytes()));
        keys.make_ascii_lowercase();
        let mut keys = keys.as_slice();
        let stored_hosts = group.iter().flat_map(Submission::stored_hosts);
        let records: Vec<_> = changes()
            .zip(stored_hosts)
            .map(|(change, host)| srp_store::Change {
                key: keys
                    .split_off(..change.host_name().len())
                    .unwrap_or_default(),
                value: host.map(Host::as_bytes),
            })
            .collect();
        let settings = self.shared.settings.load_full();
        let visible = || changes().filter(|change| change.changes_records);
        let digest = settings.zone_digest;
        let stored_digest = self.meta.zone_digest;
        let moves_serial = self.owes_serial
            || visible().next().is_some()
            || stored_digest.is_some_and(|stored| stored != digest);
        let serial = self.meta.serial.wrapping_add(moves_serial.into());
        let meta = Meta {
            serial,
            written_at: now,
            zone_digest: Some(digest),
            clock_log: self.meta.clock_log.clone(),
        };
        if let Some(health) = &self.shared.storage {
            health.note_writing(Instant::now());
        }
        let result = self
            .check_files(now)
            .and_then(|()| self.store.commit(&records, &meta.encode()));
        if result.is_ok() {
            // First, so that a secondary that has seen the serial can transfer it.
            if let Some(transfers) = &self.shared.transfers
                && (moves_serial || stored_digest.is_none())
            {
                transfers.feed.push(serial, &settings, visible());
            }
            self.shared.registry.set_serial(serial);
            self.meta = meta;
            self.has_clock_news = false;
            self.owes_serial = false;
        }
        self.report(&result, now);
        self.report_housekeeping(now);
        result.is_ok()
    }

    /// Each commit checks the files that it writes. This checks the older ones too, now and then.
    fn check_files(&mut self, now: Reading) -> Result<(), CommitError> {
        if now.engine >= self.next_file_check {
            self.store.check_in_place()?;
            self.next_file_check = now.engine + IDLE_CHECK.as_millis() as Millis;
        }
        Ok(())
    }

    fn report_housekeeping(&mut self, now: Reading) {
        if let Some(warning) = self.store.take_warning()
            && self.log_lines.take(LOG_LINES_PER_SECOND, now.engine)
        {
            tracing::warn!("{warning}");
        }
    }

    fn report(&self, result: &Result<(), CommitError>, now: Reading) {
        let Some(health) = &self.shared.storage else {
            return;
        };
        health.disk_bytes.store(self.store.disk_bytes(), Relaxed);
        let has_turned = health.note_outcome(result.as_ref().err().map(ToString::to_string));
        // A nearly full disk can take small commits and fail large ones by turns.
        if has_turned && self.log_lines.take(LOG_LINES_PER_SECOND, now.engine) {
            match result {
                Err(error) if error.is_displaced() => tracing::error!(
                    "updates get SERVFAIL until storage works again: {error}. If the control socket has gone too, SIGHUP reloads"
                ),
                Err(error) => {
                    tracing::error!("updates get SERVFAIL until storage works again: {error}")
                }
                Ok(()) => tracing::info!("storage works again"),
            }
        }
    }
}

impl Submission {
    /// What to store for each change.
    fn stored_hosts(&self) -> impl Iterator<Item = Option<&Host>> {
        let mut originals = self.originals.iter().peekable();
        self.changes.iter().enumerate().map(move |(index, change)| {
            let original = originals.next_if(|(position, _)| *position == index);
            original.map(|(_, host)| host).or(change.after.as_ref())
        })
    }

    fn bytes(&self) -> usize {
        self.changes
            .iter()
            .filter_map(|change| change.after.as_ref())
            .map(|host| host.as_bytes().len())
            .sum()
    }
}
