//! The log's thread. Three tasks share the node: this one feeds it and keeps its time, the link
//! talks to etcd, and the housekeeping writes checkpoints.

use std::io;
use std::time::Duration;

use srp_registry::Millis;
use tokio::sync::mpsc::{Receiver, UnboundedReceiver};

use super::handle::Command;
use super::proposals::Submission;
use super::shared::Shared;
use super::{housekeeping, link, loader};

/// The status is brought up to date this often, and at once when updates begin or cease to fail.
const REPORT_MILLIS: Millis = 100;

/// Returns once every writer has been dropped.
pub(super) fn run(
    shared: Shared,
    submissions: UnboundedReceiver<Submission>,
    commands: Receiver<Command>,
) -> io::Result<()> {
    let runtime = loader::runtime().map_err(io::Error::other)?;
    runtime.block_on(async {
        tokio::select! {
            biased;
            never = link::run(&shared) => match never {},
            outcome = tend(&shared, submissions, commands) => outcome,
            never = housekeeping::run(&shared) => match never {},
        }
    })
}

async fn tend(
    shared: &Shared,
    mut submissions: UnboundedReceiver<Submission>,
    mut commands: Receiver<Command>,
) -> io::Result<()> {
    let (mut next_report, mut was_failing) = (0, false);
    let mut arrived = Vec::new();
    loop {
        let now = shared.now();
        let (due, is_failing) = {
            let mut node = shared.node.borrow_mut();
            arrived.drain(..).for_each(|one| node.submit(one));
            let before = node.outgoing().map(|batch| batch.sequence);
            let due = node.tick(now, shared.obstacle.borrow().as_deref());
            if node.outgoing().map(|batch| batch.sequence) != before {
                shared.batch_made.notify_one();
            }
            if node.must_restart(now) {
                let cause = node.failure().unwrap_or_default();
                return Err(io::Error::other(format!("{cause}; start it again")));
            }
            (due, node.is_failing())
        };
        shared.publish_clock_offset();
        if now.engine >= next_report || is_failing != was_failing {
            shared.write_report();
            (next_report, was_failing) = (now.engine + REPORT_MILLIS, is_failing);
        }
        let pause = due.min(next_report).saturating_sub(now.engine);
        // While a batch is out or the next must wait, a submission need not wake this thread.
        let is_listening = shared.node.borrow().wants_submissions();
        tokio::select! {
            count = submissions.recv_many(&mut arrived, usize::MAX), if is_listening => {
                if count == 0 {
                    return Ok(());
                }
            }
            () = shared.node_changed.notified() => {}
            Some(command) = commands.recv() => obey(command, shared),
            () = tokio::time::sleep(Duration::from_millis(pause)) => {}
        }
        arrived.extend(std::iter::from_fn(|| submissions.try_recv().ok()));
        if submissions.is_closed() && arrived.is_empty() {
            return Ok(());
        }
    }
}

/// A reply may find that its asker has stopped waiting.
fn obey(command: Command, shared: &Shared) {
    match command {
        Command::FollowSettings => {}
        Command::Checkpoint(reply) => _ = reply.send(shared.node.borrow().checkpoint()),
    }
}
