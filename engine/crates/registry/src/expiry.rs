//! Lease expiry and eviction, the changes that no device requests.

use std::sync::atomic::Ordering::Relaxed;

use srp_wire::Name;

use crate::draft::Draft;
use crate::names::NameId;
use crate::snapshot::Pin;
use crate::transaction::{Edit, EditBuilder};
use crate::{Key, Millis, Now, Owner, Policy, Reservation, Stall, Transaction};

const TOMBSTONES_PER_TIDY: usize = 256;

impl Owner {
    /// When [`Self::stage_expiry`] may next have work.
    pub fn next_deadline(&self) -> Option<Millis> {
        self.timers.next()
    }

    /// Stages the expiry of the next host whose timer is due; `None` if there is no such host.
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
        if !self.originals.take_due(&slot) && now.engine < deadline {
            self.timers.wake_by(&slot, deadline);
            return Some(Transaction::default());
        }
        let original = self.originals.of(&slot).unwrap_or(host).clone();
        let mut draft = Draft::new(original.view());
        draft.expire(now.engine, &self.timeline);
        let mut transaction = Transaction::default();
        for (name, key_end) in draft.take_orphans() {
            let orphan = Reservation {
                name: name.as_name(),
                key_end,
            };
            transaction
                .edits
                .extend(self.stage_orphan(orphan, draft.key, policy, now));
        }
        let mut builder =
            EditBuilder::new(&self.timeline, policy, now.engine, &mut self.host_scratch);
        transaction.begin_edit(builder.edit(slot, Some(host), &mut draft), &self.registry);
        transaction.tombstone = draft.tombstone();
        Some(transaction)
    }

    /// Frees a little of the memory that nothing needs any more. Returns whether to call it again at once.
    pub fn tidy(&mut self, now: Millis) -> bool {
        if std::mem::take(&mut self.has_removed) {
            Pin::free_swapped_out();
        }
        self.tombstones.drop_ended(TOMBSTONES_PER_TIDY, now)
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
        let mut draft = Draft::new(self.originals.of(&slot).unwrap_or(host).view());
        draft.release(name);
        let mut builder =
            EditBuilder::new(&self.timeline, policy, self.now, &mut self.host_scratch);
        let mut transaction = Transaction::default();
        transaction.begin_edit(builder.edit(slot, Some(host), &mut draft), &self.registry);
        transaction.tombstone = draft.tombstone();
        Ok(transaction)
    }

    /// Makes a separate host for an instance name that outlives its host's name, if the registry
    /// has room.
    fn stage_orphan(
        &mut self,
        orphan: Reservation<'_>,
        key: Key<'_>,
        policy: &Policy,
        now: Now,
    ) -> Option<Edit> {
        // The expiring host is still counted, so one more than the limit is allowed.
        let count_one = |count| (count <= policy.limits.hosts).then_some(count + 1);
        let hosts = &self.registry.totals.hosts;
        hosts.fetch_update(Relaxed, Relaxed, count_one).ok()?;
        let slot = self.new_slot();
        slot.busy.store(true, Relaxed);
        let mut builder =
            EditBuilder::new(&self.timeline, policy, now.engine, &mut self.host_scratch);
        let mut edit = builder.edit(slot, None, &mut Draft::of_orphan(orphan, key));
        edit.taken_over.push(NameId::of(orphan.name));
        Some(edit)
    }
}
