//! A thread that accepts connections and serves them. It answers queries itself.

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use rustls::ServerConnection;
use tokio::sync::{mpsc, watch};
use tokio::task::{LocalSet, spawn_local};

use super::Connections;
use super::channel::Channel;
use super::connection::Connection;
use super::sockets::Listener;
use crate::config::Settings;
use crate::context::{Context, Shared};
use crate::metrics::{Count, Recorder};
use crate::network::{self, TcpFeed};

/// At a stop, how long peers get to take their last replies.
const STOP_GRACE: Duration = Duration::from_secs(3);
/// Each connection has at most a read and a write with the kernel; more wait for the next submission.
const RING_ENTRIES: u32 = 256;

pub(crate) struct Worker {
    pub shared: Arc<Shared>,
    pub recorder: Arc<Recorder>,
    pub connections: Arc<Connections>,
    pub stop: watch::Receiver<bool>,
}

impl Worker {
    /// Serves until told to stop. Each listener comes with whether it speaks TLS.
    pub(crate) fn run(self, listeners: Vec<(TcpFeed, bool)>, use_uring: bool) -> io::Result<()> {
        if use_uring {
            match tokio_uring::Runtime::new(tokio_uring::builder().entries(RING_ENTRIES)) {
                Ok(runtime) => {
                    return runtime
                        .block_on(self.serve::<tokio_uring::net::TcpListener>(listeners));
                }
                Err(error) => tracing::warn!(
                    "TCP and TLS run on epoll, because their ring could not be set up: {error}"
                ),
            }
        }
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        LocalSet::new().block_on(&runtime, self.serve::<tokio::net::TcpListener>(listeners))
    }

    pub(super) fn context<'a>(&'a self, settings: &'a Settings) -> Context<'a> {
        Context {
            shared: &self.shared,
            settings,
            recorder: &self.recorder,
            now: self.shared.clock.now(),
        }
    }

    async fn serve<L: Listener>(self, listeners: Vec<(TcpFeed, bool)>) -> io::Result<()> {
        let worker = Rc::new(self);
        // Nothing is sent on it; it closes when the last connection has ended.
        let (alive, mut all_ended) = mpsc::channel::<()>(1);
        let mut acceptors = Vec::new();
        for (feed, is_tls) in listeners {
            let (worker, alive) = (worker.clone(), alive.clone());
            let accept =
                move |listener| worker.clone().accept::<L>(listener, is_tls, alive.clone());
            acceptors.push(spawn_local(network::follow(feed, accept)));
        }
        let _ = worker.stop.clone().wait_for(|&stop| stop).await;
        acceptors.iter().for_each(|acceptor| acceptor.abort());
        drop(alive);
        let _ = tokio::time::timeout(STOP_GRACE, all_ended.recv()).await;
        Ok(())
    }

    async fn accept<L: Listener>(
        self: Rc<Self>,
        listener: TcpListener,
        is_tls: bool,
        alive: mpsc::Sender<()>,
    ) -> io::Result<()> {
        let listener = L::adopt(listener)?;
        loop {
            let (stream, mut source) = match listener.accept().await {
                Ok(accepted) => accepted,
                Err(error) => {
                    self.warn(None, &format!("cannot accept a connection: {error}; raise the limit on open files, or lower tcp.max_connections"));
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            source.set_ip(source.ip().to_canonical());
            let settings = self.shared.settings.load();
            let place = match self.connections.admit(source.ip(), &settings.config.tcp) {
                Ok(place) => place,
                Err(limit) => {
                    self.recorder.count(Count::ConnectionOverLimit);
                    self.warn(
                        Some(source),
                        &format!("connection refused: {limit} is reached"),
                    );
                    continue;
                }
            };
            let tls = settings
                .tls
                .as_ref()
                .filter(|_| is_tls)
                .and_then(|identity| ServerConnection::new(identity.server.clone()).ok());
            if is_tls != tls.is_some() {
                self.recorder.count(Count::ConnectionTlsFailed);
                continue;
            }
            let (worker, alive) = (self.clone(), alive.clone());
            spawn_local(async move {
                let ending = Connection::new(&worker, source, Channel::new(tls.map(Box::new)))
                    .serve(&stream)
                    .await;
                worker.recorder.count(ending);
                drop((place, alive));
            });
        }
    }

    fn warn(&self, source: Option<SocketAddr>, message: &str) {
        if let Some(suppressed) = self
            .context(&self.shared.settings.load())
            .may_log(&self.shared.log.connections)
        {
            tracing::warn!(
                source = source.map(tracing::field::display),
                suppressed,
                "{message}"
            );
        }
    }
}
