//! The next deadline of each of a shard's hosts, kept in order so that expiry never scans.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;

use crate::Millis;
use crate::slot::Slot;

/// The timers, ordered by deadline and slot number. A host has at most one.
#[derive(Default)]
pub(crate) struct Timers(BTreeSet<(Millis, Slot)>);

impl Timers {
    pub(crate) fn next(&self) -> Option<Millis> {
        self.0.first().map(|&(deadline, _)| deadline)
    }

    /// Makes sure that the host's timer fires by `deadline`.
    ///
    /// An earlier timer is left alone, so a refresh costs nothing here. That timer fires once,
    /// finds that the host has time left, and is set again.
    pub(crate) fn wake_by(&mut self, slot: &Slot, deadline: Millis) {
        let scheduled = slot.scheduled.load(Relaxed);
        let deadline = deadline.max(1);
        if scheduled == 0 || deadline < scheduled {
            self.cancel(slot);
            slot.scheduled.store(deadline, Relaxed);
            let is_new = self.0.insert((deadline, slot.clone()));
            debug_assert!(is_new, "slot numbers are unique");
        }
    }

    /// Each host that is not in a transaction has a timer.
    pub(crate) fn slots(&self) -> impl Iterator<Item = &Slot> {
        self.0.iter().map(|(_, slot)| slot)
    }

    pub(crate) fn cancel(&mut self, slot: &Slot) {
        match slot.scheduled.swap(0, Relaxed) {
            0 => {}
            scheduled => _ = self.0.remove(&(scheduled, slot.clone())),
        }
    }

    pub(crate) fn pop_due(&mut self, now: Millis) -> Option<Slot> {
        self.next().filter(|&deadline| deadline <= now)?;
        let (_, slot) = self.0.pop_first()?;
        slot.scheduled.store(0, Relaxed);
        Some(slot)
    }
}
