//! The store's interface: commits, and how much compaction each one does.

mod reclaim;

use std::fmt;
use std::path::Path;

use crate::batch::Batch;
use crate::compaction::{CompactionPlan, Compactor};
use crate::directory::Directory;
use crate::disk::Disk;
use crate::error::DiskError;
use crate::format::{Cursor, Kind, Manifest, RECORD_HEADER_BYTES, Record};
use crate::index::{Index, Location};
use crate::journal::Journal;
use crate::limits::{COMPACTION_FACTOR, Tuning};
use crate::load::{Loaded, Visit, load};
use crate::{
    CommitError, MAX_COMMIT_BYTES, MAX_KEY_BYTES, MAX_META_BYTES, MAX_VALUE_BYTES, OpenError,
    Snapshot,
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
    compactor: Compactor,
    batch: Batch,
    meta: Vec<u8>,
    meta_at: Cursor,
    tuning: Tuning,
    /// The total size that the files are known to be able to reach. It is set once a write has
    /// failed for lack of space that the file system reported as free, as happens under a quota.
    probed_capacity: Option<u64>,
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
            oldest_live,
        } = load(disk, visit)?;
        let start = journal.manifest.start;
        // A failure here is only a warning: queries can still be served, and the first commit tries
        // again.
        let tidied = journal
            .release(start)
            .and_then(|()| journal.punch_released(tuning.block_bytes));
        Ok(Store {
            compactor: Compactor::new(oldest_live, tuning.chunk_bytes),
            batch: Batch::new(journal.end),
            journal,
            index,
            meta,
            meta_at,
            tuning,
            probed_capacity: None,
            warning: tidied.err(),
        })
    }

    /// The `meta` of the last commit; empty in a new store.
    pub fn meta(&self) -> &[u8] {
        &self.meta
    }

    /// Stores `changes` and `meta`, all or nothing. They are on disk when this returns `Ok`.
    ///
    /// After `Err` no restart finds any of them, except as [`in_doubt`](Self::in_doubt) describes.
    /// The store stays usable: the next call succeeds once the disk works again.
    pub fn commit(&mut self, changes: &[Change<'_>], meta: &[u8]) -> Result<(), CommitError> {
        let bytes = self.checked_size(changes, meta)?;
        if let Err(error) = self.write(changes, meta, bytes) {
            self.detect_quota(&error, bytes);
            return Err(error.into());
        }
        if let Err(error) = self.remove_compacted_segments() {
            self.warning = Some(error);
        }
        Ok(())
    }

    /// Takes a snapshot of every commit acknowledged so far, which any thread can copy while
    /// commits continue. Taking it reads only one header, and needs neither free space nor the
    /// directory.
    ///
    /// Until the snapshot is dropped, the space of its segments is not given back to the file system.
    pub fn snapshot(&mut self) -> Result<Snapshot, CommitError> {
        self.journal.check_last_content(self.journal.end.offset)?;
        Ok(Snapshot::of(&self.journal))
    }

    /// Checks that a restart at the same path would find every file of this store. It writes nothing.
    ///
    /// A commit checks less, so call this now and then. After a failure, commits fail until the files
    /// are back or [`reinstate`](Self::reinstate) succeeds.
    pub fn check_in_place(&mut self) -> Result<(), CommitError> {
        Ok(self.journal.check_completely()?)
    }

    /// Rewrites the files that are missing from the store's path, from their open descriptors, and
    /// continues with the new files. It does nothing if all files are in place, and fails without a
    /// change if the path has other `hosts.*` files.
    ///
    /// A file that was overwritten or cut short in place has lost its content, and cannot be reinstated.
    pub fn reinstate(&mut self) -> Result<(), CommitError> {
        if self.journal.check_completely().is_err() {
            self.journal.reinstate()?;
            self.probed_capacity = None;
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
        self.journal.dirty.tail
    }

    /// Takes the latest failure of compaction since the last call. Such a failure fails no commit,
    /// but the files grow while it lasts, so the caller should log it.
    pub fn take_warning(&mut self) -> Option<CommitError> {
        self.warning.take().map(CommitError::from)
    }

    /// The encoded size of a commit, or an error if it exceeds a limit.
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
        self.journal.check_before_commit()?;
        self.journal.upgrade()?;
        let move_bytes = self.make_room(bytes)?;
        self.roll_if_due()?;

        let keys: Vec<_> = changes
            .iter()
            .map(|change| self.index.fingerprint(change.key))
            .collect();
        let mut replaced: Vec<_> = keys.iter().filter_map(|&key| self.index.get(key)).collect();
        replaced.sort_unstable();
        replaced.dedup();
        let read_bytes = self.compaction_due(bytes, &replaced);
        let compacted = self
            .compact(read_bytes, move_bytes, &replaced)
            .unwrap_or_else(|error| {
                self.warning = Some(error);
                self.batch.restart(self.journal.end);
                self.compactor.cursor
            });
        for (key, change) in keys.into_iter().zip(changes) {
            self.batch.push(key, change.record());
        }
        self.append(meta, compacted)?;
        meta.clone_into(&mut self.meta);
        Ok(())
    }

    fn roll_if_due(&mut self) -> Result<(), DiskError> {
        let limit = (self.index.live_bytes() / 8)
            .clamp(self.tuning.min_segment_bytes, self.tuning.max_segment_bytes);
        if u64::from(self.journal.end.offset) >= limit {
            self.journal.check_quickly(self.journal.end.offset)?;
            self.journal.roll()?;
        }
        Ok(())
    }

    fn remove_compacted_segments(&mut self) -> Result<(), DiskError> {
        let Manifest {
            store_id, start, ..
        } = self.journal.manifest;
        let segment = self.compactor.cursor.segment;
        self.journal.release(if segment > start.segment {
            Cursor::segment_start(store_id, segment)
        } else {
            start
        })
    }

    /// How many bytes a commit has to compact to keep the journal near twice the live bytes. A
    /// deletion counts with the bytes that it frees, so that the files shrink with the state and no
    /// work is left for idle time.
    fn compaction_due(&self, bytes: u64, replaced: &[Location]) -> u64 {
        let freed: u64 = replaced
            .iter()
            .map(|location| u64::from(location.bytes))
            .sum();
        let allowed = 2 * (self.index.live_bytes() + bytes - freed) + self.tuning.slack_bytes;
        let excess =
            (self.journal.bytes_from(self.compactor.cursor) + bytes).saturating_sub(allowed);
        let pace = (COMPACTION_FACTOR * bytes.max(freed))
            .clamp(self.tuning.chunk_bytes, self.tuning.max_compaction_bytes);
        // Live records are copied and so stay in the journal. Removing the excess therefore takes
        // reading more than the excess.
        pace.min(2 * excess)
    }

    /// Starts a batch with live records from the oldest end of the journal.
    fn compact(
        &mut self,
        read_bytes: u64,
        move_bytes: u64,
        replaced: &[Location],
    ) -> Result<Cursor, DiskError> {
        self.batch.restart(self.journal.end);
        let plan = CompactionPlan {
            read_bytes,
            move_bytes,
            replaced,
            stop: self.meta_at,
        };
        self.compactor
            .compact(&self.journal, &self.index, plan, &mut self.batch)
    }

    /// Closes and writes the batch. The state in memory changes only once the batch is durable.
    fn append(&mut self, meta: &[u8], compacted: Cursor) -> Result<(), DiskError> {
        let meta_at = self.batch.close(meta);
        self.journal.append(self.batch.bytes(), self.batch.end())?;
        self.batch.apply(&mut self.index);
        self.meta_at = meta_at;
        self.compactor.cursor = compacted;
        Ok(())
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
