//! The batch verifier that each shard owns.

use crate::batch::BatchVerifier;
use crate::path::{Kernels, Path};
use crate::single::reference_p256;
use crate::{SavedTable, TableSeal};

/// The largest batch that is verified at once. A larger one would be no faster, and is split.
pub const MAX_BATCH: usize = 64;

/// One item for each job of a batch, on the stack.
pub(crate) type Batch<T> = arrayvec::ArrayVec<T, MAX_BATCH>;

/// Which P-256 code to use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Choice {
    /// The fastest code that this CPU runs.
    Auto,
    /// Plain aws-lc-rs, with no key cache.
    AwsLc,
}

/// One ECDSA P-256 signature to check.
#[derive(Clone, Copy, Debug)]
pub struct P256Job<'a> {
    /// The public key: x, then y, both big-endian.
    pub key: &'a [u8; 64],
    /// The SHA-256 digest of the signed bytes.
    pub digest: [u8; 32],
    /// The signature: r, then s, both big-endian.
    pub signature: &'a [u8; 64],
}

/// Counters and gauges of one [`Verifier`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    /// Signatures whose key had a table.
    pub table_hits: u64,
    /// Signatures whose key had none.
    pub table_misses: u64,
    /// Tables held now.
    pub tables: u64,
    /// Keys that wait for a table now.
    pub tables_pending: u64,
    /// Bytes that the key cache uses now.
    pub table_bytes: u64,
    /// Signatures handed to aws-lc-rs because they met an exceptional point addition.
    pub fallbacks: u64,
}

/// Checks P-256 signatures in batches. Each shard thread owns one.
pub struct Verifier {
    /// With `None`, aws-lc-rs verifies every signature.
    batch_verifier: Option<BatchVerifier>,
    counters: Stats,
}

impl Verifier {
    /// A verifier whose key cache may grow to `key_cache_bytes`; 0 turns the cache off.
    ///
    /// Memory is touched only as the cache fills. The first verifier of a process also builds
    /// the generator table, which all of them share.
    pub fn new(choice: Choice, key_cache_bytes: usize) -> Self {
        let fastest = match choice {
            Choice::Auto => Path::ALL
                .iter()
                .find_map(|&path| Self::on_path(path, key_cache_bytes)),
            Choice::AwsLc => None,
        };
        fastest.unwrap_or(Self {
            batch_verifier: None,
            counters: Stats::default(),
        })
    }

    /// A verifier that uses `path`, if this CPU can run it. For tests and benchmarks.
    #[doc(hidden)]
    pub fn on_path(path: Path, key_cache_bytes: usize) -> Option<Self> {
        let batch_verifier = BatchVerifier::new(Kernels::new(path)?, key_cache_bytes);
        Some(Self {
            batch_verifier: Some(batch_verifier),
            counters: Stats::default(),
        })
    }

    /// The name of the code in use, for the start-up line.
    pub fn name(&self) -> &'static str {
        self.batch_verifier
            .as_ref()
            .map_or("aws-lc", |batch_verifier| {
                batch_verifier.kernels.path.name()
            })
    }

    /// Sets `verdicts[i]` to whether `jobs[i]` is valid. Surplus verdicts are set to false, and
    /// surplus jobs are ignored.
    pub fn verify_p256(&mut self, jobs: &[P256Job<'_>], verdicts: &mut [bool]) {
        verdicts.fill(false);
        let jobs = &jobs[..jobs.len().min(verdicts.len())];
        let Some(batch_verifier) = &mut self.batch_verifier else {
            for (job, verdict) in jobs.iter().zip(verdicts) {
                *verdict = reference_p256(job);
            }
            self.counters.table_misses += jobs.len() as u64;
            return;
        };
        for (jobs, verdicts) in jobs.chunks(MAX_BATCH).zip(verdicts.chunks_mut(MAX_BATCH)) {
            batch_verifier.verify(jobs, verdicts, &mut self.counters);
        }
    }

    /// Queues a key for a table, if the cache has room. Use it for keys that made a valid signature
    /// before a restart.
    pub fn expect_key(&mut self, key: &[u8; 64]) {
        if let Some(batch_verifier) = &mut self.batch_verifier {
            batch_verifier.expect_key(key);
        }
    }

    /// Whether [`Self::do_idle_work`] has something to do.
    pub fn has_idle_work(&self) -> bool {
        self.batch_verifier
            .as_ref()
            .is_some_and(|batch_verifier| batch_verifier.cache.queued() > 0)
    }

    /// Builds up to eight queued tables, in the time of at most three aws-lc-rs verifications.
    pub fn do_idle_work(&mut self) {
        if let Some(batch_verifier) = &mut self.batch_verifier {
            batch_verifier.build_queued();
        }
    }

    /// Frees the table of a key that is not expected again.
    pub fn forget_key(&mut self, key: &[u8; 64]) {
        if let Some(BatchVerifier { cache, .. }) = &mut self.batch_verifier
            && let Some(id) = cache.find(key)
        {
            cache.remove(id);
        }
    }

    /// Whether [`Self::save_tables`] has something to do.
    pub fn has_unsaved_tables(&self) -> bool {
        (self.batch_verifier.as_ref()).is_some_and(|inner| inner.cache.unsaved_tables() > 0)
    }

    /// Appends the records of up to `most` tables that have not been saved, and counts them as saved.
    /// It may find none although some are left.
    pub fn save_tables(&mut self, seal: &TableSeal, most: usize, out: &mut Vec<u8>) {
        let Some(BatchVerifier { cache, .. }) = &mut self.batch_verifier else {
            return;
        };
        for _ in 0..most {
            let Some(id) = cache.next_unsaved() else {
                break;
            };
            seal.write(cache, id, out);
            cache.mark_saved(id);
        }
    }

    /// Says that the saved records have been lost, so that every table must be saved again.
    pub fn mark_tables_unsaved(&mut self) {
        if let Some(batch_verifier) = &mut self.batch_verifier {
            batch_verifier.cache.mark_all_unsaved();
        }
    }

    /// Takes a saved table, if its key has been given to [`Self::expect_key`]. Returns whether it has.
    pub fn load_table(&mut self, table: &SavedTable<'_>) -> bool {
        (self.batch_verifier.as_mut())
            .is_some_and(|inner| table.put_into(&mut inner.cache, &mut inner.new_tables))
    }

    /// The current counters.
    pub fn stats(&self) -> Stats {
        let Some(BatchVerifier { cache, .. }) = &self.batch_verifier else {
            return self.counters;
        };
        Stats {
            tables: cache.tables() as u64,
            tables_pending: cache.queued() as u64,
            table_bytes: cache.bytes() as u64,
            ..self.counters
        }
    }
}
