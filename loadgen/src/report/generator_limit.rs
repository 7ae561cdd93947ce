//! Finds out whether the generator, and not the server, limited a phase.

use super::units::{self, count};
use crate::load::{Pace, Stats};
use crate::time::MILLISECOND;

/// Send lag below this is the ordinary cost of waking a thread.
const HARMLESS_LAG: u64 = 2 * MILLISECOND;
/// Send lag above this has changed the offered load, whatever the latency was.
const DISTORTING_LAG: u64 = 100 * MILLISECOND;
/// A thread that is busy for this share of a phase could not have sent much more.
const SATURATED: f64 = 0.9;

/// Says how the generator limited a phase, if it did.
pub(super) fn generator_limit(stats: &Stats, pace: Pace) -> Option<String> {
    let lag = stats.send_lag.quantile(0.99);
    // The timeouts that injected loss causes would hide the lag.
    let latency = stats.spared.latency.quantile(0.99);
    let busy = stats.busiest_thread.as_nanos() as f64 / stats.duration.max(1) as f64;
    // With no schedule to fall behind, only the CPU time shows a slow generator.
    let unscheduled = matches!(pace, Pace::Window(_)) || stats.counts.waited_for_device > 0;
    if stats.dropped_locally > 0 {
        Some(format!(
            "its own buffers dropped {} messages",
            count(stats.dropped_locally)
        ))
    } else if lag > DISTORTING_LAG || (lag > HARMLESS_LAG && lag >= latency / 2) {
        Some(format!(
            "1% of updates left it over {} late",
            units::microseconds(lag / 1000)
        ))
    } else if unscheduled && busy >= SATURATED && stats.duration >= DISTORTING_LAG {
        Some(format!("a thread was {:.0}% busy", busy.min(1.0) * 100.0))
    } else {
        None
    }
}
