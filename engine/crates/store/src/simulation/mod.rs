//! An in-memory disk on which the real store runs deterministically, with seeded faults.
//!
//! ```
//! use srp_store::Change;
//! use srp_store::simulation::SimDisk;
//!
//! let disk = SimDisk::new(7);
//! let mut store = disk.open(|_, _| Ok(()))?;
//! store.commit(&[], b"acknowledged")?;
//! disk.halt_after(1); // The write goes through, the sync does not.
//! assert!(store.commit(&[Change { key: b"k", value: Some(b"v") }], b"interrupted").is_err());
//! disk.power_loss();
//!
//! let store = disk.open(|_, _| Ok(()))?;
//! assert!(store.meta() == b"acknowledged" || store.meta() == b"interrupted");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod file;
mod fuzz;
mod machine;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;

#[doc(hidden)]
pub use fuzz::{fuzz_input, open_arbitrary};
use machine::{PATH, SharedMachine};

use crate::limits::Tuning;
use crate::{Examination, OpenError, Store};

/// The sizes are scaled down, so that a few kilobytes of commits roll, compact and remove segments.
const TUNING: Tuning = Tuning {
    min_segment_bytes: 4 << 10,
    max_segment_bytes: 16 << 10,
    slack_bytes: 1 << 10,
    chunk_bytes: 512,
    max_compaction_bytes: 1 << 20,
    headroom_bytes: 4 << 10,
    block_bytes: file::SECTOR_BYTES as u64,
};

/// A state directory with a page cache in front of it. Clones share it. The same seed and the same
/// calls give the same bytes and the same faults.
#[derive(Clone)]
pub struct SimDisk(SharedMachine);

impl SimDisk {
    /// An empty, healthy disk without a size limit.
    pub fn new(seed: u64) -> Self {
        Self(SharedMachine::new(seed))
    }

    /// A healthy disk that holds `files` durably.
    pub fn with_files(seed: u64, files: BTreeMap<String, Vec<u8>>) -> Self {
        let disk = Self::new(seed);
        files
            .into_iter()
            .for_each(|(name, bytes)| disk.0.get().install(name, bytes));
        disk
    }

    /// [`Store::open`] on this disk.
    pub fn open(
        &self,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<(), String>,
    ) -> Result<Store, OpenError> {
        let directory = self.0.lock_directory().ok_or_else(|| OpenError::Locked {
            path: PathBuf::from(PATH),
        })?;
        Store::open_on(Box::new(directory), TUNING, &mut visit)
    }

    /// [`examine`](crate::examine) on this disk.
    pub fn examine(
        &self,
        mut visit: impl FnMut(&[u8], &[u8]) -> Result<(), String>,
    ) -> Result<Examination, OpenError> {
        crate::examine::examine_on(&self.0.unlocked_directory(), TUNING, &mut visit)
    }

    /// Deletes a file behind the store's back.
    pub fn remove_file(&self, name: &str) {
        self.0.get().unlink(name);
    }

    /// Makes every read that touches `range` of a file fail, as on a bad block.
    pub fn set_unreadable(&self, name: &str, range: Range<u64>) {
        self.0.get().set_unreadable(name, range);
    }

    /// Simulates SIGKILL: an open store loses its lock and can do no more I/O, but the page cache
    /// stays. Call it before dropping the store, or the drop is a clean shutdown.
    pub fn kill(&self) {
        self.0.get().kill();
    }

    /// Does what [`kill`](Self::kill) does, and then keeps, loses or tears each unsynced write
    /// independently.
    pub fn power_loss(&self) {
        self.0.get().power_loss();
    }

    /// Lets `operations` more disk operations through and fails all later ones without effect,
    /// until [`kill`](Self::kill) or [`power_loss`](Self::power_loss). This puts a crash inside a
    /// commit or an open. A plain commit takes 3 operations, and one that also compacts or rolls
    /// takes up to about 20.
    pub fn halt_after(&self, operations: u32) {
        self.0.get().operations_left = Some(operations);
    }

    /// Whether the point set by [`halt_after`](Self::halt_after) has been reached.
    pub fn is_halted(&self) -> bool {
        self.0.get().operations_left == Some(0)
    }

    /// Makes each operation fail with this chance, from 0 to 1. A failed write may be partly done. A failed
    /// sync leaves part of the data unwritten for good, though it still reads back, as on Linux.
    pub fn set_error_rate(&self, rate: f64) {
        self.0.get().error_rate = rate;
    }

    /// Limits the total size of the files. `None` lifts the limit.
    pub fn set_capacity(&self, bytes: Option<u64>) {
        self.0.get().capacity = bytes;
    }

    /// Makes the capacity act like a quota: writes fail, but free space seems unlimited.
    pub fn hide_capacity(&self, hidden: bool) {
        self.0.get().capacity_hidden = hidden;
    }

    /// The space that counts against the capacity.
    pub fn used_bytes(&self) -> u64 {
        self.0.get().used_bytes()
    }

    /// The files as a running process would read them.
    pub fn files(&self) -> BTreeMap<String, Vec<u8>> {
        self.0.get().snapshot()
    }
}
