//! Writes one group of changes at a time, each with the zone's serial and the clocks.
//!
//! One writer gives the journal one order. A name is only freed once its release
//! is on disk, so no crash can leave it with two owners.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use srp_registry::{Change, Millis, Registry, Timeline};
use srp_store::{CommitError, Snapshot, Store};

use super::Resumed;
use super::handle::Counters;
use super::meta::Meta;
use crate::base::TokenBucket;
use crate::base::clock::{Reading, is_large_jump, signed_span};
use crate::feed::{Feed, InTransit, ZoneVersion};
use crate::log::health::Health;
use crate::log::queue::{Queue, Submission};
use crate::log::{Parts, Writer};
use crate::settings::LiveSettings;

/// Each commit checks the files that it writes. The older files are checked this often.
const FILE_CHECK_MILLIS: Millis = 1000;
/// An idle engine stores its clocks this often, so that a crash loses little of its running time.
const HEARTBEAT_MILLIS: Millis = 60_000;
const LOG_LINES_PER_SECOND: u32 = 4;

/// It takes the time from its caller, so that a simulation can drive it.
pub(crate) struct Committer {
    pub queue: Queue,
    pub health: Arc<Health>,
    pub(super) counters: Arc<Counters>,
    store: Store,
    registry: Arc<Registry>,
    settings: LiveSettings,
    feed: Feed,
    /// What the last commit stored, except that the clock log is always up to date.
    meta: Meta,
    /// Whether the clock log has an entry that is not stored yet.
    has_unstored_clock_entry: bool,
    /// Whether the zone differs from the one that the stored serial stands for.
    owes_serial: bool,
    next_file_check: Millis,
    log_lines: TokenBucket,
}

/// How a commit ended.
pub(crate) struct Outcome {
    pub is_stored: bool,
    /// Each shard needs a clone of this with its report.
    transit: Option<InTransit>,
}

impl Committer {
    /// Also returns each shard's writer.
    pub(crate) fn new(
        store: Store,
        resumed: Resumed,
        parts: Parts,
    ) -> (Self, Vec<Box<dyn Writer>>) {
        if is_large_jump(resumed.jump_millis) {
            tracing::warn!(
                jump = %signed_span(resumed.jump_millis),
                hidden_hosts = resumed.hidden_hosts,
                "the wall clock has jumped since the last stop; names stay held, and the records that this ends come back if the clock is set right"
            );
        }
        let counters = Arc::new(Counters::default());
        counters.disk_bytes.store(store.disk_bytes(), Relaxed);
        counters.jump_millis.store(resumed.jump_millis, Relaxed);
        let health = Arc::default();
        let (queue, writers) = Queue::new(parts.wakers, &health);
        let committer = Self {
            queue,
            health,
            counters,
            store,
            registry: parts.registry,
            settings: parts.settings,
            feed: parts.feed,
            meta: resumed.meta,
            has_unstored_clock_entry: true,
            owes_serial: resumed.alters_zone,
            next_file_check: 0,
            log_lines: TokenBucket::default(),
        };
        committer.count_downtime();
        (committer, writers)
    }

    /// Adds a reader to a running feed, and publishes the stored serial again for it.
    #[cfg(test)]
    pub(crate) fn subscribe(&mut self, max_hosts: usize) -> crate::feed::Reader {
        let reader = self.feed.subscribe(max_hosts);
        let version = ZoneVersion {
            serial: self.meta.serial,
            settings: self.settings.load_full(),
            is_reused: false,
        };
        self.feed.publish(&version, std::iter::empty());
        reader
    }

    /// Publishes the run's first serial, which is a new one if the zone is not the last run's.
    pub(crate) fn start(&mut self, now: Reading) {
        let settings = self.settings.load_full();
        let is_another_zone =
            self.owes_serial || self.meta.zone_digest != Some(settings.zone_digest);
        if is_another_zone && (self.commit(&[], now).is_stored || self.meta.zone_digest.is_none()) {
            return;
        }
        // If no new serial can be stored, it is still better to publish the zone under the old one.
        self.owes_serial = is_another_zone;
        let version = ZoneVersion {
            serial: self.meta.serial,
            settings,
            is_reused: is_another_zone,
        };
        self.feed.publish(&version, std::iter::empty());
    }

    /// Stores what no change has carried: the clocks, and a serial for a zone that a reload changed.
    pub(crate) fn idle(&mut self, now: Reading) {
        self.follow_wall_clock(now);
        let has_new_zone = self.meta.zone_digest != Some(self.settings.load().zone_digest);
        let is_heartbeat_due = self.registry.census().hosts > 0
            && now.engine.saturating_sub(self.meta.written_at.engine) >= HEARTBEAT_MILLIS;
        if self.has_unstored_clock_entry
            || has_new_zone
            || is_heartbeat_due
            || self.health.is_failing()
            || self.store.check_in_place().is_err()
        {
            self.commit(&[], now);
        }
    }

    /// Stores the time of the stop, so that the next start knows what was left of each lease.
    pub(crate) fn stop(&mut self, now: Reading) {
        self.commit(&[], now);
    }

    pub(super) fn snapshot(&mut self, now: Reading) -> Result<Snapshot, CommitError> {
        // This gives the copy the present clocks, and a new store its first serial.
        self.commit(&[], now);
        self.store.snapshot()
    }

    /// Writes the whole state again if its files have been removed or replaced.
    pub(super) fn repair(&mut self) -> Result<(), CommitError> {
        match self.store.check_in_place() {
            Err(error) if error.is_displaced() => self.store.reinstate(),
            _ => Ok(()),
        }
    }

    /// Commits a group, tells each of its shards the outcome, and leaves the group empty.
    pub(crate) fn commit_and_report(&mut self, group: &mut Vec<Submission>, now: Reading) {
        let Outcome { is_stored, transit } = self.commit(group, now);
        for submission in group.drain(..) {
            let receipt = submission.receipt();
            // The shard must hold the last reference to each host, so that it frees what it allocated.
            drop(submission);
            self.queue.report(receipt, is_stored, transit.clone());
        }
    }

    /// Writes a group, all or nothing, and publishes it if it is on disk.
    pub(crate) fn commit(&mut self, group: &[Submission], now: Reading) -> Outcome {
        self.follow_wall_clock(now);
        let settings = self.settings.load_full();
        let stored_digest = self.meta.zone_digest;
        let moves_serial = self.owes_serial
            || changes(group).any(|change| change.changes_records)
            || stored_digest.is_some_and(|stored| stored != settings.zone_digest);
        let meta = Meta {
            serial: self.meta.serial.wrapping_add(moves_serial.into()),
            written_at: now,
            zone_digest: Some(settings.zone_digest),
            clock_log: self.meta.clock_log.clone(),
        };
        let result = self.write(group, &meta, now);
        let mut transit = None;
        if result.is_ok() {
            // The feed comes before the SOA, so that a secondary that has seen a serial can transfer it.
            if moves_serial || stored_digest.is_none() {
                transit = self.feed.begin_transit();
                let version = ZoneVersion {
                    serial: meta.serial,
                    settings,
                    is_reused: false,
                };
                self.feed.publish(&version, changes(group));
            }
            self.registry.set_serial(meta.serial);
            self.meta = meta;
            self.has_unstored_clock_entry = false;
            self.owes_serial = false;
        }
        self.count_and_log(&result, now);
        self.log_store_warning(now);
        Outcome {
            is_stored: result.is_ok(),
            transit,
        }
    }

    fn write(
        &mut self,
        group: &[Submission],
        meta: &Meta,
        now: Reading,
    ) -> Result<(), CommitError> {
        let mut records = Vec::with_capacity(changes(group).count());
        for submission in group {
            records.extend(submission.records());
        }
        self.health.note_writing(Instant::now());
        if now.engine >= self.next_file_check {
            self.store.check_in_place()?;
            self.next_file_check = now.engine + FILE_CHECK_MILLIS;
        }
        self.store.commit(&records, &meta.encode())
    }

    /// Notes a step of the wall clock, and takes back the downtime that the step disproves.
    fn follow_wall_clock(&mut self, now: Reading) {
        let Some(finding) = self.meta.clock_log.note_step(now) else {
            return;
        };
        self.has_unstored_clock_entry = true;
        let step = signed_span(finding.jump);
        if finding.is_revision {
            let grace = self.settings.load().config.leases.grace.millis();
            let timeline = Timeline::new(&self.meta.clock_log.runs(), grace);
            self.queue.report_timeline(&timeline);
            self.count_downtime();
            tracing::info!(%step, "the wall clock stepped, and fits an earlier reading; what its jump had hidden is listed again");
        } else if is_large_jump(finding.jump) {
            tracing::warn!(%step, "the wall clock stepped; no lease changes");
        }
    }

    fn count_downtime(&self) {
        if let Some(present) = self.meta.clock_log.runs().last() {
            let counter = &self.counters.downtime_millis;
            counter.store(present.downtime, Relaxed);
        }
    }

    pub(super) fn log_store_warning(&mut self, now: Reading) {
        if let Some(warning) = self.store.take_warning()
            && self.log_lines.take(LOG_LINES_PER_SECOND, now.engine)
        {
            tracing::warn!("{warning}");
        }
    }

    fn count_and_log(&self, result: &Result<(), CommitError>, now: Reading) {
        let counters = &self.counters;
        counters.disk_bytes.store(self.store.disk_bytes(), Relaxed);
        let counter = match result {
            Ok(()) => &counters.commits,
            Err(_) => &counters.failures,
        };
        counter.fetch_add(1, Relaxed);
        let error = result.as_ref().err().map(ToString::to_string);
        // A nearly full disk can take small commits and fail large ones by turns, so this is limited too.
        if self.health.note_outcome(error) && self.log_lines.take(LOG_LINES_PER_SECOND, now.engine)
        {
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

fn changes(group: &[Submission]) -> impl Iterator<Item = &Change> + Clone {
    group.iter().flat_map(|submission| &submission.changes)
}
