//! How other threads hand work to a shard.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use crossbeam::queue::{ArrayQueue, SegQueue};
use srp_registry::Host;
use srp_wire::NameBuf;
use tokio::sync::OwnedSemaphorePermit;

use super::Request;
use crate::base::{Waker, shard_of};
use crate::ring::Path;

/// This many updates may arrive during one turn of the owner. Further ones are shed.
const MAX_REQUESTS: usize = 4096;

/// The inbox of every shard, by the shard's index.
#[derive(Clone)]
pub(crate) struct Inboxes(Arc<[Inbox]>);

pub(crate) struct Inbox {
    requests: ArrayQueue<Request>,
    /// Each thread of the control socket has at most one batch of evictions here.
    evictions: SegQueue<Eviction>,
    lookup_replies: SegQueue<LookupReply>,
    waker: Arc<Waker>,
}

/// The reply to a query that this shard received, and that another thread has answered.
pub(super) struct LookupReply {
    pub path: Path,
    pub bytes: Vec<u8>,
    /// The lookup keeps its place until the shard has taken the reply, which bounds the queue.
    pub _permit: OwnedSemaphorePermit,
}

/// The operator wants a name of this host freed.
pub(super) struct Eviction {
    pub name: Box<NameBuf>,
    pub holder: Host,
    pub done: SyncSender<EvictionOutcome>,
}

pub(crate) enum EvictionOutcome {
    Done,
    /// The host is being changed, or has been since it was looked up.
    TryAgain,
    StorageFailed,
}

impl Inboxes {
    pub(crate) fn new(wakers: &[Arc<Waker>]) -> Self {
        let inbox = |waker: &Arc<Waker>| Inbox {
            requests: ArrayQueue::new(MAX_REQUESTS),
            evictions: SegQueue::new(),
            lookup_replies: SegQueue::new(),
            waker: waker.clone(),
        };
        Self(wakers.iter().map(inbox).collect())
    }

    /// The index of the shard that owns every host of the key with this hash.
    pub(crate) fn owner_of(&self, route: u64) -> usize {
        shard_of(route, self.len())
    }

    /// Asks the owner of `holder` to free `name`, and returns where the outcome will come.
    pub(crate) fn evict(&self, name: NameBuf, holder: Host) -> Receiver<EvictionOutcome> {
        let inbox = &self[self.owner_of(holder.view().key.route())];
        let (done, outcome) = sync_channel(1);
        let name = Box::new(name);
        inbox.evictions.push(Eviction { name, holder, done });
        inbox.wake();
        outcome
    }
}

impl Deref for Inboxes {
    type Target = [Inbox];

    fn deref(&self) -> &[Inbox] {
        &self.0
    }
}

impl Inbox {
    /// Returns the request if there is no room for it. Call [`Self::wake`] after a burst of these.
    pub(crate) fn push(&self, request: Request) -> Option<Request> {
        self.requests.push(request).err()
    }

    pub(crate) fn wake(&self) {
        self.waker.wake();
    }

    /// It ends after one inbox's worth, however fast other threads add more.
    pub(super) fn take_requests(&self) -> impl Iterator<Item = Request> {
        std::iter::from_fn(|| self.requests.pop()).take(MAX_REQUESTS)
    }

    pub(super) fn send_reply(&self, reply: LookupReply) {
        self.lookup_replies.push(reply);
        self.wake();
    }

    pub(super) fn take_lookup_replies(&self) -> impl Iterator<Item = LookupReply> {
        std::iter::from_fn(|| self.lookup_replies.pop()).take(MAX_REQUESTS)
    }

    pub(super) fn take_evictions(&self) -> impl Iterator<Item = Eviction> {
        std::iter::from_fn(|| self.evictions.pop())
    }
}
