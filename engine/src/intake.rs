//! The first look at a message, on the thread that received it.
//!
//! Queries and errors are answered here. An update is only checked as far as
//! can be done in place, and then named for the shard that owns its key.

use std::net::SocketAddr;

use srp_registry::{Host, Key, Leases, Refusal, ReplyShape, Transport, Update};
use srp_verify::Algorithm;
use srp_wire::{Header, Layout, Message, Opcode, Rcode};

use crate::config::values::{Prefix, ReplayGuard};
use crate::context::Context;
use crate::metrics::Count;
use crate::transfer::{self, Signer};

/// What became of a message.
pub(crate) enum Intake {
    /// Nothing more to do. The reply, if one is due, has been appended.
    Done,
    /// As `Done`, for a query that got its answer.
    Answered,
    /// An update for the owner of `route`.
    Update {
        layout: Layout,
        shape: ReplyShape,
        route: u64,
    },
    /// A removal with no key, of a host that nobody holds yet. It has no owner to queue at, so it
    /// must be received again once the sender's earlier updates are through.
    AfterEarlier,
    /// A zone transfer for the connection to send. It never comes of a datagram.
    Transfer(Box<transfer::Request>),
}

pub(crate) fn receive(
    cx: &Context<'_>,
    bytes: &[u8],
    source: SocketAddr,
    transport: Transport,
    out: &mut Vec<u8>,
) -> Intake {
    receive_in_turn(cx, bytes, source, transport, false, out)
}

/// As [`receive`], for a sender that is known to have earlier updates in flight, or none.
pub(crate) fn receive_in_turn(
    cx: &Context<'_>,
    bytes: &[u8],
    source: SocketAddr,
    transport: Transport,
    has_earlier: bool,
    out: &mut Vec<u8>,
) -> Intake {
    let Some(header) = Header::of_request(bytes) else {
        cx.recorder.count(Count::DroppedNotRequest);
        return Intake::Done;
    };
    let parsed = Message::parse(header, bytes);
    let edns = parsed.map_or_else(|malformed| malformed.edns, |message| message.edns());
    let shape = ReplyShape::new(
        header,
        edns,
        bytes.len(),
        transport,
        &cx.settings.rules.policy,
    );
    let outcome = match (header.opcode(), &parsed) {
        (Opcode::Other, _) => Err(Refusal::Opcode),
        (_, Err(malformed)) => Err(Refusal::Malformed(malformed.error)),
        _ if edns.is_some_and(|edns| edns.version() > 0) => Err(Refusal::EdnsVersion),
        (Opcode::Query, Ok(query)) if query.has_tsig() => {
            answer_signed(cx, query, shape, source, transport, out)
        }
        (Opcode::Query, Ok(query)) => answer(cx, query, shape, source, transport, &mut None, out),
        (Opcode::Update, Ok(message)) => {
            route(cx, *message, shape, source, transport, has_earlier, out)
        }
    };
    outcome.unwrap_or_else(|refusal| {
        shape.write_refusal(refusal, parsed.as_ref().ok(), out);
        cx.note_refusal(refusal, shape.is_update(), source, parsed.as_ref().ok());
        Intake::Done
    })
}

/// Reads ahead for the queries among messages that are about to be received.
pub(crate) fn warm_for_queries<'m>(cx: &Context<'_>, messages: impl Iterator<Item = &'m [u8]>) {
    let queries = messages.filter_map(|bytes| {
        let header = Header::of_request(bytes).filter(|header| header.opcode() == Opcode::Query)?;
        Message::parse(header, bytes).ok()
    });
    cx.shared.registry.warm(queries, &cx.settings.rules);
}

/// Answers a datagram of which only the start fitted the buffer.
pub(crate) fn receive_oversized(
    cx: &Context<'_>,
    start: &[u8],
    source: SocketAddr,
    out: &mut Vec<u8>,
) -> Intake {
    match Header::of_request(start) {
        Some(header) => {
            let shape = ReplyShape::of_oversized(header, start.len(), &cx.settings.rules.policy);
            shape.write_refusal(Refusal::MessageTooLarge, None, out);
            cx.note_refusal(Refusal::MessageTooLarge, shape.is_update(), source, None);
        }
        None => cx.recorder.count(Count::DroppedNotRequest),
    }
    Intake::Done
}

/// Secondaries sign their SOA queries as well as their transfers, and want every reply signed.
fn answer_signed(
    cx: &Context<'_>,
    query: &Message<'_>,
    shape: ReplyShape,
    source: SocketAddr,
    transport: Transport,
    out: &mut Vec<u8>,
) -> Result<Intake, Refusal> {
    let mut signer = transfer::verify(cx, query.bytes(), source, transport, out)?;
    if signer.is_none() {
        return Ok(Intake::Done);
    }
    let start = out.len();
    let intake = answer(cx, query, shape, source, transport, &mut signer, out);
    let intake = intake.unwrap_or_else(|refusal| {
        shape.write_refusal(refusal, Some(query), out);
        cx.note_refusal(refusal, false, source, Some(query));
        Intake::Done
    });
    if let Some(mut signer) = signer {
        signer.sign(out, start, cx.now.unix);
    }
    Ok(intake)
}

fn answer(
    cx: &Context<'_>,
    query: &Message<'_>,
    shape: ReplyShape,
    source: SocketAddr,
    transport: Transport,
    signer: &mut Option<Box<Signer>>,
    out: &mut Vec<u8>,
) -> Result<Intake, Refusal> {
    if cx.shared.transfers.is_some() && transfer::is_transfer(query) {
        return transfer::admit(cx, query, shape, (source, transport), signer, out);
    }
    let (start, spare_bytes) = (out.len(), signer.as_deref().map_or(0, Signer::bytes));
    let (registry, rules) = (&cx.shared.registry, &cx.settings.rules);
    let answered =
        registry.answer_leaving(spare_bytes, query, transport, rules, cx.now.engine, out)?;
    let reply = &out[start..];
    // Only the header is read, and TC is bit 1 of its third byte.
    let is_truncated = reply.get(2).is_some_and(|flags| flags & 0x02 != 0);
    let outcome = if transport == Transport::Udp && !may_send(reply.len(), source, cx) {
        out.truncate(start);
        shape.write_truncated(query, out);
        Count::QueryRateLimited
    } else {
        match answered.rcode {
            _ if is_truncated => Count::QueryTruncated,
            _ if answered.overflowed => Count::QueryCapped,
            Rcode::NxDomain => Count::QueryNoSuchName,
            _ => Count::QueryAnswered,
        }
    };
    cx.recorder.count(outcome);
    Ok(Intake::Answered)
}

/// Whether the limit on large answers lets a datagram of this size go to `source`.
fn may_send(bytes: usize, source: SocketAddr, cx: &Context<'_>) -> bool {
    let udp = &cx.settings.config.udp;
    let limiter = &cx.shared.large_answers;
    let is_allowed = bytes <= udp.large_answer_bytes.into()
        || Prefix::any_holds(&udp.large_answers_exempt, source.ip())
        || limiter.allows(source.ip(), udp.large_answers_per_second, cx.now.engine);
    if !is_allowed && let Some(suppressed) = cx.may_log(&cx.shared.log.large_answers) {
        tracing::warn!(%source, suppressed, "an answer was truncated by udp.large_answers_per_second; if the source is a resolver of yours, add it to udp.large_answers_exempt");
    }
    is_allowed
}

fn route(
    cx: &Context<'_>,
    message: Message<'_>,
    shape: ReplyShape,
    source: SocketAddr,
    transport: Transport,
    has_earlier: bool,
    out: &mut Vec<u8>,
) -> Result<Intake, Refusal> {
    cx.settings.check_source(source.ip(), transport)?;
    let admitted = match Admitted::new(cx, message) {
        Ok(Some(admitted)) => admitted,
        Ok(None) | Err(Refusal::Busy) if has_earlier => return Ok(Intake::AfterEarlier),
        Ok(None) => {
            shape.write_grant(Leases::default(), out);
            cx.recorder.count(Count::UpdateAccepted);
            return Ok(Intake::Done);
        }
        Err(refusal) => return Err(refusal),
    };
    cx.settings.check_key(admitted.key())?;
    Ok(Intake::Update {
        layout: message.layout(),
        shape,
        route: admitted.key().route(),
    })
}

/// An update with the key that must have signed it.
pub(crate) struct Admitted<'a> {
    pub update: Update<'a>,
    pub algorithm: Algorithm,
    /// Where the key comes from, for a removal that carries none.
    stored: Option<Host>,
}

impl<'a> Admitted<'a> {
    /// `None` for a removal with no key of a host that nobody holds: it succeeds and changes nothing.
    pub(crate) fn new(cx: &Context<'a>, message: Message<'a>) -> Result<Option<Self>, Refusal> {
        let rules = &cx.settings.rules;
        let mut update = Update::admit(message, rules)?;
        if cx.settings.config.updates.replay_guard == ReplayGuard::All {
            update.guard_against_replay();
        }
        let number = update.sig0.algorithm();
        let algorithm =
            Algorithm::from_number(number).ok_or(Refusal::UnsupportedAlgorithm(number))?;
        let stored = match update.key {
            Some(key) if key.algorithm() != number || key.public().len() != algorithm.key_len() => {
                return Err(Refusal::BadKey);
            }
            Some(_) => None,
            None => match cx
                .shared
                .registry
                .host_to_remove(&update, rules, cx.now.engine)?
            {
                None => return Ok(None),
                host => host,
            },
        };
        Ok(Some(Self {
            update,
            algorithm,
            stored,
        }))
    }

    pub(crate) fn key(&self) -> Key<'_> {
        self.update
            .key
            .or_else(|| Some(self.stored.as_ref()?.view().key))
            .unwrap_or_default()
    }
}
