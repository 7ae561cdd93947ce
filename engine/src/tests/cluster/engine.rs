//! One engine of a cluster: its real intake, pipelines and node, stepped by hand.

use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;
use srp_registry::{Now, Registry, Transport};
use srp_testkit::Reply;
use tokio::sync::mpsc::UnboundedReceiver;

use super::super::rig::LOOPBACK;
use crate::base::clock::Reading;
use crate::base::config::Config;
use crate::base::{Endpoints, Recorder, Waker};
use crate::config::build_settings;
use crate::feed::{Feed, Reader};
use crate::log::Recovered;
use crate::log::cluster::{Checkpoint, Ledger, Node, Submission, terms_of};
use crate::pipeline::{
    self, Client, Disposition, Inboxes, Intake, Payload, Pipeline, Queries, ReplyTo, Request,
    Stager,
};
use crate::ring::{Outbox, Path};
use crate::settings::{Context, LiveSettings};

const SHARDS: usize = 2;

pub(super) struct Engine {
    pub node: Node,
    pub registry: Arc<Registry>,
    pub inboxes: Inboxes,
    pub reader: Reader,
    /// The running time and the wall clock.
    pub time: Reading,
    /// How many values of the log it has applied.
    pub read: usize,
    settings: LiveSettings,
    submissions: UnboundedReceiver<Submission>,
    intake: Intake,
    pipelines: Vec<Pipeline>,
    recorder: Recorder,
    outbox: Outbox,
}

/// A ledger on a new registry, with the state of `checkpoint`.
pub(super) fn ledger_from(checkpoint: Checkpoint, config: &Config) -> (Ledger, Arc<Registry>) {
    let registry = Arc::new(Registry::new(0));
    let mut ledger = Ledger::new(registry.clone(), terms_of(config));
    ledger.reset(checkpoint, |_| ()).unwrap();
    (ledger, registry)
}

impl Engine {
    /// `ledger` has applied `read` values of the log.
    pub(super) fn new(
        config: &Config,
        (ledger, registry): (Ledger, Arc<Registry>),
        (session, read): (u64, usize),
        wall: u64,
    ) -> Self {
        let settings = build_settings(config.clone(), &Endpoints::default(), None).unwrap();
        let settings = Arc::new(ArcSwap::from_pointee(settings));
        let wakers = Vec::from_iter((0..SHARDS).map(|_| Arc::new(Waker::new().unwrap())));
        let inboxes = Inboxes::new(&wakers);
        let mut feed = Feed::new(registry.clone());
        let reader = feed.subscribe(1000);
        let time = Reading { engine: 0, wall };
        let (node, ends) = Node::new(ledger, session, (feed, settings.clone(), wakers), time);
        let pipeline = |((_, verifier), log)| {
            let parts = pipeline::Parts {
                owner: Stager::Proposer(node.proposer()),
                verifier,
                saver: None,
                log,
                registry: registry.clone(),
                reputations: Arc::default(),
                prober: None,
            };
            Pipeline::new(parts, config.server.backlog)
        };
        let shards = Recovered::empty(config, SHARDS, wall).shards.into_iter();
        Self {
            pipelines: shards.zip(ends.writers).map(pipeline).collect(),
            intake: Intake::new(registry.clone(), Queries::new(registry.clone(), None, None)),
            node,
            registry,
            inboxes,
            reader,
            time,
            read,
            settings,
            submissions: ends.submissions,
            recorder: Recorder::new(Arc::default()),
            outbox: Outbox::default(),
        }
    }

    pub(super) fn lease_clock(&self) -> u64 {
        (self.time.engine).saturating_add_signed(self.node.clock_offset())
    }

    /// A datagram arrives from `port`, by which its reply is known.
    pub(super) fn deliver(&mut self, bytes: &[u8], port: u16) {
        let settings = self.settings.load();
        let cx = Context {
            settings: &settings,
            now: self.now(),
            recorder: &self.recorder,
        };
        let path = Path {
            listener: 0,
            peer: (LOOPBACK, port).into(),
            local: None,
        };
        let client = Client {
            address: path.peer,
            transport: Transport::Udp,
        };
        let receive = |out: &mut _| self.intake.receive(bytes, client, false, &cx, out);
        if let Disposition::Update(routed) = self.outbox.push(path, receive) {
            let owner = self.inboxes.owner_of(routed.route);
            let payload = Payload::Heap(bytes.into());
            let request = Request::new(routed, payload, ReplyTo::Udp(path), Instant::now());
            self.pipelines[owner].enqueue(request, &cx, &mut self.outbox);
        }
    }

    /// Gives each shard a turn, and then the node.
    pub(super) fn step(&mut self) {
        let settings = self.settings.load();
        let cx = Context {
            settings: &settings,
            now: self.now(),
            recorder: &self.recorder,
        };
        for (pipeline, inbox) in self.pipelines.iter_mut().zip(self.inboxes.iter()) {
            pipeline.collect(inbox, &cx, &mut self.outbox);
            pipeline.step(&cx, &mut self.outbox);
        }
        while let Ok(submission) = self.submissions.try_recv() {
            self.node.submit(submission);
        }
        self.node.tick(self.time, None);
    }

    pub(super) fn is_drained(&self) -> bool {
        self.pipelines.iter().all(Pipeline::is_drained)
    }

    /// The replies since the last call, each with the port that it went to.
    pub(super) fn replies(&mut self) -> Vec<(u16, Reply)> {
        let replies = self.outbox.take().into_iter();
        let parse = |(path, bytes): (Path, Vec<u8>)| (path.peer.port(), Reply::parse(&bytes));
        replies.map(parse).collect()
    }

    fn now(&self) -> Now {
        Now {
            engine: self.lease_clock(),
            unix: (self.time.wall / 1000) as u32,
        }
    }
}
