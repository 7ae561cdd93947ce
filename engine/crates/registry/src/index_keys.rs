//! The entries that one state of a host needs in the index.

use std::cmp::Reverse;

use smallvec::SmallVec;
use srp_wire::Name;

use crate::names::{NameId, SUB};
use crate::{HostView, Instance, Millis};

/// One entry in the index. Those that can be browsed sort first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Listing {
    Type(NameId),
    Subtype(NameId),
    /// A name that exists because the host holds a name below it.
    Ancestor(NameId),
}

/// The entries in order, each with the end of the last lease that needs it.
pub(crate) struct Listings(SmallVec<[(Listing, Millis); 12]>);

impl Listings {
    /// Whether two states are sure to need the same entries. It spares most updates the hashing.
    pub(crate) fn are_alike(a: &HostView<'_>, b: &HostView<'_>) -> bool {
        let (mut ours, mut theirs) = (a.instances(), b.instances());
        let is_alike = |a: Instance<'_>, b: Instance<'_>| {
            (a.name.parent(), a.is_listed()) == (b.name.parent(), b.is_listed())
                && a.subtypes().eq(b.subtypes())
        };
        a.name.parent() == b.name.parent()
            && ours.all(|a| theirs.next().is_some_and(|b| is_alike(a, b)))
            && theirs.next().is_none()
            && types_only_held(a).eq(types_only_held(b))
    }

    pub(crate) fn of(host: &HostView<'_>) -> Self {
        let ancestor = |name| (Listing::Ancestor(NameId::of(name)), 0);
        let mut listings = SmallVec::new();
        listings.extend(host.name.parent().suffixes().map(ancestor));
        listings.extend(types_only_held(host).map(ancestor));
        for instance in host.instances() {
            let service_type = instance.name.parent();
            let end = instance.lease_end.min(host.lease_end());
            listings.push(if instance.is_listed() {
                (Listing::Type(NameId::of(service_type)), end)
            } else {
                ancestor(service_type)
            });
            let before = listings.len();
            listings.extend(instance.subtypes().map(|label| {
                let id = NameId::of_parts(&[label, SUB, service_type]);
                (Listing::Subtype(id), end)
            }));
            if listings.len() > before {
                let id = NameId::of_parts(&[SUB, service_type]);
                listings.push((Listing::Ancestor(id), 0));
            }
        }
        listings.sort_unstable_by_key(|&(listing, end)| (listing, Reverse(end)));
        listings.dedup_by_key(|(listing, _)| *listing);
        Self(listings)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Listing, Millis)> {
        self.0.iter().copied()
    }

    pub(crate) fn position(&self, listing: Listing) -> Option<usize> {
        self.0.binary_search_by_key(&listing, |entry| entry.0).ok()
    }

    /// Each entry that `other` lacks, with its position here.
    pub(crate) fn missing_from(&self, other: &Self) -> impl Iterator<Item = (usize, Listing)> {
        let listings = self.iter().map(|(listing, _)| listing).enumerate();
        listings.filter(|&(_, listing)| other.position(listing).is_none())
    }
}

/// The types of reserved names under which the host has no instance. One may come more than once.
fn types_only_held<'a>(host: &HostView<'a>) -> impl Iterator<Item = Name<'a>> {
    let mut previous = Name::EMPTY;
    let types = host.reservations().map(|reserved| reserved.name.parent());
    // A device's old names are mostly of one type, so few get as far as the second test.
    types
        .filter(move |&held| std::mem::replace(&mut previous, held) != held)
        .filter(|&held| !host.instances().any(|live| live.name.parent() == held))
}
