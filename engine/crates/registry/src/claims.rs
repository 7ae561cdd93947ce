//! Maps each host and instance name to its host. An entry is also the claim on the name.
//!
//! An old fleet has 35 names a host, and every reboot adds one and frees one. A `DashMap` takes 30
//! to 60 bytes a name under that churn, and cannot be read ahead. This table takes about 21.
//!
//! It tells names apart by 74 bits of their keyed hash. Among 35 million names, the chance that any
//! two agree is 3 in 100 million. The later one could then not be registered until a restart.
//! Readers compare the name itself, so no answer would be wrong.

use std::sync::PoisonError;
#[cfg(not(test))]
use std::sync::{RwLock, RwLockReadGuard, RwLockWriteGuard};

#[cfg(test)]
use shuttle::sync::{RwLock, RwLockReadGuard, RwLockWriteGuard};

use crate::Host;
use crate::names::NameId;
use crate::slot::Slot;
use crate::snapshot::{Pin, prefetch};
use crate::sorted_table::SortedTable;

/// Each group has its own lock and grows by itself, so that growing is a short pause. Under shuttle
/// one lock gives the fewest schedules.
const GROUPS: usize = if cfg!(test) { 1 } else { 1024 };

pub(crate) struct Claims(Box<[Group]>);

#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Group(RwLock<SortedTable<Slot>>);

impl Group {
    fn read(&self) -> RwLockReadGuard<'_, SortedTable<Slot>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> RwLockWriteGuard<'_, SortedTable<Slot>> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// The host of each name here, with the name's [`NameId::tag`].
    pub(crate) fn hosts<'p>(
        &self,
        pin: &'p Pin,
    ) -> impl Iterator<Item = (u64, &'p Host)> + use<'p> {
        // Loading a host misses the cache, so that is done after the lock is released.
        let slots = Vec::from_iter(self.read().iter().map(|(tag, slot)| (tag, slot.clone())));
        (slots.into_iter()).filter_map(|(tag, slot)| Some((tag, slot.snapshot.load(pin)?)))
    }
}

impl Claims {
    pub(crate) fn new() -> Self {
        Self(
            std::iter::repeat_with(Group::default)
                .take(GROUPS)
                .collect(),
        )
    }

    #[expect(clippy::indexing_slicing, reason = "`part_of` is below its argument")]
    fn group(&self, id: NameId) -> &Group {
        &self.0[id.part_of(self.0.len())]
    }

    pub(crate) fn groups(&self) -> impl Iterator<Item = &Group> {
        self.0.iter()
    }

    pub(crate) fn read<R>(&self, id: NameId, read: impl FnOnce(&Slot) -> R) -> Option<R> {
        self.group(id).read().get(id.tag()).map(read)
    }

    /// Starts to load the name's entry into the CPU's cache.
    pub(crate) fn prefetch(&self, id: NameId) {
        let home = self.group(id).read().home_address(id.tag());
        // An entry lies a few places after its home.
        prefetch(home, 2);
    }

    /// As [`Self::prefetch`] for each name. The locks are loaded first, because taking one that is
    /// not in the cache holds up every later load.
    pub(crate) fn prefetch_all(&self, ids: impl Iterator<Item = NameId> + Clone) {
        for id in ids.clone() {
            prefetch(std::ptr::from_ref(self.group(id)).cast(), 1);
        }
        ids.for_each(|id| self.prefetch(id));
    }

    /// Makes room for about `count` names in all.
    pub(crate) fn reserve(&self, count: usize) {
        (self.groups()).for_each(|group| group.write().reserve(count / GROUPS));
    }

    /// Claims all of the names or none. Every shard claims in the same order, so one of two
    /// competing updates wins.
    pub(crate) fn claim_all(&self, ids: &mut [NameId], slot: &Slot) -> bool {
        ids.sort_unstable();
        let take = |id: &&NameId| self.group(**id).write().insert(id.tag(), slot.clone());
        let taken = ids.iter().take_while(take).count();
        if taken < ids.len() {
            (ids.iter().take(taken)).for_each(|&id| self.release(id, slot));
        }
        taken == ids.len()
    }

    /// Gives a name to `slot`, whoever holds it.
    pub(crate) fn hand_over(&self, id: NameId, slot: &Slot) {
        let mut table = self.group(id).write();
        table.remove_if(id.tag(), |_| true);
        table.insert(id.tag(), slot.clone());
    }

    /// Releases a name, if this slot holds it.
    pub(crate) fn release(&self, id: NameId, slot: &Slot) {
        (self.group(id).write()).remove_if(id.tag(), |holder| holder == slot);
    }

    #[cfg(test)]
    pub(crate) fn len(&self) -> usize {
        self.groups().map(|group| group.read().iter().count()).sum()
    }
}
