//! A concurrent map from names to values. No lock outlives a call.

use dashmap::{DashMap, Entry};

use crate::names::{NameId, WordHashing};

pub(crate) struct Table<V> {
    map: DashMap<NameId, V, WordHashing>,
    /// Shows the map's locking to the model checker, which cannot see inside it.
    #[cfg(test)]
    gate: shuttle::sync::RwLock<()>,
}

impl<V> Table<V> {
    /// More lock groups mean less contention and shorter pauses to grow, but a slower scan.
    pub(crate) fn new(lock_groups: usize) -> Self {
        Self {
            map: DashMap::with_hasher_and_shard_amount(WordHashing::default(), lock_groups),
            #[cfg(test)]
            gate: shuttle::sync::RwLock::default(),
        }
    }

    pub(crate) fn read<R>(&self, id: NameId, read: impl FnOnce(&V) -> R) -> Option<R> {
        #[cfg(test)]
        let _gate = self.gate.read();
        self.map.get(&id).map(|value| read(&value))
    }

    pub(crate) fn edit<R>(&self, id: NameId, edit: impl FnOnce(Entry<'_, NameId, V>) -> R) -> R {
        #[cfg(test)]
        let _gate = self.gate.write();
        edit(self.map.entry(id))
    }

    /// Every key. Each lock is held only while its keys are copied.
    pub(crate) fn ids(&self) -> Vec<NameId> {
        #[cfg(test)]
        let _gate = self.gate.read();
        // The room to spare keeps a table that grows meanwhile from moving the copy under a lock.
        let mut ids = Vec::with_capacity(self.map.len() * 9 / 8);
        ids.extend(self.map.iter().map(|entry| *entry.key()));
        ids
    }
}
