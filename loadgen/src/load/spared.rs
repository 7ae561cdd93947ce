//! The updates that `--loss` spared. Only these say anything about the server.

use super::timeline::Durations;
use crate::time::NEVER;

/// With fewer updates than this, the quickest of a quarter is a matter of chance.
const MIN_UPDATES_PER_QUARTER: u64 = 8;

#[derive(Default)]
pub(crate) struct Spared {
    pub(crate) latency: Durations,
    /// Those that were lost or failed.
    pub(crate) given_up: u64,
    pub(crate) last_accepted: u64,
    /// The quarters of an open loop, by the time at which an update was due.
    quarters: [Quarter; 4],
}

#[derive(Clone, Copy)]
struct Quarter {
    updates: u64,
    quickest: u64,
}

impl Default for Quarter {
    fn default() -> Self {
        Self {
            updates: 0,
            quickest: NEVER,
        }
    }
}

impl Spared {
    /// `planned` is the duration of an open loop, and 0 for any other phase.
    pub(crate) fn record(&mut self, is_accepted: bool, due: u64, now: u64, planned: u64) {
        self.latency.record(now - due);
        if is_accepted {
            self.last_accepted = self.last_accepted.max(now);
        } else {
            self.given_up += 1;
        }
        if due < planned {
            let quarter = &mut self.quarters[(due * 4 / planned) as usize];
            quarter.updates += 1;
            quarter.quickest = quarter.quickest.min(now - due);
        }
    }

    pub(crate) fn updates(&self) -> u64 {
        self.latency.0.len()
    }

    /// How much longer the wait in the server's queue became over half of an open loop.
    ///
    /// It compares the quickest updates of the second and the last quarter. A pause of the server
    /// slows some updates, but only a standing queue slows them all. The first quarter is left out
    /// because any server starts it with an empty queue.
    pub(crate) fn queue_growth(&self) -> u64 {
        let [_, early, _, late] = self.quarters;
        if early.updates.min(late.updates) < MIN_UPDATES_PER_QUARTER {
            return 0;
        }
        late.quickest.saturating_sub(early.quickest)
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.latency.merge(&other.latency);
        self.given_up += other.given_up;
        self.last_accepted = self.last_accepted.max(other.last_accepted);
        for (quarter, other) in self.quarters.iter_mut().zip(other.quarters) {
            quarter.updates += other.updates;
            quarter.quickest = quarter.quickest.min(other.quickest);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two threads share an open loop of `updates` in 4,000 ns.
    fn growth(updates: u64, latency: fn(u64) -> u64) -> u64 {
        let mut threads = [Spared::default(), Spared::default()];
        for update in 0..updates {
            let due = update * 4000 / updates;
            threads[update as usize % 2].record(true, due, due + latency(due), 4000);
        }
        let [mut total, other] = threads;
        total.merge(&other);
        total.queue_growth()
    }

    #[test]
    fn only_a_wait_that_rises_for_all_updates_is_growth() {
        assert_eq!(growth(32, |due| due / 10), 200);
        assert_eq!(growth(28, |due| due / 10), 0, "too few to tell");
        assert_eq!(growth(400, |due| due.min(900)), 0, "it has settled");
        let pause = |due| if due > 3200 { 4500 - due } else { 5 };
        assert_eq!(growth(400, pause), 0);
    }
}
