//! The timing of OpenThread's SRP client, in nanoseconds.

use crate::seed::Seed;
use crate::time::{MILLISECOND, SECOND};

pub(crate) const MIN_JITTER: u64 = 10 * MILLISECOND;
/// The longest random wait after a reboot, and before each further message.
pub(crate) const MAX_JITTER: u64 = 700 * MILLISECOND;
pub(crate) const MAX_SERVER_CHANGE_JITTER: u64 = 10 * SECOND;

const FIRST_RETRY: u64 = 1_800 * MILLISECOND;
const LONGEST_RETRY: u64 = 3_600 * SECOND;
const RENEWAL_GUARD_S: u32 = 120;

pub(crate) fn jitter(seed: Seed, max: u64) -> u64 {
    let min = MIN_JITTER.min(max);
    min + seed.below(max - min)
}

/// How long a device waits for a reply when it has already retried `retries` times.
pub(crate) fn retry_wait(retries: u8) -> u64 {
    (0..retries).fold(FIRST_RETRY, |wait, _| (wait / 10 * 17).min(LONGEST_RETRY))
}

/// The time from sending an update until the device renews the lease that it was granted.
pub(crate) fn renewal_after(lease_s: u32) -> u64 {
    if lease_s > RENEWAL_GUARD_S {
        u64::from(lease_s - RENEWAL_GUARD_S) * SECOND
    } else {
        u64::from(lease_s) * SECOND / 2
    }
}

/// How many tries a device makes within `time` of a power cut, if every jitter is the longest.
pub(crate) fn tries_within(time: u64) -> u8 {
    let mut latest = MAX_JITTER;
    let mut tries = 0;
    while latest <= time && tries < u8::MAX {
        latest += retry_wait(tries) + MAX_JITTER;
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
            [7200, 121, 120, 31].map(|lease| renewal_after(lease) / MILLISECOND),
            [7_080_000, 1000, 60_000, 15_500]
        );
    }

    #[test]
    fn jitter_spans_10_to_700_ms() {
        let all = || (0..10_000).map(|seed| jitter(Seed::new(seed), MAX_JITTER) / MILLISECOND);
        assert_eq!((all().min(), all().max()), (Some(10), Some(699)));
    }

    #[test]
    fn tries_are_counted_at_their_latest() {
        assert_eq!(
            [699, 700, 3199, 3200, 60_000].map(|ms| tries_within(ms * MILLISECOND)),
            [0, 1, 1, 2, 6]
        );
    }
}
