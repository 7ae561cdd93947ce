//! How other threads steer the shards' event loops: new sockets, and the stop.

use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crossbeam::queue::SegQueue;

use crate::base::Waker;

pub(crate) struct ShardControl {
    wakers: Vec<Arc<Waker>>,
    /// For each shard, the sockets that it has yet to take, each with its listener's position.
    /// One comes only when an interface has been made again.
    new_sockets: Vec<SegQueue<(usize, UdpSocket)>>,
    is_stop_requested: AtomicBool,
    still_reading: AtomicUsize,
    was_behind: AtomicBool,
}

impl ShardControl {
    pub(crate) fn new(wakers: Vec<Arc<Waker>>) -> Self {
        Self {
            new_sockets: wakers.iter().map(|_| SegQueue::new()).collect(),
            is_stop_requested: false.into(),
            still_reading: wakers.len().into(),
            was_behind: false.into(),
            wakers,
        }
    }

    /// Gives each shard its new socket for the listener at this position.
    pub(crate) fn replace_sockets(&self, listener: usize, sockets: Vec<UdpSocket>) {
        for (shard, socket) in sockets.into_iter().enumerate() {
            self.new_sockets[shard].push((listener, socket));
            self.wakers[shard].wake();
        }
    }

    /// Stops the shards in two steps: first none reads any more, then each finishes what it has.
    pub(crate) fn request_stop(&self) {
        self.is_stop_requested.store(true, Release);
        self.wakers.iter().for_each(|waker| waker.wake());
    }

    pub(crate) fn waker(&self, shard: usize) -> &Arc<Waker> {
        &self.wakers[shard]
    }

    /// Whether any shard has had a backlog since the last call.
    pub(crate) fn take_was_behind(&self) -> bool {
        self.was_behind.swap(false, Relaxed)
    }

    pub(super) fn note_behind(&self) {
        // All shards share the flag, so it is written only if it changes.
        if !self.was_behind.load(Relaxed) {
            self.was_behind.store(true, Relaxed);
        }
    }

    pub(super) fn take_new_socket(&self, shard: usize) -> Option<(usize, UdpSocket)> {
        self.new_sockets[shard].pop()
    }

    pub(super) fn is_stop_requested(&self) -> bool {
        self.is_stop_requested.load(Acquire)
    }

    pub(super) fn note_reading_ended(&self) {
        let before = self.still_reading.fetch_sub(1, Release);
        debug_assert!(before > 0, "each shard ends its reading once");
    }

    /// Once this is true, no shard hands an update to another any more.
    pub(super) fn has_all_reading_ended(&self) -> bool {
        self.still_reading.load(Acquire) == 0
    }
}
