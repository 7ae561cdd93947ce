//! The path of an update through its owner: queue, verify, stage, store, commit, reply.
//!
//! It does no I/O and takes the time from its caller, so a simulation can drive it.

use std::collections::VecDeque;
use std::sync::mpsc::SyncSender;
use std::time::Instant;

use srp_registry::{Digest, Leases, Millis, Owner, Refusal, Stall, Transaction};
use srp_verify::Verifier;

use super::backlog::Backlog;
use super::deferred::{Deferred, Verdict};
use super::signatures::{self, Batch};
use super::{Event, Eviction, standing};
use crate::context::Context;
use crate::intake::Admitted;
use crate::logging::Device;
use crate::metrics::{Count, Samples, Stage};
use crate::request::{Reply, ReplyTo, Request};
use crate::ring::Outbox;
use crate::storage::{MAX_COMMIT_TIME, Submission};

/// Transactions that may wait for the disk. Past it verifying pauses, and the backlog sheds.
const MAX_UNSTORED: usize = 16_384;
/// A fast disk would else sync once for each batch, at a large cost in CPU time. Changes are only
/// held back while most updates are good and another full batch is already waiting.
const STEPS_PER_SUBMISSION: usize = 4;
/// Hosts looked at for expiry in one step, so that a mass expiry does not stall updates.
const EXPIRIES_PER_STEP: usize = 256;
/// Expiries that may wait for the disk, and so the most that an update can be queued behind.
const MAX_UNSTORED_EXPIRIES: usize = 1024;
/// After an expiry fails, no other is tried for this long. Readers see leases end all the same.
const EXPIRY_PAUSE_MILLIS: Millis = 1000;
/// Another shard's commit sends no signal, so a deferred update is also tried this often.
const RETRY_MILLIS: Millis = 1;
/// A deferred update that has not moved for this long is given up.
const MAX_DEFERRED_MILLIS: Millis = 2000;

/// Who hears how a transaction ended.
enum Waiter {
    Device {
        reply: Reply,
        granted: Leases,
        verified: Instant,
    },
    Operator(SyncSender<Eviction>),
    /// An expiry.
    Nobody,
}

pub(crate) struct Pipeline {
    owner: Owner,
    verifier: Verifier,
    backlog: Backlog,
    batch: Vec<Request>,
    deferred: Deferred,
    next_retry: Millis,
    /// Staged and not yet committed, oldest first.
    unstored: VecDeque<(Transaction, Waiter)>,
    /// How many of those each submission to storage covers. The rest are not submitted yet.
    submissions: VecDeque<usize>,
    /// Since when storage has owed an answer and given none, and whether that is too long.
    unanswered_since: Option<Millis>,
    is_storage_stalled: bool,
    unsubmitted: usize,
    steps_held: usize,
    unstored_expiries: usize,
    expiries_paused_until: Millis,
    samples: Samples,
}

impl Pipeline {
    pub(crate) fn new(owner: Owner, verifier: Verifier, backlog: usize) -> Self {
        Self {
            owner,
            verifier,
            backlog: Backlog::new(backlog),
            batch: Vec::with_capacity(srp_verify::MAX_BATCH),
            deferred: Deferred::default(),
            next_retry: 0,
            unstored: VecDeque::new(),
            submissions: VecDeque::new(),
            unanswered_since: None,
            is_storage_stalled: false,
            unsubmitted: 0,
            steps_held: 0,
            unstored_expiries: 0,
            expiries_paused_until: 0,
            samples: Samples::default(),
        }
    }

    pub(crate) fn enqueue(&mut self, request: Request, cx: &Context<'_>, outbox: &mut Outbox) {
        if let Some(request) = self.backlog.push(request, cx) {
            shed(&request.reply, Count::DroppedBacklogFull, cx, outbox);
        }
    }

    pub(crate) fn handle(&mut self, event: Event, cx: &Context<'_>, outbox: &mut Outbox) {
        match event {
            Event::Stored(is_stored) => {
                for _ in 0..self.submissions.pop_front().unwrap_or_default() {
                    if let Some((transaction, waiter)) = self.unstored.pop_front() {
                        self.finish(transaction, waiter, is_stored, cx, outbox);
                    }
                }
                self.next_retry = 0;
                self.unanswered_since = None;
                self.is_storage_stalled = false;
            }
            // The event loop has the sockets.
            Event::Rebound { .. } => {}
            Event::Timeline(timeline) => self.owner.set_timeline(*timeline),
            Event::Evict { name, holder, done } => {
                match self.owner.stage_eviction(
                    name.as_name(),
                    holder.view().key,
                    &cx.settings.rules.policy,
                ) {
                    Ok(transaction) if transaction.changes().next().is_some() => {
                        self.begin(transaction, Waiter::Operator(done), cx, outbox)
                    }
                    _ => _ = done.try_send(Eviction::TryAgain),
                }
            }
        }
    }

    /// Does a bounded piece of work: expiries, retries, and one batch of what has already arrived.
    pub(crate) fn step(&mut self, cx: &Context<'_>, outbox: &mut Outbox) {
        self.watch_storage(cx.now.engine);
        if self.may_verify() {
            self.expire(cx, outbox);
            if self.deferred.keys() > 0 && self.next_retry <= cx.now.engine {
                self.retry_deferred(cx, outbox);
            }
            self.verify_batch(cx, outbox);
        }
        self.watch_storage(cx.now.engine);
        self.record_latencies(cx);
        cx.recorder
            .set_levels(self.backlog.len(), self.verifier.stats());
    }

    /// Ends the timing of every reply so far; call it just before they are sent.
    pub(crate) fn record_latencies(&mut self, cx: &Context<'_>) {
        cx.recorder.absorb(&mut self.samples);
    }

    /// The changes staged since the last `Some`. Call it after each step. Each `Some` is owed one [`Event::Stored`].
    pub(crate) fn take_submission(&mut self, shard: usize) -> Option<Submission> {
        self.steps_held += 1;
        let more_will_join = self.backlog.len() >= srp_verify::MAX_BATCH
            && self.unsubmitted >= self.steps_held * srp_verify::MAX_BATCH / 2;
        if more_will_join && self.steps_held < STEPS_PER_SUBMISSION {
            return None;
        }
        self.steps_held = 0;
        let count = Some(std::mem::take(&mut self.unsubmitted)).filter(|&count| count > 0)?;
        self.submissions.push_back(count);
        let mut submission = Submission {
            shard,
            changes: Vec::with_capacity(count),
            originals: Vec::new(),
        };
        for (transaction, _) in self.unstored.range(self.unstored.len() - count..) {
            for (change, original) in transaction.changes().zip(transaction.originals()) {
                let position = submission.changes.len();
                let original = original.map(|host| (position, host.clone()));
                submission.originals.extend(original);
                submission.changes.push(change.clone());
            }
        }
        Some(submission)
    }

    /// When `step` next has work without any new input; 0 for at once.
    pub(crate) fn next_work(&self) -> Option<Millis> {
        let waiting = self.is_behind().then_some(0);
        let retry = (self.deferred.keys() > 0).then_some(self.next_retry);
        let earliest = [waiting, retry, self.next_expiry()]
            .into_iter()
            .flatten()
            .min();
        earliest.filter(|_| self.may_verify())
    }

    /// Whether updates are waiting to be verified.
    pub(super) fn is_behind(&self) -> bool {
        self.backlog.len() > 0
    }

    /// Whether every update that came in has had its reply.
    pub(crate) fn is_drained(&self) -> bool {
        !self.is_behind() && self.deferred.keys() == 0 && self.unstored.is_empty()
    }

    /// For work that can use a quiet moment.
    pub(super) fn verifier(&mut self) -> &mut Verifier {
        &mut self.verifier
    }

    fn watch_storage(&mut self, now: Millis) {
        let since = self.unanswered_since.unwrap_or(now);
        self.unanswered_since = (!self.unstored.is_empty()).then_some(since);
        self.is_storage_stalled =
            u128::from(now.saturating_sub(since)) >= MAX_COMMIT_TIME.as_millis();
    }

    /// While storage is stalled no update is staged, so none adds to what waits for it.
    fn may_verify(&self) -> bool {
        self.unstored.len() < MAX_UNSTORED || self.is_storage_stalled
    }

    fn next_expiry(&self) -> Option<Millis> {
        let deadline = self.owner.next_deadline()?;
        (self.unstored_expiries < MAX_UNSTORED_EXPIRIES && !self.is_storage_stalled)
            .then(|| deadline.max(self.expiries_paused_until))
    }

    fn expire(&mut self, cx: &Context<'_>, outbox: &mut Outbox) {
        for _ in 0..EXPIRIES_PER_STEP {
            if self.next_expiry().is_none_or(|due| cx.now.engine < due) {
                break;
            }
            if let Some(expiry) = self.owner.stage_expiry(&cx.settings.rules.policy, cx.now) {
                self.unstored_expiries += 1;
                self.begin(expiry, Waiter::Nobody, cx, outbox);
            }
        }
    }

    fn verify_batch(&mut self, cx: &Context<'_>, outbox: &mut Outbox) {
        let mut batch = std::mem::take(&mut self.batch);
        while batch.len() < cx.settings.config.server.max_batch
            && let Some((request, is_stale)) = self.backlog.pop(cx.now.engine)
        {
            if is_stale {
                shed(&request.reply, Count::DroppedStale, cx, outbox);
            } else {
                batch.push(request);
            }
        }
        if !batch.is_empty() {
            self.process(&batch, cx, outbox);
        }
        batch.clear();
        self.batch = batch;
    }

    fn process(&mut self, batch: &[Request], cx: &Context<'_>, outbox: &mut Outbox) {
        let started = Instant::now();
        srp_registry::warm(batch.iter().map(|request| request.payload.bytes()));
        let mut admissions = Batch::new();
        admissions.extend(batch.iter().map(|request| admit(request, cx)));
        let proofs = self.prove(&admissions, cx);
        let at = Instant::now();
        self.samples.batch(batch.len(), at - started);
        standing::note(batch, &proofs, cx);
        if batch.len() > 1 {
            let proven = batch.iter().zip(&proofs).filter(|(_, proof)| proof.is_ok());
            let messages = proven.map(|(request, _)| request.message());
            cx.shared.registry.warm(messages, &cx.settings.rules);
        }
        for ((request, admission), &proof) in batch.iter().zip(&mut admissions).zip(&proofs) {
            self.samples
                .add(Stage::Queue, started - request.reply.received);
            // Only an update with a key of its own is admitted whatever those before it have done.
            if !matches!(admission, Ok(Some(admitted)) if admitted.update.key.is_some()) {
                *admission = admit(request, cx);
            }
            let verdict = Verdict { proof, at };
            // A bad signature changes nothing, so it need not keep its place in the key's line.
            let waits = (proof.is_ok() && self.deferred.holds(request.route))
                || !self.apply(request, admission, verdict, cx, outbox);
            if waits && !self.deferred.push(request, verdict, cx.now.engine) {
                shed(&request.reply, Count::DroppedBusy, cx, outbox);
            }
        }
    }

    fn prove(
        &mut self,
        admissions: &[Admission<'_>],
        cx: &Context<'_>,
    ) -> Batch<Result<Digest, Refusal>> {
        let admitted = admissions.iter().flatten().flatten();
        let mut proofs = signatures::verify(&mut self.verifier, admitted, cx.now).into_iter();
        // An update that can no longer be admitted finds that out again when it is applied.
        let proof = |admission: &Admission<'_>| match admission {
            Ok(Some(_)) => proofs.next().unwrap_or(Err(Refusal::Busy)),
            _ => Err(Refusal::Busy),
        };
        admissions.iter().map(proof).collect()
    }

    /// Stages or refuses an update; `false` if it must wait.
    fn apply(
        &mut self,
        request: &Request,
        admission: &Admission<'_>,
        verdict: Verdict,
        cx: &Context<'_>,
        outbox: &mut Outbox,
    ) -> bool {
        let staged = match admission {
            Ok(Some(admitted)) if self.is_storage_stalled => {
                let (update, rules) = (&admitted.update, &cx.settings.rules);
                match (self.owner).renew_unstored(
                    update,
                    admitted.key(),
                    verdict.proof,
                    rules,
                    cx.now,
                ) {
                    Err(Stall::Refused(refusal)) => Err(refusal.into()),
                    _ => Err(Refusal::Storage.into()),
                }
            }
            Ok(Some(admitted)) => self.owner.stage(
                &admitted.update,
                admitted.key(),
                verdict.proof,
                &cx.settings.rules,
                cx.now,
            ),
            Ok(None) => Ok(Default::default()),
            Err(refusal) => Err(Stall::Refused(*refusal)),
        };
        match staged {
            Ok((transaction, granted)) => {
                let waiter = Waiter::Device {
                    reply: request.reply.clone(),
                    granted,
                    verified: verdict.at,
                };
                self.begin(transaction, waiter, cx, outbox);
            }
            Err(Stall::Busy) => return false,
            Err(Stall::Refused(refusal)) => self.refuse(request, refusal, cx, outbox),
        }
        true
    }

    fn retry_deferred(&mut self, cx: &Context<'_>, outbox: &mut Outbox) {
        self.next_retry = cx.now.engine + RETRY_MILLIS + self.deferred.keys() as Millis / 128;
        for _ in 0..self.deferred.keys() {
            let Some(mut line) = self.deferred.take_oldest() else {
                break;
            };
            while let Some((request, verdict)) = line.updates.front() {
                if self.apply(request, &admit(request, cx), *verdict, cx, outbox) {
                    line.since = cx.now.engine;
                } else if cx.now.engine.saturating_sub(line.since) <= MAX_DEFERRED_MILLIS {
                    break;
                } else if cx.shared.storage_is_failing() {
                    self.refuse(request, Refusal::Storage, cx, outbox);
                } else {
                    shed(&request.reply, Count::DroppedBusy, cx, outbox);
                }
                self.deferred.forget(request.payload.bytes().len());
                line.updates.pop_front();
            }
            self.deferred.put_back(line);
        }
    }

    fn begin(
        &mut self,
        transaction: Transaction,
        waiter: Waiter,
        cx: &Context<'_>,
        outbox: &mut Outbox,
    ) {
        if cx.shared.orders_changes() && transaction.changes().next().is_some() {
            self.unstored.push_back((transaction, waiter));
            self.unsubmitted += 1;
            return;
        }
        if transaction.changes().any(|change| change.changes_records) {
            cx.shared.registry.advance_serial();
        }
        self.finish(transaction, waiter, true, cx, outbox);
    }

    fn finish(
        &mut self,
        transaction: Transaction,
        waiter: Waiter,
        is_stored: bool,
        cx: &Context<'_>,
        outbox: &mut Outbox,
    ) {
        let host = transaction
            .changes()
            .next()
            .and_then(|change| change.after.as_ref().or(change.before.as_ref()));
        match &waiter {
            Waiter::Device { reply, granted, .. } if is_stored => {
                cx.log_accepted(host, reply.source(), granted.lease)
            }
            Waiter::Device { reply, .. } => {
                cx.log_refusal(Refusal::Storage, true, reply.source(), || {
                    host.map(|host| Device::of_host(host, cx))
                })
            }
            Waiter::Nobody if is_stored && ends_a_lease(&transaction, cx.now.engine) => {
                cx.recorder.count(Count::Expired)
            }
            _ => {}
        }
        if is_stored {
            self.owner
                .commit(transaction, &cx.settings.rules.policy, cx.now);
        } else if matches!(waiter, Waiter::Device { .. }) {
            self.owner.abort_keeping_renewal(transaction, cx.now);
        } else {
            self.owner.abort(transaction, cx.now);
        }
        // Only now: a stream's reply leaves at once, and its client may query the moment it arrives.
        match waiter {
            Waiter::Device {
                reply,
                granted,
                verified,
            } => {
                if is_stored {
                    cx.recorder.count(Count::UpdateAccepted);
                    reply.send(outbox, |shape, out| shape.write_grant(granted, out));
                } else {
                    cx.recorder.count_refusal(Refusal::Storage, true);
                    reply.send(outbox, |shape, out| {
                        shape.write_refusal(Refusal::Storage, None, out)
                    });
                }
                self.samples.ends_when_sent(Stage::Commit, verified);
                self.samples.ends_when_sent(Stage::Total, reply.received);
            }
            Waiter::Operator(done) => {
                _ = done.try_send(if is_stored {
                    Eviction::Done
                } else {
                    Eviction::StorageFailed
                })
            }
            Waiter::Nobody => {
                self.unstored_expiries -= 1;
                if !is_stored {
                    self.expiries_paused_until = cx.now.engine + EXPIRY_PAUSE_MILLIS;
                }
            }
        }
    }

    fn refuse(
        &mut self,
        request: &Request,
        refusal: Refusal,
        cx: &Context<'_>,
        outbox: &mut Outbox,
    ) {
        cx.note_refusal(
            refusal,
            true,
            request.reply.source(),
            Some(&request.message()),
        );
        request
            .reply
            .send(outbox, |shape, out| shape.write_refusal(refusal, None, out));
        self.samples
            .ends_when_sent(Stage::Total, request.reply.received);
    }
}

/// An expiry's transaction may also just store a renewal, or bring back what downtime had hidden.
fn ends_a_lease(expiry: &Transaction, now: Millis) -> bool {
    let mut hosts = expiry.changes().filter_map(|change| change.before.as_ref());
    hosts.any(|host| host.view().ends().any(|end| end <= now))
}

/// What [`Admitted::new`] gives.
type Admission<'a> = Result<Option<Admitted<'a>>, Refusal>;

/// Admits again under the settings and the state of now, which may differ from those at intake.
fn admit<'a>(request: &'a Request, cx: &Context<'a>) -> Admission<'a> {
    match Admitted::new(cx, request.message())? {
        // A removal with no key of its own, whose host has passed to another key meanwhile.
        Some(admitted)
            if admitted.update.key.is_none() && admitted.key().route() != request.route =>
        {
            Err(Refusal::NameHeld)
        }
        admitted => Ok(admitted),
    }
}

/// Gives up an update for lack of room or time.
///
/// Over UDP silence is cheapest, and the device sends the same bytes again.
/// A stream has no retransmission, so there the client is told.
pub(crate) fn shed(reply: &Reply, cause: Count, cx: &Context<'_>, outbox: &mut Outbox) {
    cx.recorder.count(cause);
    if let ReplyTo::Stream(..) = reply.to {
        reply.send(outbox, |shape, out| {
            shape.write_refusal(Refusal::Busy, None, out)
        });
    }
    if let Some(suppressed) = cx.may_log(&cx.shared.log.overload) {
        tracing::warn!(source = %reply.source(), cause = %cause.label(), suppressed, "overloaded: an update was shed");
    }
}
