//! The keys under which one state of a host must be in the index.

use std::cmp::Reverse;

use smallvec::SmallVec;
use srp_wire::Name;

use crate::names::{NameId, SUB};
use crate::{HostView, Instance, Millis};

/// A key of the index. Those that can be browsed sort first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum IndexKey {
    Type(NameId),
    Subtype(NameId),
    /// An empty non-terminal: a name that exists because the host holds a name below it.
    Ancestor(NameId),
}

/// A host's index keys in order, each with the end of the last lease that needs it.
pub(crate) struct IndexKeys(SmallVec<[(IndexKey, Millis); 12]>);

impl IndexKeys {
    /// Whether two states certainly have the same keys. It compares names without hashing them,
    /// which is enough for most updates.
    pub(crate) fn are_surely_equal(a: &HostView<'_>, b: &HostView<'_>) -> bool {
        let mut ours = a.instances();
        let mut theirs = b.instances();
        let is_alike = |a: Instance<'_>, b: Instance<'_>| {
            (a.name.parent(), a.is_listed()) == (b.name.parent(), b.is_listed())
                && a.subtypes().eq(b.subtypes())
        };
        a.name.parent() == b.name.parent()
            && ours.all(|a| theirs.next().is_some_and(|b| is_alike(a, b)))
            && theirs.next().is_none()
            && reserved_only_types(a).eq(reserved_only_types(b))
    }

    pub(crate) fn of(host: &HostView<'_>) -> Self {
        let ancestor = |name| (IndexKey::Ancestor(NameId::of(name)), 0);
        let mut index_keys = SmallVec::new();
        index_keys.extend(host.name.parent().suffixes().map(ancestor));
        index_keys.extend(reserved_only_types(host).map(ancestor));
        for instance in host.instances() {
            let service_type = instance.name.parent();
            let end = instance.lease_end.min(host.lease_end());
            index_keys.push(if instance.is_listed() {
                (IndexKey::Type(NameId::of(service_type)), end)
            } else {
                ancestor(service_type)
            });
            let before = index_keys.len();
            index_keys.extend(instance.subtypes().map(|label| {
                let id = NameId::of_parts(&[label, SUB, service_type]);
                (IndexKey::Subtype(id), end)
            }));
            if index_keys.len() > before {
                let id = NameId::of_parts(&[SUB, service_type]);
                index_keys.push((IndexKey::Ancestor(id), 0));
            }
        }
        index_keys.sort_unstable_by_key(|&(index_key, end)| (index_key, Reverse(end)));
        index_keys.dedup_by_key(|(index_key, _)| *index_key);
        Self(index_keys)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (IndexKey, Millis)> {
        self.0.iter().copied()
    }

    pub(crate) fn end_at(&self, position: usize) -> Millis {
        self.0.get(position).map_or(0, |&(_, end)| end)
    }

    pub(crate) fn position(&self, index_key: IndexKey) -> Option<usize> {
        self.0
            .binary_search_by_key(&index_key, |entry| entry.0)
            .ok()
    }

    /// Each key that `other` lacks, with its position here.
    pub(crate) fn missing_from(&self, other: &Self) -> impl Iterator<Item = (usize, IndexKey)> {
        let index_keys = self.iter().map(|(index_key, _)| index_key).enumerate();
        index_keys.filter(|&(_, index_key)| other.position(index_key).is_none())
    }
}

/// The service types in which the host has reserved names but no instance. A type may be repeated.
fn reserved_only_types<'a>(host: &HostView<'a>) -> impl Iterator<Item = Name<'a>> {
    let mut previous = Name::EMPTY;
    let types = host.series().map(|series| series.service_type);
    // A device's old names are mostly of one type, so the cheap first filter removes most of them.
    types
        .filter(move |&held| std::mem::replace(&mut previous, held) != held)
        .filter(|&held| !host.instances().any(|live| live.name.parent() == held))
}
