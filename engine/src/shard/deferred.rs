//! Verified updates that must wait, because one of their names is with the disk or changing hands.

use std::collections::{HashMap, VecDeque};
use std::time::Instant;

use srp_registry::{Digest, Millis, Refusal};

use crate::request::{Payload, Request};

/// Past any limit an update is shed. Each holds a copy of its message.
const MAX_UPDATES: usize = 8192;
const MAX_BYTES: usize = 32 << 20;
/// One host's updates take a disk sync each, so a longer line would only crowd out other keys.
const MAX_UPDATES_OF_ONE_KEY: usize = 512;

/// The verdict on an update's signature, and when it was reached.
#[derive(Clone, Copy)]
pub(super) struct Verdict {
    pub proof: Result<Digest, Refusal>,
    pub at: Instant,
}

/// The updates of one key, in arrival order.
pub(super) struct Line {
    pub updates: VecDeque<(Request, Verdict)>,
    /// When the line last moved.
    pub since: Millis,
}

#[derive(Default)]
pub(super) struct Deferred {
    lines: HashMap<u64, Line>,
    /// The keys in `lines`, oldest first.
    order: VecDeque<u64>,
    updates: usize,
    bytes: usize,
}

impl Deferred {
    pub(super) fn keys(&self) -> usize {
        self.order.len()
    }

    pub(super) fn holds(&self, route: u64) -> bool {
        self.lines.contains_key(&route)
    }

    /// Keeps a copy of the request; `false` if there is no room for it.
    pub(super) fn push(&mut self, request: &Request, verdict: Verdict, now: Millis) -> bool {
        let bytes = request.payload.bytes();
        let line = self.lines.get(&request.route);
        if self.updates >= MAX_UPDATES
            || self.bytes + bytes.len() > MAX_BYTES
            || line.is_some_and(|line| line.updates.len() >= MAX_UPDATES_OF_ONE_KEY)
        {
            return false;
        }
        (self.updates, self.bytes) = (self.updates + 1, self.bytes + bytes.len());
        // A slow disk must not starve the socket of buffers.
        let copy = Request {
            payload: Payload::Heap(bytes.into()),
            reply: request.reply.clone(),
            ..*request
        };
        let line = self.lines.entry(request.route).or_insert_with(|| {
            self.order.push_back(request.route);
            Line {
                updates: VecDeque::new(),
                since: now,
            }
        });
        line.updates.push_back((copy, verdict));
        true
    }

    /// Takes out the oldest key's line, to be tried and then given to [`Self::put_back`].
    pub(super) fn take_oldest(&mut self) -> Option<Line> {
        self.lines.remove(&self.order.pop_front()?)
    }

    /// Notes that an update taken from a line is done with.
    pub(super) fn forget(&mut self, message_bytes: usize) {
        (self.updates, self.bytes) = (self.updates - 1, self.bytes - message_bytes);
    }

    pub(super) fn put_back(&mut self, line: Line) {
        if let Some(route) = line.updates.front().map(|(request, _)| request.route) {
            self.order.push_back(route);
            self.lines.insert(route, line);
        }
    }
}
