//! The clock that leases run on.
//!
//! It counts real time, suspend included, and ignores steps of the wall clock.
//! The journal stores readings of both, from which the next run tells how long the engine was down.

use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use nix::time::ClockId;
use srp_registry::{Millis, Now};

/// The operator is warned of a jump of the wall clock that reaches either size.
const LARGE_JUMP_AHEAD_MILLIS: i64 = 3_600_000;
const LARGE_JUMP_BACK_MILLIS: i64 = -60_000;

/// The engine's clock and the wall clock at one moment.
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
}

#[derive(Clone, Copy)]
pub(crate) struct Clock {
    start: Millis,
    uptime_at_start: u64,
    /// In a cluster, the log keeps the clock with the other engines' through this.
    offset: Option<&'static AtomicI64>,
}

impl Clock {
    /// A clock that shows 0 now.
    pub(crate) fn start() -> Self {
        Self {
            start: 0,
            uptime_at_start: uptime(),
            offset: None,
        }
    }

    /// This clock, shifted so that it showed `start` when it was started.
    pub(crate) fn counting_from(self, start: Millis) -> Self {
        Self { start, ..self }
    }

    /// This clock, shifted by whatever `offset` holds when it is read.
    pub(crate) fn offset_by(self, offset: &'static AtomicI64) -> Self {
        let offset = Some(offset);
        Self { offset, ..self }
    }

    pub(crate) fn read(&self) -> Reading {
        Reading {
            engine: self.lease_time(),
            wall: wall(),
        }
    }

    /// The engine's clock alone.
    pub(crate) fn lease_time(&self) -> Millis {
        let offset = self.offset.map_or(0, |offset| offset.load(Relaxed));
        (self.start.saturating_add(self.running_for())).saturating_add_signed(offset)
    }

    pub(crate) fn now(&self) -> Now {
        self.read().now()
    }

    /// Milliseconds since this run started.
    pub(crate) fn running_for(&self) -> u64 {
        uptime().saturating_sub(self.uptime_at_start)
    }
}

pub(crate) fn is_large_jump(millis: i64) -> bool {
    !(LARGE_JUMP_BACK_MILLIS..LARGE_JUMP_AHEAD_MILLIS).contains(&millis)
}

/// A duration with its sign, such as `-30d 0h`.
pub(crate) fn signed_span(millis: i64) -> String {
    let sign = if millis < 0 { '-' } else { '+' };
    format!(
        "{sign}{}",
        span(millis.unsigned_abs().saturating_add(500) / 1000)
    )
}

/// A duration in its two largest units, such as `2h 5m`.
pub(crate) fn span(seconds: u64) -> String {
    let minutes = seconds / 60;
    let hours = seconds / 3600;
    let days = seconds / 86_400;
    match seconds {
        ..60 => format!("{seconds}s"),
        60..3600 => format!("{minutes}m {}s", seconds % 60),
        3600..86_400 => format!("{hours}h {}m", minutes % 60),
        _ => format!("{days}d {}h", hours % 24),
    }
}

/// The wall clock, in Unix milliseconds.
pub(crate) fn wall() -> u64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .map_or(0, |since| since.as_millis() as u64)
}

fn uptime() -> u64 {
    // Linux has had this clock since 2.6.39, so the call does not fail.
    ClockId::CLOCK_BOOTTIME
        .now()
        .map_or(0, |time| Duration::from(time).as_millis() as u64)
}
