//! What the wall clock showed at each start and after each step, and the downtime that follows.
//!
//! The wall clock less the engine's total running time is its *offset*. A right clock's offset
//! grows by exactly the downtime, so an offset that fits an older reading better than the last one
//! shows that the readings in between were wrong. Downtime is believed once, at the start that
//! follows it, and can only be lowered afterwards.

use srp_registry::{Millis, Run};
use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::base::clock::Reading;

/// A clock that shows a time before 2020 has never been set, and is no evidence.
const EARLIEST_WALL: u64 = 1_577_836_800_000;
/// A clock may lose this much while the engine is down and still fit.
const FIT_TOLERANCE: i128 = 5 * 60_000;
/// Two readings confirm each other if they imply no more than this downtime between them.
const CLOSE_FIT: Millis = 86_400_000;
/// A step of no more than this many milliseconds gets no entry.
const MIN_STEP: u128 = 1000;
/// The limit on entries that no stored lease depends on. Every commit carries the log, at 33 bytes an entry.
const MAX_SPARE_ENTRIES: usize = 8;
/// Past this many runs with leases left, the leases of the oldest end.
const MAX_ENTRIES: usize = 1024;

/// The entry is the start of a run, and not a step of the wall clock within one.
const START: u8 = 1;
/// The entry's reading was wrong, because a reading before it and one after it confirm each other.
const OVERRULED: u8 = 2;
/// A step during this run has lowered some downtime.
const REVISED: u8 = 4;

/// Its layout is part of the storage format.
#[derive(Clone, Copy, Debug, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Entry {
    engine: U64,
    /// How long all runs had lasted together.
    running: U64,
    wall: U64,
    /// The downtime that is believed to have come before this start.
    downtime: U64,
    flags: u8,
}

/// The entries, oldest first. The first one is a start.
#[derive(Clone, Debug)]
pub(crate) struct ClockLog(Vec<Entry>);

/// What a new reading has shown.
pub(crate) struct Finding {
    /// How far the wall clock is from where the reading before would put it, in milliseconds.
    pub jump: i64,
    /// Whether records that downtime had hidden may be back.
    pub is_revision: bool,
}

impl Entry {
    fn is(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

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
            downtime: U64::ZERO,
            flags: 0,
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
            downtime: U64::ZERO,
            flags: START,
        }])
    }

    /// `None` unless these are bytes that [`Self::as_bytes`] could have given.
    pub(crate) fn read(bytes: &[u8]) -> Option<Self> {
        let entries = <[Entry]>::ref_from_bytes(bytes).ok()?;
        let is_in_order = entries.is_sorted_by_key(|entry| entry.engine.get())
            && entries.is_sorted_by_key(|entry| entry.running.get());
        (is_in_order && entries.first()?.is(START)).then(|| Self(entries.to_vec()))
    }

    pub(crate) fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }

    pub(crate) fn runs(&self) -> Vec<Run> {
        let run = |start: &Entry| Run {
            began: start.engine.get(),
            ran_before: start.running.get(),
            downtime: start.downtime.get(),
        };
        self.starts().map(run).collect()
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
    ) -> (Reading, Finding) {
        let starts: Vec<Millis> = self.starts().map(|start| start.engine.get()).collect();
        let mut has_leases = vec![false; starts.len()];
        let mut horizon = self.last().engine.get().max(stopped.engine);
        for end in ends {
            horizon = horizon.max(end);
            has_leases[starts.partition_point(|&start| start <= end).max(1) - 1] = true;
        }
        let is_spare_run = |start| {
            starts
                .binary_search(&start)
                .is_ok_and(|run| !has_leases[run])
        };
        // The last run may have stopped before it had listed all that it brought back.
        let was_revising = self.starts().last().is_some_and(|start| start.is(REVISED));
        let engine = horizon.saturating_add(1);
        let start = Entry {
            engine: engine.into(),
            wall: wall.into(),
            flags: START,
            ..self.last().followed_by(stopped)
        };
        let mut finding = self.note(start, is_spare_run);
        finding.is_revision |= was_revising;
        (Reading { engine, wall }, finding)
    }

    /// Notes a step of the wall clock since the last entry, if there was one. It adds no downtime.
    pub(crate) fn note_step(&mut self, now: Reading) -> Option<Finding> {
        let step = self.last().followed_by(now);
        let size = step.offset().abs_diff(self.last().offset());
        if size <= MIN_STEP || now.engine < self.last().engine.get() {
            return None;
        }
        let finding = self.note(step, |_| false);
        if finding.is_revision
            && let Some(start) = self.0.iter_mut().rfind(|one| one.is(START))
        {
            start.flags |= REVISED;
        }
        Some(finding)
    }

    /// `is_spare_run` tells by a run's start whether none of its leases are left.
    fn note(&mut self, mut entry: Entry, is_spare_run: impl Fn(Millis) -> bool) -> Finding {
        let jump = entry.offset() - self.last().offset();
        let mut is_revision = false;
        if let Some((fit, downtime)) = self.best_fit(&entry) {
            let is_close = downtime <= CLOSE_FIT;
            self.0[fit].flags &= !OVERRULED;
            let mut unexplained = downtime;
            // Once a run with leases is passed, the remaining downtime may have come before those
            // leases were granted, so it must not count against them.
            let mut is_in_doubt = false;
            for wrong in &mut self.0[fit + 1..] {
                let believed = wrong.downtime.get();
                if believed > unexplained {
                    is_revision = true;
                    wrong
                        .downtime
                        .set(if is_in_doubt { 0 } else { unexplained });
                }
                unexplained = unexplained.saturating_sub(believed);
                is_in_doubt |= wrong.is(START) && !is_spare_run(wrong.engine.get());
                wrong.flags |= if is_close { OVERRULED } else { 0 };
            }
            // A clock that has gone back and fits nothing closely is more likely wrong itself.
            if entry.is(START) && (jump >= 0 || is_close) && !is_in_doubt {
                entry.downtime.set(unexplained);
            }
        }
        self.0.push(entry);
        self.prune(is_spare_run);
        debug_assert!(self.0[0].is(START) && self.0.len() <= MAX_ENTRIES);
        Finding {
            jump: jump.clamp(i64::MIN.into(), i64::MAX.into()) as i64,
            is_revision,
        }
    }

    /// The entry from which the least downtime leads to `new`, and that downtime.
    fn best_fit(&self, new: &Entry) -> Option<(usize, Millis)> {
        let is_set = |entry: &Entry| entry.wall.get() >= EARLIEST_WALL;
        let fit = |(index, old): (usize, &Entry)| {
            let gain = new.offset() - old.offset();
            let downtime = gain.clamp(0, Millis::MAX.into()) as Millis;
            let counts =
                is_set(old) && is_set(new) && (!old.is(OVERRULED) || downtime <= CLOSE_FIT);
            (counts && gain >= -FIT_TOLERANCE).then_some((index, downtime))
        };
        let newest_first = self.0.iter().enumerate().rev();
        newest_first
            .filter_map(fit)
            .min_by_key(|&(_, downtime)| downtime)
    }

    /// Drops the least informative of the spare entries: those whose offset is closest to another's.
    fn prune(&mut self, is_spare_run: impl Fn(Millis) -> bool) {
        loop {
            let entries = &self.0;
            let is_spare = |&index: &usize| {
                let entry = &entries[index];
                !entry.is(START) || is_spare_run(entry.engine.get())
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
                Some(index) if spare.len() > MAX_SPARE_ENTRIES => self.forget(index),
                _ if entries.len() > MAX_ENTRIES => {
                    self.0.remove(0);
                    self.0[0].flags |= START;
                }
                _ => return,
            }
        }
    }

    /// Removes an entry. Its downtime passes to the next start, where it counts against the same leases.
    fn forget(&mut self, index: usize) {
        let downtime = self.0.remove(index).downtime.get();
        if let Some(next) = self.0[index..].iter_mut().find(|entry| entry.is(START)) {
            next.downtime
                .set(next.downtime.get().saturating_add(downtime));
        }
    }

    fn starts(&self) -> impl Iterator<Item = &Entry> {
        self.0.iter().filter(|entry| entry.is(START))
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
    const FIRST_WALL: u64 = 500_000 * HOUR;

    /// The downtime before each of some runs, whose wall clocks start this many hours after the end
    /// of the last. Each lasts an hour.
    fn downtimes(jumps: &[i64], each_grants: bool) -> Vec<i64> {
        let mut now = Reading {
            engine: FIRST_WALL,
            wall: FIRST_WALL,
        };
        let mut log = ClockLog::new(now);
        let mut ends = Vec::new();
        for jump in jumps {
            ends.extend(each_grants.then_some(now.engine + 5 * HOUR));
            now.engine += HOUR;
            now.wall += HOUR;
            let wall = now.wall.saturating_add_signed(jump * HOUR as i64);
            now = log.note_start(now, wall, ends.iter().copied()).0;
            log = ClockLog::read(log.as_bytes()).unwrap();
        }
        let runs = log.runs().into_iter().skip(1);
        runs.map(|run| (run.downtime / HOUR) as i64).collect()
    }

    #[test]
    fn a_clock_that_fits_an_older_reading_overrules_those_since() {
        for (jumps, believed) in [
            (&[2, 3][..], &[2, 3][..]),
            (&[-720], &[0]),
            (&[-720, 722], &[0, 0]),
            (&[YEAR], &[YEAR]),
            (&[YEAR, 2 - YEAR], &[2, 0]),
            (&[YEAR, 100 - YEAR], &[100, 0]),
            (&[5, YEAR, 1, 1 - YEAR], &[5, 2, 0, 0]),
            (&[5, -720, 1, 721], &[5, 0, 1, 0]),
            (&[YEAR, -YEAR - 720, 723], &[3, 0, 0]),
            (&[-720, YEAR, 725 - YEAR], &[0, 0, 0]),
            // What has been overruled explains no later reading, behind or ahead.
            (&[-720, 720, -1], &[0, 0, 0]),
            (&[24, -24, 480], &[0, 0, 480]),
            // A clock that was never set is no evidence, even against another such.
            (&[-500_000, 7], &[0, 0]),
        ] {
            assert_eq!(downtimes(jumps, true), believed, "{jumps:?}");
        }
        // With no lease from the run in between, it does not matter on which side of it the engine was down.
        assert_eq!(downtimes(&[-720, 722], false), [0, 2]);
    }

    #[test]
    fn runs_that_left_no_lease_are_forgotten_but_their_downtime_is_not() {
        let kept = downtimes(&[1; 500], false);
        assert_eq!(
            (kept.len(), kept.iter().sum()),
            (MAX_SPARE_ENTRIES + 1, 500)
        );
        assert_eq!(downtimes(&[1; 500], true).len(), 500);
        assert_eq!(downtimes(&[1; 1030], true).len(), MAX_ENTRIES - 1);
    }
}
