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
use super::codec::Codec;
use super::connection::Connection;
use super::sockets::Listener;
use crate::base::{Count, Topic};
use crate::transport::Frontend;
use crate::transport::network::{self, TcpWatch};

/// At a stop, how long peers get to take their last replies.
const STOP_GRACE: Duration = Duration::from_secs(3);
/// Each connection has at most a read and a write with the kernel; more wait for the next submission.
const RING_ENTRIES: u32 = 256;

pub(crate) struct Worker {
    pub frontend: Frontend,
    pub connections: Arc<Connections>,
    pub stop: watch::Receiver<bool>,
}

/// One listening address.
pub(crate) struct TcpEndpoint {
    pub sockets: TcpWatch,
    pub is_tls: bool,
}

impl Worker {
    /// Serves until `stop` turns true.
    pub(crate) fn run(self, listeners: Vec<TcpEndpoint>, use_uring: bool) -> io::Result<()> {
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

    async fn serve<L: Listener>(self, listeners: Vec<TcpEndpoint>) -> io::Result<()> {
        let worker = Rc::new(self);
        // Nothing is sent on this channel. It closes when the last connection has ended.
        let (alive, mut all_ended) = mpsc::channel::<()>(1);
        let mut acceptors = Vec::new();
        for TcpEndpoint { sockets, is_tls } in listeners {
            let worker = worker.clone();
            let alive = alive.clone();
            let accept =
                move |listener| worker.clone().accept::<L>(listener, is_tls, alive.clone());
            acceptors.push(spawn_local(network::follow(sockets, accept)));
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
            let settings = self.frontend.settings.load();
            let permit = match self.connections.admit(source.ip(), &settings.config.tcp) {
                Ok(permit) => permit,
                Err(limit) => {
                    self.frontend.recorder.count(Count::ConnectionOverLimit);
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
                self.frontend.recorder.count(Count::ConnectionTlsFailed);
                continue;
            }
            let worker = self.clone();
            let alive = alive.clone();
            spawn_local(async move {
                let ending = Connection::new(
                    &worker.frontend,
                    worker.stop.clone(),
                    source,
                    Codec::new(tls.map(Box::new)),
                )
                .serve(&stream)
                .await;
                worker.frontend.recorder.count(ending);
                drop((permit, alive));
            });
        }
    }

    fn warn(&self, source: Option<SocketAddr>, message: &str) {
        let settings = self.frontend.settings.load();
        if let Some(suppressed) = self.frontend.context(&settings).may_log(Topic::Connection) {
            tracing::warn!(
                source = source.map(tracing::field::display),
                suppressed,
                "{message}"
            );
        }
    }
}
