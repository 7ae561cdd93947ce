//! A shard's verifier, and the upkeep of its key tables.

use srp_registry::Transaction;
use srp_verify::{MAX_BATCH, Verifier};

use crate::base::p256_key;
use crate::key_tables::Saver;

pub(super) struct Keys {
    pub verifier: Verifier,
    /// `None` if the engine has no state directory.
    saver: Option<Saver>,
    /// How many signatures had found no table when the last batch ended.
    misses: u64,
    are_mostly_known: bool,
}

impl Keys {
    pub(super) fn new(verifier: Verifier, saver: Option<Saver>) -> Self {
        Self {
            verifier,
            saver,
            misses: 0,
            are_mostly_known: false,
        }
    }

    /// A new key takes three times as long as a known one, so a full batch of them would keep the
    /// shard from its sockets for too long. The last batch tells what to expect.
    pub(super) fn max_batch(&self) -> usize {
        if self.are_mostly_known {
            MAX_BATCH
        } else {
            MAX_BATCH / 2
        }
    }

    pub(super) fn note_batch(&mut self, updates: usize) {
        let before = std::mem::replace(&mut self.misses, self.verifier.stats().table_misses);
        self.are_mostly_known = (self.misses - before) * 4 <= updates as u64;
    }

    /// Frees the tables of the hosts whose last name an expiry has released. A key that has other
    /// hosts gets a new table with its next update.
    pub(super) fn note_expiry(&mut self, expiry: &Transaction) {
        let gone = expiry.changes().filter(|change| change.after.is_none());
        for host in gone.filter_map(|change| change.before.as_ref()) {
            if let Some(key) = p256_key(host.view().key) {
                self.verifier.forget_key(key);
            }
        }
    }

    /// Builds or saves a few tables. Returns whether there was any such work.
    pub(super) fn do_idle_work(&mut self) -> bool {
        if self.verifier.has_idle_work() {
            self.verifier.do_idle_work();
            return true;
        }
        (self.saver.as_mut()).is_some_and(|saver| saver.save_some(&mut self.verifier))
    }
}
