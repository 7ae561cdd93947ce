//! What the wall clock showed at each start and after each step, and the downtime that follows.
//!
//! The wall clock less the engine's total running time is its *offset*. A right clock's offset
//! grows by exactly the downtime, so an offset that fits an older reading better than the last one
//! shows that the readings in between were wrong.

use srp_registry::{Millis, Run};
use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::Reading;

/// A clock that shows a time before 2020 has never been set, and is no evidence.
const EARLIEST_WALL: u64 = 1_577_836_800_000;
/// A clock may lose this much while the engine is down and still fit.
const FIT_TOLERANCE: i128 = 5 * 60_000;
/// A smaller disagreement with the last entry is not worth another.
const MIN_STEP: u128 = 1000;
/// Entries that no stored lease depends on. Every commit carries the log, at 25 bytes an entry.
const MAX_SPARE_ENTRIES: usize = 8;
/// Past this many runs with leases left, the leases of the oldest end.
const MAX_ENTRIES: usize = 1024;

/// Its layout is part of the storage format.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Entry {
    engine: U64,
    /// How long all runs had lasted together.
    running: U64,
    wall: U64,
    /// 1 for the start of a run, and 0 for a step of the wall clock within one.
    is_start: u8,
}

/// Oldest first. The first entry is a start.
#[derive(Clone, Debug)]
pub(crate) struct ClockLog(Vec<Entry>);

impl Entry {
    fn offset(&self) -> i128 {
        i128::from(self.wall.get()) - i128::from(self.running.get())
    }

    /// The entry for a later reading of the same run.
    fn followed_by(&self, now: Reading) -> Self {
        let elapsed = now.engine.saturating_sub(self.engine.get());
        Self {
            engine: now.engine.into(),
            running: self.running.get().saturating_add(elapsed).into(),
            wall: now.wall.into(),
            is_start: 0,
        }
    }
}

impl ClockLog {
    /// The log of a first run, of which `reading` is all that is known.
    pub(crate) fn new(reading: Reading) -> Self {
        Self(vec![Entry {
            engine: reading.engine.into(),
            running: reading.engine.into(),
            wall: reading.wall.into(),
            is_start: 1,
        }])
    }

    /// `None` unless these are bytes that [`Self::as_bytes`] could have given.
    pub(crate) fn read(bytes: &[u8]) -> Option<Self> {
        let entries = <[Entry]>::ref_from_bytes(bytes).ok()?;
        let is_in_order = entries.is_sorted_by_key(|entry| entry.engine.get())
            && entries.is_sorted_by_key(|entry| entry.running.get());
        (is_in_order && entries.first()?.is_start == 1).then(|| Self(entries.to_vec()))
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }

    /// Begins a run after a stop at `stopped`, and returns the clocks that it begins with.
    ///
    /// `ends` are those of all stored leases. The run begins after the last of them, so that every
    /// end tells which run granted it.
    pub(crate) fn note_start(
        &mut self,
        stopped: Reading,
        wall: u64,
        ends: impl Iterator<Item = Millis>,
    ) -> Reading {
        self.note_step(stopped);
        let last = self.last().followed_by(stopped);
        let starts: Vec<Millis> = self.starts().map(|start| start.engine.get()).collect();
        let mut has_leases = vec![false; starts.len()];
        let mut horizon = self.last().engine.get().max(stopped.engine);
        for end in ends {
            horizon = horizon.max(end);
            has_leases[starts.partition_point(|&start| start <= end).max(1) - 1] = true;
        }
        let engine = horizon.saturating_add(1);
        self.0.push(Entry {
            engine: engine.into(),
            wall: wall.into(),
            is_start: 1,
            ..last
        });
        self.prune(|start| {
            starts
                .binary_search(&start)
                .is_ok_and(|run| !has_leases[run])
        });
        Reading { engine, wall }
    }

    /// Notes a step of the wall clock since the last entry, if there was one, and returns its size.
    pub(crate) fn note_step(&mut self, now: Reading) -> Option<i64> {
        let entry = self.last().followed_by(now);
        let step = entry.offset() - self.last().offset();
        if step.unsigned_abs() <= MIN_STEP || now.engine < self.last().engine.get() {
            return None;
        }
        self.0.push(entry);
        self.prune(|_| false);
        Some(step.clamp(i64::MIN.into(), i64::MAX.into()) as i64)
    }

    /// Every run, with the downtime before it that fits the newest reading best.
    pub(crate) fn runs(&self) -> Vec<Run> {
        let mut downtimes = vec![0; self.0.len()];
        let mut later = self.0.len() - 1;
        while later > 0 {
            let Some((earlier, downtime)) = self.best_fit(later) else {
                later -= 1;
                continue;
            };
            // It goes to the first stop between the two, where it ends the fewest leases.
            let first_start = (earlier + 1..=later).find(|&index| self.0[index].is_start == 1);
            if let Some(index) = first_start {
                downtimes[index] = downtime;
            }
            later = earlier;
        }
        let entries = self.0.iter().zip(downtimes);
        entries
            .filter(|(entry, _)| entry.is_start == 1)
            .map(|(entry, downtime)| Run {
                began: entry.engine.get(),
                ran_before: entry.running.get(),
                downtime,
            })
            .collect()
    }

    /// The earlier entry from which the least downtime leads to this one, and that downtime.
    fn best_fit(&self, later: usize) -> Option<(usize, Millis)> {
        let is_set = |entry: &Entry| entry.wall.get() >= EARLIEST_WALL;
        let offset = Some(self.0[later]).filter(is_set)?.offset();
        let earlier = self.0[..later].iter().enumerate().rev();
        earlier
            .filter(|(_, entry)| is_set(entry) && entry.offset() <= offset + FIT_TOLERANCE)
            .map(|(index, entry)| {
                (
                    index,
                    (offset - entry.offset()).clamp(0, Millis::MAX.into()),
                )
            })
            .min_by_key(|&(_, downtime)| downtime)
            .map(|(index, downtime)| (index, downtime as Millis))
    }

    /// Drops the spare entries that say least, which are those with an offset close to another's.
    fn prune(&mut self, is_spare_run: impl Fn(Millis) -> bool) {
        loop {
            let entries = &self.0;
            let is_spare = |&index: &usize| {
                let entry = &entries[index];
                entry.is_start == 0 || is_spare_run(entry.engine.get())
            };
            let spare: Vec<usize> = (1..entries.len() - 1).filter(is_spare).collect();
            let novelty = |&index: &usize| {
                let others = entries
                    .iter()
                    .enumerate()
                    .filter(|(other, _)| *other != index);
                let offset = entries[index].offset();
                others
                    .map(|(_, other)| other.offset().abs_diff(offset))
                    .min()
            };
            match spare.iter().copied().min_by_key(novelty) {
                Some(index) if spare.len() > MAX_SPARE_ENTRIES => _ = self.0.remove(index),
                _ if entries.len() > MAX_ENTRIES => {
                    self.0.remove(0);
                    self.0[0].is_start = 1;
                }
                _ => return,
            }
        }
    }

    fn starts(&self) -> impl Iterator<Item = &Entry> {
        self.0.iter().filter(|entry| entry.is_start == 1)
    }

    fn last(&self) -> Entry {
        self.0[self.0.len() - 1]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: u64 = 3_600_000;
    const YEAR: i64 = 365 * 24;
    const START: u64 = 500_000 * HOUR;

    /// Runs of an hour each, whose wall clocks start this many hours after the end of the last.
    fn log_of(jumps: &[i64], each_grants: bool) -> ClockLog {
        let mut now = Reading {
            engine: START,
            wall: START,
        };
        let (mut log, mut ends) = (ClockLog::new(now), Vec::new());
        for jump in jumps {
            ends.extend(each_grants.then_some(now.engine + 5 * HOUR));
            now.engine += HOUR;
            now.wall += HOUR;
            let wall = now.wall.saturating_add_signed(jump * HOUR as i64);
            now = log.note_start(now, wall, ends.iter().copied());
        }
        ClockLog::read(log.as_bytes()).unwrap()
    }

    #[test]
    fn a_clock_that_fits_an_older_reading_overrules_those_since() {
        for (jumps, downtimes) in [
            (&[2, 3][..], &[2, 3][..]),
            (&[-720], &[0]),
            (&[-720, 722], &[2, 0]),
            (&[YEAR], &[YEAR]),
            (&[YEAR, 2 - YEAR], &[2, 0]),
            (&[5, YEAR, 1, 1 - YEAR], &[5, 2, 0, 0]),
            (&[5, -720, 1, 721], &[5, 2, 0, 0]),
            (&[YEAR, -YEAR - 720, 723], &[3, 0, 0]),
            // A clock that was never set is no evidence, even against another such.
            (&[-500_000, 7], &[0, 0]),
        ] {
            let runs = log_of(jumps, true).runs();
            let found = runs[1..].iter().map(|run| (run.downtime / HOUR) as i64);
            assert_eq!(found.collect::<Vec<_>>(), downtimes, "{jumps:?}");
        }
    }

    #[test]
    fn runs_that_left_no_lease_are_forgotten_but_their_downtime_is_not() {
        let runs = log_of(&[1; 500], false).runs();
        assert_eq!(runs.len(), MAX_SPARE_ENTRIES + 2);
        assert_eq!(runs.iter().map(|run| run.downtime).sum::<u64>(), 500 * HOUR);
        assert_eq!(log_of(&[1; 500], true).runs().len(), 501);
        assert_eq!(log_of(&[1; 1030], true).runs().len(), MAX_ENTRIES);
    }
}
