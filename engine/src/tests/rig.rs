//! The engine's real intake, pipelines and committer, stepped by hand.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use srp_registry::{Host, Transport};
use srp_store::simulation::SimDisk;
use srp_testkit::{Query, Reply, Signer, Update, rcode};

use crate::clock::{Clock, Reading};
use crate::config::{Config, Endpoints, Settings};
use crate::context::{Context, Shared};
use crate::intake::{self, Intake};
use crate::metrics::Recorder;
use crate::request::{self, Payload, ReplyTo, Request};
use crate::ring::{Outbox, Path};
use crate::shard::{Event, Eviction, Pipeline};
use crate::storage::{Committer, State, Submission, decode};

pub(super) const LOOPBACK: IpAddr = IpAddr::V4(std::net::Ipv4Addr::LOCALHOST);
pub(super) const START_WALL: u64 = 1_750_000_000_000;

pub(super) struct Rig {
    pub shared: Arc<Shared>,
    pub recorder: Recorder,
    pub time: Reading,
    pub disk: SimDisk,
    config: Config,
    pipelines: Vec<Pipeline>,
    committer: Option<Committer>,
    submissions: Vec<Submission>,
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
        let (mut state, mut hosts) = (State::empty(&config, shards, wall), Vec::new());
        let store = disk.open(|key, record| decode(key, record).map(|host| hosts.push(host)));
        let store = store.unwrap();
        state.resume(hosts, store.meta(), &config).unwrap();
        let time = state.start();
        let settings = Settings::build(config.clone(), &Endpoints::default(), None).unwrap();
        let shared = Arc::new(
            Shared::new(
                state.registry.clone(),
                settings,
                Clock::start().counting_from(time.engine),
                shards,
                true,
            )
            .unwrap(),
        );
        Self {
            committer: Some(Committer::new(store, shared.clone(), state.resumed)),
            shared,
            recorder: Recorder::default(),
            time,
            disk,
            pipelines: state
                .shards
                .into_iter()
                .map(|(owner, verifier)| Pipeline::new(owner, verifier, config.server.backlog))
                .collect(),
            config,
            submissions: Vec::new(),
            outbox: Outbox::default(),
        }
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
        self.committer.as_mut().unwrap().stop(self.time);
    }

    /// Stops cleanly, and starts again with the wall clock moved by `jump` milliseconds.
    pub(super) fn stop_and_start(&mut self, jump: i64) {
        self.store_clocks();
        self.start_at(2, self.time.wall.saturating_add_signed(jump));
        self.committer.as_mut().unwrap().start(self.time);
    }

    pub(super) fn reconfigure(&mut self, config: &str) {
        self.config = toml::from_str(config).unwrap();
        self.shared.settings.store(Arc::new(
            Settings::build(self.config.clone(), &Endpoints::default(), None).unwrap(),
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
        self.with_context(|cx, pipelines, outbox| {
            if let Intake::Update {
                layout,
                shape,
                route,
            } = outbox.push(path, |out| {
                intake::receive(cx, bytes, peer, Transport::Udp, out)
            }) {
                let reply = request::Reply {
                    to: ReplyTo::Udp(path),
                    shape,
                    received: Instant::now(),
                };
                pipelines[cx.shared.owner_of(route)].enqueue(
                    Request {
                        payload: Payload::Heap(bytes.into()),
                        layout,
                        route,
                        reply,
                    },
                    cx,
                    outbox,
                );
            }
        });
    }

    pub(super) fn step(&mut self, shard: usize) {
        self.with_context(|cx, pipelines, outbox| {
            while let Some(event) = cx.shared.inboxes[shard].events.pop() {
                pipelines[shard].handle(event, cx, outbox);
            }
            pipelines[shard].step(cx, outbox);
        });
        let submission = self.pipelines[shard].take_submission(shard);
        self.submissions.extend(submission);
    }

    /// Writes all that has been submitted. Returns who is owed the verdict, and the verdict.
    pub(super) fn write(&mut self) -> (Vec<usize>, bool) {
        let group = std::mem::take(&mut self.submissions);
        let is_stored =
            group.is_empty() || self.committer.as_mut().unwrap().commit(&group, self.time);
        (
            group.iter().map(|submission| submission.shard).collect(),
            is_stored,
        )
    }

    pub(super) fn confirm(&mut self, shard: usize, is_stored: bool) {
        self.with_context(|cx, pipelines, outbox| {
            pipelines[shard].handle(Event::Stored(is_stored), cx, outbox)
        });
    }

    /// What the storage thread does when it has had nothing to write for a second.
    pub(super) fn idle(&mut self) {
        self.committer.as_mut().unwrap().idle(self.time);
    }

    /// Runs until only the passing of time could make more happen.
    pub(super) fn settle(&mut self) {
        loop {
            (0..self.shards()).for_each(|shard| self.step(shard));
            let (shards, is_stored) = self.write();
            shards
                .iter()
                .for_each(|&shard| self.confirm(shard, is_stored));
            let has_work = |pipeline: &Pipeline| {
                pipeline
                    .next_work()
                    .is_some_and(|due| due <= self.time.engine)
            };
            if shards.is_empty() && !self.pipelines.iter().any(has_work) {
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
        self.with_context(|cx, _, _| {
            intake::receive(
                cx,
                &query.encode(),
                (LOOPBACK, 1024).into(),
                transport,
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
        self.shared.registry.holder(
            self.shared
                .settings
                .load()
                .rules
                .zone
                .locate(name.as_name())?
                .0,
        )
    }

    pub(super) fn evict(&mut self, name: &str) {
        let holder = self.holder(name).unwrap();
        let shard = self.shared.owner_of(holder.view().key.route());
        let (done, outcome) = std::sync::mpsc::sync_channel(1);
        let name = Box::new(name.parse().unwrap());
        self.shared.inboxes[shard].post(Event::Evict { name, holder, done });
        self.settle();
        assert!(matches!(outcome.try_recv(), Ok(Eviction::Done)));
    }

    /// Every host's exact bytes, sorted.
    pub(super) fn state(&self) -> Vec<Vec<u8>> {
        let mut hosts: Vec<Vec<u8>> = self
            .shared
            .registry
            .hosts()
            .iter()
            .map(|host| host.as_bytes().into())
            .collect();
        hosts.sort();
        hosts
    }

    fn with_context<R>(
        &mut self,
        act: impl FnOnce(&Context<'_>, &mut [Pipeline], &mut Outbox) -> R,
    ) -> R {
        let settings = self.shared.settings.load();
        let cx = Context {
            shared: &self.shared,
            settings: &settings,
            recorder: &self.recorder,
            now: self.time.now(),
        };
        act(&cx, &mut self.pipelines, &mut self.outbox)
    }
}
