//! Brings the hosts that a burst of requests is about into the CPU's cache.
//!
//! From a name to its host's bytes are five dependent loads, and in a large registry each misses.
//! One request at a time would wait for them all in turn. Here a step is taken for every request
//! before the next step, so that the waits overlap. Nothing depends on what is read.

use std::hint::black_box;

use smallvec::SmallVec;
use srp_wire::{Message, Opcode, PackedName, rtype};

use crate::names::NameId;
use crate::snapshot::Pin;
use crate::{Host, Registry, Rules};

/// More names than this would push the first ones out of the cache again.
const MAX_NAMES: usize = 256;
/// Enough for a host with a few services.
const MAX_BYTES: usize = 1024;
const CACHE_LINE_BYTES: usize = 64;

impl Registry {
    /// Reads ahead for queries that are about to be answered, or updates about to be staged.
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
        let pin = Pin::new();
        let mut hosts = SmallVec::<[&Host; MAX_NAMES]>::new();
        hosts.extend(ids.iter().filter_map(|&id| self.load(id, &pin)));
        warm(hosts.iter().map(|host| host.as_bytes()));
    }
}

/// Reads one byte in each cache line at the start of each run.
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
