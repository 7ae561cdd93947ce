//! The hosts of one shard whose served state differs from the stored one.
//!
//! A host with leases from an earlier run is served with the downtime taken off them, and without
//! the records that this expires. Its original state is what gets changed and stored, so that those
//! records come back if the downtime turns out to be an error of the clock.

use std::collections::HashMap;

use crate::Host;
use crate::names::WordHashing;
use crate::slot::Slot;

#[derive(Default)]
pub(crate) struct Originals(HashMap<u64, Original, WordHashing>);

struct Original {
    slot: Slot,
    /// The state to store, or `None` if that is the served state.
    host: Option<Host>,
    /// Whether the host must be staged again even though no lease of it has ended.
    is_due: bool,
}

impl Originals {
    /// The host's original state, if it has one. A change must start from it.
    pub(crate) fn of(&self, slot: &Slot) -> Option<&Host> {
        self.of_number(slot.number())
    }

    pub(crate) fn of_number(&self, slot_number: u64) -> Option<&Host> {
        self.0.get(&slot_number)?.host.as_ref()
    }

    pub(crate) fn reserve(&mut self, hosts: usize) {
        self.0.reserve(hosts);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Sets or clears the original after a commit. Returns whether the host must still be staged
    /// again.
    pub(crate) fn set(&mut self, slot: &Slot, host: Option<Host>) -> bool {
        if host.is_some() {
            let original = self.entry(slot);
            original.host = host;
            return original.is_due;
        }
        if !self.0.is_empty() && self.0.remove(&slot.number()).is_some() && self.0.is_empty() {
            self.0.shrink_to_fit();
        }
        false
    }

    pub(crate) fn make_due(&mut self, slot: &Slot) {
        self.entry(slot).is_due = true;
    }

    /// Marks the host as due if it has an entry, and returns whether it has. It is called after a
    /// failed commit, which may have been the one that was due.
    pub(crate) fn make_due_again(&mut self, slot: &Slot) -> bool {
        let original = self.0.get_mut(&slot.number());
        original.map(|original| original.is_due = true).is_some()
    }

    pub(crate) fn make_all_due(&mut self) -> impl Iterator<Item = &Slot> {
        self.0.values_mut().map(|original| {
            original.is_due = true;
            &original.slot
        })
    }

    pub(crate) fn take_due(&mut self, slot: &Slot) -> bool {
        let original = self.0.get_mut(&slot.number());
        original.is_some_and(|original| std::mem::take(&mut original.is_due))
    }

    fn entry(&mut self, slot: &Slot) -> &mut Original {
        self.0.entry(slot.number()).or_insert_with(|| Original {
            slot: slot.clone(),
            host: None,
            is_due: false,
        })
    }
}
