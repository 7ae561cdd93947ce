//! One thread's counters and histograms. Only a reader ever contends for them.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use srp_registry::Refusal;

use super::latency::{Histograms, Samples};

/// The metric that a [`Count`] belongs to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Family {
    Updates,
    Queries,
    Dropped,
    SendFailures,
    Connections,
    Expirations,
}

macro_rules! counts {
    ($($variant:ident = $family:ident $label:literal,)*) => {
        /// Something that happened, other than a refusal.
        #[derive(Clone, Copy)]
        pub(crate) enum Count {
            $($variant,)*
        }

        impl Count {
            pub(super) const ALL: &[(Count, Family, &str)] = &[$((Count::$variant, Family::$family, $label),)*];
        }
    };
}

counts! {
    UpdateAccepted = Updates "accepted",
    QueryAnswered = Queries "answered",
    QueryNoSuchName = Queries "no_such_name",
    QueryTruncated = Queries "truncated",
    QueryCapped = Queries "capped",
    QueryRateLimited = Queries "rate_limited",
    QueryTransfer = Queries "transfer",
    QueryBadTsig = Queries "bad_tsig",
    DroppedBacklogFull = Dropped "backlog_full",
    DroppedStale = Dropped "stale",
    DroppedBusy = Dropped "busy",
    DroppedNotRequest = Dropped "not_a_request",
    DroppedUnsendable = Dropped "unsendable",
    SendNeighbourTableFull = SendFailures "neighbour_table_full",
    SendBufferFull = SendFailures "send_buffer_full",
    SendQueueFull = SendFailures "interface_queue_full",
    SendNoRoute = SendFailures "no_route",
    SendUnreachable = SendFailures "unreachable",
    SendForbidden = SendFailures "forbidden",
    SendOther = SendFailures "other",
    ConnectionClosed = Connections "closed",
    ConnectionOverLimit = Connections "over_limit",
    ConnectionIdle = Connections "idle",
    ConnectionSlow = Connections "slow",
    ConnectionTlsFailed = Connections "tls_failed",
    Expired = Expirations "expired",
}

impl Count {
    pub(crate) fn label(self) -> &'static str {
        Self::ALL[self as usize].2
    }
}

/// Values that rise and fall, as of a shard's last step.
#[derive(Clone, Copy, Default)]
pub(super) struct Levels {
    pub backlog: u64,
    pub key_tables: u64,
    pub key_tables_pending: u64,
    pub key_table_bytes: u64,
    pub key_table_hits: u64,
    pub key_table_misses: u64,
}

pub(crate) struct Recorder {
    counts: [AtomicU64; Count::ALL.len()],
    /// For each reason: of queries, and of updates.
    refusals: [[AtomicU64; 2]; Refusal::REASONS.len()],
    histograms: Mutex<Histograms>,
    levels: Mutex<Levels>,
}

impl Default for Recorder {
    fn default() -> Self {
        Self {
            counts: Default::default(),
            refusals: std::array::from_fn(|_| Default::default()),
            histograms: Mutex::default(),
            levels: Mutex::default(),
        }
    }
}

impl Recorder {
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
    pub(crate) fn absorb(&self, samples: &mut Samples) {
        if !samples.is_empty() {
            self.histograms().absorb(samples);
        }
    }

    /// Times queries that were received together and whose answers leave now.
    pub(crate) fn time_queries(&self, received: Instant, count: u64) {
        if count > 0 {
            self.histograms().add_queries(received.elapsed(), count);
        }
    }

    pub(crate) fn set_levels(&self, backlog: usize, verifier: srp_verify::Stats) {
        *self.levels() = Levels {
            backlog: backlog as u64,
            key_tables: verifier.tables,
            key_tables_pending: verifier.tables_pending,
            key_table_bytes: verifier.table_bytes,
            key_table_hits: verifier.table_hits,
            key_table_misses: verifier.table_misses,
        };
    }

    pub(crate) fn get(&self, count: Count) -> u64 {
        self.counts[count as usize].load(Relaxed)
    }

    pub(super) fn refusals(&self, position: usize, is_update: bool) -> u64 {
        self.refusals[position][usize::from(is_update)].load(Relaxed)
    }

    pub(super) fn histograms(&self) -> MutexGuard<'_, Histograms> {
        self.histograms
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn levels(&self) -> MutexGuard<'_, Levels> {
        self.levels.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
