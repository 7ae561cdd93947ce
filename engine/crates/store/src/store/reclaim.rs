//! Keeps a nearly full disk usable.
//!
//! Dead space can only be reclaimed by first copying the live records among it. So compaction gets
//! the last free bytes, ahead of any commit. It works in steps that are small enough to fit, and
//! frees the range that each step has passed at once.

use std::io;

use super::Store;
use crate::error::DiskError;
use crate::limits::{COMPACTION_FACTOR, MAX_RECLAIM_STEPS};

impl Store {
    /// Reclaims space before a commit of `bytes`, if needed. Returns how many bytes of live records
    /// compaction may add to that commit.
    pub(super) fn make_room(&mut self, bytes: u64) -> Result<u64, DiskError> {
        let wanted = bytes + self.tuning.headroom_bytes;
        let mut may_move = true;
        for step in 0..=MAX_RECLAIM_STEPS {
            let free = self.free_bytes(wanted)?;
            if free >= wanted || !self.worth_reclaiming() {
                return Ok(free.saturating_sub(wanted));
            }
            if step == MAX_RECLAIM_STEPS {
                break;
            }
            self.journal.check_quickly(self.journal.end.offset)?;
            let move_bytes = if may_move { free / 2 } else { 0 };
            match self.reclaim(move_bytes) {
                Ok(true) => may_move = true,
                Ok(false) => return Ok(0),
                // Dead records at the very start can still be dropped, because that writes nothing.
                Err(error) if error.is_full() && move_bytes > 0 => may_move = false,
                Err(error) if error.displacement().is_some() => return Err(error),
                Err(error) => {
                    self.warning = Some(error);
                    return self.journal.flush().map(|()| 0);
                }
            }
            self.journal.flush()?;
        }
        let reason = "the disk is nearly full, and compaction needs the rest";
        Err(self.journal.disk.failed("write to", "")(io::Error::new(
            io::ErrorKind::StorageFull,
            reason,
        )))
    }

    /// Switches to probing for free space, if a commit of `bytes` did not fit in what the file
    /// system reports.
    pub(super) fn detect_quota(&mut self, error: &DiskError, bytes: u64) {
        if error.is_full() && self.journal.disk.free_bytes() >= bytes + self.tuning.headroom_bytes {
            self.probed_capacity = Some(0);
        }
    }

    /// The free space. A probe stops well above `wanted`, so the result may be less than is free.
    fn free_bytes(&mut self, wanted: u64) -> Result<u64, DiskError> {
        let reported = self.journal.disk.free_bytes();
        let Some(capacity) = self.probed_capacity else {
            return Ok(reported);
        };
        let used = self.journal.disk_bytes();
        let ample = wanted + (COMPACTION_FACTOR * wanted).min(self.tuning.max_compaction_bytes);
        let mut free = capacity.saturating_sub(used);
        if free < ample {
            free = self.journal.probe(ample + self.tuning.min_segment_bytes)?;
            self.probed_capacity = Some(used + free);
        }
        Ok(free.min(reported))
    }

    /// Whether dead bytes exceed an eighth of live bytes. Below that, reclaiming one byte would
    /// mean copying more than eight.
    fn worth_reclaiming(&self) -> bool {
        let live = self.index.live_bytes() + self.meta.len() as u64;
        self.journal.disk_bytes() > live + live / 8 + 4 * self.tuning.block_bytes
    }

    /// Compacts in a commit of its own, and frees the range that it passed. Returns whether it made
    /// progress.
    fn reclaim(&mut self, move_bytes: u64) -> Result<bool, DiskError> {
        if move_bytes > 0 {
            self.roll_if_due()?;
        }
        let before = (self.journal.manifest.start, self.journal.disk_bytes());
        let compacted = self.compact(self.tuning.min_segment_bytes, move_bytes, &[])?;
        if self.batch.bytes().is_empty() {
            self.compactor.cursor = compacted;
        } else {
            self.append(&self.meta.clone(), compacted)?;
        }
        self.journal.release(compacted)?;
        self.journal.punch_released(self.tuning.block_bytes)?;
        Ok(before != (compacted, self.journal.disk_bytes()))
    }
}
