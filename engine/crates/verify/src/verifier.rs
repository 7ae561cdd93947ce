//! The batch verifier that each shard owns.

use crate::batch::Batcher;
use crate::path::{Kernels, Path};
use crate::single::reference_p256;

/// The batch size past which nothing is gained.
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
    /// `None` leaves everything to aws-lc-rs.
    batcher: Option<Batcher>,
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
            batcher: None,
            counters: Stats::default(),
        })
    }

    /// A verifier that uses `path`, if this CPU can run it. For tests and benchmarks.
    #[doc(hidden)]
    pub fn on_path(path: Path, key_cache_bytes: usize) -> Option<Self> {
        let batcher = Batcher::new(Kernels::new(path)?, key_cache_bytes);
        Some(Self {
            batcher: Some(batcher),
            counters: Stats::default(),
        })
    }

    /// The name of the code in use, for the start-up line.
    pub fn name(&self) -> &'static str {
        self.batcher
            .as_ref()
            .map_or("aws-lc", |batcher| batcher.kernels.path.name())
    }

    /// Sets `verdicts[i]` to whether `jobs[i]` is valid, and any further verdicts to false.
    /// Jobs that have no verdict to set are ignored.
    pub fn verify_p256(&mut self, jobs: &[P256Job<'_>], verdicts: &mut [bool]) {
        verdicts.fill(false);
        let jobs = &jobs[..jobs.len().min(verdicts.len())];
        let Some(batcher) = &mut self.batcher else {
            for (job, verdict) in jobs.iter().zip(verdicts) {
                *verdict = reference_p256(job);
            }
            self.counters.table_misses += jobs.len() as u64;
            return;
        };
        for (jobs, verdicts) in jobs.chunks(MAX_BATCH).zip(verdicts.chunks_mut(MAX_BATCH)) {
            batcher.verify(jobs, verdicts, &mut self.counters);
        }
    }

    /// Queues a key that verified before a restart for a table, if the cache has room.
    pub fn expect_key(&mut self, key: &[u8; 64]) {
        if let Some(batcher) = &mut self.batcher {
            batcher.expect_key(key);
        }
    }

    /// Whether [`Self::do_idle_work`] has something to do.
    pub fn has_idle_work(&self) -> bool {
        self.batcher
            .as_ref()
            .is_some_and(|batcher| batcher.cache.queued() > 0)
    }

    /// Builds up to eight queued tables, in the time of at most three aws-lc-rs verifications.
    pub fn do_idle_work(&mut self) {
        if let Some(batcher) = &mut self.batcher {
            batcher.build_queued();
        }
    }

    /// The current counters.
    pub fn stats(&self) -> Stats {
        let Some(Batcher { cache, .. }) = &self.batcher else {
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
