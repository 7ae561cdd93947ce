//! The state that all threads share.

use std::sync::PoisonError;
#[cfg(not(test))]
use std::sync::RwLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicUsize};

use crossbeam::utils::CachePadded;
#[cfg(test)]
use shuttle::sync::RwLock;
use srp_wire::Name;

use crate::claims::Claims;
use crate::index::Index;
use crate::instructions::Instructions;
use crate::names::NameId;
use crate::snapshot::Pin;
use crate::{Host, HostView, Millis, Refusal, Rules, Timeline, Update};

/// Every registered host, by name and by service.
pub struct Registry {
    /// Maps each host and instance name to its host. An entry is also the claim on the name.
    pub(crate) names: Claims,
    pub(crate) index: Index,
    /// Moving an instance between two hosts of one key takes two swaps. That rare commit holds this
    /// lock for writing, so that no browse runs between them.
    pub(crate) instance_move_lock: RwLock<()>,
    /// Enumerating service types reads a host once for each type. A commit that changes several of
    /// a host's types holds this lock for writing, so that the enumeration sees one state.
    pub(crate) type_change_lock: RwLock<()>,
    pub(crate) totals: CachePadded<Totals>,
    serial: CachePadded<AtomicU32>,
    /// A copy of the owners' timeline.
    timeline: std::sync::RwLock<Timeline>,
}

#[derive(Default)]
pub(crate) struct Totals {
    /// A new host counts as soon as it is staged, so that the limit holds across shards.
    pub hosts: AtomicUsize,
    pub published_hosts: AtomicUsize,
    pub services: AtomicUsize,
    /// Growth counts as soon as it is staged, for the same reason.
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
    /// The bytes that count against [`crate::Limits::record_bytes`].
    pub record_bytes: usize,
}

impl Registry {
    /// An empty registry.
    pub fn new(serial: u32) -> Self {
        Self {
            names: Claims::new(),
            index: Index::new(),
            instance_move_lock: RwLock::default(),
            type_change_lock: RwLock::default(),
            totals: CachePadded::default(),
            serial: AtomicU32::new(serial).into(),
            timeline: std::sync::RwLock::default(),
        }
    }

    /// The SOA serial.
    pub fn serial(&self) -> u32 {
        self.serial.load(Relaxed)
    }

    /// Sets the serial. It is for the one thread that stores the serial.
    pub fn set_serial(&self, serial: u32) {
        self.serial.store(serial, Relaxed);
    }

    /// Increments the serial. It is for an engine in which no thread stores the serial.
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

    /// When the host's latest update was received, on the clock of this run.
    pub fn received(&self, host: &HostView<'_>) -> Millis {
        let timeline = self.timeline.read().unwrap_or_else(PoisonError::into_inner);
        host.header.history.received(&timeline)
    }

    pub(crate) fn set_timeline(&self, timeline: &Timeline) {
        let own = self.timeline.write();
        own.unwrap_or_else(PoisonError::into_inner)
            .clone_from(timeline);
    }

    /// Every host, in no order. Each is a consistent state, but they are not all from one moment.
    pub fn hosts(&self) -> Vec<Host> {
        self.hosts_where(|_| true)
    }

    /// As [`Self::hosts`], for those that are `wanted`. No lock is held while that is asked.
    pub fn hosts_where(&self, mut wanted: impl FnMut(&HostView<'_>) -> bool) -> Vec<Host> {
        let mut found = Vec::new();
        for group in self.names.groups() {
            let pin = Pin::new();
            for (tag, host) in group.hosts(&pin) {
                let view = host.view();
                if NameId::of(view.name).tag() == tag && wanted(&view) {
                    found.push(host.clone());
                }
            }
        }
        found
    }

    /// The host that a removal without a KEY record refers to. The caller verifies the signature
    /// with that host's key.
    ///
    /// It is `None` if no key holds the name, so that there is nothing to remove. While a
    /// registration of the name waits for the disk, the result is [`Refusal::Busy`].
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
                .filter(|held| now < held.view().key_end() && held.view().name.matches(host.name()))
                .cloned()),
        }
    }

    pub(crate) fn load<'p>(&self, id: NameId, pin: &'p Pin) -> Option<&'p Host> {
        // Loading under the entry's lock keeps a lookup from missing an instance that is moving
        // between hosts.
        self.names
            .read(id, |slot| slot.snapshot.load(pin))
            .flatten()
    }
}

impl Totals {
    /// Counts growth before its commit; `false` if that would exceed `limit`.
    pub(crate) fn grow(&self, bytes: usize, limit: usize) -> bool {
        let grown = |total: usize| Some(total + bytes).filter(|&total| total <= limit);
        bytes == 0 || (self.record_bytes.fetch_update(Relaxed, Relaxed, grown)).is_ok()
    }

    /// Updates the totals for a commit. [`Self::grow`] has already counted its growth.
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
