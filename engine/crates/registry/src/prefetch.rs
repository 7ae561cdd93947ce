//! Prefetches the hosts that a burst of requests refers to into the CPU's cache.
//!
//! Getting from a name to its host's bytes takes four dependent loads, and in a large registry each
//! misses the cache. Here each step is taken for every request before the next step, so that the
//! misses overlap. The values that are read are not used.

use std::hint::black_box;

use smallvec::SmallVec;
use srp_wire::{Message, Opcode, PackedName, rtype};

use crate::names::NameId;
use crate::originals::Originals;
use crate::slot::Slot;
use crate::snapshot::{Pin, prefetch};
use crate::{Host, Owner, ReadUpdate, Registry, Rules, Transaction};

/// The most names to prefetch. More would evict the first ones from the cache again.
const MAX_NAMES: usize = 256;
/// The most bytes to prefetch of each host, which covers one with a few services.
const MAX_BYTES: usize = 1280;
const CACHE_LINE_BYTES: usize = 64;

impl Registry {
    /// Prefetches for queries that are about to be answered, or updates that are about to be
    /// staged.
    pub fn warm<'m>(&self, requests: impl Iterator<Item = Message<'m>>, rules: &Rules) {
        let mut ids = SmallVec::<[NameId; MAX_NAMES]>::new();
        let id_of = |name: PackedName<'_>| {
            let name = name.unpack();
            Some(NameId::of(rules.zone.locate(name.as_name())?.0))
        };
        for request in requests {
            let room = MAX_NAMES - ids.len();
            if request.header().opcode() == Opcode::Update {
                let described = request
                    .updates()
                    .filter(|record| record.rtype == rtype::ANY);
                ids.extend(
                    described
                        .take(room)
                        .filter_map(|record| id_of(record.owner)),
                );
            } else {
                let asked = request.questions().take(room.min(1));
                ids.extend(asked.filter_map(|question| id_of(question.name)));
            }
        }
        self.names.prefetch_all(ids.iter().copied());
        self.warm_holders(ids, &Originals::default());
    }

    /// Prefetches for updates that are about to be staged.
    pub fn warm_read<'r, 'm: 'r>(&self, updates: impl Iterator<Item = &'r ReadUpdate<'m>> + Clone) {
        self.warm_updates(updates, &Originals::default());
    }

    /// Each name will be looked up or claimed, but an instance's holder is nearly always the host.
    fn warm_updates<'r, 'm: 'r>(
        &self,
        updates: impl Iterator<Item = &'r ReadUpdate<'m>> + Clone,
        originals: &Originals,
    ) {
        let valid = updates.filter_map(|update| update.instructions().ok());
        let described = valid.clone().flat_map(|(all, _)| all.descriptions());
        (self.names).prefetch_all(described.map(|one| one.id).take(MAX_NAMES));
        self.warm_holders(valid.map(|(_, host)| host.id).collect(), originals);
    }

    /// The entries of the names must have been prefetched.
    fn warm_holders(&self, mut ids: SmallVec<[NameId; MAX_NAMES]>, originals: &Originals) {
        ids.retain(|id| self.names.read(*id, Slot::prefetch).is_some());
        let pin = Pin::new();
        let mut hosts = SmallVec::<[&Host; MAX_NAMES]>::new();
        let mut numbers = SmallVec::<[u64; MAX_NAMES]>::new();
        let mut load = |slot: &Slot| {
            if !originals.is_empty() {
                numbers.push(slot.number());
            }
            let host = slot.snapshot.load(&pin)?;
            prefetch(std::ptr::from_ref(host).cast(), 1);
            Some(host)
        };
        hosts.extend((ids.iter()).filter_map(|&id| self.names.read(id, &mut load).flatten()));
        hosts.extend(
            numbers
                .iter()
                .filter_map(|&number| originals.of_number(number)),
        );
        prefetch_hosts(hosts.iter().copied());
    }
}

impl Owner {
    /// As [`Registry::warm_read`], for updates that this owner is about to stage.
    pub fn warm<'r, 'm: 'r>(&self, updates: impl Iterator<Item = &'r ReadUpdate<'m>> + Clone) {
        self.registry.warm_updates(updates, &self.originals);
    }

    /// Prefetches for transactions that are about to be committed.
    pub fn warm_commits<'t>(&self, transactions: impl Iterator<Item = &'t Transaction> + Clone) {
        let edits = || {
            transactions
                .clone()
                .flat_map(|transaction| &transaction.edits)
        };
        edits().for_each(|edit| edit.slot.prefetch());
        prefetch_hosts(
            edits().flat_map(|edit| edit.change.before.iter().chain(&edit.change.after)),
        );
        edits().for_each(|edit| edit.slot.handles().prefetch_list());
        let released = edits().flat_map(|edit| edit.released.iter().copied());
        self.registry.names.prefetch_all(released);
        if !self.originals.is_empty() {
            let originals = edits().filter_map(|edit| self.originals.of(&edit.slot));
            originals.for_each(|host| prefetch(host.address(), 1));
        }
        edits().for_each(|edit| edit.slot.handles().prefetch_ends());
    }
}

/// The length of a host is in its first line, so all of those are asked for first.
pub(crate) fn prefetch_hosts<'h>(hosts: impl Iterator<Item = &'h Host> + Clone) {
    hosts.clone().for_each(|host| prefetch(host.address(), 2));
    hosts.map(Host::as_bytes).for_each(prefetch_bytes);
}

fn prefetch_bytes(bytes: &[u8]) {
    let lines = bytes.len().min(MAX_BYTES) / CACHE_LINE_BYTES + 1;
    prefetch(bytes.as_ptr(), lines);
}

/// Prefetches the start of each slice. Where there is no instruction for that, it reads one byte in
/// each cache line.
pub fn warm<'a>(runs: impl Iterator<Item = &'a [u8]>) {
    if cfg!(target_arch = "x86_64") {
        return runs.for_each(prefetch_bytes);
    }
    let mut sum = 0;
    for run in runs {
        let run = run.get(..MAX_BYTES).unwrap_or(run);
        for line in run.chunks(CACHE_LINE_BYTES) {
            sum ^= line.first().unwrap_or(&0);
        }
        sum ^= run.last().unwrap_or(&0);
    }
    black_box(sum);
}
