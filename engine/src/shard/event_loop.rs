//! A shard's thread: moves packets between its sockets, its pipeline and the other shards.

use std::io;
use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use crossbeam::channel::Sender;
use srp_registry::Transport;

use super::backlog::DEMOTED_PLACES;
use super::{Event, HugePages, Inbox, Pipeline, gathering, shed};
use crate::config::Config;
use crate::context::{Context, Shared};
use crate::intake::{self, Intake};
use crate::metrics::{Count, Recorder};
use crate::network::Diagnosis;
use crate::request::{Payload, Reply, ReplyTo, Request};
use crate::ring::{Buffers, Datagram, Outbox, Receiver};
use crate::storage::Submission;

/// Datagrams read between two batches. Reading is far cheaper than verifying, so
/// reading first lets the engine, and not the kernel, choose what is shed.
const READS_PER_TURN: usize = 2048;
/// Timers do not run during a suspend, but leases do.
const MAX_SLEEP: Duration = Duration::from_secs(1);
/// How often replies that found a send buffer full are tried again.
const SEND_RETRY: Duration = Duration::from_millis(2);

/// A shard's pool: its own backlog, and some for what it hands over. When it runs low, updates are shed.
pub(crate) fn buffers(config: &Config, shards: usize) -> Buffers {
    let backlog = config.server.backlog;
    let demoted = DEMOTED_PLACES.iter().sum::<usize>() * shards.min(8);
    Buffers {
        kept: backlog + demoted + srp_verify::MAX_BATCH * shards,
        message_bytes: config.udp.max_message_bytes,
    }
}

/// Stops the shards in two steps: first none reads any more, then each finishes what it has.
pub(crate) struct Shutdown {
    requested: AtomicBool,
    still_reading: AtomicUsize,
}

impl Shutdown {
    pub(crate) fn new(shards: usize) -> Self {
        Self {
            requested: false.into(),
            still_reading: shards.into(),
        }
    }

    pub(crate) fn request(&self, shared: &Shared) {
        self.requested.store(true, Ordering::Release);
        shared.inboxes.iter().for_each(Inbox::wake);
    }
}

pub(crate) struct Shard {
    pub index: usize,
    pub shared: Arc<Shared>,
    pub recorder: Arc<Recorder>,
    pub shutdown: Arc<Shutdown>,
    pub sockets: Vec<UdpSocket>,
    pub diagnosis: Diagnosis,
    pub receiver: Receiver,
    pub pipeline: Pipeline,
    pub huge_pages: HugePages,
    /// `None` when ephemeral with no transfers.
    pub storage: Option<Sender<Submission>>,
}

impl Shard {
    /// Serves until the shutdown is through.
    pub(crate) fn run(mut self) -> io::Result<()> {
        let (shared, recorder) = (self.shared.clone(), self.recorder.clone());
        let (inbox, mut outbox) = (&shared.inboxes[self.index], Outbox::default());
        let mut datagrams = Vec::new();
        let mut handed_to = vec![false; shared.inboxes.len()];
        let (mut is_reading, mut more) = (true, false);
        gathering::sharpen_timers();
        loop {
            if is_reading && self.shutdown.requested.load(Ordering::Acquire) {
                is_reading = false;
                self.shutdown.still_reading.fetch_sub(1, Ordering::Release);
            }
            let timeout = if more {
                Duration::ZERO
            } else if outbox.has_delayed() {
                self.prepare_to_sleep(inbox, is_reading).min(SEND_RETRY)
            } else {
                self.prepare_to_sleep(inbox, is_reading)
            };
            more = self.receiver.receive(
                &self.sockets,
                inbox.waker(),
                timeout,
                &mut datagrams,
                &mut outbox.lost,
            )?;
            inbox.awake();

            let settings = shared.settings.load();
            let cx = Context {
                shared: &shared,
                settings: &settings,
                recorder: &recorder,
                now: shared.clock.now(),
            };
            let (began, mut read, mut queries) = (Instant::now(), 0, 0);
            while !datagrams.is_empty() {
                read += datagrams.len();
                if is_reading {
                    queries += self.take_in(&mut datagrams, &mut handed_to, &cx, &mut outbox);
                }
                datagrams.clear();
                if more && read < READS_PER_TURN {
                    more = self.receiver.receive(
                        &self.sockets,
                        inbox.waker(),
                        Duration::ZERO,
                        &mut datagrams,
                        &mut outbox.lost,
                    )?;
                }
            }
            // Read before the inbox is emptied: once it is 0, nothing more can be handed over.
            let nobody_reads = self.shutdown.still_reading.load(Ordering::Acquire) == 0;
            self.work(inbox, &cx, &mut outbox)?;
            if nobody_reads && self.pipeline.is_drained() && !outbox.has_delayed() {
                return Ok(());
            }
            let interval = Duration::from_micros(settings.config.udp.gather_micros);
            if !more
                && !self.pipeline.is_behind()
                && let Some(nap) = gathering::nap(queries, began.elapsed(), interval)
            {
                std::thread::sleep(nap);
            }
        }
    }

    /// How long the shard may wait for packets. A quiet moment goes to the verifier's tables first.
    fn prepare_to_sleep(&mut self, inbox: &Inbox, is_reading: bool) -> Duration {
        let now = || self.shared.clock.read().engine;
        let timeout = match self.pipeline.next_work() {
            Some(0) => return Duration::ZERO,
            _ if !is_reading => Duration::from_millis(1),
            Some(due) => Duration::from_millis(due.saturating_sub(now())).min(MAX_SLEEP),
            None => MAX_SLEEP,
        };
        if is_reading && self.pipeline.verifier().has_idle_work() {
            self.pipeline.verifier().do_idle_work();
            return Duration::ZERO;
        }
        let is_told_to_stop = || is_reading && self.shutdown.requested.load(Ordering::Acquire);
        if inbox.may_sleep(is_told_to_stop) {
            timeout
        } else {
            Duration::ZERO
        }
    }

    /// Answers the queries of one burst, and hands each update to its owner. Returns how many it answered.
    fn take_in(
        &mut self,
        datagrams: &mut Vec<Datagram>,
        handed_to: &mut [bool],
        cx: &Context<'_>,
        outbox: &mut Outbox,
    ) -> u64 {
        let (received, mut queries) = (Instant::now(), 0);
        if datagrams.len() > 1 {
            intake::warm_for_queries(cx, datagrams.iter().map(|datagram| datagram.packet.bytes()));
        }
        for Datagram {
            packet,
            path,
            is_cut,
            buffers_are_low,
        } in datagrams.drain(..)
        {
            let intake = outbox.push(path, |out| match is_cut {
                true => intake::receive_oversized(cx, packet.bytes(), path.source(), out),
                false => intake::receive(cx, packet.bytes(), path.source(), Transport::Udp, out),
            });
            let Intake::Update {
                layout,
                shape,
                route,
            } = intake
            else {
                queries += u64::from(matches!(intake, Intake::Answered));
                continue;
            };
            let reply = Reply {
                to: ReplyTo::Udp(path),
                shape,
                received,
            };
            let request = Request {
                payload: Payload::Packet(packet),
                layout,
                route,
                reply,
            };
            let owner = cx.shared.owner_of(route);
            if buffers_are_low {
                shed(&request.reply, Count::DroppedBacklogFull, cx, outbox);
            } else if owner == self.index {
                self.pipeline.enqueue(request, cx, outbox);
            } else if let Err(request) = cx.shared.inboxes[owner].requests.push(request) {
                shed(&request.reply, Count::DroppedBacklogFull, cx, outbox);
            } else {
                handed_to[owner] = true;
            }
        }
        for (inbox, was_handed_work) in cx.shared.inboxes.iter().zip(handed_to) {
            if std::mem::take(was_handed_work) {
                inbox.wake();
            }
        }
        cx.recorder.time_queries(received, queries);
        self.flush(outbox, cx);
        queries
    }

    fn work(&mut self, inbox: &Inbox, cx: &Context<'_>, outbox: &mut Outbox) -> io::Result<()> {
        for request in std::iter::from_fn(|| inbox.requests.pop()).take(inbox.requests.capacity()) {
            self.pipeline.enqueue(request, cx, outbox);
        }
        while let Some(event) = inbox.events.pop() {
            match event {
                Event::Rebound { listener, socket } => {
                    self.receiver.replace(listener)?;
                    self.sockets[listener] = socket;
                }
                event => self.pipeline.handle(event, cx, outbox),
            }
        }
        // What the disk has confirmed should not wait for the next batch.
        self.pipeline.record_latencies(cx);
        self.flush(outbox, cx);
        self.pipeline.step(cx, outbox);
        self.huge_pages
            .note(self.pipeline.is_behind(), cx.now.engine);
        let submission = self.pipeline.take_submission(self.index);
        if let (Some(storage), Some(submission)) = (&self.storage, submission) {
            // The storage thread outlives every shard.
            let _ = storage.send(submission);
        }
        self.flush(outbox, cx);
        Ok(())
    }

    fn flush(&mut self, outbox: &mut Outbox, cx: &Context<'_>) {
        outbox.flush(&self.sockets);
        for lost in outbox.lost.drain(..) {
            let cause = (self.diagnosis).cause(&lost, &cx.shared.full_tables, cx.now.engine);
            cx.recorder
                .add(Count::DroppedUnsendable, lost.replies as u64);
            cx.recorder.add(cause, lost.replies as u64);
            if let Some(suppressed) = cx.may_log(&cx.shared.log.unsendable) {
                let error = io::Error::from_raw_os_error(lost.errno);
                tracing::warn!(peer = %lost.peer, cause = %cause.label(), suppressed, "a reply could not be sent: {error}");
            }
        }
    }
}
