//! How long the audit waits for an answer, and how many queries it lets wait.
//!
//! A server that is also a discovery proxy (RFC 8766) asks mDNS before it denies a name, which takes
//! 6 s. The audit asks for many names that must be gone, so it learns that time and overlaps the
//! waits.

use std::time::Duration;

use crate::limits::{LONGEST_AUDIT_WAIT_S, MAX_AUDIT_QUERIES, SHORTEST_AUDIT_WAIT_S};

/// Queries in flight at first. A server's default socket buffer holds this many.
pub(super) const FIRST_WINDOW: usize = 64;
const SMALLEST_WINDOW: usize = 8;
/// How often one query is sent, and likewise how often a busy server may refuse it.
pub(super) const TRIES: usize = 3;
/// An answer that takes this long is slow. No query is repeated sooner.
const SLOW: Duration = Duration::from_secs(1);

pub(super) struct Patience {
    slowest: Duration,
    window: usize,
    may_grow: bool,
}

impl Patience {
    /// `slowest` is how long the server has been seen to take.
    pub(super) fn new(slowest: Duration) -> Self {
        Self {
            slowest,
            window: FIRST_WINDOW,
            may_grow: true,
        }
    }

    pub(super) fn window(&self) -> usize {
        self.window
    }

    pub(super) fn is_server_slow(&self) -> bool {
        self.slowest >= SLOW
    }

    /// The time from one transmission of a query to the next.
    pub(super) fn repeat_after(&self) -> Duration {
        let longest = Duration::from_secs(LONGEST_AUDIT_WAIT_S) / TRIES as u32;
        (self.slowest * 3 / 2).clamp(SLOW, longest)
    }

    /// The time from the first transmission of a query until it has had no answer in time.
    pub(super) fn give_up_after(&self) -> Duration {
        (self.repeat_after() * TRIES as u32).max(Duration::from_secs(SHORTEST_AUDIT_WAIT_S))
    }

    /// If a later query was answered first, the server was not busy with this one but waiting, and
    /// more queries can wait beside it.
    pub(super) fn answered(&mut self, took: Duration, was_overtaken: bool) {
        self.slowest = self.slowest.max(took);
        if took >= SLOW && was_overtaken && self.may_grow {
            self.window = (self.window + 1).min(MAX_AUDIT_QUERIES);
        }
    }

    /// A query had to be repeated, perhaps because the server drops what it cannot hold.
    pub(super) fn repeated(&mut self) {
        if self.window > FIRST_WINDOW {
            self.shrink_to((self.window / 2).max(FIRST_WINDOW));
        }
    }

    /// The server refused a query while it held `held` others.
    pub(super) fn shrink_to(&mut self, held: usize) {
        self.window = held.clamp(SMALLEST_WINDOW, self.window);
        self.may_grow = false;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DENIAL: Duration = Duration::from_secs(6);

    #[test]
    fn the_wait_follows_the_slowest_answer_within_its_limits() {
        let waits = |slowest_ms| {
            let mut patience = Patience::new(Duration::ZERO);
            patience.answered(Duration::from_millis(slowest_ms), false);
            patience.answered(Duration::ZERO, false);
            [patience.repeat_after(), patience.give_up_after()].map(|wait| wait.as_secs())
        };
        assert_eq!([1, 6000, 50_000].map(waits), [[1, 10], [9, 27], [20, 60]]);
    }

    #[test]
    fn the_window_grows_only_while_the_server_waits_and_copes() {
        let mut patience = Patience::new(DENIAL);
        patience.answered(DENIAL, false);
        patience.answered(Duration::ZERO, true);
        assert_eq!(patience.window(), 64);
        (0..1000).for_each(|_| patience.answered(DENIAL, true));
        assert_eq!(patience.window(), 256);
        patience.repeated();
        patience.answered(DENIAL, true);
        assert_eq!(patience.window(), 128);
        for (held, window) in [(200, 128), (32, 32), (0, 8)] {
            patience.shrink_to(held);
            assert_eq!(patience.window(), window);
        }
    }
}
