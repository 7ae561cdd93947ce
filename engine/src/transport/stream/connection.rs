//! One TCP or TLS connection: pipelined requests in, replies out in any order.

use std::net::SocketAddr;
use std::pin::pin;
use std::time::Instant;

use srp_registry::{Refusal, Transport};
use srp_wire::Message;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::sync::watch;
use tokio::time::{sleep_until, timeout};

use super::codec::Codec;
use super::sockets::Stream;
use crate::base::{Count, Topic};
use crate::pipeline::{Client, Disposition, Inboxes, Payload, ReplyTo, Request, WayBack};
use crate::publish::transfer::{self, Outgoing, Served};
use crate::settings::Context;
use crate::transport::Frontend;

const READ_BYTES: usize = 8 << 10;
/// Past either limit the connection is not read until replies have gone out.
const MAX_IN_FLIGHT: usize = 256;
const MAX_QUEUED_BYTES: usize = 64 << 10;

pub(super) struct Connection<'a> {
    frontend: &'a Frontend,
    stop: watch::Receiver<bool>,
    source: SocketAddr,
    codec: Codec,
    in_flight: usize,
    /// Whether the next request can only be judged once no update is in flight.
    awaits_earlier: bool,
    /// When the last request came whole, or the last reply left.
    last_active: Instant,
    /// Since when the peer has owed the rest of a message or handshake.
    incomplete_since: Option<Instant>,
}

/// What became of one message of the stream.
enum Taken {
    Done,
    Answered,
    /// The request is with another thread, which will send the reply.
    InFlight,
    Transfer(Box<transfer::Request>),
}

impl<'a> Connection<'a> {
    pub(super) fn new(
        frontend: &'a Frontend,
        stop: watch::Receiver<bool>,
        source: SocketAddr,
        codec: Codec,
    ) -> Self {
        Self {
            frontend,
            stop,
            source,
            codec,
            in_flight: 0,
            awaits_earlier: false,
            last_active: Instant::now(),
            incomplete_since: None,
        }
    }

    /// Serves until the connection ends, and returns how it ended.
    pub(super) async fn serve(mut self, stream: &impl Stream) -> Count {
        let ending = self
            .exchange_messages(stream)
            .await
            .err()
            .unwrap_or(Count::ConnectionClosed);
        if !matches!(ending, Count::ConnectionSlow) {
            // After a TLS failure this sends the alert.
            self.codec.queue_close_notify();
            let _ = self.flush(stream).await;
        }
        stream.close();
        ending
    }

    async fn exchange_messages(&mut self, stream: &impl Stream) -> Result<(), Count> {
        let (reply_sender, mut replies) = unbounded_channel();
        let mut stop = self.stop.clone();
        // The read lives across turns: dropping one that the kernel has started would lose its bytes.
        let mut read = pin!(stream.read(Vec::with_capacity(READ_BYTES)));
        loop {
            let is_stopping = *stop.borrow_and_update();
            self.awaits_earlier &= self.in_flight > 0;
            // A stop ends the reading. What has been read is still answered, except a transfer.
            if let Some(request) = self.take_requests(&reply_sender)
                && !is_stopping
            {
                self.transfer(request, stream).await?;
            }
            self.flush(stream).await?;
            let has_room = self.has_room();
            if has_room && self.codec.has_message() {
                tokio::task::yield_now().await;
                continue;
            }
            let wants_input = has_room && !is_stopping && !self.codec.peer_has_closed;
            if !wants_input && self.in_flight == 0 {
                return Ok(());
            }
            let (deadline, overdue) = self.deadline(wants_input);
            tokio::select! {
                biased;
                Some(reply) = replies.recv() => {
                    for reply in std::iter::once(reply).chain(std::iter::from_fn(|| replies.try_recv().ok())) {
                        self.codec.queue(&reply);
                        self.in_flight -= 1;
                    }
                    self.last_active = Instant::now();
                }
                // This comes before the read, so that a steady trickle of bytes cannot outlast it.
                () = sleep_until(deadline.into()), if self.in_flight == 0 => return Err(overdue),
                bytes = &mut read, if wants_input => {
                    let mut bytes = bytes.map_err(|_| Count::ConnectionClosed)?;
                    self.codec.receive(&bytes).map_err(|error| self.note_tls_failure(&error))?;
                    bytes.clear();
                    read.set(stream.read(bytes));
                }
                _ = stop.changed(), if !is_stopping => {}
            }
        }
    }

    fn has_room(&self) -> bool {
        self.in_flight < MAX_IN_FLIGHT && !self.awaits_earlier
    }

    /// Sends a whole transfer. The connection's later requests wait for its end.
    async fn transfer(
        &mut self,
        request: Box<transfer::Request>,
        stream: &impl Stream,
    ) -> Result<(), Count> {
        let frontend = self.frontend;
        let mut outgoing = frontend.primary.start(request).await;
        let send = async {
            while !outgoing.is_written() {
                if *self.stop.borrow() {
                    return Err(Count::ConnectionClosed);
                }
                let now = frontend.clock.now();
                self.codec.queue_with(|out| outgoing.write(now.unix, out));
                self.flush(stream).await?;
                // A fast reader never makes the write wait, and other connections share this thread.
                tokio::task::yield_now().await;
            }
            Ok(())
        };
        let sent = timeout(Outgoing::TIME_LIMIT, send).await;
        let sent = sent.unwrap_or(Err(Count::ConnectionSlow));
        outgoing.finish(sent.is_ok(), &frontend.context(&frontend.settings.load()));
        self.last_active = Instant::now();
        sent
    }

    /// When to give up on the peer, and how to count the connection then.
    fn deadline(&mut self, is_reading: bool) -> (Instant, Count) {
        let settings = self.frontend.settings.load();
        self.incomplete_since = (is_reading && self.codec.awaits_more())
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

    /// Takes whole messages while there is room. It stops at a request for a transfer, and returns it.
    fn take_requests(
        &mut self,
        replies: &UnboundedSender<Vec<u8>>,
    ) -> Option<Box<transfer::Request>> {
        if !self.codec.has_message() {
            return None;
        }
        let frontend = self.frontend;
        let settings = frontend.settings.load();
        let cx = frontend.context(&settings);
        let client = Client {
            address: self.source,
            transport: Transport::Stream,
        };
        let received = Instant::now();
        let mut queries = 0;
        let mut transfer = None;
        while transfer.is_none() && self.has_room() && self.codec.queued_bytes() < MAX_QUEUED_BYTES
        {
            let has_earlier = self.in_flight > 0;
            let taken = self.codec.exchange(|message, out| {
                match frontend
                    .intake
                    .receive(message, client, has_earlier, &cx, out)
                {
                    Disposition::Done => Some(Taken::Done),
                    Disposition::Answered => Some(Taken::Answered),
                    Disposition::Lookup(referral) => {
                        referral.hand_over(message, client, WayBack::Stream(replies.clone()));
                        Some(Taken::InFlight)
                    }
                    Disposition::AfterEarlier => {
                        self.awaits_earlier = true;
                        None
                    }
                    Disposition::FromSecondary(layout, shape) => {
                        let query = Message::from_layout(layout, message);
                        Some(
                            frontend
                                .primary
                                .serve(&query, shape, client, &cx, out)
                                .into(),
                        )
                    }
                    Disposition::Update(routed) => {
                        let to = ReplyTo::Stream(client.address, replies.clone());
                        let request =
                            Request::new(routed, Payload::Heap(message.into()), to, received);
                        Some(hand_over(request, &frontend.inboxes, &cx, out))
                    }
                }
            });
            match taken {
                None => break,
                Some(Taken::Done) => {}
                Some(Taken::Answered) => queries += 1,
                Some(Taken::InFlight) => self.in_flight += 1,
                Some(Taken::Transfer(request)) => transfer = Some(request),
            }
            self.last_active = received;
            self.incomplete_since = None;
        }
        cx.recorder.time_queries(received, queries);
        transfer
    }

    async fn flush(&mut self, stream: &impl Stream) -> Result<(), Count> {
        let output = self
            .codec
            .take_output()
            .map_err(|error| self.note_tls_failure(&error))?;
        if !output.is_empty() {
            let limit = self
                .frontend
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
        let settings = self.frontend.settings.load();
        if let Some(suppressed) = self.frontend.context(&settings).may_log(Topic::Connection) {
            // The error is quoted, because it may repeat bytes that the peer sent.
            tracing::info!(source = %self.source, error = ?error.to_string(), suppressed, "TLS failed");
        }
        Count::ConnectionTlsFailed
    }
}

impl From<Served> for Taken {
    fn from(served: Served) -> Self {
        match served {
            Served::Done => Self::Done,
            Served::Answered => Self::Answered,
            Served::Transfer(request) => Self::Transfer(request),
        }
    }
}

/// If the owner's inbox is full, this appends the refusal to `out`.
fn hand_over(request: Request, inboxes: &Inboxes, cx: &Context<'_>, out: &mut Vec<u8>) -> Taken {
    let inbox = &inboxes[inboxes.owner_of(request.route)];
    let refused = inbox.push(request);
    inbox.wake();
    let Some(request) = refused else {
        return Taken::InFlight;
    };
    cx.recorder.count(Count::DroppedBacklogFull);
    request.reply.shape.write_refusal(Refusal::Busy, None, out);
    Taken::Done
}
