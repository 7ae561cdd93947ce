//! The one writer of a shard's hosts: loading, commits and aborts.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::draft::Draft;
use crate::listings::{Listing, Listings};
use crate::names::NameId;
use crate::originals::Originals;
use crate::replay::Departed;
use crate::slot::{Seats, Slot};
use crate::snapshot::Pin;
use crate::timers::Timers;
use crate::transaction::{Edit, view};
use crate::{Change, Host, HostView, Millis, Now, Policy, Registry, Timeline, Transaction};

/// After a failed commit, a host that is due to expire waits this long for another try.
const EXPIRY_RETRY_MILLIS: Millis = 1000;

/// Changes the hosts of one shard. All hosts of one key must go to the same owner.
pub struct Owner {
    pub(crate) registry: Arc<Registry>,
    pub(crate) departed: Departed,
    /// Reused for encoding instances, and hosts.
    pub(crate) scratch: [Vec<u8>; 2],
    pub(crate) timers: Timers,
    pub(crate) timeline: Timeline,
    pub(crate) originals: Originals,
    /// The time of the last commit, for an eviction, which is not told the time.
    pub(crate) now: Millis,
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
            timeline: Timeline::default(),
            originals: Originals::default(),
            now: 0,
            slots_made: 0,
        }
    }

    /// Says how to read the leases of earlier runs. Call it before [`Self::restore`].
    ///
    /// A later call may revise the downtime. The hosts that it bears on then come up in
    /// [`Self::stage_expiry`].
    pub fn set_timeline(&mut self, timeline: Timeline) {
        self.now = self.now.max(timeline.began());
        self.timeline = timeline;
        for slot in self.originals.make_all_due() {
            self.timers.wake_by(slot, 0);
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
        let (served, original) = Draft::serve(host, &self.timeline, self.now, &mut self.scratch[1]);
        self.originals.set(&slot, original);
        let change = Change {
            before: None,
            after: Some(served),
            changes_records: true,
        };
        self.registry.totals.grow(change.growth(), usize::MAX);
        self.publish(&slot, change, &Pin::new());
        true
    }

    /// Makes a transaction visible, then frees the names that it let go of.
    pub fn commit(&mut self, transaction: Transaction, policy: &Policy, now: Now) {
        self.now = now.engine;
        // A host with no state before or after has no edit, and keeps none of its claims.
        if transaction.edits.first().map(|edit| &edit.slot) != transaction.claimant.as_ref() {
            self.release_claims(&transaction);
        }
        if let Some(departure) = transaction.departure {
            self.departed
                .keep(&departure, now.after(policy.replay_window), now.engine);
        }
        let shared = (transaction.edits.len() > 1).then(|| self.registry.clone());
        let _no_browsing = shared.as_ref().map(|registry| registry.moving.write());
        let pin = Pin::new();
        for edit in transaction.edits {
            let slot = edit.slot;
            if edit.change.after.is_none() {
                self.registry.totals.hosts.fetch_sub(1, Relaxed);
            }
            self.publish(&slot, edit.change, &pin);
            if self.originals.set(&slot, edit.original) {
                self.timers.wake_by(&slot, 0);
            }
            // The new host has the moved instances now, and the old ones still do.
            for id in edit.taken_over {
                self.registry
                    .names
                    .edit(id, |entry| _ = entry.insert(slot.clone()));
            }
            for id in edit.released {
                self.registry.release(id, &slot);
            }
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
                Some(_) if self.originals.make_due_again(slot) => self.retry_later(slot, 0, now),
                Some(host) => self.retry_later(slot, host.view().next_deadline(), now),
                None => _ = self.registry.totals.hosts.fetch_sub(1, Relaxed),
            }
        }
    }

    /// Has the host come up at `deadline`, but not before a failed commit is worth another try.
    pub(crate) fn retry_later(&mut self, slot: &Slot, deadline: Millis, now: Now) {
        let retry = now.engine.saturating_add(EXPIRY_RETRY_MILLIS);
        self.timers.wake_by(slot, deadline.max(retry));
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

    pub(crate) fn publish(&mut self, slot: &Slot, change: Change, pin: &Pin) {
        let before = view(change.before.as_ref());
        let after = view(change.after.as_ref());
        self.registry.totals.account(&before, &after);
        match change.after {
            Some(_) => self.timers.wake_by(slot, after.next_deadline()),
            None => self.timers.cancel(slot),
        }
        if Listings::are_alike(&before, &after) {
            set_ends(&slot.seats(), &after);
            slot.snapshot.store(change.after, pin);
        } else {
            let listings = [Listings::of(&before), Listings::of(&after)];
            self.relist(slot, listings, change.after, pin);
        }
        slot.busy.store(false, Relaxed);
    }

    fn relist(&self, slot: &Slot, [old, new]: [Listings; 2], host: Option<Host>, pin: &Pin) {
        let index = &self.registry.index;
        let mut seats = slot.seats();
        let mut old_seats = std::mem::take(&mut *seats);
        for (listing, end) in new.iter() {
            let seat = match old.position(listing) {
                Some(position) => old_seats.get_mut(position).and_then(Option::take),
                None => index.enter(listing, slot),
            };
            seat.iter().for_each(|seat| seat.set_end(end));
            if !matches!(listing, Listing::Ancestor(_)) {
                seats.push(seat);
            }
        }
        let changed = new.missing_from(&old).chain(old.missing_from(&new));
        let types_changed = changed.filter(|(_, listing)| matches!(listing, Listing::Type(_)));
        let no_enumeration = (types_changed.count() > 1).then(|| self.registry.retyping.write());
        slot.snapshot.store(host, pin);
        drop(no_enumeration);
        for (position, listing) in old.missing_from(&new) {
            index.leave(listing, old_seats.get(position).and_then(Option::as_ref));
        }
    }
}

/// Tells the index how long a host that keeps its listings is needed under each.
fn set_ends(seats: &Seats, host: &HostView<'_>) {
    let host_end = host.lease_end();
    if host.instances().all(|own| own.lease_end >= host_end) {
        return seats
            .iter()
            .flatten()
            .for_each(|seat| seat.set_end(host_end));
    }
    for (seat, (_, end)) in seats.iter().zip(Listings::of(host).iter()) {
        seat.iter().for_each(|seat| seat.set_end(end));
    }
}
