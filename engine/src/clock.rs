//! The clock that leases run on.
//!
//! It counts real time, suspend included, and ignores steps of the wall clock.
//! Storage keeps a pair of readings, so that the next run can tell how long the
//! engine was down and carry on from there.

use std::time::{SystemTime, UNIX_EPOCH};

use nix::time::ClockId;
use srp_registry::{Millis, Now};

/// Both clocks at one moment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Reading {
    pub engine: Millis,
    /// Unix milliseconds.
    pub wall: u64,
}

impl Reading {
    pub(crate) fn now(self) -> Now {
        Now {
            engine: self.engine,
            unix: (self.wall / 1000) as u32,
        }
    }

    /// The reading when the wall clock shows `wall`, after a stop since `self`.
    ///
    /// A wall clock that went back, as on a board with no battery, counts as no time passed.
    pub(crate) fn resumed_at(self, wall: u64) -> Self {
        Self {
            engine: self.engine.saturating_add(wall.saturating_sub(self.wall)),
            wall,
        }
    }

    /// How far the wall clock has stepped or drifted since `earlier`, in milliseconds.
    pub(crate) fn skew_since(self, earlier: Self) -> u64 {
        let offset = |reading: Self| reading.wall.wrapping_sub(reading.engine);
        (offset(self).wrapping_sub(offset(earlier)) as i64).unsigned_abs()
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Clock {
    start: Millis,
    uptime_at_start: u64,
}

impl Clock {
    /// Carries on from the last stored reading. With none, it starts at the wall clock.
    pub(crate) fn resume(last: Option<Reading>) -> Self {
        Self {
            start: last.unwrap_or_default().resumed_at(wall()).engine,
            uptime_at_start: uptime(),
        }
    }

    pub(crate) fn read(&self) -> Reading {
        Reading {
            engine: self.start.saturating_add(self.running_for()),
            wall: wall(),
        }
    }

    pub(crate) fn now(&self) -> Now {
        self.read().now()
    }

    /// Milliseconds since this run started.
    pub(crate) fn running_for(&self) -> u64 {
        uptime().saturating_sub(self.uptime_at_start)
    }
}

fn wall() -> u64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_millis() as u64)
}

fn uptime() -> u64 {
    // Linux has had this clock since 2.6.39, so the call does not fail.
    ClockId::CLOCK_BOOTTIME
        .now()
        .map_or(0, |time| std::time::Duration::from(time).as_millis() as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: u64 = 3_600_000;

    #[test]
    fn downtime_counts_against_leases() {
        let stopped = Reading {
            engine: 5 * HOUR,
            wall: 1000 * HOUR,
        };
        assert_eq!(stopped.resumed_at(1002 * HOUR).engine, 7 * HOUR);
    }

    #[test]
    fn a_wall_clock_that_went_back_takes_no_time_back() {
        let stopped = Reading {
            engine: 5 * HOUR,
            wall: 1000 * HOUR,
        };
        assert_eq!(stopped.resumed_at(0).engine, 5 * HOUR);
    }

    #[test]
    fn a_step_either_way_is_noticed() {
        let stored = Reading {
            engine: 5 * HOUR,
            wall: 1000 * HOUR,
        };
        let skew = |wall| {
            Reading {
                engine: 6 * HOUR,
                wall,
            }
            .skew_since(stored)
        };
        assert_eq!(
            [skew(1001 * HOUR), skew(1003 * HOUR), skew(0)],
            [0, 2 * HOUR, 1001 * HOUR]
        );
    }
}
