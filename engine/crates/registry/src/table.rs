//! A concurrent map from names to values. No lock outlives a call.

use std::ops::ControlFlow;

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

    pub(crate) fn scan<B>(
        &self,
        mut visit: impl FnMut(NameId, &V) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        #[cfg(test)]
        let _gate = self.gate.read();
        self.map
            .iter()
            .try_for_each(|entry| visit(*entry.key(), entry.value()))
    }
}
