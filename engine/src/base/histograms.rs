//! The latency of each stage of an update, and of queries, in HDR histograms.

use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

/// A longer time is recorded as this one.
const MAX_NANOS: u64 = 60_000_000_000;
/// Times are kept to within 1%, down to about this resolution.
const RESOLUTION_NANOS: u64 = 64;

/// A part of an update's time in the engine.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    /// From receipt until its batch starts.
    Queue,
    /// The verification of its whole batch.
    Verify,
    /// From the end of verification until the reply goes to the kernel, the disk included.
    Commit,
    /// From receipt until the reply goes to the kernel.
    Total,
}

/// What a shard has timed since it last took its recorder's lock.
#[derive(Default)]
pub(crate) struct Samples {
    finished: Vec<(Stage, Duration, u64)>,
    running: Vec<(Stage, Instant, u64)>,
    batches: Vec<u64>,
}

impl Samples {
    /// Updates that arrive and leave together have equal times, and share one entry with a count.
    pub(crate) fn add(&mut self, stage: Stage, time: Duration) {
        push_or_repeat(&mut self.finished, stage, time);
    }

    /// Adds a time that began at `start`, and that ends when the samples are recorded.
    pub(crate) fn ends_when_sent(&mut self, stage: Stage, start: Instant) {
        push_or_repeat(&mut self.running, stage, start);
    }

    pub(crate) fn batch(&mut self, size: usize, time: Duration) {
        self.batches.push(size as u64);
        self.finished.push((Stage::Verify, time, size as u64));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.finished.is_empty() && self.running.is_empty()
    }
}

fn push_or_repeat<T: PartialEq>(samples: &mut Vec<(Stage, T, u64)>, stage: Stage, value: T) {
    let mut recent = samples.iter_mut().rev().take(2);
    match recent.find(|(other_stage, other, _)| *other_stage == stage && *other == value) {
        Some((.., count)) => *count += 1,
        None => samples.push((stage, value, 1)),
    }
}

#[derive(Clone)]
pub(crate) struct Histograms {
    /// Nanoseconds, by [`Stage`].
    pub stages: [Histogram<u64>; 4],
    pub queries: Histogram<u64>,
    /// How many batches there were of each size.
    pub batches: Vec<u64>,
}

impl Default for Histograms {
    fn default() -> Self {
        let empty = Histogram::new_with_bounds(RESOLUTION_NANOS, MAX_NANOS, 2)
            .expect("the bounds are constant and valid");
        Self {
            stages: std::array::from_fn(|_| empty.clone()),
            queries: empty,
            batches: vec![0; srp_verify::MAX_BATCH + 1],
        }
    }
}

impl Histograms {
    pub(crate) fn record(&mut self, samples: &mut Samples) {
        let now = Instant::now();
        let ended = samples
            .running
            .drain(..)
            .map(|(stage, start, count)| (stage, now - start, count));
        for (stage, time, count) in samples.finished.drain(..).chain(ended) {
            self.stages[stage as usize].saturating_record_n(time.as_nanos() as u64, count);
        }
        samples
            .batches
            .drain(..)
            .for_each(|size| self.batches[size as usize] += 1);
    }

    pub(crate) fn add_queries(&mut self, time: Duration, count: u64) {
        self.queries
            .saturating_record_n(time.as_nanos() as u64, count);
    }

    /// The stages, and then the queries.
    pub(crate) fn all(&self) -> [&Histogram<u64>; 5] {
        let [queue, verify, commit, total] = &self.stages;
        [queue, verify, commit, total, &self.queries]
    }

    pub(crate) fn all_mut(&mut self) -> [&mut Histogram<u64>; 5] {
        let [queue, verify, commit, total] = &mut self.stages;
        [queue, verify, commit, total, &mut self.queries]
    }

    pub(crate) fn samples(&self) -> u64 {
        self.all().iter().map(|one| one.len()).sum()
    }

    /// The times that were added since this was `earlier`.
    pub(crate) fn without(&self, earlier: &Self) -> Self {
        let mut rest = self.clone();
        // Counts only grow, so subtracting cannot fail.
        let pairs = rest.all_mut().into_iter().zip(earlier.all());
        pairs.for_each(|(rest, earlier)| _ = rest.subtract(earlier));
        rest
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        let pairs = self.all_mut().into_iter().zip(other.all());
        // All have the same bounds, so adding cannot fail.
        pairs.for_each(|(sum, part)| _ = sum.add(part));
        self.batches
            .iter_mut()
            .zip(&other.batches)
            .for_each(|(sum, part)| *sum += part);
    }
}
