//! A host's place in the indexes, and sets of such places.

use std::collections::HashSet;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crate::names::WordHashing;
use crate::snapshot::Snapshot;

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

/// By address, so that growing a set of a million does not read a million slots.
impl Hash for Slot {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(Arc::as_ptr(&self.0).addr() as u64);
    }
}

/// The hosts under one service type or subtype. Most subtypes have just one.
pub(crate) enum Members {
    One(Slot),
    #[allow(
        clippy::box_collection,
        reason = "keeps the common variant at two words"
    )]
    Many(Box<HashSet<Slot, WordHashing>>),
}

impl Members {
    pub(crate) fn insert(&mut self, slot: Slot) {
        match self {
            Self::One(first) => {
                *self = Self::Many(Box::new([first.clone(), slot].into_iter().collect()))
            }
            Self::Many(set) => _ = set.insert(slot),
        }
    }

    /// Returns whether no member is left.
    pub(crate) fn remove(&mut self, slot: &Slot) -> bool {
        match self {
            Self::One(only) => only == slot,
            Self::Many(set) => {
                set.remove(slot);
                // A browse walks the buckets, so a set that was once large must not stay sparse.
                if set.len() * 8 < set.capacity() {
                    set.shrink_to(set.len() * 2);
                }
                set.is_empty()
            }
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Slot> {
        let (one, many) = match self {
            Self::One(slot) => (Some(slot), None),
            Self::Many(set) => (None, Some(set.iter())),
        };
        one.into_iter().chain(many.into_iter().flatten())
    }
}
