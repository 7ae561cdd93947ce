//! Lets queries gather in the socket while they arrive at a high rate.
//!
//! Waking a shard costs more than answering a query, and a stream of them would wake it for every
//! few. So its reads are spaced out, as a network card spaces its interrupts. A shard with a
//! backlog of updates, or that is busy for the whole interval, does not nap.

use std::time::Duration;

/// With fewer queries in one read, the nap's timer would cost what it saves. A lone query starts no nap.
const MIN_QUERIES: u64 = 4;
/// A shorter nap is over before the thread has left its core.
const MIN_NAP: Duration = Duration::from_micros(10);
/// By default the kernel may lengthen a sleep by 50 µs, half of the usual interval.
const TIMER_SLACK_NANOS: libc::c_ulong = 1000;

/// Makes this thread's naps end on time.
pub(super) fn sharpen_timers() {
    let _ = nix::sys::prctl::set_timerslack(TIMER_SLACK_NANOS);
}

/// What is left of `interval` after a turn that answered `queries` and took `busy`, if it is worth a nap.
pub(super) fn nap(queries: u64, busy: Duration, interval: Duration) -> Option<Duration> {
    let left = interval.saturating_sub(busy);
    (queries >= MIN_QUERIES && left >= MIN_NAP).then_some(left)
}

#[test]
fn only_a_burst_that_leaves_time_over_is_followed_by_a_nap() {
    let micros = Duration::from_micros;
    for (queries, busy, interval, due) in [
        (4, 20, 100, Some(80)),
        (30, 90, 100, Some(10)),
        (3, 20, 100, None),
        (30, 91, 100, None),
        (2000, 5000, 100, None),
        (4, 0, 0, None),
    ] {
        assert_eq!(
            nap(queries, micros(busy), micros(interval)),
            due.map(micros),
            "{queries} queries in {busy} of {interval} µs"
        );
    }
}
