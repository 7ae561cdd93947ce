//! An update on its way to its owner, and the way back for its reply.

use std::net::SocketAddr;
use std::time::Instant;

use srp_registry::{ReplyShape, Transport};
use srp_wire::{Layout, Message};
use tokio::sync::mpsc::UnboundedSender;

use crate::ring::{Outbox, Packet, Path};

/// Who sent a message, and how.
#[derive(Clone, Copy)]
pub(crate) struct Client {
    pub address: SocketAddr,
    pub transport: Transport,
}

/// What the intake has found out about an update.
pub(crate) struct Routed {
    pub layout: Layout,
    pub shape: ReplyShape,
    pub route: u64,
}

/// An update that has passed the intake, with its bytes.
pub(crate) struct Request {
    pub payload: Payload,
    pub layout: Layout,
    /// The keyed hash of the signer's key, which picks the owner.
    pub route: u64,
    pub reply: Reply,
}

pub(crate) enum Payload {
    /// The message is still in the buffer that the kernel wrote it to.
    Packet(Packet),
    Heap(Box<[u8]>),
}

#[derive(Clone)]
pub(crate) struct Reply {
    pub to: ReplyTo,
    pub shape: ReplyShape,
    pub received: Instant,
}

#[derive(Clone)]
pub(crate) enum ReplyTo {
    Udp(Path),
    /// The channel is bounded by the connection's limit on requests in flight.
    Stream(SocketAddr, UnboundedSender<Vec<u8>>),
}

impl Request {
    pub(crate) fn new(routed: Routed, payload: Payload, to: ReplyTo, received: Instant) -> Self {
        let shape = routed.shape;
        Self {
            payload,
            layout: routed.layout,
            route: routed.route,
            reply: Reply {
                to,
                shape,
                received,
            },
        }
    }

    /// A copy that holds no receive buffer, so that a slow log cannot leave the socket without any.
    pub(super) fn copy(&self) -> Self {
        Self {
            payload: Payload::Heap(self.payload.bytes().into()),
            reply: self.reply.clone(),
            ..*self
        }
    }

    pub(crate) fn message(&self) -> Message<'_> {
        Message::from_layout(self.layout, self.payload.bytes())
    }
}

/// Yields each request while the bytes of the next two are on their way into the CPU's cache.
pub(super) fn read_ahead(requests: &[Request]) -> impl Iterator<Item = &Request> {
    let mut ahead = requests.iter().map(|request| request.payload.bytes());
    srp_registry::warm(ahead.by_ref().take(2));
    (requests.iter()).inspect(move |_| srp_registry::warm(ahead.next().into_iter()))
}

impl Payload {
    pub(crate) fn bytes(&self) -> &[u8] {
        match self {
            Self::Packet(packet) => packet.bytes(),
            Self::Heap(bytes) => bytes,
        }
    }
}

impl Reply {
    /// The sender, with IPv4 on a dual-stack socket shown as IPv4.
    pub(crate) fn source(&self) -> SocketAddr {
        match &self.to {
            ReplyTo::Udp(path) => path.source(),
            ReplyTo::Stream(source, _) => *source,
        }
    }

    pub(crate) fn send(&self, outbox: &mut Outbox, write: impl FnOnce(&ReplyShape, &mut Vec<u8>)) {
        match &self.to {
            ReplyTo::Udp(path) => outbox.push(*path, |out| write(&self.shape, out)),
            ReplyTo::Stream(_, connection) => {
                let mut out = Vec::with_capacity(64);
                write(&self.shape, &mut out);
                // The connection may have closed meanwhile.
                let _ = connection.send(out);
            }
        }
    }
}
