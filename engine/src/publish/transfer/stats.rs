//! What transfers have done, for `status` and the metrics.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::{Deserialize, Serialize};

pub(super) const FULL: &str = "axfr";
pub(super) const INCREMENTAL: &str = "ixfr";
pub(super) const FALLBACK: &str = "ixfr_as_axfr";
pub(super) const CURRENT: &str = "up_to_date";
pub(super) const BROKEN_OFF: &str = "broken_off";

pub(super) const ACKNOWLEDGED: &str = "acknowledged";
pub(super) const REJECTED: &str = "rejected";
pub(super) const UNANSWERED: &str = "unanswered";

/// Its field names are those of the JSON.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct TransferStatus {
    /// The records in an AXFR, without the SOA.
    pub records: usize,
    pub capped_rrsets: usize,
    pub omitted_records: usize,
    pub history_bytes: usize,
    pub running: usize,
    /// Counts by outcome.
    pub transfers: BTreeMap<String, u64>,
    pub notifies: BTreeMap<String, u64>,
}

/// No shard ever takes this lock.
pub(super) struct Stats(Mutex<TransferStatus>);

impl Default for Stats {
    fn default() -> Self {
        let zeros = |labels: &[&str]| labels.iter().map(|&label| (label.into(), 0)).collect();
        Self(Mutex::new(TransferStatus {
            transfers: zeros(&[FULL, INCREMENTAL, FALLBACK, CURRENT, BROKEN_OFF]),
            notifies: zeros(&[ACKNOWLEDGED, REJECTED, UNANSWERED]),
            ..TransferStatus::default()
        }))
    }
}

impl Stats {
    pub(super) fn count_transfer(&self, outcome: &str) {
        *self.lock().transfers.entry(outcome.into()).or_default() += 1;
    }

    pub(super) fn count_notify(&self, outcome: &str) {
        *self.lock().notifies.entry(outcome.into()).or_default() += 1;
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, TransferStatus> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
