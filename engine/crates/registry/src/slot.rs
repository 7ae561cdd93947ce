//! The handle to a host that the indexes and the timers hold.

use std::ops::Deref;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, MutexGuard, PoisonError};

use triomphe::Arc;

use crate::handles::Handles;
use crate::snapshot::{Snapshot, prefetch};

/// The part of a host that stays in place while its state is swapped.
///
/// Only the owning shard touches the fields other than the snapshot.
#[derive(Default)]
pub(crate) struct SlotState {
    pub snapshot: Snapshot,
    /// Whether a transaction on this host is staged.
    pub busy: AtomicBool,
    /// The deadline of the host's timer; 0 if it has none.
    pub scheduled: AtomicU64,
    /// It shares a word with `busy`, which keeps a slot within 64 bytes.
    number: [u8; 7],
    handles: Mutex<Handles>,
}

// With its reference count, a slot is one cache line.
const _: () = assert!(size_of::<SlotState>() <= 56);

/// A shared handle to a [`SlotState`], compared by identity.
#[derive(Clone)]
pub(crate) struct Slot(Arc<SlotState>);

impl Slot {
    pub(crate) fn new(number: u64) -> Self {
        let [number @ .., _] = number.to_le_bytes();
        Self(Arc::new(SlotState {
            number,
            ..SlotState::default()
        }))
    }

    /// A number that is unique within the shard. It also orders hosts whose deadlines are equal.
    pub(crate) fn number(&self) -> u64 {
        let [a, b, c, d, e, f, g] = self.0.number;
        u64::from_le_bytes([a, b, c, d, e, f, g, 0])
    }

    pub(crate) fn prefetch(&self) {
        prefetch(self.0.heap_ptr().cast(), 1);
    }

    /// Only the owning shard takes this lock, so it never waits.
    pub(crate) fn handles(&self) -> MutexGuard<'_, Handles> {
        self.0
            .handles
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

impl Deref for Slot {
    type Target = SlotState;

    fn deref(&self) -> &SlotState {
        &self.0
    }
}

impl PartialEq for Slot {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Slot {}

/// Orders the slots of one shard by their age.
impl Ord for Slot {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.number().cmp(&other.number())
    }
}

impl PartialOrd for Slot {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}
