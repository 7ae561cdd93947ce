//! The cluster's log as other threads see it: its status, and what they may ask of its thread.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crossbeam::channel::{Sender, bounded};
use srp_store::Snapshot;
use tokio::sync::mpsc;

use super::checkpoint::Checkpoint;
use super::keyspace::random;
use crate::log::{ClusterStatus, Log, LogStatus};

/// This is more than the threads that can ask: those of the control socket, the main one and the watcher.
const MAX_WAITING_COMMANDS: usize = 8;
/// This allows for a thread that is catching up.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

pub(super) enum Command {
    /// Only wakes the thread, which then sees the new settings.
    FollowSettings,
    Checkpoint(Sender<Checkpoint>),
}

/// The log's thread writes it.
#[derive(Clone, Default)]
pub(super) struct SharedReport(Arc<Mutex<Report>>);

#[derive(Default)]
pub(super) struct Report {
    pub status: ClusterStatus,
    pub failure: Option<String>,
    pub warnings: Vec<String>,
}

pub(super) struct Handle {
    pub report: SharedReport,
    commands: mpsc::Sender<Command>,
}

impl SharedReport {
    pub(super) fn lock(&self) -> MutexGuard<'_, Report> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Handle {
    pub(super) fn new() -> (Self, mpsc::Receiver<Command>) {
        let (commands, receiver) = mpsc::channel(MAX_WAITING_COMMANDS);
        let report = SharedReport::default();
        (Self { report, commands }, receiver)
    }
}

impl Log for Handle {
    fn status(&self) -> LogStatus {
        let report = self.report.lock();
        LogStatus {
            error: report.failure.clone(),
            cluster: Some(report.status.clone()),
            warnings: report.warnings.clone(),
            ..LogStatus::default()
        }
    }

    fn zone_changed(&self) {
        let _ = self.commands.try_send(Command::FollowSettings);
    }

    /// It needs no quorum, so it saves the state even when etcd has been lost.
    fn snapshot(&self) -> Result<Snapshot, String> {
        let (reply, done) = bounded(1);
        let _ = self.commands.try_send(Command::Checkpoint(reply));
        let checkpoint = done.recv_timeout(LONGEST_WAIT);
        let checkpoint = checkpoint.map_err(|_| "the engine is busy catching up; try again")?;
        let dir = std::env::temp_dir().join(format!("srp-engine-backup-{:016x}", random()));
        std::fs::create_dir(&dir).map_err(|error| format!("{}: {error}", dir.display()))?;
        let snapshot = checkpoint.into_state().snapshot_in(&dir);
        // The snapshot keeps its files open.
        let _ = std::fs::remove_dir_all(&dir);
        snapshot
    }

    fn repair(&self) -> Result<(), String> {
        Ok(())
    }
}
