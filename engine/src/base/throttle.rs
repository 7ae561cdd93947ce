//! Limits the log lines that the network can cause.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use srp_registry::{Millis, Refusal};

use super::TokenBucket;

/// A kind of log line. Each has its own limit, so that a flood of one kind hides no other.
#[derive(Clone, Copy)]
pub(crate) enum Topic {
    UpdateRefused(Refusal),
    QueryRefused(Refusal),
    UpdateAccepted,
    Overload,
    Connection,
    SendFailure,
    LargeAnswer,
    TransferRefused,
    TransferEnded,
    MdnsConflict,
    ForwardFailure,
}

/// The limits of all topics. All threads share one set.
pub(crate) struct Throttles {
    refused_updates: [Throttle; Refusal::REASONS.len()],
    refused_queries: [Throttle; Refusal::REASONS.len()],
    others: [Throttle; 9],
}

#[derive(Default)]
struct Throttle {
    bucket: TokenBucket,
    suppressed: AtomicU64,
}

impl Default for Throttles {
    fn default() -> Self {
        Self {
            refused_updates: std::array::from_fn(|_| Throttle::default()),
            refused_queries: std::array::from_fn(|_| Throttle::default()),
            others: Default::default(),
        }
    }
}

impl Throttles {
    /// `None` if the line must be suppressed. Else the number of its topic's lines that were.
    pub(crate) fn admit(&self, topic: Topic, lines_per_second: u32, now: Millis) -> Option<u64> {
        let throttle = match topic {
            Topic::UpdateRefused(refusal) => &self.refused_updates[refusal.position()],
            Topic::QueryRefused(refusal) => &self.refused_queries[refusal.position()],
            Topic::UpdateAccepted => &self.others[0],
            Topic::Overload => &self.others[1],
            Topic::Connection => &self.others[2],
            Topic::SendFailure => &self.others[3],
            Topic::LargeAnswer => &self.others[4],
            Topic::TransferRefused => &self.others[5],
            Topic::TransferEnded => &self.others[6],
            Topic::MdnsConflict => &self.others[7],
            Topic::ForwardFailure => &self.others[8],
        };
        if throttle.bucket.take(lines_per_second, now) {
            return Some(throttle.suppressed.swap(0, Relaxed));
        }
        throttle.suppressed.fetch_add(1, Relaxed);
        None
    }
}
