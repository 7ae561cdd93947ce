//! The next deadline of each of a shard's hosts, kept in order so that expiry never scans.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;

use crate::Millis;
use crate::slot::Slot;

const MAX_RUN_LEN: usize = 64;
/// A run grows by this many timers, where a vector would double.
const RUN_STEP: usize = 8;

/// A deadline and a slot number.
type Rank = (Millis, u64);

/// The timers, ordered by deadline and slot number. A host has at most one.
///
/// They are kept in sorted runs, none of them empty. A run's key is no later than its first timer,
/// and later than all of the run before. A `BTreeSet` would take twice the memory, because timers
/// that come in order leave its nodes half empty.
#[derive(Default)]
pub(crate) struct Timers(BTreeMap<Rank, Vec<(Millis, Slot)>>);

impl Timers {
    pub(crate) fn next(&self) -> Option<Millis> {
        Some(self.0.values().next()?.first()?.0)
    }

    /// Makes sure that the host's timer fires by `deadline`.
    ///
    /// An earlier timer is left alone, so a refresh costs nothing here. That timer fires once,
    /// finds that the host has time left, and is set again.
    pub(crate) fn wake_by(&mut self, slot: &Slot, deadline: Millis) {
        let scheduled = slot.scheduled.load(Relaxed);
        let deadline = deadline.max(1);
        if scheduled == 0 || deadline < scheduled {
            self.cancel(slot);
            slot.scheduled.store(deadline, Relaxed);
            self.insert((deadline, slot.clone()));
        }
    }

    /// Each host that is not in a transaction has a timer.
    pub(crate) fn slots(&self) -> impl Iterator<Item = &Slot> {
        self.0.values().flatten().map(|(_, slot)| slot)
    }

    pub(crate) fn cancel(&mut self, slot: &Slot) {
        let timer = match slot.scheduled.swap(0, Relaxed) {
            0 => return,
            scheduled => (scheduled, slot.clone()),
        };
        if let Some((&key, run)) = self.0.range_mut(..=rank(&timer)).next_back()
            && let Ok(position) = run.binary_search(&timer)
        {
            run.remove(position);
            if run.is_empty() {
                self.0.remove(&key);
            } else if run.len() * 4 <= run.capacity() {
                run.shrink_to_fit();
            }
        }
    }

    pub(crate) fn pop_due(&mut self, now: Millis) -> Option<Slot> {
        let mut first = self.0.first_entry()?;
        let run = first.get_mut();
        run.first().filter(|&&(deadline, _)| deadline <= now)?;
        let (_, slot) = run.remove(0);
        if run.is_empty() {
            first.remove();
        }
        slot.scheduled.store(0, Relaxed);
        Some(slot)
    }

    fn insert(&mut self, timer: (Millis, Slot)) {
        let run = match self.0.range_mut(..=rank(&timer)).next_back() {
            Some((_, run)) => run,
            None => {
                let (_, first) = self.0.pop_first().unwrap_or_default();
                self.0.entry(Rank::default()).or_insert(first)
            }
        };
        if run.len() == run.capacity() {
            run.reserve_exact(RUN_STEP);
        }
        let position = match run.last() {
            Some(last) if *last > timer => run.partition_point(|other| *other < timer),
            _ => run.len(),
        };
        debug_assert!(!run.contains(&timer), "slot numbers are unique");
        run.insert(position, timer);
        if run.len() == MAX_RUN_LEN {
            let later = run.split_off(MAX_RUN_LEN / 2);
            // The allocator would keep the whole block if it were only asked to halve it.
            let mut earlier = Vec::with_capacity(run.len());
            earlier.append(run);
            *run = earlier;
            self.0.extend(later.first().map(rank).zip(Some(later)));
        }
    }
}

fn rank((deadline, slot): &(Millis, Slot)) -> Rank {
    (*deadline, slot.number())
}

#[test]
fn timers_fire_in_the_order_of_a_sorted_set() {
    use rand::{Rng, SeedableRng};
    let mut rng = rand::rngs::StdRng::seed_from_u64(1);
    let slots = Vec::from_iter((1..=500).map(Slot::new));
    let mut timers = Timers::default();
    let mut model = std::collections::BTreeSet::<Rank>::new();
    for step in 0..30_000 {
        let slot = &slots[rng.random_range(0..slots.len())];
        let old = (slot.scheduled.load(Relaxed), slot.number());
        // Deadlines rise, fall, tie and scatter in turn, while the set fills and empties.
        let deadline = [step + 1, 30_000 - step, 7, rng.random_range(1..30_000)];
        let deadline = deadline[step as usize / 3000 % 4];
        if rng.random_bool([0.9, 0.5, 0.1][step as usize / 1000 % 3]) {
            timers.wake_by(slot, deadline);
            let earliest = if model.remove(&old) { old.0 } else { deadline };
            model.insert((earliest.min(deadline), old.1));
        } else if rng.random() {
            timers.cancel(slot);
            model.remove(&old);
        } else {
            let due = model.first().copied().filter(|first| first.0 <= deadline);
            let fired = timers.pop_due(deadline).map(|slot| slot.number());
            assert_eq!(fired, due.map(|due| due.1));
            model.retain(|&timer| Some(timer) != due);
        }
        assert_eq!(timers.next(), model.first().map(|first| first.0));
        if step % 100 == 0 {
            let numbers = model.iter().map(|timer| timer.1);
            assert!(timers.slots().map(Slot::number).eq(numbers));
        }
    }
}
