//! What the three tasks of the log's thread share.

use std::cell::{Cell, RefCell};
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use tokio::sync::Notify;

use super::etcd::{Client, Endpoints};
use super::handle::SharedReport;
use super::keyspace::{Keyspace, Manifest};
use super::loader::{Cursor, Found};
use super::node::Node;
use crate::base::clock::{self, Clock, Reading};
use crate::log::ClusterStatus;
use crate::settings::LiveSettings;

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
        self.publish_clock_offset();
        self.node_changed.notify_one();
    }

    pub(super) fn publish_clock_offset(&self) {
        let offset = self.node.borrow().clock_offset();
        // The shards read it for each turn, so it is only written when it changes.
        if self.clock_offset.load(Relaxed) != offset {
            self.clock_offset.store(offset, Relaxed);
        }
    }

    pub(super) fn write_report(&self) {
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
