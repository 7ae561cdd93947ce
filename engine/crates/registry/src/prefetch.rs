//! Prefetches the hosts that a burst of requests refers to into the CPU's cache.
//!
//! Getting from a name to its host's bytes takes four dependent loads, and in a large registry each
//! misses the cache. Here each step is taken for every request before the next step, so that the
//! misses overlap. The values that are read are not used.

use std::hint::black_box;

use smallvec::SmallVec;
use srp_wire::{Message, Opcode, PackedName, rtype};

use crate::lease_list::Handle;
use crate::names::NameId;
use crate::originals::Originals;
use crate::slot::Slot;
use crate::snapshot::{Pin, prefetch};
use crate::{Host, Owner, Registry, Rules, Transaction};

/// The most names to prefetch. More would evict the first ones from the cache again.
const MAX_NAMES: usize = 256;
/// The most bytes to prefetch of each host, which covers one with a few services.
const MAX_BYTES: usize = 1280;
const CACHE_LINE_BYTES: usize = 64;

impl Registry {
    /// Prefetches for queries that are about to be answered, or updates that are about to be
    /// staged.
    pub fn warm<'m>(&self, requests: impl Iterator<Item = Message<'m>>, rules: &Rules) {
        self.warm_names(requests, rules, &Originals::default());
    }

    fn warm_names<'m>(
        &self,
        requests: impl Iterator<Item = Message<'m>>,
        rules: &Rules,
        originals: &Originals,
    ) {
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
        ids.iter().for_each(|&id| self.names.prefetch(id));
        ids.retain(|id| self.names.read(*id, Slot::prefetch).is_some());
        let pin = Pin::new();
        let mut hosts = SmallVec::<[&Host; MAX_NAMES]>::new();
        let mut numbers = SmallVec::<[u64; MAX_NAMES]>::new();
        let mut load = |slot: &Slot| {
            if !originals.is_empty() && numbers.last() != Some(&slot.number()) {
                numbers.push(slot.number());
            }
            slot.snapshot.load(&pin)
        };
        hosts.extend((ids.iter()).filter_map(|&id| self.names.read(id, &mut load).flatten()));
        hosts.dedup_by_key(|host| host.address());
        hosts.extend(
            numbers
                .iter()
                .filter_map(|&number| originals.of_number(number)),
        );
        hosts.iter().for_each(|host| prefetch(host.address(), 2));
        hosts.iter().for_each(|host| prefetch_bytes(host));
    }
}

impl Owner {
    /// As [`Registry::warm`], for updates that this owner is about to stage.
    pub fn warm<'m>(&self, updates: impl Iterator<Item = Message<'m>>, rules: &Rules) {
        self.registry.warm_names(updates, rules, &self.originals);
    }

    /// Prefetches for transactions that are about to be committed.
    pub fn warm_commits<'t>(&self, transactions: impl Iterator<Item = &'t Transaction> + Clone) {
        let edits = || {
            transactions
                .clone()
                .flat_map(|transaction| &transaction.edits)
        };
        let hosts = || edits().flat_map(|edit| edit.change.before.iter().chain(&edit.change.after));
        edits().for_each(|edit| edit.slot.prefetch());
        hosts().for_each(|host| prefetch(host.address(), 2));
        hosts().for_each(prefetch_bytes);
        for edit in edits() {
            prefetch(edit.slot.handles().as_ptr().cast(), 2);
            edit.released
                .iter()
                .for_each(|&id| self.registry.names.prefetch(id));
        }
        if !self.originals.is_empty() {
            let originals = edits().filter_map(|edit| self.originals.of(&edit.slot));
            originals.for_each(|host| prefetch(host.address(), 1));
        }
        edits().for_each(|edit| {
            edit.slot
                .handles()
                .iter()
                .flatten()
                .for_each(Handle::prefetch)
        });
    }
}

fn prefetch_bytes(host: &Host) {
    let bytes = host.as_bytes();
    prefetch(
        bytes.as_ptr(),
        bytes.len().min(MAX_BYTES) / CACHE_LINE_BYTES + 1,
    );
}

/// Prefetches the start of each slice, by reading one byte in each cache line.
pub fn warm<'a>(runs: impl Iterator<Item = &'a [u8]>) {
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
