//! Finds hosts by service type and subtype, and knows which empty names exist.
//!
//! A host is entered before its snapshot is swapped in and taken out after, so
//! the index may briefly hold too much and never too little.

use dashmap::Entry;
use smallvec::SmallVec;

use crate::members::{Members, Slot};
use crate::names::{NameId, SUB};
use crate::table::Table;
use crate::{HostView, Instance};

pub(crate) struct Index {
    pub types: Table<Members>,
    pub subtypes: Table<Members>,
    /// Names with no records of their own, and how many hosts have records below each.
    ancestors: Table<usize>,
}

/// One entry that a host needs in the index.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Listing {
    Type(NameId),
    Subtype(NameId),
    Ancestor(NameId),
}

/// All the entries of one state of a host, sorted.
#[derive(Default)]
pub(crate) struct Listings(SmallVec<[Listing; 12]>);

impl Listings {
    /// Whether two states are sure to need the same entries. It spares most reboots the hashing.
    pub(crate) fn are_alike(a: &HostView<'_>, b: &HostView<'_>) -> bool {
        let (mut ours, mut theirs) = (a.instances(), b.instances());
        let is_alike = |a: Instance<'_>, b: Instance<'_>| {
            (a.name.parent(), a.is_listed()) == (b.name.parent(), b.is_listed())
                && a.subtypes().eq(b.subtypes())
        };
        (a.is_published(), a.name.parent()) == (b.is_published(), b.name.parent())
            && ours.all(|a| theirs.next().is_some_and(|b| is_alike(a, b)))
            && theirs.next().is_none()
    }

    pub(crate) fn of(host: &HostView<'_>) -> Self {
        let mut listings = SmallVec::new();
        if host.is_published() {
            listings.extend(
                host.name
                    .parent()
                    .suffixes()
                    .map(|name| Listing::Ancestor(NameId::of(name))),
            );
        }
        for instance in host.instances() {
            let service_type = instance.name.parent();
            let id = NameId::of(service_type);
            listings.push(if instance.is_listed() {
                Listing::Type(id)
            } else {
                Listing::Ancestor(id)
            });
            let before = listings.len();
            listings.extend(
                instance
                    .subtypes()
                    .map(|label| Listing::Subtype(NameId::of_parts(&[label, SUB, service_type]))),
            );
            if listings.len() > before {
                listings.push(Listing::Ancestor(NameId::of_parts(&[SUB, service_type])));
            }
        }
        listings.sort_unstable();
        listings.dedup();
        Self(listings)
    }

    pub(crate) fn missing_from(&self, other: &Self) -> impl Iterator<Item = Listing> {
        self.0
            .iter()
            .copied()
            .filter(|listing| other.0.binary_search(listing).is_err())
    }
}

impl Index {
    pub(crate) fn new() -> Self {
        Self {
            types: Table::new(16),
            subtypes: Table::new(256),
            ancestors: Table::new(16),
        }
    }

    pub(crate) fn is_ancestor(&self, id: NameId) -> bool {
        self.ancestors.read(id, |_| ()).is_some()
    }

    pub(crate) fn enter(&self, listing: Listing, slot: &Slot) {
        let join = |entry: Entry<'_, NameId, Members>| match entry {
            Entry::Occupied(mut members) => members.get_mut().insert(slot.clone()),
            Entry::Vacant(place) => _ = place.insert(Members::One(slot.clone())),
        };
        match listing {
            Listing::Type(id) => self.types.edit(id, join),
            Listing::Subtype(id) => self.subtypes.edit(id, join),
            Listing::Ancestor(id) => self.ancestors.edit(id, |entry| *entry.or_default() += 1),
        }
    }

    pub(crate) fn leave(&self, listing: Listing, slot: &Slot) {
        match listing {
            Listing::Type(id) => self
                .types
                .edit(id, |entry| shrink(entry, |members| members.remove(slot))),
            Listing::Subtype(id) => self
                .subtypes
                .edit(id, |entry| shrink(entry, |members| members.remove(slot))),
            Listing::Ancestor(id) => self.ancestors.edit(id, |entry| {
                shrink(entry, |count| {
                    *count -= 1;
                    *count == 0
                });
            }),
        }
    }
}

/// Removes the entry if `leave` empties it.
fn shrink<V>(entry: Entry<'_, NameId, V>, leave: impl FnOnce(&mut V) -> bool) {
    if let Entry::Occupied(mut entry) = entry
        && leave(entry.get_mut())
    {
        entry.remove();
    }
}
