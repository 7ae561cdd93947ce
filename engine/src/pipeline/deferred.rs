//! Verified updates that must wait, because one of their names is with the log or is changing hands.

use std::collections::{HashMap, VecDeque};

use srp_registry::Millis;

use super::Request;
use super::signatures::Verified;

/// Past any of these three limits an update is shed. Each update holds a copy of its message.
const MAX_UPDATES: usize = 8192;
const MAX_BYTES: usize = 32 << 20;
/// One host's updates take a disk sync each, so a longer queue would only crowd out other keys.
const MAX_UPDATES_OF_ONE_KEY: usize = 512;
/// Another shard's commit sends no signal, so the queues are tried again this often.
const RETRY_MILLIS: Millis = 1;
/// Each time this many more keys wait, the retries slow down by a millisecond.
const KEYS_PER_EXTRA_MILLI: usize = 128;
/// The updates of a queue that has not moved for this long are given up.
const MAX_STUCK_MILLIS: Millis = 2000;

/// The updates of one key, in the order of their arrival.
pub(super) struct KeyQueue {
    pub updates: VecDeque<(Request, Verified)>,
    pub moved_at: Millis,
}

#[derive(Default)]
pub(super) struct Deferred {
    /// By the hash of the key.
    queues: HashMap<u64, KeyQueue>,
    /// The keys in `queues`, oldest first.
    order: VecDeque<u64>,
    updates: usize,
    bytes: usize,
    next_retry: Millis,
}

impl KeyQueue {
    pub(super) fn is_stuck(&self, now: Millis) -> bool {
        now.saturating_sub(self.moved_at) > MAX_STUCK_MILLIS
    }
}

impl Deferred {
    pub(super) fn keys(&self) -> usize {
        debug_assert_eq!(self.order.len(), self.queues.len());
        self.order.len()
    }

    pub(super) fn holds(&self, route: u64) -> bool {
        self.queues.contains_key(&route)
    }

    /// `None` while nothing waits.
    pub(super) fn next_retry(&self) -> Option<Millis> {
        (self.keys() > 0).then_some(self.next_retry)
    }

    pub(super) fn note_retry(&mut self, now: Millis) {
        self.next_retry = now + RETRY_MILLIS + (self.keys() / KEYS_PER_EXTRA_MILLI) as Millis;
    }

    pub(super) fn retry_at_once(&mut self) {
        self.next_retry = 0;
    }

    /// Keeps a copy of the request. Returns `false` if there is no room for it.
    pub(super) fn push(&mut self, request: &Request, verified: Verified, now: Millis) -> bool {
        let bytes = request.payload.bytes();
        let queue = self.queues.get(&request.route);
        if self.updates >= MAX_UPDATES
            || self.bytes + bytes.len() > MAX_BYTES
            || queue.is_some_and(|queue| queue.updates.len() >= MAX_UPDATES_OF_ONE_KEY)
        {
            return false;
        }
        self.updates += 1;
        self.bytes += bytes.len();
        let queue = self.queues.entry(request.route).or_insert_with(|| {
            self.order.push_back(request.route);
            KeyQueue {
                updates: VecDeque::new(),
                moved_at: now,
            }
        });
        queue.updates.push_back((request.copy(), verified));
        true
    }

    /// Takes out the oldest key's queue. The caller tries it, and then gives it to [`Self::put_back`].
    pub(super) fn take_oldest(&mut self) -> Option<KeyQueue> {
        self.queues.remove(&self.order.pop_front()?)
    }

    /// Drops the first update of a queue that has been taken out.
    pub(super) fn pop_from(&mut self, queue: &mut KeyQueue) {
        if let Some((request, _)) = queue.updates.pop_front() {
            self.updates -= 1;
            self.bytes -= request.payload.bytes().len();
        }
    }

    pub(super) fn put_back(&mut self, queue: KeyQueue) {
        if let Some(route) = queue.updates.front().map(|(request, _)| request.route) {
            self.order.push_back(route);
            self.queues.insert(route, queue);
        }
    }
}
