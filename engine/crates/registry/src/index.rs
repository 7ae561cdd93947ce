//! Finds hosts by service type and subtype, and knows which empty names exist.
//!
//! A host is entered before its snapshot is swapped in and taken out after, so
//! the index may briefly hold too much and never too little.

use std::sync::{PoisonError, RwLock};

use dashmap::Entry;

use crate::Millis;
use crate::listings::Listing;
use crate::names::NameId;
use crate::roster::{Roster, Seat};
use crate::slot::Slot;
use crate::table::Table;

pub(crate) struct Index {
    pub types: Table<Members>,
    pub subtypes: Table<Members>,
    /// The keys of `types`. This lock is taken inside that table's, never around it.
    type_list: RwLock<Roster<NameId>>,
    /// Names with no records of their own, and how many hosts hold names below each.
    ancestors: Table<usize>,
}

/// The hosts under one service type or subtype.
#[derive(Default)]
pub(crate) struct Members {
    /// Most subtypes have just one host, which is not worth a roster.
    unseated: Option<Slot>,
    seated: Option<Box<Roster<Slot>>>,
}

impl Members {
    /// Every host that has a live instance here, and few others.
    pub(crate) fn live(&self, now: Millis) -> impl Iterator<Item = &Slot> {
        let seated = self.seated.iter().flat_map(move |all| all.live(0, now));
        self.unseated.iter().chain(seated.map(|(_, slot)| slot))
    }

    fn seat(&mut self, slot: &Slot, parent: impl FnOnce() -> Option<Seat>) -> Seat {
        let new_roster = || Box::new(Roster::new(parent()));
        self.seated
            .get_or_insert_with(new_roster)
            .insert(slot.clone())
    }

    /// Returns whether no member is left.
    fn remove(&mut self, seat: Option<&Seat>) -> bool {
        match (seat, &mut self.seated) {
            (Some(seat), Some(roster)) => roster.remove(seat),
            _ => self.unseated = None,
        }
        self.unseated.is_none() && self.seated.as_deref().is_none_or(Roster::is_empty)
    }
}

impl Index {
    pub(crate) fn new() -> Self {
        Self {
            types: Table::new(16),
            subtypes: Table::new(256),
            type_list: RwLock::new(Roster::new(None)),
            ancestors: Table::new(16),
        }
    }

    /// Whether any host holds a name below this one.
    pub(crate) fn is_ancestor(&self, id: NameId) -> bool {
        self.ancestors.read(id, |_| ()).is_some() || self.types.read(id, |_| ()).is_some()
    }

    /// Up to `most` types that may have a live instance, from the number `from` on, with their numbers.
    pub(crate) fn live_types(&self, from: usize, most: usize, now: Millis) -> Vec<(usize, NameId)> {
        let list = self
            .type_list
            .read()
            .unwrap_or_else(PoisonError::into_inner);
        let live = list.live(from, now).take(most);
        live.map(|(number, &id)| (number, id)).collect()
    }

    /// A browse finds the host once its seat, if it gets one, has an end.
    pub(crate) fn enter(&self, listing: Listing, slot: &Slot) -> Option<Seat> {
        match listing {
            Listing::Type(id) => self.types.edit(id, |entry| {
                let list_type = || Some(self.edit_type_list(|list| list.insert(id)));
                Some(entry.or_default().seat(slot, list_type))
            }),
            Listing::Subtype(id) => self.subtypes.edit(id, |entry| {
                let mut members = entry.or_default();
                if members.unseated.is_some() {
                    return Some(members.seat(slot, || None));
                }
                members.unseated = Some(slot.clone());
                None
            }),
            Listing::Ancestor(id) => {
                self.ancestors.edit(id, |entry| *entry.or_default() += 1);
                None
            }
        }
    }

    /// `seat` is what [`Self::enter`] gave.
    pub(crate) fn leave(&self, listing: Listing, seat: Option<&Seat>) {
        let unseat = |members: &mut Members| members.remove(seat);
        // What is emptied is freed once the table's lock is released.
        match listing {
            Listing::Type(id) => {
                let emptied = self.types.edit(id, |entry| shrink(entry, unseat));
                let roster = emptied.and_then(|members| members.seated);
                if let Some(seat) = roster.as_deref().and_then(Roster::parent) {
                    self.edit_type_list(|list| list.remove(seat));
                }
            }
            Listing::Subtype(id) => _ = self.subtypes.edit(id, |entry| shrink(entry, unseat)),
            Listing::Ancestor(id) => self.ancestors.edit(id, |entry| {
                shrink(entry, |count| {
                    *count -= 1;
                    *count == 0
                });
            }),
        }
    }

    fn edit_type_list<R>(&self, edit: impl FnOnce(&mut Roster<NameId>) -> R) -> R {
        let list = self.type_list.write();
        edit(&mut list.unwrap_or_else(PoisonError::into_inner))
    }
}

/// Takes the entry out if `leave` empties it.
fn shrink<V>(entry: Entry<'_, NameId, V>, leave: impl FnOnce(&mut V) -> bool) -> Option<V> {
    let Entry::Occupied(mut entry) = entry else {
        return None;
    };
    leave(entry.get_mut()).then(|| entry.remove())
}
