//! Carries entries from the shards to the log's thread, and verdicts back.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam::queue::SegQueue;
use srp_registry::Transaction;
use srp_registry::replication::Verdict;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use crate::base::Waker;
use crate::log::{Appended, Report, Writer};

/// A submission takes no further entry once it is this large, so that batches can be cut evenly.
const SUBMISSION_BYTES: usize = 128 << 10;

/// Entries of one shard, in the order in which they were staged.
pub(crate) struct Submission {
    pub(super) receipt: Receipt,
    pub(super) bytes: Vec<u8>,
}

/// Whom a submission's reports go to, and how many entries they cover.
#[derive(Clone, Copy)]
pub(super) struct Receipt {
    shard: usize,
    pub entries: usize,
}

/// The end that the log's thread holds. Each shard's limit on pending transactions bounds both ways.
pub(super) struct Shards {
    mailboxes: Vec<Arc<Mailbox>>,
    is_failing: Arc<AtomicBool>,
}

struct Mailbox {
    reports: SegQueue<Report>,
    waker: Arc<Waker>,
}

struct ClusterWriter {
    shard: usize,
    unflushed: Vec<Submission>,
    /// A reusable buffer for one entry.
    entry: Vec<u8>,
    submissions: UnboundedSender<Submission>,
    mailbox: Arc<Mailbox>,
    is_failing: Arc<AtomicBool>,
}

/// The shards' ends, and where their submissions arrive. That closes once every writer is dropped.
pub(crate) struct Ends {
    pub writers: Vec<Box<dyn Writer>>,
    pub submissions: UnboundedReceiver<Submission>,
}

impl Shards {
    pub(super) fn new(wakers: Vec<Arc<Waker>>) -> (Self, Ends) {
        let (sender, submissions) = unbounded_channel();
        let mailbox = |waker| {
            let reports = SegQueue::new();
            Arc::new(Mailbox { reports, waker })
        };
        let shards = Self {
            mailboxes: wakers.into_iter().map(mailbox).collect(),
            is_failing: Arc::default(),
        };
        let writer = |(shard, mailbox): (usize, &Arc<Mailbox>)| -> Box<dyn Writer> {
            Box::new(ClusterWriter {
                shard,
                unflushed: Vec::new(),
                entry: Vec::new(),
                submissions: sender.clone(),
                mailbox: mailbox.clone(),
                is_failing: shards.is_failing.clone(),
            })
        };
        let writers = shards.mailboxes.iter().enumerate().map(writer).collect();
        let ends = Ends {
            writers,
            submissions,
        };
        (shards, ends)
    }

    pub(super) fn set_failing(&self, is_failing: bool) {
        self.is_failing.store(is_failing, Relaxed);
    }

    /// Each shard's submissions must be reported in the order in which they came.
    pub(super) fn report(&self, receipt: Receipt, verdicts: &[Verdict]) {
        let runs = verdicts.chunk_by(PartialEq::eq);
        let reports = runs.map(|run| match run.first() {
            Some(Verdict::Applied) => Report::Stored(run.len()),
            Some(Verdict::Full) => Report::Full(run.len()),
            Some(Verdict::Void) | None => Report::Void(run.len()),
        });
        self.post(receipt, reports);
    }

    /// Reports the same of all entries of a submission.
    pub(super) fn report_all(&self, receipt: Receipt, report: fn(usize) -> Report) {
        self.post(receipt, [report(receipt.entries)]);
    }

    fn post(&self, receipt: Receipt, reports: impl IntoIterator<Item = Report>) {
        let mailbox = &self.mailboxes[receipt.shard];
        (reports.into_iter()).for_each(|report| mailbox.reports.push(report));
        mailbox.waker.wake();
    }
}

impl Writer for ClusterWriter {
    fn append(&mut self, transaction: &Transaction) -> Appended {
        debug_assert!(transaction.is_proposal(), "a cluster's shards only propose");
        self.entry.clear();
        transaction.write_entry(&mut self.entry);
        match self.unflushed.last_mut() {
            Some(last) if last.bytes.len() + self.entry.len() <= SUBMISSION_BYTES => {
                last.bytes.extend_from_slice(&self.entry);
                last.receipt.entries += 1;
            }
            _ => self.unflushed.push(Submission {
                receipt: Receipt {
                    shard: self.shard,
                    entries: 1,
                },
                bytes: self.entry.clone(),
            }),
        }
        Appended::Pending
    }

    fn flush(&mut self) {
        for submission in self.unflushed.drain(..) {
            // If the log's thread has ended with an error, the engine is about to exit.
            let _ = self.submissions.send(submission);
        }
    }

    fn next_report(&mut self) -> Option<Report> {
        self.mailbox.reports.pop()
    }

    fn is_failing(&self) -> bool {
        self.is_failing.load(Relaxed)
    }
}
