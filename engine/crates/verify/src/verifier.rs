//! The batch verifier that each shard owns.

use crate::single::reference_p256;

/// The batch size past which nothing is gained.
pub const MAX_BATCH: usize = 64;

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
    stats: Stats,
}

impl Verifier {
    /// A verifier whose key cache may grow to `key_cache_bytes`; 0 turns the cache off.
    pub fn new(_choice: Choice, _key_cache_bytes: usize) -> Self {
        Self {
            stats: Stats::default(),
        }
    }

    /// The name of the code in use, for the start-up line.
    pub fn name(&self) -> &'static str {
        "aws-lc"
    }

    /// Sets `verdicts[i]` to whether `jobs[i]` is valid.
    pub fn verify_p256(&mut self, jobs: &[P256Job<'_>], verdicts: &mut [bool]) {
        for (job, verdict) in jobs.iter().zip(verdicts) {
            *verdict = reference_p256(job);
            self.stats.table_misses += 1;
        }
    }

    /// Queues a key that verified before a restart for a table.
    pub fn expect_key(&mut self, _key: &[u8; 64]) {}

    /// Whether [`Self::do_idle_work`] has something to do.
    pub fn has_idle_work(&self) -> bool {
        false
    }

    /// Builds a few queued tables.
    pub fn do_idle_work(&mut self) {}

    /// The current counters.
    pub fn stats(&self) -> Stats {
        self.stats
    }
}
