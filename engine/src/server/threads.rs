//! Starts the shards, the stream workers and the committer, and stops them in the right order.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use srp_store::Store;
use tokio::sync::{mpsc, watch};

use crate::context::Shared;
use crate::metrics::{Monitor, Recorder};
use crate::network::{Diagnosis, Listeners, Role};
use crate::ring::Receiver;
use crate::shard::{HugePages, Pipeline, Shard, Shutdown};
use crate::storage::{Committer, Sequencer, State};
use crate::stream::{Connections, Worker};
use crate::transfer;

/// Stream workers verify nothing, so one keeps several shards busy.
const SHARDS_PER_STREAM_WORKER: usize = 4;

pub(super) struct Threads {
    shared: Arc<Shared>,
    shutdown: Arc<Shutdown>,
    stop_streams: watch::Sender<bool>,
    /// The stream workers, and the thread of the transfers that they send.
    streams: Vec<JoinHandle<()>>,
    /// The shards, then the committer, which ends when they have.
    others: Vec<JoinHandle<()>>,
    failures: (mpsc::Sender<io::Error>, mpsc::Receiver<io::Error>),
}

impl Threads {
    pub(super) fn start(
        shared: Arc<Shared>,
        state: State,
        store: Option<Store>,
        state_dir: Option<PathBuf>,
        listeners: Listeners,
        receivers: Vec<Receiver>,
    ) -> io::Result<(Self, Arc<Monitor>)> {
        let shards = receivers.len();
        let use_uring = matches!(receivers.first(), Some(Receiver::Uring(_)));
        let monitor = Arc::new(Monitor {
            shared: shared.clone(),
            recorders: (0..shards + shards.div_ceil(SHARDS_PER_STREAM_WORKER))
                .map(|_| Arc::new(Recorder::default()))
                .collect(),
            listeners,
            connections: Arc::new(Connections::default()),
            state_dir,
            io: if use_uring { "io_uring" } else { "portable" },
            verifier: state
                .shards
                .first()
                .map_or("", |(_, verifier)| verifier.name()),
        });
        let mut threads = Self {
            shared: shared.clone(),
            shutdown: Arc::new(Shutdown::new(shards)),
            stop_streams: watch::Sender::new(false),
            streams: Vec::new(),
            others: Vec::new(),
            failures: mpsc::channel(1),
        };

        let (submit, submissions) = crossbeam::channel::unbounded();
        if shared.transfers.is_some() {
            // Before any shard runs, the hosts are those of one moment.
            let (hosts, listening) = (shared.registry.hosts(), monitor.listeners.endpoints().plain);
            let (shared, stop) = (shared.clone(), threads.stop_streams.subscribe());
            let mirror = move || transfer::run(&shared, hosts, listening, stop);
            threads
                .streams
                .push(threads.spawn("transfer".into(), mirror)?);
        }
        let mut committer = store.map(|store| Committer::new(store, shared.clone(), state.resumed));
        if let Some(committer) = &mut committer {
            committer.start(shared.clock.read());
        }
        let sequencer = (committer.is_none() && shared.orders_changes())
            .then(|| Sequencer::start(shared.clone()));

        let backlog = shared.settings.load().config.server.backlog;
        let huge_pages = HugePages::for_storms_only();
        for (index, ((owner, verifier), receiver)) in
            state.shards.into_iter().zip(receivers).enumerate()
        {
            let shard = Shard {
                index,
                shared: shared.clone(),
                recorder: monitor.recorders[index].clone(),
                shutdown: threads.shutdown.clone(),
                sockets: monitor.listeners.udp_of_shard(index)?,
                diagnosis: Diagnosis::default(),
                receiver,
                pipeline: Pipeline::new(owner, verifier, backlog),
                huge_pages: huge_pages.clone(),
                storage: shared.orders_changes().then(|| submit.clone()),
            };
            threads
                .others
                .push(threads.spawn(format!("shard-{index}"), move || shard.run())?);
        }
        if shared.orders_changes() {
            let commit = move || {
                if let Some(committer) = committer {
                    committer.run(&submissions);
                } else if let Some(sequencer) = sequencer {
                    sequencer.run(&submissions);
                }
                Ok(())
            };
            threads
                .others
                .push(threads.spawn("storage".into(), commit)?);
        }

        for (index, recorder) in monitor.recorders.iter().skip(shards).enumerate() {
            let listeners = (monitor.listeners.tcp().into_iter())
                .filter(|(role, _)| *role != Role::Metrics)
                .map(|(role, feed)| (feed, role == Role::Tls))
                .collect();
            let worker = Worker {
                shared: shared.clone(),
                recorder: recorder.clone(),
                connections: monitor.connections.clone(),
                stop: threads.stop_streams.subscribe(),
            };
            threads
                .streams
                .push(threads.spawn(format!("stream-{index}"), move || {
                    worker.run(listeners, use_uring)
                })?);
        }
        Ok((threads, monitor))
    }

    /// Completes if a thread ends with an error.
    pub(super) async fn failure(&mut self) -> io::Error {
        self.failures
            .1
            .recv()
            .await
            .unwrap_or_else(|| io::ErrorKind::Other.into())
    }

    /// Streams go first, because their last updates still need the shards, and those the committer.
    pub(super) fn stop(mut self) -> io::Result<()> {
        self.stop_streams.send_replace(true);
        self.streams.drain(..).for_each(|thread| _ = thread.join());
        self.shutdown.request(&self.shared);
        self.others.drain(..).for_each(|thread| _ = thread.join());
        self.failures.1.try_recv().map_or(Ok(()), Err)
    }

    fn spawn(
        &self,
        name: String,
        run: impl FnOnce() -> io::Result<()> + Send + 'static,
    ) -> io::Result<JoinHandle<()>> {
        let failures = self.failures.0.clone();
        thread::Builder::new().name(name.clone()).spawn(move || {
            if let Err(error) = run() {
                let _ = failures.try_send(io::Error::new(
                    error.kind(),
                    format!("thread {name}: {error}"),
                ));
            }
        })
    }
}
