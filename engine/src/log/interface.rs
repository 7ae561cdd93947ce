//! What every kind of log offers.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use srp_registry::replication::Proposer;
use srp_registry::{Registry, Timeline, Transaction};
use srp_store::Snapshot;

use super::cluster_status::ClusterStatus;
use crate::base::Waker;
use crate::base::clock::Clock;
use crate::feed::Feed;
use crate::settings::LiveSettings;

/// One shard's end of the log. None of its methods blocks.
pub(crate) trait Writer: Send {
    /// Takes a transaction that has at least one change, or a proposal.
    fn append(&mut self, transaction: &Transaction) -> Appended;

    /// Has the log begin to store what was appended since the last call.
    fn flush(&mut self);

    /// The shard is woken when there is a report, and must act on each before it asks for the next.
    fn next_report(&mut self) -> Option<Report>;

    fn is_failing(&self) -> bool;
}

#[must_use]
pub(crate) enum Appended {
    /// The shard may commit the transaction at once.
    Stored,
    /// A [`Report`] will tell how it ended.
    Pending,
}

/// What the log tells a shard.
pub(crate) enum Report {
    /// This many of the oldest pending transactions are stored, and the shard must commit them.
    Stored(usize),
    /// This many of the oldest pending transactions have failed. In a journal they have left no
    /// trace, but a cluster may yet apply them.
    Failed(usize),
    /// Another engine's change has come first, so this many must be staged again.
    Void(usize),
    /// Another engine's changes have filled the registry, so this many are refused.
    Full(usize),
    /// The wall clock has shown that the engine was down for less time than was believed.
    Timeline(Box<Timeline>),
}

/// The log as the rest of the engine sees it. A method may block, so no shard calls one.
pub(crate) trait Log: Send + Sync {
    fn status(&self) -> LogStatus;

    /// Says that the settings have just changed the zone's records, so the serial must move.
    fn zone_changed(&self);

    /// The state with every change stored so far, for a backup.
    fn snapshot(&self) -> Result<Snapshot, String>;

    /// Stores the whole state again if what held it has gone.
    fn repair(&self) -> Result<(), String>;
}

/// The default is a healthy log that uses no disk.
#[derive(Default)]
pub(crate) struct LogStatus {
    /// Why the last commit failed.
    pub error: Option<String>,
    /// Whether the commit that is under way has taken too long.
    pub is_stalled: bool,
    pub journal: Option<JournalStatus>,
    pub cluster: Option<ClusterStatus>,
    /// Whatever else needs the operator's attention.
    pub warnings: Vec<String>,
}

pub(crate) struct JournalStatus {
    pub directory: PathBuf,
    pub disk_bytes: u64,
    pub commits: u64,
    pub failures: u64,
    /// How far the wall clock was past the last commit when the engine started.
    pub jump_millis: i64,
    /// How much of the time before the start counts against leases.
    pub downtime_millis: u64,
}

impl LogStatus {
    pub(crate) fn is_failing(&self) -> bool {
        self.error.is_some() || self.is_stalled
    }
}

/// What a log is handed at its start.
pub(crate) struct Parts {
    /// The log sets the registry's serial. Only a cluster's log changes its hosts too.
    pub registry: Arc<Registry>,
    pub settings: LiveSettings,
    pub clock: Clock,
    pub feed: Feed,
    /// One for each shard.
    pub wakers: Vec<Arc<Waker>>,
}

/// A log that takes changes.
pub(crate) struct Started {
    pub log: Arc<dyn Log>,
    /// One for each shard.
    pub writers: Vec<Box<dyn Writer>>,
    /// One for each shard if the log changes the registry itself, and else none.
    pub proposers: Vec<Proposer>,
    /// The work of the log's thread, if it needs one. It returns once every writer has been dropped.
    pub thread: Option<Work>,
}

pub(crate) type Work = Box<dyn FnOnce() -> io::Result<()> + Send>;
