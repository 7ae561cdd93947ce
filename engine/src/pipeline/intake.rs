//! The first look at a message, on the thread that received it.
//!
//! Queries and errors are answered here. An update is only checked as far as
//! can be done in place, and is then routed to the shard that owns its key.

use std::net::SocketAddr;
use std::sync::Arc;

use srp_registry::{Key, Leases, Refusal, Registry, ReplyShape, Transport};
use srp_wire::{Header, Layout, Message, Opcode, class, rtype};

use super::admission::{NO_KEY, admit};
use super::notes::{note_refused_query, note_refused_update};
use super::{Client, Queries, Referral, Routed};
use crate::base::Count;
use crate::base::config::{Fingerprint, Prefix};
use crate::settings::{Context, Settings};

/// What became of a message.
pub(crate) enum Disposition {
    /// There is nothing more to do. The reply, if one is due, has been appended.
    Done,
    /// The message was a query, and its answer has been appended.
    Answered,
    /// The query must go to the thread that asks the LAN or a resolver.
    Lookup(Box<Referral>),
    /// The update must go to its owner.
    Update(Routed),
    /// The update is a removal that carries no key, for a host that nobody holds yet. It has no
    /// owner to queue at, so it must be received again once the client's earlier updates are through.
    AfterEarlier,
    /// The query is of a kind that secondaries send: it has a TSIG, or asks for a zone transfer.
    FromSecondary(Layout, ReplyShape),
}

/// Each receiving thread has a clone.
#[derive(Clone)]
pub(crate) struct Intake {
    registry: Arc<Registry>,
    queries: Queries,
}

impl Intake {
    pub(crate) fn new(registry: Arc<Registry>, queries: Queries) -> Self {
        Self { registry, queries }
    }

    /// `has_earlier` says that the client is known to have earlier updates in flight.
    pub(crate) fn receive(
        &self,
        bytes: &[u8],
        client: Client,
        has_earlier: bool,
        cx: &Context<'_>,
        out: &mut Vec<u8>,
    ) -> Disposition {
        let Some(header) = Header::of_request(bytes) else {
            cx.recorder.count(Count::DroppedNotRequest);
            return Disposition::Done;
        };
        let parsed = Message::parse(header, bytes);
        let edns = parsed.map_or_else(|malformed| malformed.edns, |message| message.edns());
        let policy = &cx.settings.rules.policy;
        let shape = ReplyShape::new(header, edns, bytes.len(), client.transport, policy);
        let outcome = match (header.opcode(), &parsed) {
            (Opcode::Other, _) => Err(Refusal::Opcode),
            (_, Err(malformed)) => Err(Refusal::Malformed(malformed.error)),
            _ if edns.is_some_and(|edns| edns.version() > 0) => Err(Refusal::EdnsVersion),
            (Opcode::Query, Ok(query)) if query.has_tsig() || Self::is_transfer(query) => {
                Ok(Disposition::FromSecondary(query.layout(), shape))
            }
            (Opcode::Query, Ok(query)) => (self.queries)
                .answer_or_refer(query, shape, client, cx, out)
                .map(|referral| referral.map_or(Disposition::Answered, Disposition::Lookup)),
            (Opcode::Update, Ok(message)) => {
                self.route(*message, shape, client, has_earlier, cx, out)
            }
        };
        outcome.unwrap_or_else(|refusal| {
            refuse(
                refusal,
                parsed.as_ref().ok(),
                shape,
                client.address,
                cx,
                out,
            );
            Disposition::Done
        })
    }

    /// Refuses a datagram of which only the start fitted the buffer.
    pub(crate) fn receive_oversized(
        start: &[u8],
        source: SocketAddr,
        cx: &Context<'_>,
        out: &mut Vec<u8>,
    ) {
        match Header::of_request(start) {
            Some(header) => {
                let shape =
                    ReplyShape::of_oversized(header, start.len(), &cx.settings.rules.policy);
                refuse(Refusal::MessageTooLarge, None, shape, source, cx, out);
            }
            None => cx.recorder.count(Count::DroppedNotRequest),
        }
    }

    /// Prefetches the hosts that the queries among `messages` ask for.
    pub(crate) fn prefetch<'m>(&self, messages: impl Iterator<Item = &'m [u8]>, cx: &Context<'_>) {
        let queries = messages.filter_map(|bytes| {
            let header =
                Header::of_request(bytes).filter(|header| header.opcode() == Opcode::Query)?;
            Message::parse(header, bytes).ok()
        });
        self.registry.warm(queries, &cx.settings.rules);
    }

    /// Whether the query asks for AXFR or IXFR.
    pub(crate) fn is_transfer(query: &Message<'_>) -> bool {
        query.header().question_count() == 1
            && query.questions().any(|question| {
                matches!(question.rtype, rtype::AXFR | rtype::IXFR)
                    && matches!(question.class, class::IN | class::ANY)
            })
    }

    fn route(
        &self,
        message: Message<'_>,
        shape: ReplyShape,
        client: Client,
        has_earlier: bool,
        cx: &Context<'_>,
        out: &mut Vec<u8>,
    ) -> Result<Disposition, Refusal> {
        check_client(client, cx.settings)?;
        let admitted = match admit(message, &self.registry, cx) {
            Ok(Some(admitted)) => admitted,
            Ok(None) | Err(Refusal::Busy) if has_earlier => return Ok(Disposition::AfterEarlier),
            // Only the log can tell that no other engine has just registered the host.
            Ok(None) if cx.settings.config.cluster.is_on() => {
                let (layout, route) = (message.layout(), NO_KEY);
                return Ok(Disposition::Update(Routed {
                    layout,
                    shape,
                    route,
                }));
            }
            Ok(None) => {
                shape.write_grant(Leases::default(), out);
                cx.recorder.count(Count::UpdateAccepted);
                return Ok(Disposition::Done);
            }
            Err(refusal) => return Err(refusal),
        };
        check_key(admitted.key(), cx.settings)?;
        Ok(Disposition::Update(Routed {
            layout: message.layout(),
            shape,
            route: admitted.key().route(),
        }))
    }
}

/// Appends the error reply to a message, and counts and logs the refusal.
pub(crate) fn refuse(
    refusal: Refusal,
    message: Option<&Message<'_>>,
    shape: ReplyShape,
    source: SocketAddr,
    cx: &Context<'_>,
    out: &mut Vec<u8>,
) {
    shape.write_refusal(refusal, message, out);
    if shape.is_update() {
        note_refused_update(refusal, source, message, None, cx);
    } else {
        note_refused_query(refusal, source, message, cx);
    }
}

fn check_client(client: Client, settings: &Settings) -> Result<(), Refusal> {
    let updates = &settings.config.updates;
    let source = client.address.ip();
    if !Prefix::any_holds(&updates.allow_from, source) {
        Err(Refusal::SourceNotAllowed)
    } else if client.transport == Transport::Udp
        && Prefix::any_holds(&updates.require_tcp_from, source)
    {
        Err(Refusal::TcpRequired)
    } else {
        Ok(())
    }
}

fn check_key(key: Key<'_>, settings: &Settings) -> Result<(), Refusal> {
    match &settings.allowed_keys {
        Some(allowed) if !allowed.contains(&Fingerprint::of(key)) => Err(Refusal::KeyNotAllowed),
        _ => Ok(()),
    }
}
