//! Answers a query from the registry, or finds that another thread must look further.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use srp_mdns::Search;
use srp_registry::{AnswerOptions, Discovered, Refusal, Registry, ReplyShape, Transport};
use srp_wire::{Message, Name, Packet, Rcode, class};

use super::guard::AnswerLimiter;
use super::{Client, LookupQueue, Referral};
use crate::base::config::Prefix;
use crate::base::{Count, Topic};
use crate::settings::Context;

/// Names under these have no meaning beyond the site (RFC 6762 §22, RFC 9665 §8).
const UNFORWARDED: [Name<'static>; 2] = [
    Name::from_labels(b"\x05local"),
    Name::from_labels(b"\x07service\x04arpa"),
];

/// Each thread that answers queries has a clone.
#[derive(Clone)]
pub(crate) struct Queries {
    registry: Arc<Registry>,
    large_answers: Arc<AnswerLimiter>,
    discovery: Option<LookupQueue>,
    forwarding: Option<LookupQueue>,
}

impl Queries {
    pub(crate) fn new(
        registry: Arc<Registry>,
        discovery: Option<LookupQueue>,
        forwarding: Option<LookupQueue>,
    ) -> Self {
        Self {
            registry,
            large_answers: Arc::default(),
            discovery,
            forwarding,
        }
    }

    /// Appends the answer, unless it returns a referral.
    pub(super) fn answer_or_refer(
        &self,
        query: &Message<'_>,
        shape: ReplyShape,
        client: Client,
        cx: &Context<'_>,
        out: &mut Vec<u8>,
    ) -> Result<Option<Box<Referral>>, Refusal> {
        let mut options = AnswerOptions::default();
        let nothing;
        if let Some(discovery) = &self.discovery {
            if let Some(search) =
                Search::of(query, &self.registry, &cx.settings.rules, cx.now.engine)
            {
                let has_own_answer = search.has_own_answer();
                match discovery.refer(query, shape, Some(search)) {
                    None if has_own_answer => {}
                    referral => return referral.map(Some).ok_or(Refusal::Busy),
                }
            }
            nothing = Discovered::default();
            options.discovered = Some(&nothing);
        }
        match (
            self.answer(query, shape, client, options, cx, out),
            &self.forwarding,
        ) {
            (Err(Refusal::OutsideZone), Some(forwarding)) if may_forward(query, client, cx) => {
                // Resolvers take one question. After FORMERR, OpenThread asks for each type in turn.
                if query.header().question_count() > 1 {
                    return Err(Refusal::Questions);
                }
                let referral = forwarding.refer(query, shape, None);
                cx.recorder.count(match referral {
                    Some(_) => Count::QueryForwarded,
                    None => Count::ForwardOverLimit,
                });
                referral.map(Some).ok_or(Refusal::Busy)
            }
            (answered, _) => answered.map(|()| None),
        }
    }

    /// Appends the registry's answer. The client's kind is added to `options` here.
    pub(crate) fn answer(
        &self,
        query: &Message<'_>,
        shape: ReplyShape,
        client: Client,
        mut options: AnswerOptions<'_>,
        cx: &Context<'_>,
        out: &mut Vec<u8>,
    ) -> Result<(), Refusal> {
        let start = out.len();
        let config = &cx.settings.config;
        options.is_for_thread = config.is_thread_device(client.address.ip());
        let rules = &cx.settings.rules;
        let answered = (self.registry).answer_with(
            options,
            query,
            client.transport,
            rules,
            cx.now.engine,
            out,
        )?;
        let reply = &out[start..];
        let is_truncated = Packet::new(reply).is_some_and(|reply| reply.header().is_truncated());
        // A Thread device cannot ask again over TCP.
        let is_limited = client.transport == Transport::Udp && !options.is_for_thread;
        let outcome = if is_limited && !self.may_send(reply.len(), client.address, cx) {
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
        if cx.recorder.shared.is_cut_off.load(Relaxed) {
            super::stale::mark_stale(query, out, start);
        }
        if config.may_recurse(client.address.ip()) {
            mark_recursion_available(&mut out[start..]);
        }
        cx.recorder.count(outcome);
        Ok(())
    }

    /// Whether the limit on large answers lets a datagram of this size go to `source`.
    fn may_send(&self, bytes: usize, source: SocketAddr, cx: &Context<'_>) -> bool {
        let udp = &cx.settings.config.udp;
        let is_allowed = bytes <= udp.large_answer_bytes.into()
            || Prefix::any_holds(&udp.large_answers_exempt, source.ip())
            || (self.large_answers).allows(
                source.ip(),
                udp.large_answers_per_second,
                cx.now.engine,
            );
        if !is_allowed && let Some(suppressed) = cx.may_log(Topic::LargeAnswer) {
            tracing::warn!(%source, suppressed, "an answer was truncated by udp.large_answers_per_second; if the source is a resolver of yours, add it to udp.large_answers_exempt");
        }
        is_allowed
    }
}

/// Sets RA, which is the top bit of the header's fourth byte.
pub(crate) fn mark_recursion_available(reply: &mut [u8]) {
    if let Some(flags) = reply.get_mut(3) {
        *flags |= 0x80;
    }
}

fn may_forward(query: &Message<'_>, client: Client, cx: &Context<'_>) -> bool {
    let is_outside = |question: srp_wire::Question<'_>| {
        let name = question.name.unpack();
        let is_under = |domain| name.as_name().relative_to(domain).is_some();
        question.class == class::IN && !UNFORWARDED.into_iter().any(is_under)
    };
    query.header().wants_recursion()
        && cx.settings.config.may_recurse(client.address.ip())
        && query.questions().all(is_outside)
}
