//! The only writer of a registry that follows the shared log.
//!
//! What it does with an entry is part of the log's format, because every engine must do the same.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;
use srp_wire::Name;
use zerocopy::{FromBytes, IntoBytes};

use super::Proposer;
use super::entry::{Entry, HostEdit, Step};
use super::name_changes::NameIds;
use super::tombstones::{
    Identity, SharedTombstones, Tombstone, Tombstones, identity_of, version_of_history,
};
use crate::names::{NameId, WordHashing};
use crate::replay::History;
use crate::slot::Slot;
use crate::snapshot::{Pin, prefetch};
use crate::transaction::{Edit, view};
use crate::{Change, Host, Millis, Now, Owner, Policy, Registry, Transaction};

/// The settings that applying depends on, and that all engines must therefore share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Terms {
    /// As [`crate::Limits::hosts`].
    pub hosts: u64,
    /// As [`crate::Limits::record_bytes`].
    pub record_bytes: u64,
    /// As [`crate::Limits::reservations_per_host`].
    pub reservations_per_host: u32,
    /// As [`Policy::replay_window`].
    pub replay_window: u32,
}

/// What became of an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The registry has changed as the entry says.
    Applied,
    /// What it was built on has changed. Its origin may stage the update again.
    Void,
    /// It would exceed the limit on hosts or on records.
    Full,
}

/// Applies entries to a registry.
pub struct Replica {
    owner: Owner,
    tombstones: SharedTombstones,
    terms: Terms,
    /// The terms in the form that the owner takes.
    policy: Policy,
    /// The log's time.
    now: Now,
}

impl Replica {
    /// Takes over an empty registry, which no [`Owner`] may change from here on.
    pub fn new(registry: Arc<Registry>, terms: Terms) -> Self {
        let mut replica = Self {
            owner: Owner::new(registry),
            tombstones: SharedTombstones::default(),
            terms,
            policy: Policy::default(),
            now: Now { engine: 0, unix: 0 },
        };
        // Which instance names outlive their host must not depend on the order of expiries.
        replica.policy.limits.hosts = usize::MAX;
        replica.set_terms(terms);
        replica
    }

    /// Makes the proposer for one shard.
    pub fn proposer(&self) -> Proposer {
        Proposer::new(self.owner.registry.clone(), self.tombstones.clone())
    }

    /// The terms in force.
    pub fn terms(&self) -> Terms {
        self.terms
    }

    /// Changes the terms for the entries from here on.
    pub fn set_terms(&mut self, terms: Terms) {
        self.terms = terms;
        self.policy.limits.reservations_per_host = terms.reservations_per_host as usize;
    }

    /// Moves to the log's time, and ends every lease that is over by then.
    pub fn advance(&mut self, time: Millis, changed: &mut impl FnMut(&Change)) {
        self.now.engine = time;
        while let Some(mut expiry) = self.owner.stage_expiry(&self.policy, self.now) {
            if let Some(tombstone) = expiry.tombstone.take()
                && let Some(host) = expiry.changes().last().and_then(|one| one.before.as_ref())
            {
                let host = host.view();
                self.bury(identity_of(host.name, host.key), tombstone.history);
            }
            expiry.changes().for_each(&mut *changed);
            self.owner.commit(expiry, &self.policy, self.now);
        }
        self.tombstones.write().prune(time);
        self.owner.tidy(time);
    }

    /// Reads ahead the hosts that these entries change, so that their cache misses overlap.
    pub fn warm(&mut self, entries: &[Entry<'_>]) {
        let names = &self.owner.registry.names;
        let edits = entries.iter().filter_map(|entry| entry.edits.first());
        let mut edits: SmallVec<[_; 64]> = edits.map(|one| (one, NameId::of(one.name))).collect();
        names.prefetch_all(edits.iter().map(|&(_, id)| id));
        edits.retain(|(_, id)| names.read(*id, Slot::prefetch).is_some());
        let pin = Pin::new();
        let load = |slot: &Slot| Some((slot.clone(), slot.snapshot.load(&pin)?));
        let find = |&(edit, id)| Some((edit, names.read(id, load)??));
        let found: SmallVec<[(&HostEdit<'_>, _); 64]> = edits.iter().filter_map(find).collect();
        for (_, (slot, host)) in &found {
            prefetch(host.address(), 2);
            slot.handles().prefetch_list();
        }
        crate::warm(found.iter().map(|(_, (_, host))| host.as_bytes()));
        for (edit, (slot, host)) in &found {
            slot.handles().prefetch_ends();
            edit.foresee(host, &mut self.owner.host_scratch, |id| names.prefetch(id));
        }
    }

    /// Applies an entry whole, or not at all.
    pub fn apply(&mut self, entry: &Entry<'_>, changed: &mut impl FnMut(&Change)) -> Verdict {
        let Some((transaction, free)) = self.check(entry) else {
            return Verdict::Void;
        };
        if !self.has_room_for(&transaction) {
            return Verdict::Full;
        }
        if let Some(farewell) = entry.farewell {
            self.bury(farewell.identity, farewell.history);
        }
        self.commit(transaction, free, changed);
        Verdict::Applied
    }

    /// Every host. Unlike [`Registry::hosts`], this takes no time for each of their names.
    pub fn hosts(&self) -> Vec<Host> {
        let pin = Pin::new();
        let load = |slot: &Slot| slot.snapshot.load(&pin).cloned();
        let hosts: Vec<Host> = self.owner.timers.slots().filter_map(load).collect();
        debug_assert_eq!(hosts.len(), self.owner.registry.census().hosts);
        hosts
    }

    /// The tombstones, as [`Self::reset`] takes them.
    pub fn tombstones(&self) -> Vec<u8> {
        let tombstones = self.tombstones.read();
        let bytes = tombstones.in_order().flat_map(IntoBytes::as_bytes);
        bytes.copied().collect()
    }

    /// Makes the registry hold exactly these hosts, each of which changes in one step. Returns
    /// `false`, and changes nothing, if the tombstones are malformed.
    #[must_use]
    pub fn reset(
        &mut self,
        hosts: Vec<Host>,
        tombstones: &[u8],
        changed: &mut impl FnMut(&Change),
    ) -> bool {
        let Ok(tombstones) = <[Tombstone]>::ref_from_bytes(tombstones) else {
            return false;
        };
        let mut kept = Tombstones::default();
        tombstones.iter().for_each(|one| kept.insert(*one));
        *self.tombstones.write() = kept;

        let id = |host: &Host| NameId::of(host.view().name);
        let mut gone = self.hosts();
        if !gone.is_empty() {
            let staying: HashSet<NameId, WordHashing> = hosts.iter().map(id).collect();
            gone.retain(|host| !staying.contains(&id(host)));
        }
        for host in gone {
            self.force(host.view().name, None, changed);
        }
        for host in hosts {
            self.force(host.view().name, Some(&host), changed);
        }
        true
    }

    /// Gives a host this state, and takes its names from whichever hosts have yet to give them up.
    fn force(&mut self, name: Name<'_>, next: Option<&Host>, changed: &mut impl FnMut(&Change)) {
        let found = self.find(name);
        let step = Step::new(found.as_ref().map(|(_, host)| host), next.cloned());
        let (mut edit, gained) = self.edit(found, step);
        if edit.change.before == edit.change.after {
            return;
        }
        let mut free = NameIds::new();
        for id in gained {
            match self.holder(id) {
                Some(_) => edit.taken_over.push(id),
                None => free.push(id),
            }
        }
        let mut transaction = Transaction::default();
        transaction.edits.push(edit);
        self.commit(transaction, [free].into(), changed);
    }

    /// Builds the entry's transaction; `None` if one of its conditions no longer holds.
    fn check(&mut self, entry: &Entry<'_>) -> Option<(Transaction, SmallVec<[NameIds; 1]>)> {
        if let Some(first_sight) = entry.first_sight {
            let history = self.tombstones.read().history(&first_sight.identity);
            if version_of_history(history) != first_sight.version.get() {
                return None;
            }
        }
        if (entry.free_names.iter()).any(|&name| self.holder(NameId::of(name)).is_some()) {
            return None;
        }
        let mut transaction = Transaction::default();
        let mut names = SmallVec::<[NameIds; 1]>::new();
        for wanted in &entry.edits {
            let found = self.find(wanted.name);
            let base = found.as_ref().map(|(_, host)| host);
            let step = wanted.step(base, &mut self.owner.host_scratch)?;
            let (edit, gained) = self.edit(found, step);
            transaction.edits.push(edit);
            names.push(gained);
        }
        // A name that is held can only come from a host that gives it up in this same entry.
        for (position, gained) in names.iter_mut().enumerate() {
            for id in std::mem::take(gained) {
                let Some(holder) = self.holder(id) else {
                    gained.push(id);
                    continue;
                };
                let gives_up = |edit: &Edit| edit.slot == holder && edit.released.contains(&id);
                if !transaction.edits.iter().any(gives_up) {
                    return None;
                }
                transaction.edits.get_mut(position)?.taken_over.push(id);
            }
        }
        Some((transaction, names))
    }

    /// The host whose own name this is.
    fn find(&self, name: Name<'_>) -> Option<(Slot, Host)> {
        let pin = Pin::new();
        let found = self.owner.registry.names.read(NameId::of(name), |slot| {
            let host = slot.snapshot.load(&pin)?;
            (host.view().name.matches(name)).then(|| (slot.clone(), host.clone()))
        });
        found.flatten()
    }

    /// The edit that gives a host its next state, and the names that it gains.
    fn edit(&mut self, found: Option<(Slot, Host)>, step: Step) -> (Edit, NameIds) {
        let (slot, before) = found.unzip();
        let Step {
            after,
            released,
            gained,
        } = step;
        let changes_records = !view(before.as_ref()).has_same_records(&view(after.as_ref()));
        let edit = Edit {
            slot: slot.unwrap_or_else(|| self.owner.new_slot()),
            change: Change {
                before,
                after,
                changes_records,
            },
            original: None,
            taken_over: Vec::new(),
            released,
        };
        (edit, gained)
    }

    fn holder(&self, id: NameId) -> Option<Slot> {
        self.owner.registry.names.read(id, Slot::clone)
    }

    /// Only growth is refused, so a registry above a lowered limit can still refresh and shrink.
    fn has_room_for(&self, transaction: &Transaction) -> bool {
        let census = self.owner.registry.census();
        let new_hosts = transaction.changes().filter(|one| one.before.is_none());
        let growth = transaction.changes().map(Change::growth).sum();
        let fits = |now: usize, more: usize, limit| more == 0 || (now + more) as u64 <= limit;
        fits(census.hosts, new_hosts.count(), self.terms.hosts)
            && fits(census.record_bytes, growth, self.terms.record_bytes)
    }

    fn commit(
        &mut self,
        mut transaction: Transaction,
        free: SmallVec<[NameIds; 1]>,
        changed: &mut impl FnMut(&Change),
    ) {
        let registry = &self.owner.registry;
        for (edit, mut free) in transaction.edits.iter_mut().zip(free) {
            if !registry.names.claim_all(&mut free, &edit.slot) {
                edit.taken_over.extend(free);
            }
            edit.slot.busy.store(true, Relaxed);
            registry.totals.grow(edit.change.growth(), usize::MAX);
            if edit.change.before.is_none() {
                registry.totals.hosts.fetch_add(1, Relaxed);
            }
            changed(&edit.change);
        }
        self.owner.commit(transaction, &self.policy, self.now);
    }

    /// Call this before the host goes, so that no proposer finds neither.
    fn bury(&self, identity: Identity, history: History) {
        self.tombstones.write().insert(Tombstone {
            identity,
            until: self.now.after(self.terms.replay_window).into(),
            history,
        });
    }
}
