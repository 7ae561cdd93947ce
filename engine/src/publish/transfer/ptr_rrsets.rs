//! The PTR RRsets, which many hosts and the operator share.
//!
//! What is published depends on the present members alone, never on the order in which they came.
//! So a restart makes the same RRsets, and a secondary's copy of that serial stays good.

use std::cmp::Ordering;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use srp_registry::{Host, Published};
use srp_wire::{Name, Rdata, rtype};

use super::fixed::{FixedRecords, Omitted};
use crate::base::record::{Folded, Record, fold};

/// The name that lists service types (RFC 6763 §9).
const ENUMERATION: Name<'static> = Name::from_labels(b"\x09_services\x07_dns-sd\x04_udp");

#[derive(Default)]
pub(super) struct PtrRrsets {
    sets: HashMap<Folded, Set>,
    /// The owners whose members have changed since they were last published.
    stale: HashSet<Folded>,
}

#[derive(Default)]
struct Set {
    members: BTreeSet<Member>,
    published: Arc<[Record]>,
    omitted: Omitted,
}

/// A registered PTR record. Two are the same if they point to the same name.
struct Member(Record);

/// An RRset's records and what the cap left out of them.
pub(super) type Rrset<'a> = (&'a [Record], Omitted);

impl PtrRrsets {
    pub(super) fn remove(&mut self, host: &Host) {
        for_each_pointer(host, |record| {
            self.edit(record.owner).remove(&Member(Record::new(record)));
        });
    }

    pub(super) fn insert(&mut self, host: &Host) {
        for_each_pointer(host, |record| {
            self.edit(record.owner).replace(Member(Record::new(record)));
        });
    }

    /// Call this for new settings, which may change any RRset.
    pub(super) fn mark_all_stale(&mut self, fixed: &FixedRecords) {
        let owners = self.sets.keys().chain(fixed.pointers.keys());
        self.stale.extend(owners.cloned());
    }

    /// Brings the stale RRsets up to date, and passes each to `changed` as it was and as it is.
    pub(super) fn publish(
        &mut self,
        fixed: &FixedRecords,
        mut changed: impl FnMut(Rrset<'_>, Rrset<'_>),
    ) {
        // Service types go first, because they are the members of the enumeration.
        for owner in self.stale.clone() {
            self.list_type(Name::from_labels(&owner));
        }
        for owner in std::mem::take(&mut self.stale) {
            let set = self.sets.entry(owner.clone()).or_default();
            let (records, omitted) = set.select(&owner, fixed);
            changed((&set.published, set.omitted), (&records, omitted));
            if records.is_empty() && set.members.is_empty() {
                self.sets.remove(&owner);
            } else {
                (set.published, set.omitted) = (records.into(), omitted);
            }
        }
    }

    pub(super) fn rrsets(&self) -> impl Iterator<Item = Arc<[Record]>> {
        self.sets.values().map(|set| set.published.clone())
    }

    /// The name of an RRset that the cap cuts, preferring the one that loses most.
    pub(super) fn most_capped(&self) -> Option<Name<'_>> {
        let capped = self.sets.iter().filter(|(_, set)| set.omitted.records > 0);
        let (owner, _) = capped.max_by_key(|(_, set)| set.omitted.records)?;
        Some(Name::from_labels(owner))
    }

    fn edit(&mut self, owner: Name<'_>) -> &mut BTreeSet<Member> {
        let owner = fold(owner);
        self.stale.insert(owner.clone());
        &mut self.sets.entry(owner).or_default().members
    }

    /// Keeps a service type in the enumeration while it has an instance.
    fn list_type(&mut self, name: Name<'_>) {
        // Among the owners of registered PTR records, only service types have two labels.
        if name.labels().count() != 2 {
            return;
        }
        let entry = |service_type, ttl| {
            Member(Record::new(Published {
                owner: ENUMERATION,
                rtype: rtype::PTR,
                ttl,
                data: Rdata::Name(service_type),
            }))
        };
        let first = self.sets.get(name.as_bytes());
        let first = first.and_then(|set| Some(set.members.first()?.0.clone()));
        let types = self.edit(ENUMERATION);
        match first.as_ref().map(Record::view) {
            Some(first) => _ = types.replace(entry(first.owner, first.ttl)),
            None => _ = types.remove(&entry(name, 0)),
        }
    }
}

impl Set {
    /// Picks the operator's records and then the members in order, up to the cap. All get the owner
    /// name of the first and the lowest TTL.
    fn select(&self, owner: &[u8], fixed: &FixedRecords) -> (Vec<Record>, Omitted) {
        if fixed.hides_pointers(owner) {
            return Default::default();
        }
        let cap = fixed.cap;
        let fixed = fixed.pointers.get(owner).map_or(&[][..], Vec::as_slice);
        let repeated: BTreeSet<&Member> = fixed
            .iter()
            .filter_map(|record| self.members.get(&Member(record.clone())))
            .collect();
        let members = self.members.iter();
        let members = members.filter(|member| !repeated.contains(member));
        let chosen = fixed.iter().chain(members.map(|member| &member.0));
        let chosen: Vec<&Record> = chosen.take(cap).collect();
        let ttl = chosen.iter().map(|record| record.view().ttl).min();
        let (Some(first), Some(ttl)) = (chosen.first(), ttl) else {
            return Default::default();
        };
        let owner = first.view().owner;
        let uniform = chosen.iter().map(|&record| match record.view() {
            same if (same.owner, same.ttl) == (owner, ttl) => record.clone(),
            other => Record::new(Published {
                owner,
                ttl,
                ..other
            }),
        });
        let all = fixed.len() + self.members.len() - repeated.len();
        (uniform.collect(), Omitted::of_rrset(all, cap))
    }
}

fn for_each_pointer(host: &Host, mut visit: impl FnMut(Published<'_>)) {
    host.view().for_each_record(|record| {
        if record.rtype == rtype::PTR {
            visit(record);
        }
    });
}

impl Ord for Member {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self.0.target(), other.0.target()) {
            (Some(own), Some(other)) => own.cmp_folded(other),
            (own, other) => own.is_some().cmp(&other.is_some()),
        }
    }
}

impl PartialOrd for Member {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Member {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Member {}
