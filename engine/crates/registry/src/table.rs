//! A concurrent map from names to values. No lock outlives a call.

use dashmap::{DashMap, Entry};

use crate::names::{NameId, WordHashing};

pub(crate) struct Table<V> {
    map: DashMap<NameId, V, WordHashing>,
    /// Mirrors the map's locking for shuttle, which cannot see the locks inside a `DashMap`.
    #[cfg(test)]
    model_lock: shuttle::sync::RwLock<()>,
}

impl<V> Table<V> {
    /// More lock groups (dashmap's shards) mean less contention and shorter pauses to grow, but a
    /// slower scan.
    pub(crate) fn new(lock_groups: usize) -> Self {
        Self {
            map: DashMap::with_hasher_and_shard_amount(WordHashing::default(), lock_groups),
            #[cfg(test)]
            model_lock: shuttle::sync::RwLock::default(),
        }
    }

    pub(crate) fn read<R>(&self, id: NameId, read: impl FnOnce(&V) -> R) -> Option<R> {
        #[cfg(test)]
        let _model_lock = self.model_lock.read();
        self.map.get(&id).map(|value| read(&value))
    }

    pub(crate) fn edit<R>(&self, id: NameId, edit: impl FnOnce(Entry<'_, NameId, V>) -> R) -> R {
        #[cfg(test)]
        let _model_lock = self.model_lock.write();
        edit(self.map.entry(id))
    }
}
