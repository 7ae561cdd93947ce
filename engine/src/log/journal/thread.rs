//! The journal's thread. Whatever the shards submit during one sync goes into the next.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crossbeam::channel::{Receiver, RecvError, never, select};
use srp_store::Store;

use super::Resumed;
use super::committer::Committer;
use super::handle::{Command, Handle};
use crate::base::clock::Clock;
use crate::log::queue::Submission;
use crate::log::{Parts, Started};
use crate::ring::allocator;

/// A group takes no further submission once it is this large.
const GROUP_BYTES: usize = 8 << 20;
/// How often an idle thread looks for a step of the wall clock, for a disk that has recovered
/// and for files that have gone.
const IDLE_CHECK: Duration = Duration::from_secs(1);

pub(crate) fn start(directory: PathBuf, store: Store, resumed: Resumed, parts: Parts) -> Started {
    let clock = parts.clock;
    let (mut committer, writers) = Committer::new(store, resumed, parts);
    committer.start(clock.read());
    let health = committer.health.clone();
    let (handle, commands) = Handle::new(directory, health, committer.counters.clone());
    Started {
        log: Arc::new(handle),
        writers,
        proposers: Vec::new(),
        thread: Some(Box::new(move || {
            run(committer, commands, clock);
            Ok(())
        })),
    }
}

fn run(mut committer: Committer, mut commands: Receiver<Command>, clock: Clock) {
    committer.log_store_warning(clock.read());
    let submissions = committer.queue.submissions.clone();
    let mut group = Vec::new();
    loop {
        select! {
            recv(submissions) -> first => match first {
                Ok(first) => {
                    gather(first, &submissions, &mut group);
                    committer.commit_and_report(&mut group, clock.read());
                }
                Err(RecvError) => return committer.stop(clock.read()),
            },
            recv(commands) -> command => match command {
                Ok(command) => obey(command, &mut committer, clock),
                Err(RecvError) => commands = never(),
            },
            default(IDLE_CHECK) => {
                committer.idle(clock.read());
                allocator::free_own_pages();
            }
        }
    }
}

fn gather(first: Submission, more: &Receiver<Submission>, group: &mut Vec<Submission>) {
    let mut bytes = first.bytes;
    group.push(first);
    while bytes < GROUP_BYTES
        && let Ok(next) = more.try_recv()
    {
        bytes += next.bytes;
        group.push(next);
    }
}

/// A reply may find that its asker has stopped waiting.
fn obey(command: Command, committer: &mut Committer, clock: Clock) {
    match command {
        Command::MoveSerial(done) => {
            committer.idle(clock.read());
            let _ = done.send(());
        }
        Command::Snapshot(reply) => _ = reply.send(committer.snapshot(clock.read())),
        Command::Repair(reply) => {
            let result = committer.repair();
            committer.idle(clock.read());
            let _ = reply.send(result);
        }
    }
}
