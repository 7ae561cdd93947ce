//! Durable state: loading it at start, and the one thread that commits every shard's changes.

mod committer;
mod load;
mod meta;
mod sequencer;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

pub(crate) use committer::{Committer, Submission, ZoneChanges};
pub(crate) use load::State;
pub(crate) use sequencer::Sequencer;

/// How storage is doing, for metrics and the health route.
#[derive(Default)]
pub(crate) struct Health {
    failing: AtomicBool,
    pub commits: AtomicU64,
    pub failures: AtomicU64,
    pub disk_bytes: AtomicU64,
}

impl Health {
    /// Whether the last commit failed.
    pub(crate) fn is_failing(&self) -> bool {
        self.failing.load(Relaxed)
    }
}
