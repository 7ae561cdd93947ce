//! One engine's part in the cluster: it makes batches of what its shards propose, applies the log,
//! tells the shards the verdicts, and publishes the changes.
//!
//! It does no I/O and takes the time from its caller, so that a simulation can drive it. In those
//! times, `engine` is the running time and not the lease clock.

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use srp_registry::Millis;
use srp_registry::replication::Proposer;
use zerocopy::IntoBytes;

use super::batch::{BEAT, FORMAT, Header, NEW_TERMS, NEW_ZONE, Unreadable};
use super::checkpoint::Checkpoint;
use super::ledger::{Applied, Ledger};
use super::proposals::{Ends, Receipt, Shards, Submission};
use super::publication::Publication;
use super::timekeeper::Timekeeper;
use crate::base::Waker;
use crate::base::clock::{Reading, span};
use crate::feed::Feed;
use crate::log::Report;
use crate::log::cluster_status::Counts;
use crate::settings::LiveSettings;

/// etcd refuses a request over 1.5 MiB by default.
pub(super) const MAX_BATCH_BYTES: usize = 1 << 20;
const BEAT_MILLIS: Millis = 1000;
/// If a batch has not been applied in this time, its devices get SERVFAIL. It allows for two
/// elections in etcd.
const GIVE_UP_MILLIS: Millis = 5000;
/// A batch costs etcd as much as a hundred entries do. So after a batch of many entries, the next
/// waits a millisecond for each this many, up to [`MAX_LINGER_MILLIS`].
const ENTRIES_PER_LINGER_MILLI: usize = 4;
const MAX_LINGER_MILLIS: Millis = 25;
/// An engine whose clock has led the log's for this long, and by too much, can only start again.
const HOPELESS_MILLIS: Millis = 30_000;

pub(crate) struct Node {
    pub(super) ledger: Ledger,
    pub(super) session: u64,
    pub counts: Counts,
    timekeeper: Timekeeper,
    shards: Shards,
    waiting: VecDeque<Submission>,
    waiting_bytes: usize,
    /// The one batch that has been made and not yet applied.
    in_flight: Option<InFlight>,
    sequence: u64,
    next_beat: Millis,
    linger_until: Millis,
    /// When the last of this engine's batches that has come back was made. All that was
    /// acknowledged anywhere before then has been applied here.
    current_at: Millis,
    /// Why this engine's batches are not being applied.
    trouble: Option<String>,
    zone: Publication,
}

/// A batch to append. Appending it more than once does no harm.
#[derive(Clone)]
pub(crate) struct Outgoing {
    pub base: u64,
    pub sequence: u64,
    pub value: Bytes,
}

struct InFlight {
    batch: Outgoing,
    receipts: Vec<Receipt>,
    made_at: Millis,
    /// The digest of the settings, if the batch asks for a new serial.
    zone_digest: Option<u64>,
}

impl Node {
    /// `ledger` has read the log. `session` must be a number that no other run has had.
    pub(crate) fn new(
        ledger: Ledger,
        session: u64,
        (feed, settings, wakers): (Feed, LiveSettings, Vec<Arc<Waker>>),
        now: Reading,
    ) -> (Self, Ends) {
        let (shards, ends) = Shards::new(wakers);
        let zone = Publication::new(feed, settings, &ledger);
        let node = Self {
            timekeeper: Timekeeper::new(&ledger, now),
            ledger,
            session,
            counts: Counts::default(),
            shards,
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            in_flight: None,
            sequence: 0,
            next_beat: 0,
            linger_until: 0,
            current_at: now.engine,
            trouble: None,
            zone,
        };
        (node, ends)
    }

    pub(crate) fn proposer(&self) -> Proposer {
        self.ledger.replica.proposer()
    }

    pub(crate) fn checkpoint(&self) -> Checkpoint {
        self.ledger.checkpoint()
    }

    /// What to add to the running time to get the lease clock.
    pub(crate) fn clock_offset(&self) -> i64 {
        self.timekeeper.offset()
    }

    /// Why updates get SERVFAIL, if they do.
    pub(crate) fn failure(&self) -> Option<String> {
        let ahead = |lead| {
            let lead = span(lead / 1000);
            format!("this engine's lease clock is {lead} ahead of the cluster's")
        };
        (self.trouble.clone()).or_else(|| self.timekeeper.excess_lead().map(ahead))
    }

    pub(crate) fn is_failing(&self) -> bool {
        self.trouble.is_some() || self.timekeeper.excess_lead().is_some()
    }

    /// How old the applied state may be.
    pub(super) fn staleness(&self, now: Reading) -> Millis {
        now.engine.saturating_sub(self.current_at)
    }

    /// Whether a submission could be acted on before the node's next timer or batch.
    pub(super) fn wants_submissions(&self) -> bool {
        self.trouble.is_some() || self.in_flight.is_none() && self.waiting.is_empty()
    }

    /// Whether the clock is so far ahead that only a restart can set it right.
    pub(crate) fn must_restart(&self, now: Reading) -> bool {
        self.timekeeper.excess_lead().is_some() && self.timekeeper.fast_for(now) > HOPELESS_MILLIS
    }

    pub(crate) fn submit(&mut self, submission: Submission) {
        if self.trouble.is_some() {
            self.counts.failed += submission.receipt.entries as u64;
            return self.shards.report_all(submission.receipt, Report::Failed);
        }
        self.waiting_bytes += submission.bytes.len();
        self.waiting.push_back(submission);
    }

    /// The batch that waits to be applied.
    pub(crate) fn outgoing(&self) -> Option<&Outgoing> {
        self.in_flight.as_ref().map(|own| &own.batch)
    }

    /// Gives up a batch that has taken too long, and makes the next if one is due. `obstacle` is
    /// what the caller knows to be wrong. Returns when it next has work without any input.
    pub(crate) fn tick(&mut self, now: Reading, obstacle: Option<&str>) -> Millis {
        self.timekeeper.slow_if_fast(now);
        if (self.in_flight.as_ref()).is_some_and(|own| now.engine >= own.made_at + GIVE_UP_MILLIS) {
            self.fail(obstacle.unwrap_or("etcd has not taken an update in 5 s"));
        }
        if self.in_flight.is_none() {
            self.refuse_oversized();
            if now.engine >= self.next_batch() {
                self.make_batch(now);
            }
        }
        match &self.in_flight {
            Some(own) => own.made_at + GIVE_UP_MILLIS,
            None => self.next_batch(),
        }
    }

    /// Gives SERVFAIL to every update until a batch of this engine has been applied again. The batch
    /// in flight may still be applied later.
    pub(crate) fn fail(&mut self, cause: &str) {
        self.trouble = Some(cause.into());
        self.timekeeper.forget_lead();
        self.shards.set_failing(true);
        self.fail_unanswered();
    }

    /// Applies the log's next value, and returns whether it was more than a repeat.
    pub(crate) fn apply(&mut self, value: &[u8], now: Reading) -> Result<bool, Unreadable> {
        let applied = self.ledger.apply(value, self.zone.collector())?;
        let header = &applied.header;
        self.counts.count(applied.verdicts.as_deref());
        self.timekeeper.catch_up(self.ledger.time, now);
        if header.session.get() != self.session && !header.is(NEW_TERMS) {
            self.timekeeper.hear(header, now);
        }
        self.zone.publish(&self.ledger);
        let is_awaited = |own: &mut InFlight| {
            header.session.get() == self.session && header.sequence.get() == own.batch.sequence
        };
        if let Some(own) = self.in_flight.take_if(is_awaited) {
            self.conclude(own, &applied, now);
        }
        Ok(applied.verdicts.is_some())
    }

    /// Goes on from a checkpoint, because the batches since the last one applied are gone.
    pub(crate) fn reset(&mut self, checkpoint: Checkpoint, now: Reading) -> Result<(), Unreadable> {
        // Nobody can tell any more what became of the entries in flight.
        self.fail_unanswered();
        self.ledger.reset(checkpoint, self.zone.collector())?;
        self.counts.reloads += 1;
        self.timekeeper.catch_up(self.ledger.time, now);
        self.zone.publish(&self.ledger);
        Ok(())
    }

    fn conclude(&mut self, own: InFlight, applied: &Applied, now: Reading) {
        let Some(mut verdicts) = applied.verdicts.as_deref() else {
            let void = |receipt| self.shards.report_all(receipt, Report::Void);
            return own.receipts.into_iter().for_each(void);
        };
        self.trouble = None;
        self.current_at = own.made_at;
        self.zone.zone_digest = own.zone_digest.or(self.zone.zone_digest);
        self.counts.append_millis = now.engine.saturating_sub(own.made_at);
        (self.timekeeper).compare(&applied.header, self.ledger.time, now);
        self.shards.set_failing(self.is_failing());
        for receipt in own.receipts {
            match verdicts.split_off(..receipt.entries) {
                Some(verdicts) => self.shards.report(receipt, verdicts),
                None => self.shards.report_all(receipt, Report::Failed),
            }
        }
    }

    fn fail_unanswered(&mut self) {
        let sent = self.in_flight.take().into_iter();
        let waiting = self.waiting.drain(..).map(|submission| submission.receipt);
        for receipt in sent.flat_map(|own| own.receipts).chain(waiting) {
            self.counts.failed += receipt.entries as u64;
            self.shards.report_all(receipt, Report::Failed);
        }
        self.waiting_bytes = 0;
    }

    /// Only limits far above the defaults allow a host that fits no batch.
    fn refuse_oversized(&mut self) {
        while let Some(huge) = (self.waiting).pop_front_if(|one| one.bytes.len() > MAX_BATCH_BYTES)
        {
            self.waiting_bytes -= huge.bytes.len();
            self.shards.report_all(huge.receipt, Report::Full);
        }
    }

    fn next_batch(&self) -> Millis {
        match self.waiting_bytes {
            0 if self.trouble.is_none() && self.zone.needs_serial() => 0,
            0 => self.next_beat,
            1..MAX_BATCH_BYTES => self.linger_until,
            _ => 0,
        }
    }

    fn make_batch(&mut self, now: Reading) {
        let mut value =
            Vec::with_capacity(size_of::<Header>() + self.waiting_bytes.min(MAX_BATCH_BYTES));
        value.resize(size_of::<Header>(), 0);
        let mut receipts = Vec::new();
        let mut room = MAX_BATCH_BYTES;
        while let Some(next) = self.waiting.pop_front_if(|next| next.bytes.len() <= room) {
            room -= next.bytes.len();
            self.waiting_bytes -= next.bytes.len();
            value.extend_from_slice(&next.bytes);
            receipts.push(next.receipt);
        }
        let entries: usize = receipts.iter().map(|receipt| receipt.entries).sum();
        let linger = (entries / ENTRIES_PER_LINGER_MILLI) as Millis;
        self.linger_until = now.engine + linger.min(MAX_LINGER_MILLIS);
        let is_beat = now.engine >= self.next_beat;
        if is_beat {
            self.next_beat = now.engine + BEAT_MILLIS;
        }
        let zone_digest = (self.zone.needs_serial()).then(|| self.zone.settings.load().zone_digest);
        self.sequence += 1;
        let header = Header {
            format: FORMAT,
            flags: if is_beat { BEAT } else { 0 } | zone_digest.map_or(0, |_| NEW_ZONE),
            session: self.session.into(),
            sequence: self.sequence.into(),
            base: self.ledger.position.into(),
            clock: self.timekeeper.clock(now).into(),
            wall: now.wall.into(),
            serial: self.zone.serial.into(),
            entries: (entries as u32).into(),
        };
        value[..size_of::<Header>()].copy_from_slice(header.as_bytes());
        self.in_flight = Some(InFlight {
            batch: Outgoing {
                base: self.ledger.position,
                sequence: self.sequence,
                value: value.into(),
            },
            receipts,
            made_at: now.engine,
            zone_digest,
        });
    }
}
