//! The log's thread. Three tasks share the node: this one feeds it and keeps its time, the link
//! talks to etcd, and the housekeeping writes checkpoints.

use std::cell::{Cell, RefCell};
use std::io;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use srp_registry::Millis;
use tokio::sync::Notify;
use tokio::sync::mpsc::{Receiver, UnboundedReceiver};

use super::etcd::{Client, Endpoints};
use super::handle::{Command, SharedReport};
use super::keyspace::{Keyspace, Manifest};
use super::loader::{self, Cursor, Found};
use super::node::Node;
use super::proposals::Submission;
use super::status::ClusterStatus;
use super::{housekeeping, link};
use crate::base::clock::{self, Clock, Reading};
use crate::settings::LiveSettings;

/// The status is brought up to date this often, and at once when updates begin or cease to fail.
const REPORT_MILLIS: Millis = 100;

/// No task keeps a borrow while it waits.
pub(super) struct Shared {
    pub node: RefCell<Node>,
    pub endpoints: Endpoints,
    pub keys: Keyspace,
    /// The value of the key `cluster` when this engine joined.
    pub identity: Bytes,
    pub name: String,
    pub settings: LiveSettings,
    pub cursor: RefCell<Cursor>,
    /// The index of the member in use, and the connection to it while that works.
    pub member: Cell<usize>,
    pub client: RefCell<Option<Client>>,
    /// The link's last error, until it works again.
    pub obstacle: RefCell<Option<String>>,
    /// The latest checkpoint that this engine knows of.
    pub manifest: RefCell<Manifest>,
    pub etcd_bytes: Cell<Option<u64>>,
    /// The node has made a batch; the link has changed the node.
    pub batch_made: Notify,
    pub node_changed: Notify,
    pub report: SharedReport,
    clock: Clock,
    clock_offset: &'static AtomicI64,
}

/// The time as the node takes it.
pub(super) fn now(clock: Clock) -> Reading {
    Reading {
        engine: clock.running_for(),
        wall: clock::wall(),
    }
}

impl Shared {
    pub(super) fn new(
        node: Node,
        (endpoints, keys, found): (Endpoints, Keyspace, Found),
        member: usize,
        (settings, clock, clock_offset): (LiveSettings, Clock, &'static AtomicI64),
        report: SharedReport,
    ) -> Self {
        let name = settings.load().config.cluster.node_name();
        let shared = Self {
            node: node.into(),
            endpoints,
            keys,
            identity: found.identity,
            name,
            settings,
            cursor: found.cursor.into(),
            member: member.into(),
            client: RefCell::default(),
            obstacle: RefCell::default(),
            manifest: found.manifest.into(),
            etcd_bytes: Cell::default(),
            batch_made: Notify::new(),
            node_changed: Notify::new(),
            report,
            clock,
            clock_offset,
        };
        shared.write_report();
        shared
    }

    pub(super) fn now(&self) -> Reading {
        now(self.clock)
    }

    /// Call this after the node has applied anything.
    pub(super) fn note_node_changed(&self) {
        let offset = self.node.borrow().clock_offset();
        // The shards read it for each turn, so it is only written when it changes.
        if self.clock_offset.load(Relaxed) != offset {
            self.clock_offset.store(offset, Relaxed);
        }
        self.node_changed.notify_one();
    }

    fn write_report(&self) {
        let node = self.node.borrow();
        let manifest = self.manifest.borrow();
        let failure = node.failure();
        let status = ClusterStatus {
            node: self.name.clone(),
            member: self.endpoints.url(self.member.get()).to_string(),
            failing: failure.is_some(),
            live_engines: node.ledger.members.live_sessions().count(),
            revision: self.cursor.borrow().revision,
            staleness_millis: node.staleness(self.now()),
            log_bytes: node.ledger.position.saturating_sub(manifest.position),
            checkpoint_bytes: manifest.bytes,
            etcd_bytes: self.etcd_bytes.get(),
            counts: node.counts,
        };
        let mut report = self.report.lock();
        match (&report.failure, &failure) {
            (None, Some(cause)) => {
                tracing::error!("updates get SERVFAIL until the cluster works again: {cause}");
            }
            (Some(_), None) => tracing::info!("the cluster works again"),
            _ => {}
        }
        (report.status, report.failure) = (status, failure);
    }
}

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
            shared.clock_offset.store(node.clock_offset(), Relaxed);
            (due, node.is_failing())
        };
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
