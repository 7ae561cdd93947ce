//! The state that all threads share.

#[cfg(not(test))]
use std::sync::RwLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

use crossbeam::utils::CachePadded;
use dashmap::Entry;
#[cfg(test)]
use shuttle::sync::RwLock;
use srp_wire::Name;

use crate::index::Index;
use crate::instructions::Instructions;
use crate::names::NameId;
use crate::slot::Slot;
use crate::snapshot::Pin;
use crate::table::Table;
use crate::{Host, HostView, Millis, Refusal, Rules, Update};

/// Every registered host, by name and by service.
pub struct Registry {
    /// Host and instance names. An entry is the claim on the name.
    pub(crate) names: Table<Slot>,
    pub(crate) index: Index,
    /// An instance that moves between two hosts of one key takes two swaps.
    /// That rare commit holds this for writing, so that no browse falls between them.
    pub(crate) moving: RwLock<()>,
    /// The list of types reads a host once for each type. A commit that changes
    /// several of a host's types holds this for writing, so that the list shows one state.
    pub(crate) retyping: RwLock<()>,
    pub(crate) totals: CachePadded<Totals>,
    serial: CachePadded<AtomicU32>,
}

#[derive(Default)]
pub(crate) struct Totals {
    /// Counted from staging on, so that the limit holds across shards.
    pub hosts: AtomicUsize,
    pub published_hosts: AtomicUsize,
    pub services: AtomicUsize,
    /// Growth counts from staging on, for the same reason.
    pub record_bytes: AtomicUsize,
}

/// How much the registry holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Census {
    /// Hosts that hold names, with records or without.
    pub hosts: usize,
    /// Hosts with records.
    pub published_hosts: usize,
    /// Service instances.
    pub services: usize,
    /// What counts against [`crate::Limits::record_bytes`].
    pub record_bytes: usize,
}

impl Registry {
    /// An empty registry.
    pub fn new(serial: u32) -> Self {
        Self {
            names: Table::new(256),
            index: Index::new(),
            moving: RwLock::default(),
            retyping: RwLock::default(),
            totals: CachePadded::default(),
            serial: AtomicU32::new(serial).into(),
        }
    }

    /// The SOA serial.
    pub fn serial(&self) -> u32 {
        self.serial.load(Relaxed)
    }

    /// Sets the serial, for the one thread that stores it.
    pub fn set_serial(&self, serial: u32) {
        self.serial.store(serial, Relaxed);
    }

    /// Moves the serial on by one, where no thread stores it.
    pub fn advance_serial(&self) {
        self.serial.fetch_add(1, Relaxed);
    }

    /// The totals.
    pub fn census(&self) -> Census {
        let Totals {
            hosts,
            published_hosts,
            services,
            record_bytes,
        } = &*self.totals;
        Census {
            hosts: hosts.load(Relaxed),
            published_hosts: published_hosts.load(Relaxed),
            services: services.load(Relaxed),
            record_bytes: record_bytes.load(Relaxed),
        }
    }

    /// The host that holds a host or instance name, which is relative to the apex.
    pub fn holder(&self, name: Name<'_>) -> Option<Host> {
        self.load(NameId::of(name), &Pin::new())
            .filter(|host| host.view().holds(name))
            .cloned()
    }

    /// Every host, in no order. Each is one whole state, but they are not of one moment.
    pub fn hosts(&self) -> Vec<Host> {
        let named = |id| {
            self.load(id, &Pin::new())
                .filter(|host| NameId::of(host.view().name) == id)
                .cloned()
        };
        self.names.ids().into_iter().filter_map(named).collect()
    }

    /// The host that a removal with no KEY record is about, whose key must have signed it.
    ///
    /// `None` if no key holds the name: then there is nothing to remove. While a
    /// registration of the name waits for the disk, that cannot be said yet.
    pub fn host_to_remove(
        &self,
        update: &Update<'_>,
        rules: &Rules,
        now: Millis,
    ) -> Result<Option<Host>, Refusal> {
        let mut instructions = Instructions::new(update);
        let (_, host) = instructions.read(update, rules)?;
        let pin = Pin::new();
        match self.names.read(host.id, |slot| slot.snapshot.load(&pin)) {
            Some(None) => Err(Refusal::Busy),
            held => Ok(held
                .flatten()
                .filter(|host| now < host.view().key_end())
                .cloned()),
        }
    }

    pub(crate) fn load<'p>(&self, id: NameId, pin: &'p Pin) -> Option<&'p Host> {
        // Loading under the entry's lock keeps a moving instance from slipping between its hosts.
        self.names
            .read(id, |slot| slot.snapshot.load(pin))
            .flatten()
    }

    /// Claims all of the names or none. Every shard takes them in the same order, so one of two rivals wins.
    pub(crate) fn claim(&self, ids: &mut [NameId], slot: &Slot) -> bool {
        ids.sort_unstable();
        let take = |&id: &NameId| {
            self.names.edit(id, |entry| match entry {
                Entry::Vacant(place) => {
                    place.insert(slot.clone());
                    true
                }
                Entry::Occupied(_) => false,
            })
        };
        let taken = ids.iter().take_while(|id| take(id)).count();
        if taken < ids.len() {
            ids.iter()
                .take(taken)
                .for_each(|&id| self.release(id, slot));
        }
        taken == ids.len()
    }

    /// Frees a name, if it is this slot's.
    pub(crate) fn release(&self, id: NameId, slot: &Slot) {
        self.names.edit(id, |entry| match entry {
            Entry::Occupied(claim) if claim.get() == slot => _ = claim.remove(),
            _ => {}
        });
    }
}

impl Totals {
    /// Counts growth before its commit; `false` if that would pass `limit`.
    pub(crate) fn grow(&self, bytes: usize, limit: usize) -> bool {
        let grown = |total: usize| Some(total + bytes).filter(|&total| total <= limit);
        bytes == 0 || (self.record_bytes.fetch_update(Relaxed, Relaxed, grown)).is_ok()
    }

    /// Counts a commit, whose growth has been counted already.
    pub(crate) fn account(&self, before: &HostView<'_>, after: &HostView<'_>) {
        let measure = |host: &HostView<'_>| {
            [
                host.is_published().into(),
                host.header.instance_count.get().into(),
                host.record_bytes().min(before.record_bytes()),
            ]
        };
        let totals = [&self.published_hosts, &self.services, &self.record_bytes];
        for (total, (before, after)) in totals
            .into_iter()
            .zip(measure(before).into_iter().zip(measure(after)))
        {
            // Most updates change none of them, and so leave the shared cache line alone.
            if before != after {
                total.fetch_add(usize::wrapping_sub(after, before), Relaxed);
            }
        }
    }
}
