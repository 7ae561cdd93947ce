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
use crate::slot::Slot;
use crate::snapshot::{Pin, prefetch};
use crate::{Host, Registry, Rules, Transaction};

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
        ids.iter().for_each(|&id| self.names.prefetch(id));
        ids.retain(|id| self.names.read(*id, Slot::prefetch).is_some());
        let pin = Pin::new();
        let mut hosts = SmallVec::<[&Host; MAX_NAMES]>::new();
        hosts.extend(ids.iter().filter_map(|&id| self.load(id, &pin)));
        hosts.iter().for_each(|host| prefetch(host.address(), 2));
        hosts.iter().for_each(|host| prefetch_bytes(host));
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
            edit.released.iter().for_each(|&id| self.names.prefetch(id));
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
