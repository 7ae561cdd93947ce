//! Builds the parts of the engine, from the lowest layer up, and hands each what it uses.

use std::io;
use std::sync::Arc;

use arc_swap::ArcSwap;
use srp_registry::Owner;
use srp_registry::replication::Proposer;
use srp_verify::Verifier;

use super::lookups::Lookups;
use super::threads::{Phase, Threads};
use crate::admin::control::ControlSocket;
use crate::admin::{History, Monitor};
use crate::base::clock::{self, Clock};
use crate::base::config::Config;
use crate::base::{Failure, Recorder, SharedRecords, Waker};
use crate::config;
use crate::feed::Feed;
use crate::key_tables::{self, Saver, TableFile};
use crate::log::{self, Opened, Recovered, Work, Writer};
use crate::pipeline::{self, Inboxes, Intake, Pipeline, Reputations, Stager};
use crate::publish::mdns::Mdns;
use crate::publish::transfer::{MirrorThread, Primary};
use crate::ring::Receiver;
use crate::settings::LiveSettings;
use crate::site::tls;
use crate::transport::Frontend;
use crate::transport::network::{Listeners, Role};
use crate::transport::stream::{TcpEndpoint, Worker};
use crate::transport::udp::{HugePages, SendFailures, Shard, ShardControl, choose_receivers};

/// Stream workers verify nothing, so one keeps several shards busy.
const SHARDS_PER_STREAM_WORKER: usize = 4;

/// What a start can fail to get: the operator's files, the state, the ports and the buffers.
pub(super) struct Resources {
    settings: LiveSettings,
    clock: Clock,
    state: Recovered,
    log: Opened,
    /// `None` without a state directory.
    table_file: Option<TableFile>,
    listeners: Listeners,
    /// One for each shard.
    receivers: Vec<Receiver>,
}

/// The engine with all its threads running.
pub(super) struct Engine {
    pub monitor: Arc<Monitor>,
    pub inboxes: Inboxes,
    pub shards: Arc<ShardControl>,
    pub threads: Threads,
    intake: Intake,
}

impl Resources {
    /// Also binds the control socket, which nothing serves yet.
    pub(super) fn acquire(config: Config) -> Result<(Self, ControlSocket), Failure> {
        let shards = config.server.shard_count();
        let state_dir = config.server.state_directory()?;
        // A bad certificate should fail the start before a large state is loaded.
        tls::Identity::configured(&config)?;
        let (receivers, fallback) = choose_receivers(&config, shards)?;
        if let Some(warning) = fallback {
            tracing::warn!("{warning}");
        }
        // The directory is locked before the ports are bound, so that a second engine on it is told the real cause.
        let mut state = Recovered::empty(&config, shards, clock::wall());
        let clock = Clock::start();
        let log = Opened::new(state_dir.as_deref(), &config, &mut state)?;
        let table_file = state_dir.as_deref().and_then(|directory| {
            let verifiers = state.shards.iter_mut().map(|(_, verifier)| verifier);
            TableFile::load(directory, &mut Vec::from_iter(verifiers))
        });
        let listeners = Listeners::bind(&config, shards)?;
        let endpoints = listeners.endpoints();
        let control = ControlSocket::bind(&config, endpoints.plain[0].port())?;
        let settings = config::build_settings(config, &endpoints, None)?;
        log::check_fits(state.longest_name_bytes, &settings.rules.zone)?;
        for note in &settings.notes {
            tracing::info!("{note}");
        }
        let resources = Self {
            settings: Arc::new(ArcSwap::from_pointee(settings)),
            clock: log.lease_clock(clock, &state),
            state,
            log,
            table_file,
            listeners,
            receivers,
        };
        Ok((resources, control))
    }
}

fn wakers_for(receivers: &[Receiver]) -> io::Result<Vec<Arc<Waker>>> {
    let wakers = receivers.iter().map(|_| Waker::new().map(Arc::new));
    wakers.collect()
}

impl Engine {
    pub(super) fn start(resources: Resources) -> Result<Self, Failure> {
        let Resources {
            settings,
            clock,
            state,
            log,
            table_file,
            listeners,
            receivers,
        } = resources;
        let registry = state.registry;
        let wakers = wakers_for(&receivers).map_err(Failure::cannot("set up the shards"))?;

        // Every reader subscribes before the log takes the feed.
        let mut feed = Feed::new(registry.clone());
        let records = Arc::new(SharedRecords::default());
        let recorder = || Arc::new(Recorder::new(records.clone()));
        let lookup_recorder = recorder();
        let lookups = Lookups::new(&registry, &settings, clock, &lookup_recorder, &mut feed)?;
        let intake = Intake::new(registry.clone(), lookups.queries.clone());
        let listening = listeners.endpoints().plain;
        let (primary, mirror) = Primary::new(
            &settings,
            lookups.queries,
            registry.clone(),
            &mut feed,
            listening,
        );
        let started = log.start(log::Parts {
            registry: registry.clone(),
            settings: settings.clone(),
            clock,
            feed,
            wakers: wakers.clone(),
        });

        let recorders = |count| std::iter::repeat_with(recorder).take(count).collect();
        let use_uring = matches!(receivers.first(), Some(Receiver::Uring(_)));
        let monitor = Monitor {
            registry,
            settings,
            clock,
            log: started.log,
            primary: Arc::new(primary),
            mdns: lookups.mdns,
            listeners: Arc::new(listeners),
            connections: Arc::default(),
            full_tables: Arc::default(),
            shard_recorders: recorders(wakers.len()),
            stream_recorders: recorders(wakers.len().div_ceil(SHARDS_PER_STREAM_WORKER)),
            lookup_recorder,
            records: records.clone(),
            history: History::new(clock.read()),
            io: if use_uring { "io_uring" } else { "portable" },
            verifier: (state.shards.first()).map_or("", |(_, verifier)| verifier.name()),
        };
        let mut engine = Self {
            monitor: Arc::new(monitor),
            inboxes: Inboxes::new(&wakers),
            shards: Arc::new(ShardControl::new(wakers)),
            threads: Threads::default(),
            intake,
        };
        (engine.spawn_feed_threads(mirror, started.thread))
            .and_then(|()| lookups.threads.spawn(&mut engine.threads))
            .and_then(|()| engine.spawn_table_writer(table_file, &state.shards))
            .and_then(|savers| {
                let log_ends = (started.writers, started.proposers);
                engine.spawn_shards(state.shards, savers, log_ends, receivers)
            })
            .and_then(|()| engine.spawn_stream_workers(use_uring))
            .map_err(Failure::cannot("start a thread"))?;
        Ok(engine)
    }

    pub(super) fn stop(self) -> io::Result<()> {
        self.threads.stop(&self.shards)
    }

    /// Starts the threads at the two ends of the feed, where the engine needs them.
    fn spawn_feed_threads(
        &mut self,
        mirror: Option<MirrorThread>,
        log: Option<Work>,
    ) -> io::Result<()> {
        if let Some(mirror) = mirror {
            let stop = self.threads.stop_signal();
            (self.threads).spawn("transfer".into(), Phase::Streams, || mirror.run(stop))?;
        }
        if let Some(run) = log {
            self.threads.spawn("storage".into(), Phase::Shards, run)?;
        }
        Ok(())
    }

    /// Returns each shard's end of the file, or none if there is no file.
    fn spawn_table_writer(
        &mut self,
        file: Option<TableFile>,
        states: &[(Owner, Verifier)],
    ) -> io::Result<Vec<Saver>> {
        let Some(mut writer) = file.map(key_tables::Writer::new) else {
            return Ok(Vec::new());
        };
        let saver = |(shard, (_, verifier)): (usize, &(Owner, Verifier))| {
            writer.add_shard(
                self.shards.waker(shard).clone(),
                verifier.stats().table_bytes,
            )
        };
        let savers = states.iter().enumerate().map(saver).collect();
        let log = self.monitor.log.clone();
        self.threads.spawn("key-tables".into(), Phase::Shards, || {
            writer.run(move || log.status().is_failing());
            Ok(())
        })?;
        Ok(savers)
    }

    fn spawn_shards(
        &mut self,
        states: Vec<(Owner, Verifier)>,
        savers: Vec<Saver>,
        (writers, mut proposers): (Vec<Box<dyn Writer>>, Vec<Proposer>),
        receivers: Vec<Receiver>,
    ) -> io::Result<()> {
        debug_assert!(states.len() == writers.len() && states.len() == receivers.len());
        let monitor = self.monitor.clone();
        let backlog = monitor.settings.load().config.server.backlog;
        let reputations = Arc::new(Reputations::default());
        let huge_pages = HugePages::for_storms_only();
        let mut savers = savers.into_iter();
        let shards = states.into_iter().zip(writers).zip(receivers);
        for (index, (((owner, verifier), log), receiver)) in shards.enumerate() {
            let parts = pipeline::Parts {
                owner: (proposers.pop()).map_or(Stager::Owner(owner), Stager::Proposer),
                verifier,
                saver: savers.next(),
                log,
                registry: monitor.registry.clone(),
                reputations: reputations.clone(),
                prober: monitor.mdns.as_ref().and_then(Mdns::prober),
            };
            let shard = Shard {
                index,
                control: self.shards.clone(),
                sockets: monitor.listeners.udp_of_shard(index)?,
                receiver,
                pipeline: Pipeline::new(parts, backlog),
                send_failures: SendFailures::new(monitor.full_tables.clone()),
                huge_pages: huge_pages.clone(),
            };
            let frontend = self.frontend(&monitor.shard_recorders[index]);
            let run = move || shard.run(&frontend);
            (self.threads).spawn(format!("shard-{index}"), Phase::Shards, run)?;
        }
        Ok(())
    }

    fn spawn_stream_workers(&mut self, use_uring: bool) -> io::Result<()> {
        let monitor = self.monitor.clone();
        for (index, recorder) in monitor.stream_recorders.iter().enumerate() {
            let endpoints = (monitor.listeners.tcp().into_iter())
                .filter(|(role, _)| matches!(role, Role::Plain | Role::Tls))
                .map(|(role, sockets)| TcpEndpoint {
                    sockets,
                    is_tls: role == Role::Tls,
                })
                .collect();
            let worker = Worker {
                frontend: self.frontend(recorder),
                connections: monitor.connections.clone(),
                stop: self.threads.stop_signal(),
            };
            let run = move || worker.run(endpoints, use_uring);
            (self.threads).spawn(format!("stream-{index}"), Phase::Streams, run)?;
        }
        Ok(())
    }

    fn frontend(&self, recorder: &Arc<Recorder>) -> Frontend {
        Frontend {
            intake: self.intake.clone(),
            inboxes: self.inboxes.clone(),
            primary: self.monitor.primary.clone(),
            settings: self.monitor.settings.clone(),
            clock: self.monitor.clock,
            recorder: recorder.clone(),
        }
    }
}
