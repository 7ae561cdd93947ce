//! A shard's end of the file of key tables.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use crossbeam::channel::Sender;
use srp_verify::{SavedTable, TableSeal, Verifier};

/// One piece of idle work seals this many tables, in less than the time of one batch.
const TABLES_PER_PARCEL: usize = 32;

/// Sealed tables on their way to the file.
pub(super) struct Parcel {
    pub edition: u64,
    pub records: Vec<u8>,
    /// The size of all of the shard's tables, saved or not.
    pub table_bytes: u64,
}

/// What the writer tells the shards.
#[derive(Default)]
pub(super) struct Notice {
    /// It rises whenever the file starts anew, so that every table must be saved again.
    pub edition: AtomicU64,
    pub is_paused: AtomicBool,
}

pub(crate) struct Saver {
    pub(super) seal: Arc<TableSeal>,
    pub(super) notice: Arc<Notice>,
    pub(super) parcels: Sender<Parcel>,
    /// The edition that the verifier's marks refer to.
    pub(super) edition: u64,
}

impl Saver {
    /// Hands a few unsaved tables to the writer. Returns whether there was any such work.
    pub(crate) fn save_some(&mut self, verifier: &mut Verifier) -> bool {
        let edition = self.notice.edition.load(Relaxed);
        if std::mem::replace(&mut self.edition, edition) != edition {
            verifier.mark_tables_unsaved();
        }
        if !verifier.has_unsaved_tables()
            || self.notice.is_paused.load(Relaxed)
            || self.parcels.is_full()
        {
            return false;
        }
        let mut records = Vec::with_capacity(TABLES_PER_PARCEL * SavedTable::MAX_BYTES);
        verifier.save_tables(&self.seal, TABLES_PER_PARCEL, &mut records);
        if !records.is_empty() {
            // Only this shard sends here, and it has seen that there is room.
            let _ = self.parcels.try_send(Parcel {
                edition,
                records,
                table_bytes: verifier.stats().table_bytes,
            });
        }
        true
    }
}
