//! What an engine knows of its cluster, as `status` shows it.

use serde::{Deserialize, Serialize};
use srp_registry::replication::Verdict;

/// Its field names are those of the JSON.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ClusterStatus {
    pub node: String,
    /// The member of etcd that this engine uses, or last used.
    pub member: String,
    pub failing: bool,
    /// The engines that have appended in the last few seconds, this one included.
    pub live_engines: usize,
    /// etcd's revision of the last batch that was applied.
    pub revision: i64,
    /// How old the applied state may be: the time since this engine made the last of its batches
    /// that has come back.
    pub staleness_millis: u64,
    /// The log since the last checkpoint.
    pub log_bytes: u64,
    pub checkpoint_bytes: u64,
    /// `None` if etcd does not tell this client.
    pub etcd_bytes: Option<u64>,
    #[serde(flatten)]
    pub counts: Counts,
}

/// Counts since this engine started.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Counts {
    /// Batches of all engines, and those among them that were repeats or came too late.
    pub batches: u64,
    pub void_batches: u64,
    /// Entries of all engines, by their verdict.
    pub applied: u64,
    pub void: u64,
    pub full: u64,
    /// This engine's entries that it has given up.
    pub failed: u64,
    /// How often this engine has moved to another member, gone on from a checkpoint, and written one.
    pub reconnections: u64,
    pub reloads: u64,
    pub checkpoints: u64,
    /// How long this engine's last batch took from being made to being applied.
    pub append_millis: u64,
}

impl Counts {
    pub(super) fn count(&mut self, verdicts: Option<&[Verdict]>) {
        self.batches += 1;
        self.void_batches += u64::from(verdicts.is_none());
        for verdict in verdicts.unwrap_or_default() {
            *match verdict {
                Verdict::Applied => &mut self.applied,
                Verdict::Void => &mut self.void,
                Verdict::Full => &mut self.full,
            } += 1;
        }
    }
}
