//! The single writer of a shard's hosts: commits and aborts.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crate::handles::{HandleList, Handles};
use crate::index_keys::{IndexKey, IndexKeys};
use crate::originals::Originals;
use crate::replay::Tombstones;
use crate::slot::Slot;
use crate::snapshot::Pin;
use crate::timers::Timers;
use crate::transaction::{Edit, view};
use crate::{Change, Host, HostView, Millis, Now, Policy, Registry, Timeline, Transaction};

/// After a failed commit, a host that is due to expire waits this long before it is staged again.
const EXPIRY_RETRY_MILLIS: Millis = 1000;

/// Changes the hosts of one shard. All hosts of one key must go to the same owner.
pub struct Owner {
    pub(crate) registry: Arc<Registry>,
    pub(crate) tombstones: Tombstones,
    /// A reusable buffer for encoding an update's instances.
    pub(crate) instance_scratch: Vec<u8>,
    /// A reusable buffer for encoding a host.
    pub(crate) host_scratch: Vec<u8>,
    pub(crate) timers: Timers,
    pub(crate) timeline: Timeline,
    pub(crate) originals: Originals,
    /// The time of the last commit. An eviction uses it, because its caller passes no time.
    pub(crate) now: Millis,
    /// Whether a host has been removed since the last [`Self::tidy`].
    pub(crate) has_removed: bool,
    /// It is set in an owner that only proposes changes, and so claims nothing.
    pub(crate) basis: Option<Box<crate::replication::Basis>>,
    slots_made: u64,
}

impl Owner {
    /// An owner with no hosts yet.
    pub fn new(registry: Arc<Registry>) -> Self {
        Self {
            registry,
            tombstones: Tombstones::default(),
            instance_scratch: Vec::new(),
            host_scratch: Vec::new(),
            timers: Timers::default(),
            timeline: Timeline::default(),
            originals: Originals::default(),
            now: 0,
            has_removed: false,
            basis: None,
            slots_made: 0,
        }
    }

    /// Sets the timeline through which the leases of earlier runs are read. Call it before
    /// [`Self::restore`].
    ///
    /// A later call may revise the downtime. [`Self::stage_expiry`] then stages each affected host
    /// again.
    pub fn set_timeline(&mut self, timeline: Timeline) {
        self.now = self.now.max(timeline.began());
        self.registry.set_timeline(&timeline);
        self.timeline = timeline;
        for slot in self.originals.make_all_due() {
            self.timers.wake_by(slot, 0);
        }
    }

    /// Makes a transaction visible, and then releases the names that it gave up.
    pub fn commit(&mut self, transaction: Transaction, policy: &Policy, now: Now) {
        self.now = now.engine;
        // A host with no state before or after has no edit, and keeps none of its claims.
        if transaction.edits.first().map(|edit| &edit.slot) != transaction.claimant.as_ref() {
            self.release_claims(&transaction);
        }
        // A history refuses nothing once its latest update is older than the window.
        let window = Millis::from(policy.replay_window) * 1000;
        if let Some(tombstone) = transaction.tombstone
            && now
                .engine
                .saturating_sub(tombstone.history.received(&self.timeline))
                < window
        {
            // Dropping more than is added keeps up without any idle time.
            self.tombstones.drop_ended(2, now.engine);
            (self.tombstones).insert(&tombstone, now.after(policy.replay_window));
        }
        let shared = (transaction.edits.len() > 1).then(|| self.registry.clone());
        let _no_browsing = shared
            .as_ref()
            .map(|registry| registry.instance_move_lock.write());
        let pin = Pin::new();
        for edit in transaction.edits {
            let slot = edit.slot;
            debug_assert!(slot.busy.load(Relaxed), "a staged host is busy");
            if edit.change.after.is_none() {
                self.has_removed = true;
                self.registry.totals.hosts.fetch_sub(1, Relaxed);
            }
            self.publish(&slot, edit.change, &pin);
            if self.originals.set(&slot, edit.original) {
                self.timers.wake_by(&slot, 0);
            }
            // Both hosts have a moved instance at this point, so a lookup finds it whichever slot
            // its name leads to.
            for id in edit.taken_over {
                self.registry.names.hand_over(id, &slot);
            }
            for id in edit.released {
                self.registry.names.release(id, &slot);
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

    /// Schedules the host for `deadline`, but no sooner than [`EXPIRY_RETRY_MILLIS`] from now.
    pub(crate) fn retry_later(&mut self, slot: &Slot, deadline: Millis, now: Now) {
        let retry = now.engine.saturating_add(EXPIRY_RETRY_MILLIS);
        self.timers.wake_by(slot, deadline.max(retry));
    }

    fn release_claims(&self, transaction: &Transaction) {
        if let Some(slot) = &transaction.claimant {
            for &id in &transaction.claims {
                self.registry.names.release(id, slot);
            }
        }
    }

    pub(crate) fn new_slot(&mut self) -> Slot {
        self.slots_made += 1;
        Slot::new(self.slots_made)
    }

    /// Swaps in a host's next state, and updates the totals, its timer and the index.
    pub(crate) fn publish(&mut self, slot: &Slot, change: Change, pin: &Pin) {
        let before = view(change.before.as_ref());
        let after = view(change.after.as_ref());
        self.registry.totals.account(&before, &after);
        match change.after {
            Some(_) => self.timers.wake_by(slot, after.next_deadline()),
            None => self.timers.cancel(slot),
        }
        if IndexKeys::are_surely_equal(&before, &after) {
            set_ends(&slot.handles(), &after);
            slot.snapshot.store(change.after, pin);
        } else {
            let index_keys = [IndexKeys::of(&before), IndexKeys::of(&after)];
            self.reindex(slot, index_keys, change.after, pin);
        }
        slot.busy.store(false, Relaxed);
    }

    /// Swaps in `host`. New index keys are inserted before the swap, and old ones are removed after
    /// it.
    fn reindex(&self, slot: &Slot, [old, new]: [IndexKeys; 2], host: Option<Host>, pin: &Pin) {
        let index = &self.registry.index;
        let mut old_handles = std::mem::take(&mut *slot.handles()).into_list();
        let mut handles = HandleList::new();
        for (index_key, end) in new.iter() {
            let handle = match old.position(index_key) {
                Some(position) => old_handles.get_mut(position).and_then(Option::take),
                None => index.insert(index_key, slot),
            };
            handle.iter().for_each(|handle| handle.end().set(end));
            if !matches!(index_key, IndexKey::Ancestor(_)) {
                handles.push(handle);
            }
        }
        *slot.handles() = Handles::new(handles);
        let changed = new.missing_from(&old).chain(old.missing_from(&new));
        let types_changed = changed.filter(|(_, index_key)| matches!(index_key, IndexKey::Type(_)));
        let no_enumeration =
            (types_changed.count() > 1).then(|| self.registry.type_change_lock.write());
        slot.snapshot.store(host, pin);
        drop(no_enumeration);
        for (position, index_key) in old.missing_from(&new) {
            index.remove(
                index_key,
                old_handles.get(position).and_then(Option::as_ref),
            );
        }
    }
}

/// Updates the lease ends in the index for a host whose index keys have not changed.
fn set_ends(handles: &Handles, host: &HostView<'_>) {
    let host_end = host.lease_end();
    if host.instances().all(|own| own.lease_end >= host_end) {
        return handles.for_each(|_, end| end.set(host_end));
    }
    let index_keys = IndexKeys::of(host);
    handles.for_each(|position, end| end.set(index_keys.end_at(position)));
}
