//! Keeps a nearly full disk usable.
//!
//! Dead space is only won back by first writing live records anew. So the last free bytes go to that,
//! ahead of any commit, in steps small enough to fit, and what each step has passed is freed at once.

use std::io;

use super::Store;
use crate::error::DiskError;
use crate::limits::{MAX_RECLAIM_STEPS, SWEEP_FACTOR};

impl Store {
    /// Runs before a commit of `bytes`, and returns how much that may add in moved records.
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
                // Dead records at the very start can still go, as that takes no space.
                Err(error) if error.is_full() && move_bytes > 0 => may_move = false,
                Err(error) if error.displacement().is_some() => return Err(error),
                Err(error) => {
                    self.warning = Some(error);
                    return self.journal.settle().map(|()| 0);
                }
            }
            self.journal.settle()?;
        }
        let reason = "the disk is nearly full, and compaction needs the rest";
        Err(self.journal.disk.failed("write to", "")(io::Error::new(
            io::ErrorKind::StorageFull,
            reason,
        )))
    }

    /// Stops trusting the file system's figure if a commit of `bytes` did not fit though it should have.
    pub(super) fn note_hidden_limit(&mut self, error: &DiskError, bytes: u64) {
        if error.is_full() && self.journal.disk.free_bytes() >= bytes + self.tuning.headroom_bytes {
            self.proven_bytes = Some(0);
        }
    }

    /// The free space, or a part of it that is well above `wanted`.
    fn free_bytes(&mut self, wanted: u64) -> Result<u64, DiskError> {
        let reported = self.journal.disk.free_bytes();
        let Some(proven) = self.proven_bytes else {
            return Ok(reported);
        };
        let used = self.journal.disk_bytes();
        let ample = wanted + (SWEEP_FACTOR * wanted).min(self.tuning.max_sweep_bytes);
        let mut free = proven.saturating_sub(used);
        if free < ample {
            free = self.journal.probe(ample + self.tuning.min_segment_bytes)?;
            self.proven_bytes = Some(used + free);
        }
        Ok(free.min(reported))
    }

    /// Below an eighth of dead bytes, winning back one would mean moving more than eight.
    fn worth_reclaiming(&self) -> bool {
        let live = self.index.live_bytes() + self.meta.len() as u64;
        self.journal.disk_bytes() > live + live / 8 + 4 * self.tuning.block_bytes
    }

    /// Sweeps in a commit of its own and frees what was passed. Returns whether it got anywhere.
    fn reclaim(&mut self, move_bytes: u64) -> Result<bool, DiskError> {
        if move_bytes > 0 {
            self.roll_if_due()?;
        }
        let before = (self.journal.manifest.start, self.journal.disk_bytes());
        let swept = self.sweep(self.tuning.min_segment_bytes, move_bytes, &[])?;
        if self.batch.bytes().is_empty() {
            self.sweeper.cursor = swept;
        } else {
            self.append(&self.meta.clone(), swept)?;
        }
        self.journal.release(swept)?;
        self.journal.punch_released(self.tuning.block_bytes)?;
        Ok(before != (swept, self.journal.disk_bytes()))
    }
}
