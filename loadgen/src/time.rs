//! Times and durations as `u64` nanoseconds, which keeps the state of a device small.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

pub(crate) const MILLISECOND: u64 = 1_000_000;
pub(crate) const SECOND: u64 = 1_000 * MILLISECOND;
/// The time of an event that is not scheduled. It sorts after every other time.
pub(crate) const NEVER: u64 = u64::MAX;

pub(crate) fn nanoseconds(duration: Duration) -> u64 {
    duration.as_nanos() as u64
}

/// The wall clock, in milliseconds since the Unix epoch.
pub(crate) fn unix_ms() -> u64 {
    let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH);
    since_epoch.unwrap_or_default().as_millis() as u64
}
