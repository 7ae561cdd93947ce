//! What one thread counts and times. No other thread writes to it, so its locks are rarely contended.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use srp_registry::Refusal;

use super::{Count, Histograms, RefusalTable, Samples, Throttles};

/// Values that rise and fall, as of a shard's last step.
#[derive(Clone, Copy, Default)]
pub(crate) struct Gauges {
    pub backlog: u64,
    pub key_tables: u64,
    pub key_tables_pending: u64,
    pub key_table_bytes: u64,
    pub key_table_hits: u64,
    pub key_table_misses: u64,
}

pub(crate) struct Recorder {
    counts: [AtomicU64; Count::ALL.len()],
    /// For each reason, the refused queries and then the refused updates.
    refusals: [[AtomicU64; 2]; Refusal::REASONS.len()],
    histograms: Mutex<Histograms>,
    gauges: Mutex<Gauges>,
    longest_turn_micros: AtomicU64,
    pub shared: Arc<SharedRecords>,
}

/// What all recorders write to together.
#[derive(Default)]
pub(crate) struct SharedRecords {
    /// Whether this engine is in a cluster and cannot append to its log.
    pub is_cut_off: std::sync::atomic::AtomicBool,
    pub throttles: Throttles,
    pub refusals: RefusalTable,
}

impl Recorder {
    pub(crate) fn new(shared: Arc<SharedRecords>) -> Self {
        Self {
            counts: std::array::from_fn(|_| AtomicU64::default()),
            refusals: std::array::from_fn(|_| Default::default()),
            histograms: Mutex::default(),
            gauges: Mutex::default(),
            longest_turn_micros: AtomicU64::default(),
            shared,
        }
    }

    pub(crate) fn count(&self, count: Count) {
        self.add(count, 1);
    }

    pub(crate) fn add(&self, count: Count, amount: u64) {
        self.counts[count as usize].fetch_add(amount, Relaxed);
    }

    pub(crate) fn count_refusal(&self, refusal: Refusal, is_update: bool) {
        self.refusals[refusal.position()][usize::from(is_update)].fetch_add(1, Relaxed);
    }

    /// Moves a step's samples into the histograms, under one lock.
    pub(crate) fn record(&self, samples: &mut Samples) {
        if !samples.is_empty() {
            self.histograms().record(samples);
        }
    }

    /// Times queries that were received together and whose answers leave now.
    pub(crate) fn time_queries(&self, received: Instant, count: u64) {
        if count > 0 {
            self.histograms().add_queries(received.elapsed(), count);
        }
    }

    pub(crate) fn set_gauges(&self, backlog: usize, verifier: srp_verify::Stats) {
        *self.gauges() = Gauges {
            backlog: backlog as u64,
            key_tables: verifier.tables,
            key_tables_pending: verifier.tables_pending,
            key_table_bytes: verifier.table_bytes,
            key_table_hits: verifier.table_hits,
            key_table_misses: verifier.table_misses,
        };
    }

    pub(crate) fn note_turn(&self, cpu: Duration) {
        (self.longest_turn_micros).fetch_max(cpu.as_micros() as u64, Relaxed);
    }

    pub(crate) fn longest_turn_micros(&self) -> u64 {
        self.longest_turn_micros.load(Relaxed)
    }

    pub(crate) fn get(&self, count: Count) -> u64 {
        self.counts[count as usize].load(Relaxed)
    }

    pub(crate) fn refusals(&self, position: usize, is_update: bool) -> u64 {
        self.refusals[position][usize::from(is_update)].load(Relaxed)
    }

    pub(crate) fn histograms(&self) -> MutexGuard<'_, Histograms> {
        self.histograms
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn gauges(&self) -> MutexGuard<'_, Gauges> {
        self.gauges.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
