//! Replies that wait for room in a socket's send buffer.
//!
//! A reply stays in the send buffer until ARP or neighbour discovery has resolved its next hop, so
//! a storm of new devices fills that buffer for a moment.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::path::Path;

/// The kernel stops resolving a neighbour after 3 s, so the buffer has room again within this time.
const MAX_WAIT: Duration = Duration::from_secs(4);
/// A reply that would exceed either limit is dropped, and its client asks again.
const MAX_REPLIES: usize = 16_384;
const MAX_BYTES: usize = 8 << 20;

pub(super) struct DelayedReply {
    pub path: Path,
    pub bytes: Box<[u8]>,
    queued_at: Instant,
}

/// A bounded queue of replies, with the oldest at the front.
#[derive(Default)]
pub(super) struct DelayQueue {
    replies: VecDeque<DelayedReply>,
    /// The total length of `replies`.
    bytes: usize,
}

impl DelayedReply {
    pub(super) fn is_overdue(&self) -> bool {
        self.queued_at.elapsed() > MAX_WAIT
    }
}

impl DelayQueue {
    pub(super) fn is_empty(&self) -> bool {
        self.replies.is_empty()
    }

    /// Queues a copy of the reply. Returns `false` if the queue is full.
    pub(super) fn push(&mut self, path: Path, bytes: &[u8]) -> bool {
        let has_room = self.replies.len() < MAX_REPLIES && self.bytes + bytes.len() <= MAX_BYTES;
        if has_room {
            self.bytes += bytes.len();
            self.replies.push_back(DelayedReply {
                path,
                bytes: bytes.into(),
                queued_at: Instant::now(),
            });
        }
        has_room
    }

    pub(super) fn oldest(&self) -> Option<&DelayedReply> {
        self.replies.front()
    }

    pub(super) fn remove_oldest(&mut self) {
        self.bytes -= self.replies.pop_front().map_or(0, |old| old.bytes.len());
        debug_assert!(!self.replies.is_empty() || self.bytes == 0);
    }
}
