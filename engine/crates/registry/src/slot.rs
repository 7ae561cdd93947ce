//! A host's place in the indexes.

use std::ops::Deref;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use smallvec::SmallVec;

use crate::roster::Seat;
use crate::snapshot::Snapshot;

/// One entry for each type and subtype of a host, in the order of its listings.
/// The first host under a subtype needs no seat.
pub(crate) type Seats = SmallVec<[Option<Seat>; 2]>;

/// What the indexes point to. It stays while the host's state is swapped.
///
/// Only the owning shard touches the fields other than the snapshot.
#[derive(Default)]
pub(crate) struct SlotState {
    pub snapshot: Snapshot,
    /// Whether a transaction on this host is staged.
    pub busy: AtomicBool,
    /// The deadline that the timers hold it under; 0 for none.
    pub scheduled: AtomicU64,
    /// Orders hosts whose deadlines are equal.
    pub number: u64,
    seats: Mutex<Seats>,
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

    /// Only the owning shard asks, so this never waits.
    pub(crate) fn seats(&self) -> MutexGuard<'_, Seats> {
        self.0.seats.lock().unwrap_or_else(PoisonError::into_inner)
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
