//! Keeps the engine's threads, hears of one that fails, and stops them in the right order.

use std::io;
use std::thread::{self, JoinHandle};

use tokio::sync::{mpsc, watch};

use crate::transport::udp::ShardControl;

/// When a thread stops.
pub(super) enum Phase {
    /// All but the shards and the log stop first, because their last replies still need the shards.
    Streams,
    /// The shards stop next. The log's thread ends by itself once they have.
    Shards,
}

pub(super) struct Threads {
    stop_streams: watch::Sender<bool>,
    streams: Vec<JoinHandle<()>>,
    shards: Vec<JoinHandle<()>>,
    report_failure: mpsc::Sender<io::Error>,
    failures: mpsc::Receiver<io::Error>,
}

impl Default for Threads {
    fn default() -> Self {
        let (report_failure, failures) = mpsc::channel(1);
        Self {
            stop_streams: watch::Sender::new(false),
            streams: Vec::new(),
            shards: Vec::new(),
            report_failure,
            failures,
        }
    }
}

impl Threads {
    /// It turns true when the threads of [`Phase::Streams`] must stop.
    pub(super) fn stop_signal(&self) -> watch::Receiver<bool> {
        self.stop_streams.subscribe()
    }

    pub(super) fn spawn(
        &mut self,
        name: String,
        phase: Phase,
        run: impl FnOnce() -> io::Result<()> + Send + 'static,
    ) -> io::Result<()> {
        let report = self.report_failure.clone();
        let handle = thread::Builder::new().name(name.clone()).spawn(move || {
            if let Err(error) = run() {
                let named = io::Error::new(error.kind(), format!("thread {name}: {error}"));
                let _ = report.try_send(named);
            }
        })?;
        match phase {
            Phase::Streams => self.streams.push(handle),
            Phase::Shards => self.shards.push(handle),
        }
        Ok(())
    }

    /// Completes if a thread ends with an error.
    pub(super) async fn failure(&mut self) -> io::Error {
        let failure = self.failures.recv().await;
        failure.unwrap_or_else(|| io::ErrorKind::Other.into())
    }

    pub(super) fn stop(mut self, shards: &ShardControl) -> io::Result<()> {
        self.stop_streams.send_replace(true);
        self.streams.drain(..).for_each(|thread| _ = thread.join());
        shards.request_stop();
        self.shards.drain(..).for_each(|thread| _ = thread.join());
        self.failures.try_recv().map_or(Ok(()), Err)
    }
}
