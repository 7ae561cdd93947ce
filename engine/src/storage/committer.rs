//! Group commit: whatever all shards staged during one sync goes into the next.
//!
//! One writer gives the journal one order. A name is only freed once its release
//! is on disk, so no crash can leave it with two owners.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crossbeam::channel::{Receiver, RecvError, Sender, bounded, select};
use srp_registry::{Change, Host};
use srp_store::Store;
use zerocopy::IntoBytes;

use super::meta::Meta;
use crate::clock::Reading;
use crate::context::Shared;
use crate::guard::Bucket;
use crate::shard::Event;

/// A group takes no further submission once it is this large.
const GROUP_BYTES: usize = 8 << 20;
/// How often an idle committer looks for a step of the wall clock, or for a disk that has recovered.
const IDLE_CHECK: Duration = Duration::from_secs(1);
/// A smaller disagreement with the stored clocks is not worth a write.
const MAX_SKEW_MILLIS: u64 = 1000;
/// A reload waits no longer than this for its serial; the committer goes on trying.
const RELOAD_WAIT: Duration = Duration::from_secs(5);
const LOG_LINES_PER_SECOND: u32 = 4;

/// Whole transactions of one shard. The channel is bounded by each shard's limit on unstored ones.
pub(crate) struct Submission {
    pub shard: usize,
    pub changes: Vec<Change>,
}

/// How a reload tells the committer that the settings have changed the zone.
pub(crate) struct ZoneChanges(Sender<Sender<()>>, Receiver<Sender<()>>);

pub(crate) struct Committer {
    store: Store,
    shared: Arc<Shared>,
    last_written: Option<Reading>,
    /// That of the last commit; `None` in a new store.
    zone_digest: Option<u64>,
    log_lines: Bucket,
}

impl Committer {
    pub(crate) fn new(store: Store, shared: Arc<Shared>, last_written: Option<Reading>) -> Self {
        if let Some(health) = &shared.storage {
            health.disk_bytes.store(store.disk_bytes(), Relaxed);
        }
        Self {
            zone_digest: Meta::read(store.meta()).and_then(|meta| meta.zone_digest()),
            store,
            shared,
            last_written,
            log_lines: Bucket::default(),
        }
    }

    /// Before anything is served: gives the zone a new serial if the last run's settings differed.
    pub(crate) fn start(&mut self) {
        let settings = self.shared.settings.load_full();
        if self.zone_digest != Some(settings.zone_digest) {
            self.commit(&[], self.shared.clock.read());
        } else if let Some(transfers) = &self.shared.transfers {
            let serial = self.shared.registry.serial();
            transfers.feed.push(serial, &settings, std::iter::empty());
        }
    }

    /// Commits until every shard has gone.
    pub(crate) fn run(mut self, submissions: &Receiver<Submission>) {
        self.report_housekeeping(self.shared.clock.read());
        let mut group = Vec::new();
        let zone_changes = self.shared.zone_changes.1.clone();
        loop {
            // The reload goes on when its sender is dropped, at the end of this turn.
            let (submission, _reload) = select! {
                recv(submissions) -> submission => (Some(submission), None),
                recv(zone_changes) -> reload => (None, reload.ok()),
                default(IDLE_CHECK) => (None, None),
            };
            match submission {
                Some(Ok(first)) => {
                    let mut bytes = first.bytes();
                    group.push(first);
                    while bytes < GROUP_BYTES
                        && let Ok(next) = submissions.try_recv()
                    {
                        bytes += next.bytes();
                        group.push(next);
                    }
                    let is_stored = self.commit(&group, self.shared.clock.read());
                    for Submission { shard, changes } in group.drain(..) {
                        // First, so that a host is freed by the shard that allocated it.
                        drop(changes);
                        self.shared.inboxes[shard].post(Event::Stored(is_stored));
                    }
                }
                Some(Err(RecvError)) => return self.idle(self.shared.clock.read()),
                None => self.idle(self.shared.clock.read()),
            }
        }
    }

    /// Stores the clocks if the wall clock has stepped, which a restart would else take for downtime.
    ///
    /// It also moves the serial if a reload has changed the zone.
    pub(crate) fn idle(&mut self, now: Reading) {
        let is_skewed = self
            .last_written
            .is_none_or(|written| now.skew_since(written) > MAX_SKEW_MILLIS);
        let has_new_zone = self.zone_digest != Some(self.shared.settings.load().zone_digest);
        if is_skewed || has_new_zone || self.shared.storage_is_failing() {
            self.commit(&[], now);
        }
    }

    /// Writes a group, all or nothing, and returns whether it is on disk.
    pub(crate) fn commit(&mut self, group: &[Submission], now: Reading) -> bool {
        let changes = || group.iter().flat_map(|submission| &submission.changes);
        let mut keys = Vec::new();
        changes().for_each(|change| keys.extend_from_slice(change.host_name().as_bytes()));
        keys.make_ascii_lowercase();
        let mut keys = keys.as_slice();
        let records: Vec<_> = changes()
            .map(|change| srp_store::Change {
                key: keys
                    .split_off(..change.host_name().len())
                    .unwrap_or_default(),
                value: change.after.as_ref().map(Host::as_bytes),
            })
            .collect();
        let settings = self.shared.settings.load_full();
        let visible = || changes().filter(|change| change.changes_records);
        let digest = settings.zone_digest;
        let moves_serial =
            visible().next().is_some() || self.zone_digest.is_some_and(|stored| stored != digest);
        let serial = self
            .shared
            .registry
            .serial()
            .wrapping_add(moves_serial.into());
        let result = self
            .store
            .commit(&records, Meta::new(serial, digest, now).as_bytes());
        if result.is_ok() {
            // First, so that a secondary that has seen the serial can transfer it.
            if let Some(transfers) = &self.shared.transfers
                && (moves_serial || self.zone_digest.is_none())
            {
                transfers.feed.push(serial, &settings, visible());
            }
            self.shared.registry.set_serial(serial);
            self.zone_digest = Some(digest);
            self.last_written = Some(now);
        }
        self.report(&result, now);
        self.report_housekeeping(now);
        result.is_ok()
    }

    fn report_housekeeping(&mut self, now: Reading) {
        if let Some(warning) = self.store.take_warning()
            && self.log_lines.take(LOG_LINES_PER_SECOND, now.engine)
        {
            tracing::warn!("{warning}");
        }
    }

    fn report(&self, result: &Result<(), srp_store::CommitError>, now: Reading) {
        let Some(health) = &self.shared.storage else {
            return;
        };
        health.disk_bytes.store(self.store.disk_bytes(), Relaxed);
        if result.is_ok() {
            &health.commits
        } else {
            &health.failures
        }
        .fetch_add(1, Relaxed);
        let has_turned = health.failing.swap(result.is_err(), Relaxed) != result.is_err();
        // A nearly full disk can take small commits and fail large ones by turns.
        if has_turned && self.log_lines.take(LOG_LINES_PER_SECOND, now.engine) {
            match result {
                Err(error) => {
                    tracing::error!("updates get SERVFAIL until storage works again: {error}")
                }
                Ok(()) => tracing::info!("storage works again"),
            }
        }
    }
}

impl Default for ZoneChanges {
    fn default() -> Self {
        let (sender, receiver) = bounded(1);
        Self(sender, receiver)
    }
}

impl ZoneChanges {
    /// Returns once the committer has tried to store a new serial.
    pub(crate) fn announce(&self) {
        let (reload, done) = bounded(0);
        if self.0.try_send(reload).is_ok() {
            let _ = done.recv_timeout(RELOAD_WAIT);
        }
    }
}

impl Submission {
    fn bytes(&self) -> usize {
        self.changes
            .iter()
            .filter_map(|change| change.after.as_ref())
            .map(|host| host.as_bytes().len())
            .sum()
    }
}
