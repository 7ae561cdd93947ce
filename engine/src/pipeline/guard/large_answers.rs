//! Keeps the engine from being used to flood a forged source with large answers.

use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;

use srp_registry::Millis;

use super::network::network;
use crate::base::TokenBucket;

/// Networks that share a bucket by chance share its rate, and fall back to TCP a little sooner.
const BUCKETS: usize = 1 << 14;

/// A rate for each /24 of IPv4 and /56 of IPv6, the sizes that Knot and BIND use.
pub(crate) struct AnswerLimiter {
    buckets: Box<[TokenBucket]>,
    hasher: RandomState,
}

impl Default for AnswerLimiter {
    fn default() -> Self {
        Self {
            buckets: (0..BUCKETS).map(|_| TokenBucket::default()).collect(),
            hasher: RandomState::new(),
        }
    }
}

impl AnswerLimiter {
    /// Whether a large answer may go to `source` now. A rate of 0 is no limit.
    pub(crate) fn allows(&self, source: IpAddr, per_second: u32, now: Millis) -> bool {
        let bucket = || &self.buckets[self.hasher.hash_one(network(source, 56)) as usize % BUCKETS];
        per_second == 0 || source.is_loopback() || bucket().take(per_second, now)
    }
}
