//! The engine's real intake, pipelines and committer, stepped by hand.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;
use srp_registry::{Host, Registry, Transport};
use srp_store::simulation::SimDisk;
use srp_testkit::{Query, Reply, Signer, Update, rcode};
use tokio::sync::mpsc;

use crate::base::clock::{Clock, Reading};
use crate::base::config::Config;
use crate::base::{Endpoints, Recorder, Waker};
use crate::config::build_settings;
use crate::feed::{Feed, Reader};
use crate::log::journal::{Committer, decode, resume};
use crate::log::{self, Receipt, Recovered};
use crate::pipeline::{
    self, Client, Disposition, EvictionOutcome, Inboxes, Intake, Payload, Pipeline, ProbeRequest,
    Queries, ReplyTo, Reputations, Request,
};
use crate::publish::transfer::{Primary, Served};
use crate::ring::{Outbox, Path};
use crate::settings::{Context, LiveSettings};

pub(super) const LOOPBACK: IpAddr = IpAddr::V4(std::net::Ipv4Addr::LOCALHOST);
pub(super) const START_WALL: u64 = 1_750_000_000_000;

pub(super) struct Rig {
    pub registry: Arc<Registry>,
    pub settings: LiveSettings,
    pub reputations: Arc<Reputations>,
    pub recorder: Recorder,
    pub time: Reading,
    pub disk: SimDisk,
    /// What the shards send to the mDNS thread, if the configuration advertises.
    pub probes: mpsc::Receiver<ProbeRequest>,
    config: Config,
    intake: Intake,
    inboxes: Inboxes,
    primary: Primary,
    pipelines: Vec<Pipeline>,
    /// It is `None` only while a restart opens the disk again.
    committer: Option<Committer>,
    outbox: Outbox,
}

impl Rig {
    /// Two shards and an empty disk, with this configuration file.
    pub(super) fn new(config: &str) -> Self {
        Self::open(
            toml::from_str(config).unwrap(),
            2,
            SimDisk::new(0),
            START_WALL,
        )
    }

    pub(super) fn open(config: Config, shards: usize, disk: SimDisk, wall: u64) -> Self {
        let mut state = Recovered::empty(&config, shards, wall);
        let mut hosts = Vec::new();
        let store = disk.open(|key, record| decode(key, record).map(|host| hosts.push(host)));
        let store = store.unwrap();
        let resumed = resume(hosts, store.meta(), &config, &mut state).unwrap();
        let registry = state.registry;
        let settings = build_settings(config.clone(), &Endpoints::default(), None).unwrap();
        let settings = Arc::new(ArcSwap::from_pointee(settings));
        let wakers: Vec<_> = (0..shards)
            .map(|_| Arc::new(Waker::new().unwrap()))
            .collect();
        let inboxes = Inboxes::new(&wakers);
        let queries = Queries::new(registry.clone(), None, None);
        let intake = Intake::new(registry.clone(), queries.clone());
        let mut feed = Feed::new(registry.clone());
        let (primary, _) =
            Primary::new(&settings, queries, registry.clone(), &mut feed, Vec::new());
        let parts = log::Parts {
            registry: registry.clone(),
            settings: settings.clone(),
            clock: Clock::start(),
            feed,
            wakers,
        };
        let (committer, writers) = Committer::new(store, resumed, parts);
        let reputations = Arc::new(Reputations::default());
        let (prober, probes) = mpsc::channel(64);
        let pipeline = |((owner, verifier), log)| {
            let parts = pipeline::Parts {
                saver: None,
                owner: pipeline::Stager::Owner(owner),
                verifier,
                log,
                registry: registry.clone(),
                reputations: reputations.clone(),
                prober: (!config.mdns.advertise.is_empty()).then(|| prober.clone()),
            };
            Pipeline::new(parts, config.server.backlog)
        };
        Self {
            pipelines: state
                .shards
                .into_iter()
                .zip(writers)
                .map(pipeline)
                .collect(),
            registry,
            settings,
            reputations,
            recorder: Recorder::new(Arc::default()),
            time: state.start,
            disk,
            probes,
            config,
            intake,
            inboxes,
            primary,
            committer: Some(committer),
            outbox: Outbox::default(),
        }
    }

    /// A new reader of the feed, which falls behind past `max_hosts`. The engine must have stored a serial.
    pub(super) fn subscribe(&mut self, max_hosts: usize) -> Reader {
        self.committer().subscribe(max_hosts)
    }

    pub(super) fn is_log_failing(&mut self) -> bool {
        self.committer().health.is_failing()
    }

    fn committer(&mut self) -> &mut Committer {
        self.committer.as_mut().unwrap()
    }

    /// Cuts the power, and starts again `downtime` milliseconds later.
    pub(super) fn restart(&mut self, shards: usize, downtime: u64) {
        self.disk.power_loss();
        self.start_again(shards, downtime);
    }

    /// After the disk has been told how the process ended.
    pub(super) fn start_again(&mut self, shards: usize, downtime: u64) {
        self.start_at(shards, self.time.wall + downtime);
    }

    /// As [`Self::start_again`], with any time on the wall clock.
    pub(super) fn start_at(&mut self, shards: usize, wall: u64) {
        self.committer = None;
        *self = Self::open(self.config.clone(), shards, self.disk.clone(), wall);
    }

    /// What the storage thread does last.
    pub(super) fn store_clocks(&mut self) {
        let now = self.time;
        self.committer().stop(now);
    }

    /// Stops cleanly, and starts again with the wall clock moved by `jump` milliseconds.
    pub(super) fn stop_and_start(&mut self, jump: i64) {
        self.store_clocks();
        self.start_at(2, self.time.wall.saturating_add_signed(jump));
        let now = self.time;
        self.committer().start(now);
    }

    pub(super) fn reconfigure(&mut self, config: &str) {
        self.config = toml::from_str(config).unwrap();
        self.settings.store(Arc::new(
            build_settings(self.config.clone(), &Endpoints::default(), None).unwrap(),
        ));
    }

    pub(super) fn shards(&self) -> usize {
        self.pipelines.len()
    }

    /// A new key that goes to the same place among one, two or four shards in every run.
    pub(super) fn key_in_quarter(quarter: u64) -> Signer {
        let route = |key: &Signer| {
            let bytes = Update::new("any").sign(key);
            let message =
                srp_wire::Message::parse(srp_wire::Header::of_request(&bytes).unwrap(), &bytes)
                    .ok()
                    .unwrap();
            srp_registry::Update::key_in(&message).unwrap().route()
        };
        std::iter::repeat_with(Signer::p256)
            .find(|key| route(key) >> 62 == quarter)
            .unwrap()
    }

    /// Moves both clocks, and does nothing else.
    pub(super) fn tick(&mut self, millis: u64) {
        self.time = Reading {
            engine: self.time.engine + millis,
            wall: self.time.wall + millis,
        };
    }

    /// Moves both clocks, and lets what is due expire.
    pub(super) fn wait(&mut self, millis: u64) {
        self.tick(millis);
        self.settle();
    }

    /// A datagram arrives.
    pub(super) fn deliver(&mut self, bytes: &[u8], peer: SocketAddr) {
        let path = Path {
            listener: 0,
            peer,
            local: None,
        };
        let client = Client {
            address: peer,
            transport: Transport::Udp,
        };
        self.with_context(|rig, cx| {
            let receive = |out: &mut _| receive(rig.intake, rig.primary, bytes, client, cx, out);
            if let Disposition::Update(routed) = rig.outbox.push(path, receive) {
                let owner = rig.inboxes.owner_of(routed.route);
                let payload = Payload::Heap(bytes.into());
                let request = Request::new(routed, payload, ReplyTo::Udp(path), Instant::now());
                rig.pipelines[owner].enqueue(request, cx, rig.outbox);
            }
        });
    }

    pub(super) fn step(&mut self, shard: usize) {
        self.with_context(|rig, cx| {
            rig.pipelines[shard].collect(&rig.inboxes[shard], cx, rig.outbox);
            rig.pipelines[shard].step(cx, rig.outbox);
        });
    }

    /// Writes all that has been submitted. Returns who is owed a report, and whether it was stored.
    pub(super) fn write(&mut self) -> (Vec<Receipt>, bool) {
        let now = self.time;
        let committer = self.committer();
        let group: Vec<_> = committer.queue.submissions.try_iter().collect();
        let is_stored = group.is_empty() || committer.commit(&group, now).is_stored;
        (
            group
                .iter()
                .map(|submission| submission.receipt())
                .collect(),
            is_stored,
        )
    }

    /// Writes all that has been submitted, and leaves the reports for the shards' next steps.
    pub(super) fn write_and_report(&mut self) {
        let now = self.time;
        let committer = self.committer();
        let mut group = committer.queue.submissions.try_iter().collect();
        committer.commit_and_report(&mut group, now);
    }

    /// The log's report on one submission reaches its shard.
    pub(super) fn confirm(&mut self, receipt: Receipt, is_stored: bool) {
        self.committer().queue.report(receipt, is_stored, None);
        let shard = receipt.shard;
        self.with_context(|rig, cx| {
            let pipeline = &mut rig.pipelines[shard];
            pipeline.collect(&rig.inboxes[shard], cx, rig.outbox);
            while pipeline.has_reports_left() {
                pipeline.collect(&rig.inboxes[shard], cx, rig.outbox);
            }
        });
    }

    /// What the storage thread does when it has had nothing to write for a second.
    pub(super) fn idle(&mut self) {
        let now = self.time;
        self.committer().idle(now);
    }

    /// Runs until only the passing of time could make more happen.
    pub(super) fn settle(&mut self) {
        loop {
            (0..self.shards()).for_each(|shard| self.step(shard));
            let (receipts, is_stored) = self.write();
            for &receipt in &receipts {
                self.confirm(receipt, is_stored);
            }
            let has_work = |pipeline: &Pipeline| {
                pipeline
                    .next_work(self.time.engine)
                    .is_some_and(|due| due <= self.time.engine)
            };
            if receipts.is_empty() && !self.pipelines.iter().any(has_work) {
                return;
            }
        }
    }

    pub(super) fn is_drained(&self) -> bool {
        self.pipelines.iter().all(Pipeline::is_drained)
    }

    /// The replies since the last call, in order, each with where it went.
    pub(super) fn replies(&mut self) -> Vec<(SocketAddr, Reply)> {
        self.outbox
            .take()
            .into_iter()
            .map(|(path, bytes)| (path.peer, Reply::parse(&bytes)))
            .collect()
    }

    /// The one reply to a datagram, if there is one.
    pub(super) fn try_exchange(&mut self, bytes: &[u8], source: IpAddr) -> Option<Reply> {
        self.deliver(bytes, (source, 1024).into());
        self.settle();
        let mut replies = self.replies();
        assert!(replies.len() <= 1, "{replies:?}");
        replies.pop().map(|(_, reply)| reply)
    }

    #[track_caller]
    pub(super) fn exchange(&mut self, bytes: &[u8]) -> Reply {
        self.try_exchange(bytes, LOOPBACK).expect("a reply")
    }

    #[track_caller]
    pub(super) fn update(&mut self, update: &Update, key: &Signer) -> Reply {
        self.exchange(&update.sign(key))
    }

    #[track_caller]
    pub(super) fn register(&mut self, update: &Update, key: &Signer) -> Reply {
        let reply = self.update(update, key);
        assert_eq!(reply.rcode, rcode::NOERROR, "{}", reply.cause());
        reply
    }

    /// Answers a query at once, without stepping anything.
    pub(super) fn ask(&mut self, query: &Query, transport: Transport) -> Reply {
        let mut out = Vec::new();
        let client = Client {
            address: (LOOPBACK, 1024).into(),
            transport,
        };
        self.with_context(|rig, cx| {
            receive(
                rig.intake,
                rig.primary,
                &query.encode(),
                client,
                cx,
                &mut out,
            )
        });
        Reply::parse(&out)
    }

    pub(super) fn query(&mut self, name: &str, rtype: u16) -> Reply {
        self.ask(&Query::new(name, rtype), Transport::Stream)
    }

    pub(super) fn lookup(&mut self, name: &str, rtype: u16) -> Vec<String> {
        self.query(name, rtype).texts()
    }

    pub(super) fn holder(&self, name: &str) -> Option<Host> {
        let name = srp_testkit::full(name)
            .parse::<srp_wire::NameBuf>()
            .unwrap();
        self.registry
            .holder(self.settings.load().rules.zone.locate(name.as_name())?.0)
    }

    pub(super) fn evict(&mut self, name: &str) {
        let holder = self.holder(name).unwrap();
        let outcome = self.inboxes.evict(name.parse().unwrap(), holder);
        self.settle();
        assert!(matches!(outcome.try_recv(), Ok(EvictionOutcome::Done)));
    }

    /// Every host's exact bytes, sorted.
    pub(super) fn state(&self) -> Vec<Vec<u8>> {
        let mut hosts: Vec<Vec<u8>> = self
            .registry
            .hosts()
            .iter()
            .map(|host| host.as_bytes().into())
            .collect();
        hosts.sort();
        hosts
    }

    fn with_context<R>(&mut self, act: impl FnOnce(Borrowed<'_>, &Context<'_>) -> R) -> R {
        let settings = self.settings.load();
        let cx = Context {
            settings: &settings,
            now: self.time.now(),
            recorder: &self.recorder,
        };
        let borrowed = Borrowed {
            intake: &self.intake,
            inboxes: &self.inboxes,
            primary: &self.primary,
            pipelines: &mut self.pipelines,
            outbox: &mut self.outbox,
        };
        act(borrowed, &cx)
    }
}

/// The parts of the rig that can be used while a context borrows the rest.
struct Borrowed<'r> {
    intake: &'r Intake,
    inboxes: &'r Inboxes,
    primary: &'r Primary,
    pipelines: &'r mut [Pipeline],
    outbox: &'r mut Outbox,
}

/// What a transport does with a message, short of queueing an update or sending a transfer.
fn receive(
    intake: &Intake,
    primary: &Primary,
    bytes: &[u8],
    client: Client,
    cx: &Context<'_>,
    out: &mut Vec<u8>,
) -> Disposition {
    let disposition = intake.receive(bytes, client, false, cx, out);
    if let Disposition::FromSecondary(layout, shape) = disposition {
        let query = srp_wire::Message::from_layout(layout, bytes);
        let served = primary.serve(&query, shape, client, cx, out);
        assert!(!matches!(served, Served::Transfer(_)));
    }
    disposition
}
