//! A rate limit that fits in one atomic word.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use srp_registry::Millis;

const MICROS_PER_SECOND: u64 = 1_000_000;

/// The bucket holds one second's worth of tokens. It stores the time at which it is full again.
#[derive(Default)]
pub(crate) struct TokenBucket(AtomicU64);

impl TokenBucket {
    /// Takes a token if there is one.
    pub(crate) fn take(&self, per_second: u32, now: Millis) -> bool {
        // The engine's clock leaps ahead at each start and could overflow in microseconds, so only
        // its low bits are used. They wrap after 557 years.
        let now = (now % (1 << 44)) * 1000;
        let cost = MICROS_PER_SECOND / u64::from(per_second.max(1));
        let spend = |full_at: u64| {
            let has_wrapped = full_at.saturating_sub(now) > 1 << 44;
            let full_at = if has_wrapped { now } else { full_at.max(now) };
            Some(full_at + cost).filter(|&next| next - now <= MICROS_PER_SECOND)
        };
        self.0.fetch_update(Relaxed, Relaxed, spend).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn allows_a_burst_of_one_second_and_then_the_rate() {
        let bucket = TokenBucket::default();
        let taken = |now| (0..1000).filter(|_| bucket.take(50, now)).count();
        assert_eq!(
            [taken(5000), taken(5000), taken(5100), taken(99_000)],
            [50, 0, 5, 50]
        );
    }
}
