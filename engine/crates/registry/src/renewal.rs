//! Extends the leases of a renewing device in memory while storage is failing.

use std::sync::atomic::Ordering::Relaxed;

use crate::draft::Draft;
use crate::instructions::Instructions;
use crate::snapshot::Pin;
use crate::{
    Change, Digest, Host, HostView, Key, Millis, Now, Owner, Refusal, Rules, Stall, Transaction,
    Update,
};

impl Owner {
    /// Aborts an update that storage failed to take. If the update only renewed the host's records,
    /// their leases are extended in memory, and `true` is returned.
    ///
    /// [`Self::stage_expiry`] then keeps staging the host until it has been stored.
    pub fn abort_keeping_renewal(&mut self, transaction: Transaction, now: Now) -> bool {
        let renewal = match (&transaction.edits[..], &transaction.claims[..]) {
            ([edit], []) => Option::zip(edit.change.before.clone(), edit.change.after.clone())
                .filter(|(before, after)| only_renews(&before.view(), &after.view(), now.engine))
                .map(|states| (edit.slot.clone(), states)),
            _ => None,
        };
        self.abort(transaction, now);
        let Some((slot, (before, renewed))) = renewal else {
            return false;
        };
        let timeline = &self.timeline;
        let scratch = &mut self.host_scratch;
        let mut extended = |host: &Host| {
            let mut draft = Draft::new(host.view());
            draft.extend_to(&renewed.view(), timeline);
            draft.to_host(scratch)
        };
        let original = self.originals.of(&slot).map(&mut extended);
        let change = Change {
            after: Some(extended(&before)),
            before: Some(before),
            changes_records: false,
        };
        self.originals.set(&slot, original);
        self.publish(&slot, change, &Pin::new());
        self.originals.make_due(&slot);
        self.retry_later(&slot, 0, now);
        true
    }

    /// Does [`Self::stage`] and then [`Self::abort_keeping_renewal`], for when storage has stopped
    /// responding.
    ///
    /// It also works for a host whose last transaction is still waiting for storage.
    pub fn renew_unstored(
        &mut self,
        update: &Update<'_>,
        key: Key<'_>,
        proof: Result<Digest, Refusal>,
        rules: &Rules,
        now: Now,
    ) -> Result<bool, Stall> {
        let mut instructions = Instructions::new(update);
        let (_, host) = instructions.read(update, rules)?;
        let pin = Pin::new();
        let slot = self.registry.names.read(host.id, |slot| {
            let is_ours = slot.snapshot.load(&pin)?.view().key == key;
            is_ours.then(|| slot.clone())
        });
        // The waiting transaction stays valid, because a renewal changes no record and no name.
        let waiting = slot.flatten().filter(|slot| slot.busy.swap(false, Relaxed));
        let staged = self.stage(update, key, proof, rules, now);
        let renewed = staged.map(|(transaction, _)| self.abort_keeping_renewal(transaction, now));
        waiting
            .iter()
            .for_each(|slot| slot.busy.store(true, Relaxed));
        renewed
    }
}

/// Whether `after` has the records of `before`, apart from those that have expired.
fn only_renews(before: &HostView<'_>, after: &HostView<'_>, now: Millis) -> bool {
    let has = |host: &HostView<'_>, content| host.instances().any(|own| own.content == content);
    after.is_published()
        && before.has_same_addresses(after)
        && after.instances().all(|new| has(before, new.content))
        && (before.instances()).all(|old| old.lease_end <= now || has(after, old.content))
}
