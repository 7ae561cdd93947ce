//! What other threads ask of the storage thread, besides commits.

use std::time::Duration;

use crossbeam::channel::{Receiver, Sender, bounded};
use srp_store::{CommitError, Snapshot};

/// One for each thread that can ask: those of the control socket, the main one and the watch.
const MAX_WAITING: usize = 8;
/// A reload waits no longer than this for its serial; the committer goes on trying.
const SERIAL_WAIT: Duration = Duration::from_secs(5);
/// Writing the whole state again is the slowest errand.
const LONGEST_WAIT: Duration = Duration::from_secs(100);

pub(super) enum Errand {
    /// The settings have changed the zone, so the serial must move.
    NewZone(Sender<()>),
    Snapshot(Sender<Result<Snapshot, CommitError>>),
    /// Write the state again if its files have gone.
    Reinstate(Sender<Result<(), CommitError>>),
}

pub(crate) struct Errands {
    sender: Sender<Errand>,
    pub(super) receiver: Receiver<Errand>,
}

impl Default for Errands {
    fn default() -> Self {
        let (sender, receiver) = bounded(MAX_WAITING);
        Self { sender, receiver }
    }
}

impl Errands {
    /// Returns once the committer has tried to store a new serial.
    pub(crate) fn announce_new_zone(&self) {
        self.ask(Errand::NewZone, SERIAL_WAIT);
    }

    /// The state with every commit so far.
    pub(crate) fn snapshot(&self) -> Result<Snapshot, String> {
        outcome(self.ask(Errand::Snapshot, LONGEST_WAIT))
    }

    pub(crate) fn reinstate(&self) -> Result<(), String> {
        outcome(self.ask(Errand::Reinstate, LONGEST_WAIT))
    }

    fn ask<T>(&self, errand: fn(Sender<T>) -> Errand, wait: Duration) -> Option<T> {
        let (reply, done) = bounded(1);
        self.sender.try_send(errand(reply)).ok()?;
        done.recv_timeout(wait).ok()
    }
}

fn outcome<T>(reply: Option<Result<T, CommitError>>) -> Result<T, String> {
    let reply = reply.ok_or("the disk does not answer; check it and the kernel log")?;
    reply.map_err(|error| error.to_string())
}
