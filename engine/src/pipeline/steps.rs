//! The path of an update through its owner: queue, verify, stage, log, commit, reply.

mod void;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use smallvec::SmallVec;
use srp_registry::{Leases, Millis, ReadUpdate, Refusal, Registry, Stall, Transaction};
use srp_verify::Verifier;
use tokio::sync::mpsc;

use super::admission::{Admission, Admitted, readmit, with_own_key};
use super::backlog::Backlog;
use super::deferred::Deferred;
use super::expiry::{EXPIRIES_PER_STEP, ExpiryPace};
use super::inbox::Eviction;
use super::keys::Keys;
use super::outcome::{Waiter, refuse_update};
use super::pending::Pending;
use super::priority::Priorities;
use super::probing::Probing;
use super::request::read_ahead;
use super::signatures::{self, Batch, Verdict, Verified};
use super::{EvictionOutcome, Inbox, ProbeRequest, Reputations, Request, Stager, shed};
use crate::base::{Count, Samples, Stage};
use crate::key_tables::Saver;
use crate::log::{Appended, Report, Writer};
use crate::ring::{Outbox, allocator};
use crate::settings::Context;

/// One turn commits no more transactions than this.
const COMMITS_PER_TURN: usize = 64;
/// A turn that has committed more than this verifies nothing. So turns stay short, and commits keep up.
const COMMITS_BESIDE_A_BATCH: usize = 16;
/// The hosts of this many updates are read ahead together. More would not fit the first-level cache.
const WARMED_TOGETHER: usize = 16;

/// What a pipeline is handed.
pub(crate) struct Parts {
    pub owner: Stager,
    pub verifier: Verifier,
    pub saver: Option<Saver>,
    pub log: Box<dyn Writer>,
    pub registry: Arc<Registry>,
    /// All shards share these, because one source may have keys at every shard.
    pub reputations: Arc<Reputations>,
    /// Where new names are probed. `None` if the engine does not advertise.
    pub prober: Option<mpsc::Sender<ProbeRequest>>,
}

/// Each shard has one.
pub(crate) struct Pipeline {
    owner: Stager,
    keys: Keys,
    log: Box<dyn Writer>,
    registry: Arc<Registry>,
    priorities: Priorities,
    /// Updates that wait to be verified.
    backlog: Backlog,
    /// The memory for one batch, which is empty between steps.
    batch: Vec<Request>,
    /// Updates that are verified, and wait for a name.
    deferred: Deferred,
    /// Transactions that are staged, and wait for a probe.
    probing: Probing,
    /// Transactions that are staged, and wait for the log.
    pending: Pending,
    /// How many of those the log's last report covers, and whether they are stored.
    reported: (usize, bool),
    /// How many transactions this turn has committed.
    committed: usize,
    expiries: ExpiryPace,
    samples: Samples,
}

impl Pipeline {
    /// `backlog` is how many updates may wait to be verified.
    pub(crate) fn new(parts: Parts, backlog: usize) -> Self {
        Self {
            owner: parts.owner,
            keys: Keys::new(parts.verifier, parts.saver),
            log: parts.log,
            priorities: Priorities::new(parts.reputations, parts.registry.clone()),
            registry: parts.registry,
            backlog: Backlog::new(backlog),
            batch: Vec::with_capacity(srp_verify::MAX_BATCH),
            deferred: Deferred::default(),
            probing: Probing::new(parts.prober),
            pending: Pending::default(),
            reported: (0, false),
            committed: 0,
            expiries: ExpiryPace::default(),
            samples: Samples::default(),
        }
    }

    pub(crate) fn enqueue(&mut self, request: Request, cx: &Context<'_>, outbox: &mut Outbox) {
        if let Some(request) = self.backlog.push(request, &self.priorities, cx) {
            shed(&request, Count::DroppedBacklogFull, cx, outbox);
        }
    }

    /// Reads ahead for updates from these sources, which are about to be enqueued.
    pub(crate) fn expect_sources(&self, sources: impl Iterator<Item = IpAddr>) {
        if self.is_behind() {
            self.priorities.warm(sources);
        }
    }

    /// Takes in what other threads have sent: updates, the log's reports, evictions and replies.
    pub(crate) fn collect(&mut self, inbox: &Inbox, cx: &Context<'_>, outbox: &mut Outbox) {
        for request in inbox.take_requests() {
            self.enqueue(request, cx, outbox);
        }
        self.follow_reports(cx, outbox);
        for eviction in inbox.take_evictions() {
            self.evict(eviction, cx, outbox);
        }
        for reply in inbox.take_lookup_replies() {
            outbox.push(reply.path, |out| out.extend_from_slice(&reply.bytes));
        }
        cx.recorder.record(&mut self.samples);
    }

    /// Does a bounded piece of work: expiries, retries, and one batch of what has already arrived.
    pub(crate) fn step(&mut self, cx: &Context<'_>, outbox: &mut Outbox) {
        let now = cx.now.engine;
        let has_time = self.committed <= COMMITS_BESIDE_A_BATCH;
        if has_time && self.may_verify(now) {
            self.end_probes(cx, outbox);
            self.expire(cx, outbox);
            if self.deferred.next_retry().is_some_and(|due| due <= now) {
                self.retry_deferred(cx, outbox);
            }
            self.verify_batch(cx, outbox);
        }
        cx.recorder.record(&mut self.samples);
        cx.recorder
            .set_gauges(self.backlog.len(), self.keys.verifier.stats());
        if self.pending.end_step(self.backlog.len(), has_time) {
            self.log.flush();
        }
    }

    /// When `step` next has work without any new input. 0 means at once.
    pub(crate) fn next_work(&self, now: Millis) -> Option<Millis> {
        if self.has_reports_left() {
            return Some(0);
        }
        let waiting = self.is_behind().then_some(0);
        let times = [
            waiting,
            self.deferred.next_retry(),
            self.probing.next_poll(now),
            self.next_expiry(now),
        ];
        let earliest = times.into_iter().flatten().min();
        earliest.filter(|_| self.may_verify(now))
    }

    /// Whether the log has reported on more transactions than the turns so far have ended.
    pub(crate) fn has_reports_left(&self) -> bool {
        self.reported.0 > 0
    }

    /// Whether updates are waiting to be verified.
    pub(crate) fn is_behind(&self) -> bool {
        self.backlog.len() > 0
    }

    /// Whether every update that came in has had its reply.
    pub(crate) fn is_drained(&self) -> bool {
        !self.is_behind()
            && self.deferred.keys() == 0
            && self.probing.is_empty()
            && self.pending.is_empty()
    }

    /// Spends a quiet moment on key tables and on freeing memory. Returns whether there was any such work.
    pub(crate) fn do_idle_work(&mut self, now: Millis) -> bool {
        if self.keys.do_idle_work() || self.owner.tidy(now) {
            return true;
        }
        if self.pending.is_empty() && self.expiries.take_mass_expiry(self.registry.census().hosts) {
            allocator::free_own_pages();
        }
        false
    }

    /// Gives back the memory that a storm has made the queues touch.
    pub(crate) fn release_queues(&mut self) {
        self.backlog.release_memory();
        self.pending.release_memory();
        allocator::free_own_pages();
    }

    /// Whether key tables are waiting to be built.
    pub(crate) fn has_tables_to_build(&self) -> bool {
        self.keys.verifier.has_idle_work()
    }

    /// While the log is stalled no update is staged, so verifying adds nothing to what is pending.
    fn may_verify(&self, now: Millis) -> bool {
        !self.pending.is_full() || self.pending.is_stalled(now)
    }

    fn next_expiry(&self, now: Millis) -> Option<Millis> {
        let due = self.expiries.due(self.owner.next_deadline()?);
        due.filter(|_| !self.pending.is_stalled(now))
    }

    fn expire(&mut self, cx: &Context<'_>, outbox: &mut Outbox) {
        let now = cx.now.engine;
        for _ in 0..EXPIRIES_PER_STEP {
            if self.next_expiry(now).is_none_or(|due| now < due) {
                break;
            }
            if let Some(expiry) = self.owner.stage_expiry(&cx.settings.rules.policy, cx.now) {
                self.expiries.note_staged();
                self.append(expiry, Waiter::Expiry, cx, outbox);
            }
        }
    }

    fn evict(&mut self, eviction: Eviction, cx: &Context<'_>, outbox: &mut Outbox) {
        let Eviction { name, holder, done } = eviction;
        let policy = &cx.settings.rules.policy;
        match (self.owner).stage_eviction(name.as_name(), holder.view().key, policy, cx.now) {
            Ok(transaction) if transaction.changes().next().is_some() => {
                self.append(transaction, Waiter::Operator(done), cx, outbox);
            }
            _ => _ = done.try_send(EvictionOutcome::TryAgain),
        }
    }

    fn verify_batch(&mut self, cx: &Context<'_>, outbox: &mut Outbox) {
        let mut batch = std::mem::take(&mut self.batch);
        let max_batch = cx
            .settings
            .config
            .server
            .max_batch
            .min(self.keys.max_batch());
        while batch.len() < max_batch
            && let Some((request, is_stale)) = self.backlog.pop(cx.now.engine)
        {
            if is_stale {
                shed(&request, Count::DroppedStale, cx, outbox);
            } else {
                batch.push(request);
            }
        }
        if !batch.is_empty() {
            self.verify_and_stage(&batch, cx, outbox);
        }
        batch.clear();
        self.batch = batch;
    }

    fn verify_and_stage(&mut self, batch: &[Request], cx: &Context<'_>, outbox: &mut Outbox) {
        let started = Instant::now();
        let mut admissions = Batch::new();
        for request in read_ahead(batch) {
            admissions.push(readmit(request, &self.registry, cx));
        }
        let verdicts = signatures::verify(&mut self.keys.verifier, &admissions, cx.now);
        self.keys.note_batch(batch.len());
        let at = Instant::now();
        self.samples.batch(batch.len(), at - started);
        self.priorities.note(batch, &verdicts, cx.now.engine);
        for request in batch {
            self.samples
                .add(Stage::Queue, started - request.reply.received);
        }
        let groups = (batch.chunks(WARMED_TOGETHER))
            .zip(admissions.chunks(WARMED_TOGETHER))
            .zip(verdicts.chunks(WARMED_TOGETHER));
        for ((requests, admissions), verdicts) in groups {
            self.stage_group(requests, admissions, (verdicts, at), cx, outbox);
        }
    }

    /// Stages a few verified updates, whose hosts are read ahead together.
    fn stage_group(
        &mut self,
        requests: &[Request],
        admissions: &[Admission<'_>],
        (verdicts, at): (&[Verdict], Instant),
        cx: &Context<'_>,
        outbox: &mut Outbox,
    ) {
        let mut reads = SmallVec::<[_; WARMED_TOGETHER]>::new();
        // Verifying has pushed the messages out of the CPU's cache again.
        for (_, admission) in read_ahead(requests).zip(admissions) {
            if let Some(admitted) = with_own_key(admission) {
                reads.push(ReadUpdate::new(&admitted.update, &cx.settings.rules));
            }
        }
        if reads.len() > 1 {
            self.owner.warm(reads.iter(), &self.registry);
        }
        let mut reads = reads.iter();
        for ((request, admission), &verdict) in requests.iter().zip(admissions).zip(verdicts) {
            let read = with_own_key(admission).and_then(|_| reads.next());
            // An update that carries no key depends on the registry, which earlier ones may have changed.
            let readmitted = read.is_none().then(|| readmit(request, &self.registry, cx));
            let admission = readmitted.as_ref().unwrap_or(admission);
            let verified = Verified { verdict, at };
            // A bad signature changes nothing, so it need not wait behind its key's deferred updates.
            let must_wait = (verdict.is_ok() && self.deferred.holds(request.route))
                || !self.try_stage(request, admission, read, verified, cx, outbox);
            if must_wait && !self.deferred.push(request, verified, cx.now.engine) {
                shed(request, Count::DroppedBusy, cx, outbox);
            }
        }
    }

    /// Stages or refuses an update. Returns `false` if it must wait for a name.
    fn try_stage(
        &mut self,
        request: &Request,
        admission: &Admission<'_>,
        read: Option<&ReadUpdate<'_>>,
        verified: Verified,
        cx: &Context<'_>,
        outbox: &mut Outbox,
    ) -> bool {
        let staged = match admission {
            Ok(Some(admitted)) => self.stage(admitted, read, verified.verdict, cx),
            Ok(None) => {
                (self.owner).stage_needless_removal(request.message(), &cx.settings.rules, cx.now)
            }
            Err(refusal) => Err(Stall::Refused(*refusal)),
        };
        match staged {
            Ok((transaction, granted)) => {
                let waiter = Waiter::Device {
                    reply: request.reply.clone(),
                    granted,
                    verified_at: verified.at,
                    kept: (self.owner.only_proposes())
                        .then(|| Box::new((request.copy(), verified))),
                };
                match self.probing.start(&transaction, cx.now.engine) {
                    Some(probe) => self.probing.hold(transaction, waiter, probe),
                    None => self.append(transaction, waiter, cx, outbox),
                }
            }
            Err(Stall::Busy) => return false,
            Err(Stall::Refused(refusal)) => {
                refuse_update(
                    request,
                    refusal,
                    &self.registry,
                    &mut self.samples,
                    cx,
                    outbox,
                );
            }
        }
        true
    }

    fn stage(
        &mut self,
        admitted: &Admitted<'_>,
        read: Option<&ReadUpdate<'_>>,
        verdict: Verdict,
        cx: &Context<'_>,
    ) -> Result<(Transaction, Leases), Stall> {
        let update = &admitted.update;
        let rules = &cx.settings.rules;
        let is_cut_off = self.owner.only_proposes() && self.log.is_failing();
        if !is_cut_off && !self.pending.is_stalled(cx.now.engine) {
            let (owner, key) = (&mut self.owner, admitted.key());
            return match read {
                Some(read) => owner.stage(read, key, verdict, rules, cx.now),
                None => owner.stage(&ReadUpdate::new(update, rules), key, verdict, rules, cx.now),
            };
        }
        // The device gets SERVFAIL, but a renewal that changes nothing keeps its records listed.
        match (self.owner).renew_unstored(update, admitted.key(), verdict, rules, cx.now) {
            Err(Stall::Refused(refusal)) => Err(refusal.into()),
            _ => Err(Refusal::Storage.into()),
        }
    }

    fn end_probes(&mut self, cx: &Context<'_>, outbox: &mut Outbox) {
        while let Some((transaction, waiter, conflict)) = self.probing.take_ended(cx.now.engine) {
            match conflict {
                Some(conflict) => {
                    waiter.refuse(&transaction, &conflict, &mut self.samples, cx, outbox);
                    self.owner.abort(transaction, cx.now);
                }
                None => self.append(transaction, waiter, cx, outbox),
            }
        }
    }

    fn retry_deferred(&mut self, cx: &Context<'_>, outbox: &mut Outbox) {
        let now = cx.now.engine;
        self.deferred.note_retry(now);
        for _ in 0..self.deferred.keys() {
            let Some(mut queue) = self.deferred.take_oldest() else {
                break;
            };
            while let Some((request, verified)) = queue.updates.front() {
                let admission = readmit(request, &self.registry, cx);
                if self.try_stage(request, &admission, None, *verified, cx, outbox) {
                    queue.moved_at = now;
                } else if !queue.is_stuck(now) {
                    break;
                } else if self.log.is_failing() {
                    refuse_update(
                        request,
                        Refusal::Storage,
                        &self.registry,
                        &mut self.samples,
                        cx,
                        outbox,
                    );
                } else {
                    shed(request, Count::DroppedBusy, cx, outbox);
                }
                drop(admission);
                self.deferred.pop_from(&mut queue);
            }
            self.deferred.put_back(queue);
        }
    }

    fn append(
        &mut self,
        transaction: Transaction,
        waiter: Waiter,
        cx: &Context<'_>,
        outbox: &mut Outbox,
    ) {
        let appended = match transaction.changes().next() {
            None if !transaction.is_proposal() => Appended::Stored,
            _ => self.log.append(&transaction),
        };
        match appended {
            Appended::Stored => self.finish(transaction, waiter, true, cx, outbox),
            Appended::Pending => self.pending.push(transaction, waiter, cx.now.engine),
        }
    }

    /// Acts on the log's reports, up to the limit of one turn.
    fn follow_reports(&mut self, cx: &Context<'_>, outbox: &mut Outbox) {
        self.committed = 0;
        loop {
            let (left, is_stored) = self.reported;
            let count = left.min(COMMITS_PER_TURN - self.committed);
            if count > 0 {
                self.finish_pending(count, is_stored, cx, outbox);
            }
            self.committed += count;
            self.reported.0 -= count;
            if self.has_reports_left() {
                return;
            }
            match self.log.next_report() {
                Some(Report::Stored(count)) => self.reported = (count, true),
                Some(Report::Failed(count)) => self.reported = (count, false),
                Some(Report::Void(count)) => self.restage(count, cx, outbox),
                Some(Report::Full(count)) => self.refuse_full(count, cx, outbox),
                Some(Report::Timeline(timeline)) => self.owner.set_timeline(*timeline),
                None => return,
            }
        }
    }

    fn finish_pending(
        &mut self,
        count: usize,
        is_stored: bool,
        cx: &Context<'_>,
        outbox: &mut Outbox,
    ) {
        for done in 0..count {
            // The hosts have left the CPU's cache while the log was storing them.
            if done % WARMED_TOGETHER == 0 {
                let next = self.pending.oldest(WARMED_TOGETHER.min(count - done));
                self.owner.warm_commits(next);
            }
            if let Some((transaction, waiter)) = self.pending.pop(cx.now.engine) {
                self.finish(transaction, waiter, is_stored, cx, outbox);
            }
        }
        // The names that deferred updates wait for may have been settled.
        self.deferred.retry_at_once();
    }

    fn finish(
        &mut self,
        transaction: Transaction,
        waiter: Waiter,
        is_stored: bool,
        cx: &Context<'_>,
        outbox: &mut Outbox,
    ) {
        waiter.note(&transaction, is_stored, cx);
        if is_stored && let Waiter::Expiry = waiter {
            self.keys.note_expiry(&transaction);
        }
        match waiter {
            _ if is_stored => (self.owner).commit(transaction, &cx.settings.rules.policy, cx.now),
            Waiter::Device { .. } => self.owner.abort_keeping_renewal(transaction, cx.now),
            Waiter::Operator(_) | Waiter::Expiry => self.owner.abort(transaction, cx.now),
        }
        if let Waiter::Expiry = waiter {
            self.expiries.note_ended(is_stored, cx.now.engine);
        }
        waiter.tell(is_stored, &mut self.samples, cx, outbox);
    }
}
