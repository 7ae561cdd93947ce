//! Finds hosts by service type and subtype, and tracks the empty non-terminals.
//!
//! A host is inserted before its snapshot is swapped in, and removed after. So the index may
//! briefly hold too much, but never too little.

use std::sync::{PoisonError, RwLock};

use dashmap::Entry;

use crate::Millis;
use crate::index_keys::IndexKey;
use crate::lease_list::{Handle, LeaseList};
use crate::names::NameId;
use crate::slot::Slot;
use crate::table::Table;

pub(crate) struct Index {
    pub types: Table<Members>,
    pub subtypes: Table<Members>,
    /// The keys of `types`. To avoid deadlock, no lock of `types` is taken while this one is held.
    type_list: RwLock<LeaseList<NameId>>,
    /// The empty non-terminals, each with the number of hosts that hold names below it.
    ancestors: Table<usize>,
}

/// The hosts under one service type or subtype.
#[derive(Default)]
pub(crate) struct Members {
    /// One host that is kept outside the list. Most subtypes have only one, and so need no list.
    inline: Option<Slot>,
    others: Option<Box<LeaseList<Slot>>>,
}

impl Members {
    /// Every host that has a live instance here, and possibly a few whose instances have expired.
    pub(crate) fn live(&self, now: Millis) -> impl Iterator<Item = &Slot> {
        let others = self.others.iter().flat_map(move |all| all.live(0, now));
        self.inline.iter().chain(others.map(|(_, slot)| slot))
    }

    /// As [`Self::live`], from the position `from` on, and each with its position.
    pub(crate) fn live_from(
        &self,
        from: usize,
        now: Millis,
    ) -> impl Iterator<Item = (usize, &Slot)> {
        let inline = self.inline.iter().filter(move |_| from == 0);
        let others =
            (self.others.iter()).flat_map(move |all| all.live(from.saturating_sub(1), now));
        (inline.map(|slot| (0, slot))).chain(others.map(|(number, slot)| (number + 1, slot)))
    }

    fn insert(&mut self, slot: &Slot, parent: impl FnOnce() -> Option<Handle>) -> Handle {
        let new_list = || Box::new(LeaseList::new(parent()));
        self.others
            .get_or_insert_with(new_list)
            .insert(slot.clone())
    }

    /// Returns whether no member is left.
    fn remove(&mut self, handle: Option<&Handle>) -> bool {
        match (handle, &mut self.others) {
            (Some(handle), Some(list)) => list.remove(handle),
            _ => self.inline = None,
        }
        self.inline.is_none() && self.others.as_deref().is_none_or(LeaseList::is_empty)
    }
}

impl Index {
    pub(crate) fn new() -> Self {
        Self {
            types: Table::new(16),
            subtypes: Table::new(256),
            type_list: RwLock::new(LeaseList::new(None)),
            ancestors: Table::new(16),
        }
    }

    /// Whether any host holds a name below this one.
    pub(crate) fn is_ancestor(&self, id: NameId) -> bool {
        self.ancestors.read(id, |_| ()).is_some() || self.types.read(id, |_| ()).is_some()
    }

    /// Up to `most` types that may have a live instance, each with its position in the list. It
    /// starts at the position `from`.
    pub(crate) fn live_types(&self, from: usize, most: usize, now: Millis) -> Vec<(usize, NameId)> {
        let list = self
            .type_list
            .read()
            .unwrap_or_else(PoisonError::into_inner);
        let live = list.live(from, now).take(most);
        live.map(|(number, &id)| (number, id)).collect()
    }

    /// Adds a host under `index_key`. If a handle is returned, browses skip the host until the
    /// handle is given an end.
    pub(crate) fn insert(&self, index_key: IndexKey, slot: &Slot) -> Option<Handle> {
        match index_key {
            IndexKey::Type(id) => self.types.edit(id, |entry| {
                let list_type = || Some(self.edit_type_list(|list| list.insert(id)));
                Some(entry.or_default().insert(slot, list_type))
            }),
            IndexKey::Subtype(id) => self.subtypes.edit(id, |entry| {
                let mut members = entry.or_default();
                if members.inline.is_some() {
                    return Some(members.insert(slot, || None));
                }
                members.inline = Some(slot.clone());
                None
            }),
            IndexKey::Ancestor(id) => {
                self.ancestors.edit(id, |entry| *entry.or_default() += 1);
                None
            }
        }
    }

    /// Removes a host. `handle` is what [`Self::insert`] returned for it.
    pub(crate) fn remove(&self, index_key: IndexKey, handle: Option<&Handle>) {
        let remove_member = |members: &mut Members| members.remove(handle);
        // An emptied entry is dropped only after the table's lock is released.
        match index_key {
            IndexKey::Type(id) => {
                let emptied = self.types.edit(id, |entry| shrink(entry, remove_member));
                let list = emptied.and_then(|members| members.others);
                if let Some(handle) = list.as_deref().and_then(LeaseList::parent) {
                    self.edit_type_list(|list| list.remove(handle));
                }
            }
            IndexKey::Subtype(id) => {
                _ = self.subtypes.edit(id, |entry| shrink(entry, remove_member))
            }
            IndexKey::Ancestor(id) => self.ancestors.edit(id, |entry| {
                shrink(entry, |count| {
                    *count -= 1;
                    *count == 0
                });
            }),
        }
    }

    fn edit_type_list<R>(&self, edit: impl FnOnce(&mut LeaseList<NameId>) -> R) -> R {
        let list = self.type_list.write();
        edit(&mut list.unwrap_or_else(PoisonError::into_inner))
    }
}

/// Applies `remove` to the entry. If that reports the entry as empty, takes it out of the table and
/// returns it.
fn shrink<V>(entry: Entry<'_, NameId, V>, remove: impl FnOnce(&mut V) -> bool) -> Option<V> {
    let Entry::Occupied(mut entry) = entry else {
        return None;
    };
    remove(entry.get_mut()).then(|| entry.remove())
}
