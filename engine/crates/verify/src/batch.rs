//! Verifies one batch: checks the ranges, computes the scalars, finds or builds the tables, and
//! runs the kernels.
//!
//! A new key is verified by building its comb table and then using it. That takes no more doublings
//! than a ladder would, so the cache gets the table at almost no extra cost.

use std::cmp::Reverse;

use crate::cache::{Cache, KeyId};
use crate::p256::comb::{Block, MAX_WIDTH};
use crate::p256::kernel::{Equation, Outcome};
use crate::p256::modular::{N, Words, from_be_bytes};
use crate::p256::point::{Exceptional, Point};
use crate::path::Kernels;
use crate::single::reference_p256;
use crate::verifier::Batch;
use crate::{MAX_BATCH, P256Job, Stats};

/// The width of a new key's table, chosen so that building it and using it once costs least.
/// [`BatchVerifier::build_queued`] widens it later.
const NEW_KEY_WIDTH: usize = 2;

/// The most tables that one call of [`BatchVerifier::build_queued`] builds.
const IDLE_TABLES: usize = 8;

/// Where the comb table of a signature's key is.
#[derive(Clone, Copy)]
enum TableSource {
    Cached(KeyId),
    /// The nth table built for this batch.
    New(usize),
}

/// A job whose key and signature are well formed.
#[derive(Clone, Copy)]
struct Candidate {
    job: usize,
    source: TableSource,
    width: usize,
}

pub(crate) struct BatchVerifier {
    pub(crate) kernels: Kernels,
    pub(crate) cache: Cache,
    /// The tables of this batch's new keys.
    pub(crate) new_tables: Vec<Block>,
}

impl BatchVerifier {
    pub(crate) fn new(kernels: Kernels, key_cache_bytes: usize) -> Self {
        let new_tables = vec![Block::default(); MAX_BATCH * MAX_WIDTH];
        Self {
            kernels,
            cache: Cache::new(key_cache_bytes),
            new_tables,
        }
    }

    /// Verifies up to [`MAX_BATCH`] jobs. The caller has set every verdict to false.
    pub(crate) fn verify(
        &mut self,
        jobs: &[P256Job<'_>],
        verdicts: &mut [bool],
        stats: &mut Stats,
    ) {
        debug_assert!(jobs.len() <= MAX_BATCH && !verdicts.contains(&true));
        let mut candidates = Batch::new();
        let mut new_keys = Batch::new();
        for (index, (job, known)) in jobs.iter().zip(self.cache.find_all(jobs)).enumerate() {
            let cached = known.filter(|&id| self.cache.width(id) > 0);
            stats.table_hits += u64::from(cached.is_some());
            stats.table_misses += u64::from(cached.is_none());
            if !(0..2).all(|half| is_scalar(&from_be_bytes(job.signature, half))) {
                continue;
            }
            if known.is_none() && !self.kernels.path.is_faster_for_new_keys() {
                verdicts[index] = reference_p256(job);
                if verdicts[index] {
                    self.expect_key(job.key);
                }
                continue;
            }
            let (source, width) = if let Some(id) = cached {
                (TableSource::Cached(id), self.cache.width(id))
            } else if let Some(point) = Point::from_key(job.key) {
                new_keys.push(point);
                (TableSource::New(new_keys.len() - 1), NEW_KEY_WIDTH)
            } else {
                continue;
            };
            candidates.push(Candidate {
                job: index,
                source,
                width,
            });
        }
        candidates.sort_unstable_by_key(|candidate| Reverse(candidate.width));

        let mut outcomes: Batch<Outcome> = candidates.iter().map(|_| Err(Exceptional)).collect();
        let built = self
            .kernels
            .build(&new_keys, NEW_KEY_WIDTH, &mut self.new_tables)
            .is_ok();
        if built {
            self.check(jobs, &candidates, &mut outcomes);
        }

        for (candidate, outcome) in candidates.iter().zip(outcomes) {
            let job = &jobs[candidate.job];
            stats.fallbacks += u64::from(outcome.is_err());
            if !outcome.unwrap_or_else(|Exceptional| reference_p256(job)) {
                continue;
            }
            verdicts[candidate.job] = true;
            match candidate.source {
                TableSource::Cached(id) => self.cache.touch(id),
                TableSource::New(nth) => {
                    if built && let Some(id) = self.cache.admit(job.key) {
                        self.cache.set_table(
                            id,
                            &self.new_tables[nth * NEW_KEY_WIDTH..][..NEW_KEY_WIDTH],
                        );
                        self.cache.touch(id);
                    }
                }
            }
        }
        self.cache
            .expire(verdicts.iter().filter(|&&valid| valid).count());
    }

    /// Checks candidates that are sorted from the widest table to the narrowest.
    fn check(&mut self, jobs: &[P256Job<'_>], candidates: &[Candidate], outcomes: &mut [Outcome]) {
        debug_assert!(candidates.is_sorted_by_key(|candidate| Reverse(candidate.width)));
        // Each s becomes 2^256 / s, so that a Montgomery product with it divides by s.
        let mut inverses: Batch<Words> = candidates
            .iter()
            .map(|c| from_be_bytes(jobs[c.job].signature, 1))
            .collect();
        N.invert_all(&mut inverses, &const { N.power_of_two(512) });

        let mut equations = Batch::new();
        for (candidate, inverse) in candidates.iter().zip(&inverses) {
            let job = &jobs[candidate.job];
            let digest = from_be_bytes(&job.digest, 0);
            let r = from_be_bytes(job.signature, 0);
            let table = match candidate.source {
                TableSource::Cached(id) => self.cache.table(id),
                TableSource::New(nth) => std::array::from_fn(|i| {
                    &self.new_tables[nth * candidate.width + i * candidate.width / MAX_WIDTH]
                }),
            };
            let u1 = N.mul(&digest, inverse);
            let u2 = N.mul(&r, inverse);
            equations.push(Equation { u1, u2, r, table });
        }

        // All lanes of a vector must use one width, and a wide table can serve as a narrow one. So
        // the candidates that do not fill a vector join the next narrower run.
        let mut start = 0;
        let mut end = 0;
        for run in candidates.chunk_by(|a, b| a.width == b.width) {
            end += run.len();
            let spare = if end < candidates.len() {
                end % self.kernels.lanes()
            } else {
                0
            };
            let range = start..end - spare;
            start = range.end;
            self.kernels.check(
                &equations[range.clone()],
                run[0].width,
                &mut outcomes[range],
            );
        }
    }

    /// Queues a key for a table, if it is on the curve, has no table yet and fits in the cache.
    pub(crate) fn expect_key(&mut self, key: &[u8; 64]) {
        if Point::from_key(key).is_some()
            && let Some(id) = self.cache.admit(key)
            && self.cache.width(id) == 0
        {
            self.cache.set_queued(id, true);
        }
    }

    /// Builds the tables of a few queued keys.
    pub(crate) fn build_queued(&mut self) {
        let count = IDLE_TABLES.min(2 * self.kernels.lanes());
        let ids: Batch<KeyId> = self.cache.next_queued().take(count).collect();
        let keys: Batch<Point> = ids
            .iter()
            .filter_map(|&id| Point::from_key(self.cache.key(id)))
            .collect();
        let width = self.cache.fair_width(0);
        let built = keys.len() == ids.len()
            && self
                .kernels
                .build(&keys, width, &mut self.new_tables)
                .is_ok();
        for (&id, table) in ids.iter().zip(self.new_tables.chunks(width)) {
            match built {
                true => self.cache.set_table(id, table),
                false => self.cache.set_queued(id, false),
            }
        }
    }
}

/// Whether `value` is in 1..n.
fn is_scalar(value: &Words) -> bool {
    *value != [0; 4] && N.exceeds(value)
}
