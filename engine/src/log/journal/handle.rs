//! The journal as other threads see it: its figures, and what they may ask of its thread.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::time::Duration;

use crossbeam::channel::{Receiver, Sender, bounded};
use srp_store::{CommitError, Snapshot};

use crate::log::health::Health;
use crate::log::{JournalStatus, Log, LogStatus};

/// This is more than the threads that can ask: those of the control socket, the main one and the watcher.
const MAX_WAITING_COMMANDS: usize = 8;
/// A reload waits no longer than this for its serial. The journal's thread goes on trying.
const SERIAL_WAIT: Duration = Duration::from_secs(5);
/// This allows for the slowest command, which writes the whole state again.
const LONGEST_WAIT: Duration = Duration::from_secs(100);

/// Each command brings the channel for its reply.
pub(super) enum Command {
    MoveSerial(Sender<()>),
    Snapshot(Sender<Result<Snapshot, CommitError>>),
    Repair(Sender<Result<(), CommitError>>),
}

/// The journal's thread writes these. [`JournalStatus`] says what each means.
#[derive(Default)]
pub(super) struct Counters {
    pub commits: AtomicU64,
    pub failures: AtomicU64,
    pub disk_bytes: AtomicU64,
    pub jump_millis: AtomicI64,
    pub downtime_millis: AtomicU64,
}

pub(super) struct Handle {
    directory: PathBuf,
    health: Arc<Health>,
    counters: Arc<Counters>,
    commands: Sender<Command>,
}

impl Handle {
    pub(super) fn new(
        directory: PathBuf,
        health: Arc<Health>,
        counters: Arc<Counters>,
    ) -> (Self, Receiver<Command>) {
        let (commands, receiver) = bounded(MAX_WAITING_COMMANDS);
        let handle = Self {
            directory,
            health,
            counters,
            commands,
        };
        (handle, receiver)
    }

    fn ask<T>(&self, command: fn(Sender<T>) -> Command, wait: Duration) -> Option<T> {
        let (reply, done) = bounded(1);
        self.commands.try_send(command(reply)).ok()?;
        done.recv_timeout(wait).ok()
    }
}

impl Log for Handle {
    fn status(&self) -> LogStatus {
        let counters = &self.counters;
        LogStatus {
            error: self.health.error(),
            is_stalled: self.health.is_stalled(),
            journal: Some(JournalStatus {
                directory: self.directory.clone(),
                disk_bytes: counters.disk_bytes.load(Relaxed),
                commits: counters.commits.load(Relaxed),
                failures: counters.failures.load(Relaxed),
                jump_millis: counters.jump_millis.load(Relaxed),
                downtime_millis: counters.downtime_millis.load(Relaxed),
            }),
            ..LogStatus::default()
        }
    }

    fn zone_changed(&self) {
        self.ask(Command::MoveSerial, SERIAL_WAIT);
    }

    fn snapshot(&self) -> Result<Snapshot, String> {
        outcome(self.ask(Command::Snapshot, LONGEST_WAIT))
    }

    fn repair(&self) -> Result<(), String> {
        outcome(self.ask(Command::Repair, LONGEST_WAIT))
    }
}

fn outcome<T>(reply: Option<Result<T, CommitError>>) -> Result<T, String> {
    let reply = reply.ok_or("the disk does not answer; check it and the kernel log")?;
    reply.map_err(|error| error.to_string())
}
