//! Replies that wait for room in a socket's send buffer.
//!
//! A reply to a neighbour that is not resolved yet stays in that buffer until it is, so a storm of
//! new devices fills it for a moment.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::Path;

/// The kernel gives up on a neighbour after 3 s, so room comes within this time.
const MAX_WAIT: Duration = Duration::from_secs(4);
/// Past either limit a reply is dropped, and its client asks again.
const MAX_REPLIES: usize = 16_384;
const MAX_BYTES: usize = 8 << 20;

pub(super) struct Waiting {
    pub path: Path,
    pub bytes: Box<[u8]>,
    since: Instant,
}

/// Oldest first.
#[derive(Default)]
pub(super) struct Delayed {
    replies: VecDeque<Waiting>,
    bytes: usize,
}

impl Waiting {
    pub(super) fn is_overdue(&self) -> bool {
        self.since.elapsed() > MAX_WAIT
    }
}

impl Delayed {
    pub(super) fn is_empty(&self) -> bool {
        self.replies.is_empty()
    }

    /// Keeps a copy of the reply; `false` if there is no room for it.
    pub(super) fn push(&mut self, path: Path, bytes: &[u8]) -> bool {
        let has_room = self.replies.len() < MAX_REPLIES && self.bytes + bytes.len() <= MAX_BYTES;
        if has_room {
            self.bytes += bytes.len();
            self.replies.push_back(Waiting {
                path,
                bytes: bytes.into(),
                since: Instant::now(),
            });
        }
        has_room
    }

    pub(super) fn oldest(&self) -> Option<&Waiting> {
        self.replies.front()
    }

    pub(super) fn forget_oldest(&mut self) {
        self.bytes -= self.replies.pop_front().map_or(0, |old| old.bytes.len());
    }
}
