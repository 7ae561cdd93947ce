//! The transactions that a shard has appended to the log, and that the log has not yet reported on.

use std::collections::VecDeque;

use srp_registry::{Millis, Transaction};
use srp_verify::MAX_BATCH;

use super::outcome::Waiter;
use crate::log::MAX_COMMIT_TIME;

/// Past this many, the shard stops verifying, and its backlog fills and sheds.
const MAX_PENDING: usize = 16_384;
/// A flush may be put off for this many steps. Else a fast disk would sync once for each batch, at
/// a large cost in CPU time.
const MAX_STEPS_PER_FLUSH: usize = 4;
/// In a storm it may be put off for this many, while more updates wait to be verified than to be
/// flushed. That at most doubles a wait which they have anyway.
const MAX_STEPS_PER_FLUSH_IN_A_STORM: usize = 16;

#[derive(Default)]
pub(super) struct Pending {
    /// Oldest first, which is the order of the log's reports.
    transactions: VecDeque<(Transaction, Waiter)>,
    /// Since when the log has owed a report and given none. It is `None` while nothing is pending.
    unanswered_since: Option<Millis>,
    unflushed: usize,
    steps_since_flush: usize,
}

impl Pending {
    pub(super) fn push(&mut self, transaction: Transaction, waiter: Waiter, now: Millis) {
        self.transactions.push_back((transaction, waiter));
        self.unanswered_since.get_or_insert(now);
        self.unflushed += 1;
    }

    /// Takes out the oldest transaction, on which the log has just reported.
    pub(super) fn pop(&mut self, now: Millis) -> Option<(Transaction, Waiter)> {
        debug_assert!(
            self.transactions.len() > self.unflushed,
            "the log reports only on what was flushed"
        );
        let oldest = self.transactions.pop_front();
        self.unanswered_since = (!self.transactions.is_empty()).then_some(now);
        oldest
    }

    pub(super) fn oldest(&self, count: usize) -> impl Iterator<Item = &Transaction> + Clone {
        self.transactions
            .iter()
            .take(count)
            .map(|(transaction, _)| transaction)
    }

    pub(super) fn release_memory(&mut self) {
        self.transactions.shrink_to_fit();
    }

    pub(super) fn is_empty(&self) -> bool {
        self.transactions.is_empty()
    }

    pub(super) fn is_full(&self) -> bool {
        self.transactions.len() >= MAX_PENDING
    }

    /// Whether the log has owed a report for too long.
    pub(super) fn is_stalled(&self, now: Millis) -> bool {
        self.unanswered_since.is_some_and(|since| {
            u128::from(now.saturating_sub(since)) >= MAX_COMMIT_TIME.as_millis()
        })
    }

    /// Ends a step that leaves `backlog` updates waiting, and returns whether to flush the log now.
    ///
    /// A flush is only put off while another full batch is waiting and most updates are good.
    /// A step that had no time for a batch does not count.
    pub(super) fn end_step(&mut self, backlog: usize, had_time: bool) -> bool {
        self.steps_since_flush += usize::from(had_time);
        let more_will_join =
            backlog >= MAX_BATCH && self.unflushed >= self.steps_since_flush * MAX_BATCH / 4;
        let max_steps = match backlog > self.unflushed {
            true => MAX_STEPS_PER_FLUSH_IN_A_STORM,
            false => MAX_STEPS_PER_FLUSH,
        };
        if more_will_join && self.steps_since_flush < max_steps {
            return false;
        }
        self.steps_since_flush = 0;
        std::mem::take(&mut self.unflushed) > 0
    }
}
