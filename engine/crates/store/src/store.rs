//! Commits, and the choice of how much housekeeping each one carries.

use std::path::Path;
use std::{fmt, io, mem};

use crate::batch::Batch;
use crate::disk::{Directory, Disk};
use crate::error::DiskError;
use crate::format::{Cursor, Kind, RECORD_HEADER_BYTES, Record};
use crate::index::Index;
use crate::journal::Journal;
use crate::limits::{MAX_RECLAIM_STEPS, SWEEP_FACTOR, Tuning};
use crate::load::{Loaded, Visit, load};
use crate::sweep::{Budget, Sweeper};
use crate::{
    CommitError, MAX_COMMIT_BYTES, MAX_KEY_BYTES, MAX_META_BYTES, MAX_VALUE_BYTES, OpenError,
};

/// One key's new state. Within a commit, a later change of a key wins.
#[derive(Clone, Copy, Debug)]
pub struct Change<'a> {
    /// At most [`MAX_KEY_BYTES`].
    pub key: &'a [u8],
    /// At most [`MAX_VALUE_BYTES`]; `None` deletes the key.
    pub value: Option<&'a [u8]>,
}

impl<'a> Change<'a> {
    fn record(&self) -> Record<'a> {
        let kind = if self.value.is_some() {
            Kind::Put
        } else {
            Kind::Delete
        };
        Record {
            kind,
            key: self.key,
            value: self.value.unwrap_or_default(),
        }
    }
}

/// The `hosts.*` files of one directory, which stays locked until the store is dropped.
pub struct Store {
    journal: Journal,
    index: Index,
    sweeper: Sweeper,
    batch: Batch,
    meta: Vec<u8>,
    meta_at: Cursor,
    tuning: Tuning,
    /// The last commit ran out of space. Under a quota this is the only sign of a full disk.
    was_full: bool,
    warning: Option<DiskError>,
}

impl Store {
    /// Creates the directory (mode 0700) if needed, locks it, and calls `visit(key, value)` once for
    /// each live record, in no particular order.
    ///
    /// An `Err(reason)` from `visit` counts as damage. Nothing on disk changes until everything has been
    /// read and accepted. On an error, discard what was visited. An existing store opens on a full disk.
    pub fn open(
        dir: &Path,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<(), String>,
    ) -> Result<Store, OpenError> {
        Self::open_on(Box::new(Directory::lock(dir)?), Tuning::REAL, &mut visit)
    }

    pub(crate) fn open_on(
        disk: Box<dyn Disk>,
        tuning: Tuning,
        visit: Visit<'_>,
    ) -> Result<Store, OpenError> {
        let Loaded {
            mut journal,
            index,
            meta,
            meta_at,
        } = load(disk, visit)?;
        let start = journal.manifest.start;
        // Queries can be served without this, and the first commit tries again.
        let tidied = journal
            .release(start)
            .and_then(|()| journal.punch_released(tuning.block_bytes));
        Ok(Store {
            sweeper: Sweeper::new(start, tuning.chunk_bytes),
            batch: Batch::new(journal.end),
            journal,
            index,
            meta,
            meta_at,
            tuning,
            was_full: false,
            warning: tidied.err(),
        })
    }

    /// The `meta` of the last commit; empty in a new store.
    pub fn meta(&self) -> &[u8] {
        &self.meta
    }

    /// Stores `changes` and `meta`, all or nothing. They are on disk when this returns `Ok`.
    ///
    /// After `Err` nothing of them comes back, except as [`in_doubt`](Self::in_doubt) describes.
    /// The store stays usable: the next call succeeds once the disk does.
    pub fn commit(&mut self, changes: &[Change<'_>], meta: &[u8]) -> Result<(), CommitError> {
        let bytes = self.checked_size(changes, meta)?;
        let outcome = self.write(changes, meta, bytes);
        self.was_full = outcome.as_ref().is_err_and(DiskError::is_full);
        outcome?;

        let start =
            Cursor::segment_start(self.journal.manifest.store_id, self.sweeper.cursor.segment);
        if start.segment > self.journal.manifest.start.segment {
            self.warning = self.journal.release(start).err().or(self.warning.take());
        } else if !self.journal.obsolete.is_empty() {
            self.warning = self
                .journal
                .release(self.journal.manifest.start)
                .err()
                .or(self.warning.take());
        }
        Ok(())
    }

    /// The size of the store's files.
    pub fn disk_bytes(&self) -> u64 {
        self.journal.disk_bytes()
    }

    /// Whether a commit failed and the disk also refused to erase it. Only while this holds can a crash
    /// bring that commit back, and then whole. Every later commit, and the drop, tries to erase it first.
    pub fn in_doubt(&self) -> bool {
        self.journal.debts.excess
    }

    /// The latest failure of housekeeping since the last call. It failed no commit, but the files grow
    /// while it lasts, so it belongs in the log.
    pub fn take_warning(&mut self) -> Option<CommitError> {
        self.warning.take().map(CommitError::from)
    }

    fn checked_size(&self, changes: &[Change<'_>], meta: &[u8]) -> Result<u64, CommitError> {
        let check = |what, bytes, limit| {
            if bytes <= limit {
                return Ok(());
            }
            Err(CommitError::TooLarge {
                path: self.journal.disk.path().to_owned(),
                what,
                bytes,
                limit,
            })
        };
        check("metadata", meta.len(), MAX_META_BYTES)?;
        let mut bytes = RECORD_HEADER_BYTES + meta.len();
        for record in changes.iter().map(Change::record) {
            check("a key", record.key.len(), MAX_KEY_BYTES)?;
            check("a value", record.value.len(), MAX_VALUE_BYTES)?;
            bytes = bytes.saturating_add(record.encoded_bytes());
        }
        check("a commit", bytes, MAX_COMMIT_BYTES)?;
        Ok(bytes as u64)
    }

    fn write(&mut self, changes: &[Change<'_>], meta: &[u8], bytes: u64) -> Result<(), DiskError> {
        self.journal.settle()?;
        let spare_bytes = self.make_room(bytes)?;
        let Tuning {
            min_segment_bytes,
            max_segment_bytes,
            ..
        } = self.tuning;
        let segment_bytes =
            (self.index.live_bytes() / 8).clamp(min_segment_bytes, max_segment_bytes);
        if u64::from(self.journal.end.offset) >= segment_bytes {
            self.journal.roll()?;
        }

        // Moved records go first, so that a change of the same key wins.
        let read_bytes = self.sweep_due(changes, bytes);
        let swept = self.sweep(read_bytes, spare_bytes).unwrap_or_else(|error| {
            self.warning = Some(error);
            self.batch.restart(self.journal.end);
            self.sweeper.cursor
        });
        for change in changes {
            self.batch
                .push(self.index.fingerprint(change.key), change.record());
        }
        self.append(meta, swept)?;
        meta.clone_into(&mut self.meta);
        Ok(())
    }

    /// How far a commit has to sweep to hold the journal near twice the live bytes. Deletions count with
    /// what they free, so that the files shrink along with the state and no idle work is left over.
    fn sweep_due(&self, changes: &[Change<'_>], bytes: u64) -> u64 {
        let deletions = changes.iter().filter(|change| change.value.is_none());
        let places =
            deletions.filter_map(|change| self.index.get(self.index.fingerprint(change.key)));
        let freed: u64 = places.map(|place| u64::from(place.bytes)).sum();
        let allowed = 2 * self.index.live_bytes().saturating_sub(freed) + self.tuning.slack_bytes;
        let excess = (self.journal.bytes_from(self.sweeper.cursor) + bytes).saturating_sub(allowed);
        let pace = (SWEEP_FACTOR * (bytes + freed))
            .clamp(self.tuning.chunk_bytes, self.tuning.max_sweep_bytes);
        excess.min(pace)
    }

    /// Starts a batch with the live records from the oldest end.
    fn sweep(&mut self, read_bytes: u64, move_bytes: u64) -> Result<Cursor, DiskError> {
        self.batch.restart(self.journal.end);
        let budget = Budget {
            read_bytes,
            move_bytes,
            stop: self.meta_at,
        };
        self.sweeper
            .sweep(&self.journal, &self.index, budget, &mut self.batch)
    }

    /// Closes and writes the batch. Memory follows only once it is durable.
    fn append(&mut self, meta: &[u8], swept: Cursor) -> Result<(), DiskError> {
        let meta_at = self.batch.close(meta);
        self.journal.append(self.batch.bytes(), self.batch.end())?;
        self.batch.apply(&mut self.index);
        self.meta_at = meta_at;
        self.sweeper.cursor = swept;
        Ok(())
    }

    /// On a nearly full disk, wins back dead space before a commit of `bytes` takes the room needed for
    /// that. Returns how much the commit may add in moved records.
    fn make_room(&mut self, bytes: u64) -> Result<u64, DiskError> {
        let wanted = bytes + self.tuning.headroom_bytes;
        let mut suspect_full = self.was_full;
        let mut move_bytes = 4 * self.tuning.headroom_bytes;
        for _ in 0..MAX_RECLAIM_STEPS {
            let free = self.journal.disk.free_bytes();
            if (free >= wanted && !suspect_full) || !self.worth_reclaiming() {
                return Ok(if self.was_full {
                    0
                } else {
                    free.saturating_sub(wanted)
                });
            }
            move_bytes = move_bytes.min(free / 2);
            match self.reclaim(move_bytes) {
                Ok(true) => {
                    suspect_full = false;
                    move_bytes = 4 * self.tuning.headroom_bytes;
                }
                Ok(false) => return Ok(0),
                Err(error) if error.is_full() && move_bytes > 0 => move_bytes /= 16,
                Err(error) => {
                    self.warning = Some(error);
                    return self.journal.settle().map(|()| 0);
                }
            }
        }
        if self.journal.disk.free_bytes() >= wanted || !self.worth_reclaiming() {
            return self.journal.settle().map(|()| 0);
        }
        let cause = io::Error::new(
            io::ErrorKind::StorageFull,
            "the disk is nearly full, and compaction needs the rest",
        );
        Err(self.journal.disk.failed("write to", "")(cause))
    }

    /// Below an eighth of dead bytes, winning back one would mean moving more than eight.
    fn worth_reclaiming(&self) -> bool {
        let live = self.index.live_bytes() + self.meta.len() as u64;
        self.journal.disk_bytes() > live + live / 8 + 4 * self.tuning.block_bytes
    }

    /// Sweeps in a commit of its own and frees what was passed at once. Returns whether it got anywhere.
    fn reclaim(&mut self, move_bytes: u64) -> Result<bool, DiskError> {
        self.journal.settle()?;
        let before = (self.journal.manifest.start, self.journal.disk_bytes());
        let swept = self.sweep(self.tuning.min_segment_bytes, move_bytes)?;
        if self.batch.bytes().is_empty() {
            self.sweeper.cursor = swept;
        } else {
            let meta = mem::take(&mut self.meta);
            let outcome = self.append(&meta, swept);
            self.meta = meta;
            outcome?;
        }
        self.journal.release(swept)?;
        self.journal.punch_released(self.tuning.block_bytes)?;
        Ok(before != (swept, self.journal.disk_bytes()))
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store")
            .field("path", &self.journal.disk.path())
            .field("live_bytes", &self.index.live_bytes())
            .field("disk_bytes", &self.disk_bytes())
            .finish_non_exhaustive()
    }
}
