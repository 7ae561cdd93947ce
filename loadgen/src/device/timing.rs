//! The timing of OpenThread's SRP client (`srp_client.cpp`), in nanoseconds.

use crate::seed::{Purpose, Seed};
use crate::time::{MILLISECOND, SECOND};

pub(crate) const MIN_JITTER: u64 = 10 * MILLISECOND;
/// The longest random wait of a device that boots and finds its registrar at once.
pub(crate) const MAX_JITTER: u64 = 700 * MILLISECOND;
/// The longest random wait when a registrar appears, restarts or replaces another.
pub(crate) const MAX_SERVER_CHANGE_JITTER: u64 = 10 * SECOND;
/// The longest random wait before any other message, except one that follows an error reply.
pub(crate) const MAX_USUAL_JITTER: u64 = 500 * MILLISECOND;

const FIRST_RETRY: u64 = 1_800 * MILLISECOND;
const LONGEST_RETRY: u64 = 3_600 * SECOND;
const RENEWAL_GUARD_S: u32 = 120;
/// A long lease is renewed up to this much earlier or later.
const RENEWAL_SPREAD: u64 = 15 * SECOND;

pub(crate) fn jitter(seed: Seed, max: u64) -> u64 {
    let min = MIN_JITTER.min(max);
    min + seed.below(max - min)
}

/// How long a device waits for a reply when it has already retried `retries` times.
pub(crate) fn retry_wait(retries: u8) -> u64 {
    (0..retries).fold(FIRST_RETRY, |wait, _| (wait / 10 * 17).min(LONGEST_RETRY))
}

fn is_short(lease_s: u32) -> bool {
    lease_s <= 2 * RENEWAL_GUARD_S
}

/// The time from sending an update until the device renews its lease, before any jitter.
pub(crate) fn renewal_after(lease_s: u32) -> u64 {
    if is_short(lease_s) {
        u64::from(lease_s) * SECOND / 2
    } else {
        u64::from(lease_s - RENEWAL_GUARD_S) * SECOND
    }
}

/// [`renewal_after`] for one device. The jitter keeps a fleet that booted together from renewing
/// together.
pub(crate) fn jittered_renewal_after(lease_s: u32, seed: Seed) -> u64 {
    let spread = if is_short(lease_s) { 0 } else { RENEWAL_SPREAD };
    let planned = renewal_after(lease_s) - spread + seed.of(Purpose::Renewal).below(2 * spread);
    planned + jitter(seed.of(Purpose::Jitter), MAX_USUAL_JITTER)
}

/// How many tries a device makes within `time` of a power cut, if every jitter is the longest.
pub(crate) fn tries_within(time: u64) -> u8 {
    let mut latest = MAX_JITTER;
    let mut tries = 0;
    while latest <= time && tries < u8::MAX {
        latest += retry_wait(tries) + MAX_USUAL_JITTER;
        tries += 1;
    }
    tries
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retries_grow_to_an_hour() {
        assert_eq!(
            [0, 1, 2, 255].map(|retries| retry_wait(retries) / MILLISECOND),
            [1800, 3060, 5202, 3_600_000]
        );
    }

    #[test]
    fn renewal_comes_120_s_early_or_at_half() {
        assert_eq!(
            [7200, 241, 240, 121, 31].map(|lease| renewal_after(lease) / MILLISECOND),
            [7_080_000, 121_000, 120_000, 60_500, 15_500]
        );
    }

    #[test]
    fn only_a_long_lease_is_spread_by_15_s() {
        let range = |lease_s, unit| {
            let all =
                (0..10_000).map(|seed| jittered_renewal_after(lease_s, Seed::new(seed)) / unit);
            (all.clone().min(), all.max())
        };
        assert_eq!(range(7200, SECOND), (Some(7065), Some(7095)));
        assert_eq!(range(240, MILLISECOND), (Some(120_010), Some(120_499)));
    }

    #[test]
    fn jitter_spans_10_to_700_ms() {
        let all = || (0..10_000).map(|seed| jitter(Seed::new(seed), MAX_JITTER) / MILLISECOND);
        assert_eq!((all().min(), all().max()), (Some(10), Some(699)));
    }

    #[test]
    fn tries_are_counted_at_their_latest() {
        assert_eq!(
            [699, 700, 2999, 3000, 60_000].map(|ms| tries_within(ms * MILLISECOND)),
            [0, 1, 1, 2, 6]
        );
    }
}
