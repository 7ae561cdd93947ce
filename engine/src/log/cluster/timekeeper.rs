//! Keeps this engine's lease clock with the log's time.
//!
//! The lease clock is the engine's running time plus an offset. It jumps ahead to follow the log,
//! but never steps back, because every timer of the engine runs on it.

use srp_registry::Millis;

use super::batch::Header;
use super::ledger::{Ledger, MAX_SKEW};
use crate::base::clock::Reading;

/// The log's time trails the clocks by up to a beat, and by several after a member has died. A
/// clock that leads it by more than this for [`SLOW_AFTER_MILLIS`] is fast, and is slowed.
const FAST_LEAD: Millis = 3000;
const SLOW_AFTER_MILLIS: Millis = 10_000;
/// A fast clock loses a millisecond at most this often.
const SLOWING_INTERVAL: Millis = 20;
/// A new engine starts from the last clock in the log, which is up to a beat old. For this long it
/// adopts any clock that is no further ahead than that.
const SETTLING_MILLIS: Millis = 2000;

/// In the times that it takes, `engine` is the running time.
pub(super) struct Timekeeper {
    offset: i64,
    /// The running time at the start, and the last clocks that the log had then.
    joined_at: Millis,
    found: Reading,
    /// How far ahead of the log's time this engine's last batch was.
    lead: Millis,
    fast_since: Option<Millis>,
    slowed_at: Millis,
}

impl Timekeeper {
    /// Time in which no engine ran does not count, so no wall clock can end a lease.
    pub(super) fn new(ledger: &Ledger, now: Reading) -> Self {
        let start = ledger.time.max(ledger.last_reading.engine);
        Self {
            offset: start.wrapping_sub(now.engine) as i64,
            joined_at: now.engine,
            found: ledger.last_reading,
            lead: 0,
            fast_since: None,
            slowed_at: 0,
        }
    }

    pub(super) fn offset(&self) -> i64 {
        self.offset
    }

    pub(super) fn clock(&self, now: Reading) -> Millis {
        now.engine.saturating_add_signed(self.offset)
    }

    /// By how much this engine's clock is ahead, if that is so much that its entries are void.
    pub(super) fn excess_lead(&self) -> Option<Millis> {
        Some(self.lead).filter(|&lead| lead > MAX_SKEW)
    }

    pub(super) fn catch_up(&mut self, time: Millis, now: Reading) {
        let behind = time.saturating_sub(self.clock(now));
        self.offset = self.offset.saturating_add_unsigned(behind);
    }

    /// Takes note of another engine's clock.
    pub(super) fn hear(&mut self, header: &Header, now: Reading) {
        let ahead = header.clock().saturating_sub(self.clock(now));
        let is_settling = now.engine.saturating_sub(self.joined_at) < SETTLING_MILLIS;
        // An engine that ran on while the log stood still is right if the wall clock here agrees.
        let elapsed = now.wall.saturating_sub(self.found.wall);
        let by_wall_clock = self.found.engine.saturating_add(elapsed);
        let is_confirmed = ahead > FAST_LEAD && by_wall_clock.abs_diff(header.clock()) < FAST_LEAD;
        if is_confirmed || is_settling && ahead <= SETTLING_MILLIS {
            self.catch_up(header.clock(), now);
        }
    }

    /// Takes note of the log's time after a batch of this engine.
    pub(super) fn compare(&mut self, own: &Header, time: Millis, now: Reading) {
        self.lead = own.clock().saturating_sub(time);
        let since = self.fast_since.unwrap_or(now.engine);
        self.fast_since = (self.lead > FAST_LEAD).then_some(since);
    }

    /// For how long this engine's clock has been ahead of the log's.
    pub(super) fn fast_for(&self, now: Reading) -> Millis {
        (self.fast_since).map_or(0, |since| now.engine.saturating_sub(since))
    }

    /// Call this often while the log works.
    pub(super) fn slow_if_fast(&mut self, now: Reading) {
        if self.fast_for(now) > SLOW_AFTER_MILLIS && now.engine >= self.slowed_at + SLOWING_INTERVAL
        {
            self.offset = self.offset.saturating_sub(1);
            self.slowed_at = now.engine;
        }
    }

    /// The comparison is out of date once the log has not answered.
    pub(super) fn forget_lead(&mut self) {
        (self.lead, self.fast_since) = (0, None);
    }
}
