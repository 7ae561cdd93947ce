//! How an update or another transaction ends: its reply, its counter and its log line.

use std::sync::mpsc::SyncSender;
use std::time::Instant;

use srp_mdns::Conflict;
use srp_registry::{Host, Leases, Millis, Refusal, Registry, Transaction};

use super::notes::{log_accepted, note_aborted, note_refused_update};
use super::request::Reply;
use super::signatures::Verified;
use super::{EvictionOutcome, ReplyTo, Request};
use crate::base::{Count, Samples, Stage, Topic};
use crate::ring::Outbox;
use crate::settings::Context;

/// Who waits to hear how a transaction ended.
pub(super) enum Waiter {
    Device {
        reply: Reply,
        granted: Leases,
        verified_at: Instant,
        /// The request, if the log may have it staged again.
        kept: Option<Box<(Request, Verified)>>,
    },
    Operator(SyncSender<EvictionOutcome>),
    /// No request waits for an expiry.
    Expiry,
}

impl Waiter {
    /// Counts and logs how the transaction ended.
    pub(super) fn note(&self, transaction: &Transaction, is_stored: bool, cx: &Context<'_>) {
        let host = host_of(transaction);
        match self {
            Self::Device { reply, granted, .. } if is_stored => {
                log_accepted(host, reply.source(), granted.lease, cx);
            }
            Self::Device { reply, .. } => note_aborted(host, None, reply.source(), cx),
            Self::Expiry if is_stored && ends_a_lease(transaction, cx.now.engine) => {
                cx.recorder.count(Count::Expired);
            }
            Self::Expiry | Self::Operator(_) => {}
        }
    }

    /// Ends a device's update, one of whose names a host on the LAN holds.
    pub(super) fn refuse(
        self,
        transaction: &Transaction,
        conflict: &Conflict,
        samples: &mut Samples,
        cx: &Context<'_>,
        outbox: &mut Outbox,
    ) {
        if let Self::Device { reply, .. } = self {
            note_aborted(host_of(transaction), Some(conflict), reply.source(), cx);
            send_refusal(&reply, Refusal::NameHeld, outbox);
            samples.ends_when_sent(Stage::Total, reply.received);
        }
    }

    /// Call this only after the commit. A stream's reply leaves at once, and its client may query
    /// the moment that it arrives.
    pub(super) fn tell(
        self,
        is_stored: bool,
        samples: &mut Samples,
        cx: &Context<'_>,
        outbox: &mut Outbox,
    ) {
        match self {
            Self::Device {
                reply,
                granted,
                verified_at,
                ..
            } => {
                if is_stored {
                    cx.recorder.count(Count::UpdateAccepted);
                    reply.send(outbox, |shape, out| shape.write_grant(granted, out));
                } else {
                    send_refusal(&reply, Refusal::Storage, outbox);
                }
                samples.ends_when_sent(Stage::Commit, verified_at);
                samples.ends_when_sent(Stage::Total, reply.received);
            }
            Self::Operator(done) if is_stored => _ = done.try_send(EvictionOutcome::Done),
            Self::Operator(done) => _ = done.try_send(EvictionOutcome::StorageFailed),
            Self::Expiry => {}
        }
    }
}

/// Ends an update that has changed nothing.
pub(super) fn refuse_update(
    request: &Request,
    refusal: Refusal,
    registry: &Registry,
    samples: &mut Samples,
    cx: &Context<'_>,
    outbox: &mut Outbox,
) {
    let reply = &request.reply;
    note_refused_update(
        refusal,
        reply.source(),
        Some(&request.message()),
        Some(registry),
        cx,
    );
    send_refusal(reply, refusal, outbox);
    samples.ends_when_sent(Stage::Total, reply.received);
}

/// Gives up an update for lack of room or time.
///
/// Over UDP silence is cheapest, and the device sends the same bytes again.
/// A stream has no retransmission, so there the client is told.
pub(crate) fn shed(request: &Request, cause: Count, cx: &Context<'_>, outbox: &mut Outbox) {
    let reply = &request.reply;
    cx.recorder.count(cause);
    if let ReplyTo::Stream(..) = reply.to {
        send_refusal(reply, Refusal::Busy, outbox);
    }
    if let Some(suppressed) = cx.may_log(Topic::Overload) {
        tracing::warn!(source = %reply.source(), cause = %cause.label(), suppressed, "overloaded: an update was shed");
    }
}

fn host_of(transaction: &Transaction) -> Option<&Host> {
    let first = transaction.changes().next()?;
    first.after.as_ref().or(first.before.as_ref())
}

fn send_refusal(reply: &Reply, refusal: Refusal, outbox: &mut Outbox) {
    reply.send(outbox, |shape, out| shape.write_refusal(refusal, None, out));
}

/// An expiry's transaction may instead only store a renewal, or bring back what downtime had hidden.
fn ends_a_lease(expiry: &Transaction, now: Millis) -> bool {
    let mut hosts = expiry.changes().filter_map(|change| change.before.as_ref());
    hosts.any(|host| host.view().ends().any(|end| end <= now))
}
