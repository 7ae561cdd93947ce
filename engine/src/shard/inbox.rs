//! How other threads reach a shard.

use std::io;
use std::net::UdpSocket;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, Ordering, fence};
use std::sync::mpsc::SyncSender;

use crossbeam::queue::{ArrayQueue, SegQueue};
use crossbeam::utils::CachePadded;
use nix::sys::eventfd::{EfdFlags, EventFd};
use srp_registry::{Host, Timeline};
use srp_wire::NameBuf;

use crate::request::Request;

/// Updates that may arrive during one turn of the owner. Past it they are shed.
const MAX_REQUESTS: usize = 4096;

/// Something other than an update.
pub(crate) enum Event {
    /// The oldest submission still with storage has been written, or has failed.
    Stored(bool),
    /// The listener at this position has a new socket.
    Rebound { listener: usize, socket: UdpSocket },
    /// Less downtime is believed than before.
    Timeline(Box<Timeline>),
    /// The operator wants a name of this host freed.
    Evict {
        name: Box<NameBuf>,
        holder: Host,
        done: SyncSender<Eviction>,
    },
}

/// How an eviction ended.
pub(crate) enum Eviction {
    Done,
    /// The host is being changed, or has been since it was looked up.
    TryAgain,
    StorageFailed,
}

pub(crate) struct Inbox {
    pub requests: ArrayQueue<Request>,
    /// Bounded by the shard's own submissions and the control connections. The rest are rare.
    pub events: SegQueue<Event>,
    sleeping: CachePadded<AtomicBool>,
    waker: EventFd,
}

impl Inbox {
    pub(crate) fn new() -> io::Result<Self> {
        Ok(Self {
            requests: ArrayQueue::new(MAX_REQUESTS),
            events: SegQueue::new(),
            sleeping: CachePadded::default(),
            waker: EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?,
        })
    }

    pub(crate) fn post(&self, event: Event) {
        self.events.push(event);
        self.wake();
    }

    /// Call after giving the shard work. It costs a system call only if the shard sleeps.
    pub(crate) fn wake(&self) {
        // Pairs with the fence in `may_sleep`: either we see the flag, or the shard sees our work.
        fence(Ordering::SeqCst);
        if self.sleeping.load(Ordering::Relaxed) && self.sleeping.swap(false, Ordering::Relaxed) {
            let _ = self.waker.write(1);
        }
    }

    /// Announces sleep. `has_news` checks anything else that a waker may have changed.
    pub(super) fn may_sleep(&self, has_news: impl FnOnce() -> bool) -> bool {
        self.sleeping.store(true, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        self.requests.is_empty() && self.events.is_empty() && !has_news()
    }

    pub(super) fn awake(&self) {
        self.sleeping.store(false, Ordering::Relaxed);
    }

    pub(super) fn waker(&self) -> BorrowedFd<'_> {
        self.waker.as_fd()
    }
}
