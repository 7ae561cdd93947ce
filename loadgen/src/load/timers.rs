//! A queue of timers, each of which belongs to a device.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::time::NEVER;

/// Pairs of a time and a slot, earliest first. A timer is not removed when it is cancelled, so its
/// taker must check that the device still waits for that time.
#[derive(Default)]
pub(super) struct Timers(BinaryHeap<Reverse<(u64, u32)>>);

impl Timers {
    pub(super) fn set(&mut self, time: u64, slot: u32) {
        self.0.push(Reverse((time, slot)));
    }

    pub(super) fn next_time(&self) -> u64 {
        self.0.peek().map_or(NEVER, |Reverse(timer)| timer.0)
    }

    /// Drops cancelled timers from the front. Every answered update leaves one, so this keeps the
    /// heap small.
    pub(super) fn discard_cancelled(&mut self, is_live: impl Fn(u64, u32) -> bool) {
        while self
            .0
            .peek()
            .is_some_and(|&Reverse((time, slot))| !is_live(time, slot))
        {
            self.0.pop();
        }
    }

    pub(super) fn take(&mut self, now: u64) -> Option<(u64, u32)> {
        if self.next_time() > now {
            return None;
        }
        self.0.pop().map(|Reverse(timer)| timer)
    }
}
