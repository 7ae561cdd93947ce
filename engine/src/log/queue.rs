//! Carries changes from the shards to the log's thread, and reports back.

use std::sync::Arc;

use crossbeam::channel::{Receiver, Sender, unbounded};
use crossbeam::queue::SegQueue;
use srp_registry::{Change, Host, Timeline, Transaction};

use super::health::Health;
use super::{Appended, Report, Writer};
use crate::base::Waker;
use crate::feed::InTransit;

/// Whole transactions of one shard, in the order in which they were staged.
#[derive(Default)]
pub(crate) struct Submission {
    shard: usize,
    transactions: usize,
    pub changes: Vec<Change>,
    /// The key of each change in the store, which is its host's name in lower case, behind a length
    /// byte. The shard notes it, because the host is in its cache.
    keys: Vec<u8>,
    /// The size of the hosts to store.
    pub(super) bytes: usize,
    /// The few changes that store another state than the one they serve: the position of each, and that state.
    originals: Vec<(usize, Host)>,
}

/// Whom a submission's report goes to, and how many transactions it covers.
#[derive(Clone, Copy)]
pub(crate) struct Receipt {
    pub shard: usize,
    transactions: usize,
}

/// The end that the log's thread holds. Each shard's limit on pending transactions bounds both ways.
pub(crate) struct Queue {
    /// It disconnects once every writer has been dropped.
    pub submissions: Receiver<Submission>,
    shards: Vec<Arc<Mailbox>>,
}

struct Mailbox {
    reports: SegQueue<(Report, Option<InTransit>)>,
    waker: Arc<Waker>,
}

struct QueueWriter {
    unflushed: Submission,
    submissions: Sender<Submission>,
    mailbox: Arc<Mailbox>,
    /// This keeps the last report's changes in transit while the shard commits them.
    committing: Option<InTransit>,
    health: Arc<Health>,
}

impl Submission {
    pub(crate) fn receipt(&self) -> Receipt {
        Receipt {
            shard: self.shard,
            transactions: self.transactions,
        }
    }

    /// What to store for each change.
    pub(super) fn records(&self) -> impl Iterator<Item = srp_store::Change<'_>> {
        let mut keys = self.keys.as_slice();
        self.stored_hosts().map(move |host| {
            let len = keys.split_off_first().copied().unwrap_or_default();
            srp_store::Change {
                key: keys.split_off(..usize::from(len)).unwrap_or_default(),
                value: host.map(Host::as_bytes),
            }
        })
    }

    /// The state to store for each change. `None` deletes the host.
    fn stored_hosts(&self) -> impl Iterator<Item = Option<&Host>> {
        let mut originals = self.originals.iter().peekable();
        self.changes.iter().enumerate().map(move |(index, change)| {
            let original = originals.next_if(|(position, _)| *position == index);
            original.map(|(_, host)| host).or(change.after.as_ref())
        })
    }
}

impl Queue {
    /// Also returns a writer for each of the shards that `wakers` belong to.
    pub(super) fn new(
        wakers: Vec<Arc<Waker>>,
        health: &Arc<Health>,
    ) -> (Self, Vec<Box<dyn Writer>>) {
        let (sender, submissions) = unbounded();
        let mailbox = |waker| {
            let reports = SegQueue::new();
            Arc::new(Mailbox { reports, waker })
        };
        let shards: Vec<_> = wakers.into_iter().map(mailbox).collect();
        let writer = |(shard, mailbox): (usize, &Arc<Mailbox>)| -> Box<dyn Writer> {
            Box::new(QueueWriter {
                unflushed: Submission {
                    shard,
                    ..Submission::default()
                },
                submissions: sender.clone(),
                mailbox: mailbox.clone(),
                committing: None,
                health: health.clone(),
            })
        };
        let writers = shards.iter().enumerate().map(writer).collect();
        (
            Self {
                submissions,
                shards,
            },
            writers,
        )
    }

    /// Each shard's submissions must be reported in the order in which they came.
    pub(crate) fn report(&self, receipt: Receipt, is_stored: bool, transit: Option<InTransit>) {
        let report = if is_stored {
            Report::Stored(receipt.transactions)
        } else {
            Report::Failed(receipt.transactions)
        };
        self.shards[receipt.shard].post(report, transit);
    }

    pub(super) fn report_timeline(&self, timeline: &Timeline) {
        for mailbox in &self.shards {
            mailbox.post(Report::Timeline(Box::new(timeline.clone())), None);
        }
    }
}

impl Mailbox {
    fn post(&self, report: Report, transit: Option<InTransit>) {
        self.reports.push((report, transit));
        self.waker.wake();
    }
}

impl Writer for QueueWriter {
    fn append(&mut self, transaction: &Transaction) -> Appended {
        let submission = &mut self.unflushed;
        for (change, original) in transaction.changes().zip(transaction.originals()) {
            let position = submission.changes.len();
            let original = original.map(|host| (position, host.clone()));
            submission.originals.extend(original);
            let name = change.host_name().as_bytes();
            submission.keys.push(name.len() as u8);
            (submission.keys).extend(name.iter().map(u8::to_ascii_lowercase));
            submission.bytes += change
                .after
                .as_ref()
                .map_or(0, |host| host.as_bytes().len());
            submission.changes.push(change.clone());
        }
        submission.transactions += 1;
        Appended::Pending
    }

    fn flush(&mut self) {
        if self.unflushed.transactions == 0 {
            return;
        }
        let next = Submission {
            shard: self.unflushed.shard,
            keys: Vec::with_capacity(self.unflushed.keys.len()),
            changes: Vec::with_capacity(self.unflushed.changes.len()),
            ..Submission::default()
        };
        let sent = self
            .submissions
            .send(std::mem::replace(&mut self.unflushed, next));
        debug_assert!(sent.is_ok(), "the log's thread outlives every writer");
    }

    fn next_report(&mut self) -> Option<Report> {
        let (report, transit) = self.mailbox.reports.pop().unzip();
        self.committing = transit.flatten();
        report
    }

    fn is_failing(&self) -> bool {
        self.health.is_failing()
    }
}
