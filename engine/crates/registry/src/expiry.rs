//! Changes that no device asks for: the ends of leases, and evictions.

use std::sync::atomic::Ordering::Relaxed;

use srp_wire::Name;

use crate::draft::Draft;
use crate::names::NameId;
use crate::snapshot::Pin;
use crate::transaction::{Edit, Encoder};
use crate::{Key, Millis, Now, Owner, Policy, Reservation, Stall, Transaction};

impl Owner {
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
        if !self.originals.take_due(&slot) && now.engine < deadline {
            self.timers.wake_by(&slot, deadline);
            return Some(Transaction::default());
        }
        let original = self.originals.of(&slot).unwrap_or(host).clone();
        let mut draft = Draft::new(original.view());
        draft.age(now.engine, &self.timeline);
        let mut transaction = Transaction::default();
        for orphan in draft.take_orphans() {
            transaction
                .edits
                .extend(self.hold_alone(orphan, draft.key, policy, now));
        }
        let mut encoder = Encoder::new(&self.timeline, policy, now.engine, &mut self.scratch[1]);
        transaction.begin_edit(encoder.edit(slot, Some(host), &mut draft), &self.registry);
        transaction.departure = draft.departure();
        Some(transaction)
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
        let mut encoder = Encoder::new(&self.timeline, policy, self.now, &mut self.scratch[1]);
        let mut transaction = Transaction::default();
        transaction.begin_edit(encoder.edit(slot, Some(host), &mut draft), &self.registry);
        transaction.departure = draft.departure();
        Ok(transaction)
    }

    /// Gives a name that outlives its host's name an entry of its own, if the registry has room.
    fn hold_alone(
        &mut self,
        orphan: Reservation<'_>,
        key: Key<'_>,
        policy: &Policy,
        now: Now,
    ) -> Option<Edit> {
        // The host that goes is still counted, so one more than the limit is allowed.
        let count_one = |count| (count <= policy.limits.hosts).then_some(count + 1);
        let hosts = &self.registry.totals.hosts;
        hosts.fetch_update(Relaxed, Relaxed, count_one).ok()?;
        let slot = self.new_slot();
        slot.busy.store(true, Relaxed);
        let mut encoder = Encoder::new(&self.timeline, policy, now.engine, &mut self.scratch[1]);
        let mut edit = encoder.edit(slot, None, &mut Draft::of_orphan(orphan, key));
        edit.taken_over.push(NameId::of(orphan.name));
        Some(edit)
    }
}
