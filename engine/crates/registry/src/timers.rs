//! When each host of one shard next needs attention, in order, so that expiry never scans.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

use crate::Millis;
use crate::slot::Slot;

/// At most one entry a host.
#[derive(Default)]
pub(crate) struct Timers(BTreeMap<(Millis, u64), Slot>);

impl Timers {
    pub(crate) fn next(&self) -> Option<Millis> {
        self.0.first_key_value().map(|(&(deadline, _), _)| deadline)
    }

    /// Makes sure that the host comes up by `deadline`.
    ///
    /// An earlier entry is left alone, so a refresh costs nothing here: the
    /// host comes up once, is found to have time left, and is put back.
    pub(crate) fn wake_by(&mut self, slot: &Slot, deadline: Millis) {
        let (scheduled, deadline) = (slot.scheduled.load(Relaxed), deadline.max(1));
        if scheduled == 0 || deadline < scheduled {
            self.cancel(slot);
            slot.scheduled.store(deadline, Relaxed);
            self.0.insert((deadline, slot.number), slot.clone());
        }
    }

    pub(crate) fn cancel(&mut self, slot: &Slot) {
        match slot.scheduled.swap(0, Relaxed) {
            0 => {}
            scheduled => _ = self.0.remove(&(scheduled, slot.number)),
        }
    }

    pub(crate) fn pop_due(&mut self, now: Millis) -> Option<Slot> {
        let slot = self
            .0
            .first_entry()
            .filter(|entry| entry.key().0 <= now)?
            .remove();
        slot.scheduled.store(0, Relaxed);
        Some(slot)
    }
}
