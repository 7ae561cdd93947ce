//! The handle to a host that the indexes and the timers hold.

use std::ops::Deref;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use smallvec::SmallVec;

use crate::lease_list::Handle;
use crate::snapshot::Snapshot;

/// One item for each type and subtype of a host, in the order of its index keys. It is `None` where
/// the host is a subtype's inline member.
pub(crate) type Handles = SmallVec<[Option<Handle>; 2]>;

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
    /// A number that is unique within the shard. It also orders hosts whose deadlines are equal.
    pub number: u64,
    handles: Mutex<Handles>,
}

/// A shared handle to a [`SlotState`], compared by identity.
#[derive(Clone)]
pub(crate) struct Slot(Arc<SlotState>);

impl Slot {
    pub(crate) fn new(number: u64) -> Self {
        Self(Arc::new(SlotState {
            number,
            ..SlotState::default()
        }))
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
