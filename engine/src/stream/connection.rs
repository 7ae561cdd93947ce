//! One TCP or TLS connection: pipelined requests in, replies out in any order.

use std::net::SocketAddr;
use std::pin::pin;
use std::time::Instant;

use srp_registry::{Refusal, Transport};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::time::{sleep_until, timeout};

use super::Worker;
use super::channel::Channel;
use super::sockets::Stream;
use crate::context::Context;
use crate::intake::{self, Intake};
use crate::metrics::Count;
use crate::request::{Payload, Reply, ReplyTo, Request};
use crate::transfer::{self, Outgoing};

const READ_BYTES: usize = 8 << 10;
/// Past either limit the connection is not read until replies have gone out.
const MAX_UPDATES_IN_FLIGHT: usize = 256;
const MAX_QUEUED_BYTES: usize = 64 << 10;

pub(super) struct Connection<'a> {
    worker: &'a Worker,
    source: SocketAddr,
    channel: Channel,
    in_flight: usize,
    /// Whether the next request can only be judged once no update is in flight.
    awaits_earlier: bool,
    /// When the last request came whole, or the last reply left.
    last_active: Instant,
    /// Since when the peer has owed the rest of a message or handshake.
    incomplete_since: Option<Instant>,
}

impl<'a> Connection<'a> {
    pub(super) fn new(worker: &'a Worker, source: SocketAddr, channel: Channel) -> Self {
        Self {
            worker,
            source,
            channel,
            in_flight: 0,
            awaits_earlier: false,
            last_active: Instant::now(),
            incomplete_since: None,
        }
    }

    /// Serves until the connection ends, and says how it did.
    pub(super) async fn serve(mut self, stream: &impl Stream) -> Count {
        let ending = self
            .converse(stream)
            .await
            .err()
            .unwrap_or(Count::ConnectionClosed);
        if !matches!(ending, Count::ConnectionSlow) {
            // After a TLS failure this sends the alert.
            self.channel.say_goodbye();
            let _ = self.flush(stream).await;
        }
        stream.close();
        ending
    }

    async fn converse(&mut self, stream: &impl Stream) -> Result<(), Count> {
        let (reply_sender, mut replies) = unbounded_channel();
        let mut stop = self.worker.stop.clone();
        // The read lives across turns: dropping one that the kernel has started would lose its bytes.
        let mut read = pin!(stream.read(Vec::with_capacity(READ_BYTES)));
        loop {
            let is_stopping = *stop.borrow_and_update();
            self.awaits_earlier &= self.in_flight > 0;
            // A stop ends the reading. What has been read is still answered, transfers aside.
            if let Some(request) = self.take_requests(&reply_sender)
                && !is_stopping
            {
                self.transfer(request, stream).await?;
            }
            self.flush(stream).await?;
            let has_room = self.has_room();
            if has_room && self.channel.has_message() {
                tokio::task::yield_now().await;
                continue;
            }
            let wants_input = has_room && !is_stopping && !self.channel.peer_has_closed;
            if !wants_input && self.in_flight == 0 {
                return Ok(());
            }
            let (deadline, overdue) = self.deadline(wants_input);
            tokio::select! {
                biased;
                Some(reply) = replies.recv() => {
                    for reply in std::iter::once(reply).chain(std::iter::from_fn(|| replies.try_recv().ok())) {
                        self.channel.queue(&reply);
                        self.in_flight -= 1;
                    }
                    self.last_active = Instant::now();
                }
                // Before the read, so that a steady trickle of bytes cannot outlast it.
                () = sleep_until(deadline.into()), if self.in_flight == 0 => return Err(overdue),
                bytes = &mut read, if wants_input => {
                    let mut bytes = bytes.map_err(|_| Count::ConnectionClosed)?;
                    self.channel.feed(&bytes).map_err(|error| self.note_tls_failure(&error))?;
                    bytes.clear();
                    read.set(stream.read(bytes));
                }
                _ = stop.changed(), if !is_stopping => {}
            }
        }
    }

    fn has_room(&self) -> bool {
        self.in_flight < MAX_UPDATES_IN_FLIGHT && !self.awaits_earlier
    }

    /// Sends a whole transfer. The connection's later requests wait for its end.
    async fn transfer(
        &mut self,
        request: Box<transfer::Request>,
        stream: &impl Stream,
    ) -> Result<(), Count> {
        let worker = self.worker;
        let mut outgoing = Outgoing::start(request, &worker.shared).await;
        let send = async {
            while !outgoing.is_written() {
                if *worker.stop.borrow() {
                    return Err(Count::ConnectionClosed);
                }
                let now = worker.shared.clock.now();
                self.channel.queue_with(|out| outgoing.write(now.unix, out));
                self.flush(stream).await?;
                // A fast reader never makes the write wait, and other connections share this thread.
                tokio::task::yield_now().await;
            }
            Ok(())
        };
        let sent = timeout(Outgoing::TIME_LIMIT, send).await;
        let sent = sent.unwrap_or(Err(Count::ConnectionSlow));
        outgoing.finish(
            sent.is_ok(),
            &worker.context(&worker.shared.settings.load()),
        );
        self.last_active = Instant::now();
        sent
    }

    /// When to give up on the peer, and what to call it.
    fn deadline(&mut self, is_reading: bool) -> (Instant, Count) {
        let settings = self.worker.shared.settings.load();
        self.incomplete_since = (is_reading && self.channel.awaits_more())
            .then(|| self.incomplete_since.unwrap_or_else(Instant::now));
        match self.incomplete_since {
            Some(since) => (
                since + settings.config.tcp.io_timeout.duration(),
                Count::ConnectionSlow,
            ),
            None => (
                self.last_active + settings.config.tcp.idle_timeout.duration(),
                Count::ConnectionIdle,
            ),
        }
    }

    /// Stops at a request for a transfer, and returns it.
    fn take_requests(
        &mut self,
        replies: &UnboundedSender<Vec<u8>>,
    ) -> Option<Box<transfer::Request>> {
        if !self.channel.has_message() {
            return None;
        }
        let mut transfer = None;
        let settings = self.worker.shared.settings.load();
        let cx = self.worker.context(&settings);
        let (received, source, mut queries) = (Instant::now(), self.source, 0);
        while transfer.is_none()
            && self.has_room()
            && self.channel.queued_bytes() < MAX_QUEUED_BYTES
        {
            let taken = self.channel.exchange(|message, out| {
                let has_earlier = self.in_flight > 0;
                match intake::receive_in_turn(
                    &cx,
                    message,
                    source,
                    Transport::Stream,
                    has_earlier,
                    out,
                ) {
                    Intake::Done => {}
                    Intake::Answered => queries += 1,
                    Intake::Transfer(request) => transfer = Some(request),
                    Intake::AfterEarlier => {
                        self.awaits_earlier = true;
                        return None;
                    }
                    Intake::Update {
                        layout,
                        shape,
                        route,
                    } => {
                        let reply = Reply {
                            to: ReplyTo::Stream(source, replies.clone()),
                            shape,
                            received,
                        };
                        let request = Request {
                            payload: Payload::Heap(message.into()),
                            layout,
                            route,
                            reply,
                        };
                        return Some(hand_over(request, &cx, out));
                    }
                }
                Some(false)
            });
            let Some(is_in_flight) = taken else { break };
            self.in_flight += usize::from(is_in_flight);
            (self.last_active, self.incomplete_since) = (received, None);
        }
        cx.recorder.time_queries(received, queries);
        transfer
    }

    async fn flush(&mut self, stream: &impl Stream) -> Result<(), Count> {
        let output = self
            .channel
            .take_output()
            .map_err(|error| self.note_tls_failure(&error))?;
        if !output.is_empty() {
            let limit = self
                .worker
                .shared
                .settings
                .load()
                .config
                .tcp
                .io_timeout
                .duration();
            let written = timeout(limit, stream.write_all(output))
                .await
                .map_err(|_| Count::ConnectionSlow)?;
            written.map_err(|_| Count::ConnectionClosed)?;
        }
        Ok(())
    }

    fn note_tls_failure(&self, error: &std::io::Error) -> Count {
        let settings = self.worker.shared.settings.load();
        if let Some(suppressed) = self
            .worker
            .context(&settings)
            .may_log(&self.worker.shared.log.connections)
        {
            // Quoted, because the error may repeat bytes that the peer sent.
            tracing::info!(source = %self.source, error = ?error.to_string(), suppressed, "TLS failed");
        }
        Count::ConnectionTlsFailed
    }
}

/// Returns whether the owner took the update. If not, the reply is in `out`.
fn hand_over(request: Request, cx: &Context<'_>, out: &mut Vec<u8>) -> bool {
    let inbox = &cx.shared.inboxes[cx.shared.owner_of(request.route)];
    let refused = inbox.requests.push(request).err();
    inbox.wake();
    if let Some(request) = &refused {
        cx.recorder.count(Count::DroppedBacklogFull);
        request.reply.shape.write_refusal(Refusal::Busy, None, out);
    }
    refused.is_none()
}
