//! The one writer of a shard's hosts: commits, expiry, eviction and loading.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use srp_wire::Name;

use crate::draft::Draft;
use crate::index::{Listing, Listings};
use crate::members::Slot;
use crate::names::NameId;
use crate::replay::Departed;
use crate::snapshot::Pin;
use crate::timers::Timers;
use crate::transaction::{Edit, view};
use crate::{Change, Host, Key, Millis, Now, Policy, Registry, Stall, Transaction};

/// After a failed commit, a host that is due to expire waits this long for another try.
const EXPIRY_RETRY_MILLIS: Millis = 1000;

/// Changes the hosts of one shard. All hosts of one key must go to the same owner.
pub struct Owner {
    pub(crate) registry: Arc<Registry>,
    pub(crate) departed: Departed,
    /// Reused for encoding instances, and hosts.
    pub(crate) scratch: [Vec<u8>; 2],
    timers: Timers,
    slots_made: u64,
}

impl Owner {
    /// An owner with no hosts yet.
    pub fn new(registry: Arc<Registry>) -> Self {
        Self {
            registry,
            departed: Departed::default(),
            scratch: Default::default(),
            timers: Timers::default(),
            slots_made: 0,
        }
    }

    /// Takes in a stored host; `false` if another host already holds one of its names.
    #[must_use]
    pub fn restore(&mut self, host: Host) -> bool {
        let slot = self.new_slot();
        let mut claims: Vec<NameId> = host.view().names().map(NameId::of).collect();
        if !self.registry.claim(&mut claims, &slot) {
            return false;
        }
        self.registry.totals.hosts.fetch_add(1, Relaxed);
        let change = Change {
            before: None,
            after: Some(host),
            changes_records: true,
        };
        self.registry.totals.grow(change.growth(), usize::MAX);
        self.publish(&slot, change, &Pin::new());
        true
    }

    /// When [`Self::stage_expiry`] may next have work.
    pub fn next_deadline(&self) -> Option<Millis> {
        self.timers.next()
    }

    /// Looks at the next host that is due; `None` when there is none.
    ///
    /// The transaction is empty if the host was refreshed meanwhile. Queries stop
    /// seeing records the moment their lease ends; this step frees the names.
    pub fn stage_expiry(&mut self, policy: &Policy, now: Now) -> Option<Transaction> {
        let slot = self.timers.pop_due(now.engine)?;
        let pin = Pin::new();
        // A busy host is put back on the timers when its transaction ends.
        let Some(host) = slot
            .snapshot
            .load(&pin)
            .filter(|_| !slot.busy.load(Relaxed))
        else {
            return Some(Transaction::default());
        };
        let deadline = host.view().next_deadline();
        if now.engine < deadline {
            self.timers.wake_by(&slot, deadline);
            return Some(Transaction::default());
        }
        Some(self.stage_edit(slot, host, policy, |draft| draft.age(now.engine)))
    }

    /// Frees a name that `key` holds: a host with all its names, or one instance.
    ///
    /// The transaction is empty if `key` does not hold the name.
    pub fn stage_eviction(
        &mut self,
        name: Name<'_>,
        key: Key<'_>,
        policy: &Policy,
    ) -> Result<Transaction, Stall> {
        let pin = Pin::new();
        let held = self.registry.names.read(NameId::of(name), |slot| {
            Some((slot.clone(), slot.snapshot.load(&pin)?))
        });
        let Some((slot, host)) = held.flatten().filter(|(_, host)| host.view().key == key) else {
            return Ok(Transaction::default());
        };
        if slot.busy.load(Relaxed) {
            return Err(Stall::Busy);
        }
        let is_host = host.view().name.matches(name);
        Ok(self.stage_edit(slot, host, policy, |draft| {
            if is_host {
                draft.release_all()
            } else {
                draft.release(name)
            }
        }))
    }

    /// Makes a transaction visible, then frees the names that it let go of.
    pub fn commit(&mut self, transaction: Transaction, policy: &Policy, now: Now) {
        // A host with no state before or after has no edit, and keeps none of its claims.
        if transaction.edits.first().map(|edit| &edit.slot) != transaction.claimant.as_ref() {
            self.release_claims(&transaction);
        }
        let Transaction {
            edits,
            mut moves,
            departure,
            ..
        } = transaction;
        if let Some(departure) = departure {
            self.departed
                .keep(&departure, now.after(policy.replay_window), now.engine);
        }
        let shared = (edits.len() > 1).then(|| self.registry.clone());
        let _no_browsing = shared.as_ref().map(|registry| registry.moving.write());
        let pin = Pin::new();
        for Edit {
            slot,
            change,
            released,
        } in edits
        {
            if change.after.is_none() {
                self.registry.totals.hosts.fetch_sub(1, Relaxed);
            }
            self.publish(&slot, change, &pin);
            // The new host has the moved instances now, and the old ones still do.
            for id in moves.drain(..) {
                self.registry
                    .names
                    .edit(id, |entry| _ = entry.insert(slot.clone()));
            }
            released
                .into_iter()
                .for_each(|id| self.registry.release(id, &slot));
        }
    }

    /// Drops a transaction, leaving no trace of it.
    pub fn abort(&mut self, transaction: Transaction, now: Now) {
        self.release_claims(&transaction);
        for Edit { slot, change, .. } in &transaction.edits {
            slot.busy.store(false, Relaxed);
            let record_bytes = &self.registry.totals.record_bytes;
            record_bytes.fetch_sub(change.growth(), Relaxed);
            match &change.before {
                Some(host) => self.timers.wake_by(
                    slot,
                    host.view()
                        .next_deadline()
                        .max(now.engine + EXPIRY_RETRY_MILLIS),
                ),
                None => _ = self.registry.totals.hosts.fetch_sub(1, Relaxed),
            }
        }
    }

    fn release_claims(&self, transaction: &Transaction) {
        if let Some(slot) = &transaction.claimant {
            for &id in &transaction.claims {
                self.registry.release(id, slot);
            }
        }
    }

    pub(crate) fn new_slot(&mut self) -> Slot {
        self.slots_made += 1;
        Slot::new(self.slots_made)
    }

    fn stage_edit<'a>(
        &mut self,
        slot: Slot,
        host: &'a Host,
        policy: &Policy,
        edit: impl FnOnce(&mut Draft<'a>),
    ) -> Transaction {
        let mut draft = Draft::new(host.view());
        edit(&mut draft);
        slot.busy.store(true, Relaxed);
        let edit = Edit::new(
            slot,
            Some(host),
            &mut draft,
            policy.limits.reservations_per_host,
            &mut self.scratch[1],
        );
        Transaction {
            edits: [edit].into(),
            departure: draft.departure(),
            ..Transaction::default()
        }
    }

    fn publish(&mut self, slot: &Slot, change: Change, pin: &Pin) {
        let (before, after) = (view(change.before.as_ref()), view(change.after.as_ref()));
        let relists = change.changes_records && !Listings::are_alike(&before, &after);
        let listings = |host| {
            if relists {
                Listings::of(host)
            } else {
                Listings::default()
            }
        };
        let (old, new) = (listings(&before), listings(&after));
        self.registry.totals.account(&before, &after);
        match change.after {
            Some(_) => self.timers.wake_by(slot, after.next_deadline()),
            None => self.timers.cancel(slot),
        }
        new.missing_from(&old)
            .for_each(|listing| self.registry.index.enter(listing, slot));
        let changed = new.missing_from(&old).chain(old.missing_from(&new));
        let types_changed = changed.filter(|listing| matches!(listing, Listing::Type(_)));
        let no_enumeration = (types_changed.count() > 1).then(|| self.registry.retyping.write());
        slot.snapshot.store(change.after, pin);
        drop(no_enumeration);
        old.missing_from(&new)
            .for_each(|listing| self.registry.index.leave(listing, slot));
        slot.busy.store(false, Relaxed);
    }
}
