//! How the work of a phase is divided among its threads.

/// One thread's position among all threads, and so its part of the fleet.
#[derive(Clone, Copy)]
pub(super) struct Partition {
    pub(super) position: usize,
    pub(super) threads: usize,
    /// The fleet index of the device in slot 0.
    pub(super) first_index: u32,
}

impl Partition {
    /// This thread's part of `total`. The first threads take the remainder, one each.
    pub(super) fn portion(self, total: u64) -> u64 {
        debug_assert!(self.position < self.threads);
        (total + (self.threads - 1 - self.position) as u64) / self.threads as u64
    }
}
