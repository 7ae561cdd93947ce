//! A query that another thread answers, because it must ask the LAN or a resolver first.

use std::sync::Arc;

use srp_mdns::Search;
use srp_registry::ReplyShape;
use srp_wire::{Layout, Message, Rcode, Writer, option};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::inbox::LookupReply;
use super::{Client, Inboxes};
use crate::ring::Path;

/// The Extended DNS Error "Network Error" (RFC 8914).
const NETWORK_ERROR: u16 = 23;
/// What an error reply gives as the largest UDP payload.
const UDP_SIZE: u16 = 1232;

/// The way to a thread that answers lookups.
#[derive(Clone)]
pub(crate) struct LookupQueue {
    /// The channel is bounded by the permits.
    sender: UnboundedSender<Lookup>,
    permits: Arc<Semaphore>,
}

/// The intake has found that a query is a lookup, and has reserved a place for it.
pub(crate) struct Referral {
    layout: Layout,
    shape: ReplyShape,
    search: Option<Search>,
    sender: UnboundedSender<Lookup>,
    permit: OwnedSemaphorePermit,
}

/// If it is dropped without a reply, the client gets SERVFAIL.
pub(crate) struct Lookup {
    bytes: Box<[u8]>,
    layout: Layout,
    pub shape: ReplyShape,
    pub client: Client,
    /// What to ask the link. `None` for a query that is forwarded.
    pub search: Option<Search>,
    /// `None` once the reply has been sent.
    way_back: Option<(WayBack, OwnedSemaphorePermit)>,
}

pub(crate) enum WayBack {
    /// The shard with this index has the socket that the query came in on.
    Udp(Path, Inboxes, usize),
    Stream(UnboundedSender<Vec<u8>>),
}

impl LookupQueue {
    /// At most `limit` lookups are in flight at once.
    pub(crate) fn new(limit: usize) -> (Self, UnboundedReceiver<Lookup>) {
        let (sender, receiver) = unbounded_channel();
        let permits = Arc::new(Semaphore::new(limit));
        (Self { sender, permits }, receiver)
    }

    /// `None` if the limit has been reached.
    pub(super) fn refer(
        &self,
        query: &Message<'_>,
        shape: ReplyShape,
        search: Option<Search>,
    ) -> Option<Box<Referral>> {
        let permit = self.permits.clone().try_acquire_owned().ok()?;
        Some(Box::new(Referral {
            layout: query.layout(),
            shape,
            search,
            sender: self.sender.clone(),
            permit,
        }))
    }
}

impl Referral {
    /// `bytes` is the query. Exactly one reply will take the way back.
    pub(crate) fn hand_over(self, bytes: &[u8], client: Client, way_back: WayBack) {
        // If the other thread has stopped, the lookup is dropped here.
        let _ = self.sender.send(Lookup {
            bytes: bytes.into(),
            layout: self.layout,
            shape: self.shape,
            client,
            search: self.search,
            way_back: Some((way_back, self.permit)),
        });
    }
}

impl Lookup {
    pub(crate) fn query(&self) -> Message<'_> {
        Message::from_layout(self.layout, &self.bytes)
    }

    pub(crate) fn reply(mut self, bytes: Vec<u8>) {
        self.send(bytes);
    }

    /// A SERVFAIL reply. It is at most an option's six bytes longer than the query.
    pub(crate) fn failure(&self) -> Vec<u8> {
        let query = self.query();
        let mut bytes = Vec::new();
        let mut writer = Writer::new(&mut bytes, query.header(), 0);
        writer.echo_questions(&query);
        writer.set_rcode(Rcode::ServFail);
        if let Some(edns) = query.edns() {
            let cause = NETWORK_ERROR.to_be_bytes();
            writer.opt(
                UDP_SIZE,
                edns.dnssec_ok(),
                [(option::EXTENDED_ERROR, [&cause[..], &[]])],
            );
        }
        writer.finish();
        bytes
    }

    fn send(&mut self, bytes: Vec<u8>) {
        match self.way_back.take() {
            Some((WayBack::Udp(path, inboxes, shard), _permit)) => {
                inboxes[shard].send_reply(LookupReply {
                    path,
                    bytes,
                    _permit,
                });
            }
            // The connection may have closed meanwhile.
            Some((WayBack::Stream(connection), _)) => _ = connection.send(bytes),
            None => {}
        }
    }
}

impl Drop for Lookup {
    fn drop(&mut self) {
        if self.way_back.is_some() {
            self.send(self.failure());
        }
    }
}
