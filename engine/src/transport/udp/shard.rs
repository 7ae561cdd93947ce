//! A shard's event loop. It moves packets between its sockets, its pipeline and the other shards.

use std::io;
use std::net::UdpSocket;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use srp_registry::{Millis, Transport};
use srp_wire::Message;

use super::calm::Calm;
use super::turns::TurnMeter;
use super::{HugePages, SendFailures, ShardControl, gathering};
use crate::base::Count;
use crate::base::clock::Clock;
use crate::pipeline::{
    Client, Disposition, Intake, Payload, Pipeline, ReplyTo, Request, WayBack, shed,
};
use crate::publish::transfer::Served;
use crate::ring::{Datagram, Outbox, Receiver};
use crate::settings::Context;
use crate::transport::Frontend;

/// A shard reads this many datagrams between two batches. Reading is far cheaper than verifying,
/// so reading first lets the engine, and not the kernel, choose what is shed.
const READS_PER_TURN: usize = 2048;
/// Timers stand still during a suspend and leases do not, so no sleep is longer than this.
const MAX_SLEEP: Duration = Duration::from_secs(1);
/// How often replies that found a send buffer full are tried again.
const SEND_RETRY: Duration = Duration::from_millis(2);
/// How often a stopping shard looks whether the others have stopped reading.
const STOP_POLL: Duration = Duration::from_millis(1);

pub(crate) struct Shard {
    pub index: usize,
    pub control: Arc<ShardControl>,
    /// One for each listener.
    pub sockets: Vec<UdpSocket>,
    pub receiver: Receiver,
    pub pipeline: Pipeline,
    pub send_failures: SendFailures,
    pub huge_pages: HugePages,
}

/// What the event loop keeps from one turn to the next.
struct Turn {
    datagrams: Vec<Datagram>,
    outbox: Outbox,
    /// For each shard, whether this burst has put an update into its inbox.
    must_wake: Vec<bool>,
    /// It turns false at a stop. Datagrams are then read and dropped.
    is_reading: bool,
    /// Whether the sockets may hold more datagrams.
    has_more: bool,
    meter: TurnMeter,
    calm: Calm,
}

impl Shard {
    /// Serves until a stop is requested and every update has had its reply.
    pub(crate) fn run(mut self, frontend: &Frontend) -> io::Result<()> {
        let turn = &mut Turn {
            datagrams: Vec::new(),
            outbox: Outbox::default(),
            must_wake: vec![false; frontend.inboxes.len()],
            is_reading: true,
            has_more: false,
            meter: TurnMeter::start(),
            calm: Calm::default(),
        };
        gathering::sharpen_timers();
        loop {
            if turn.is_reading && self.control.is_stop_requested() {
                turn.is_reading = false;
                self.control.note_reading_ended();
            }
            let timeout = self.prepare_to_sleep(turn, frontend.clock);
            self.receive(turn, timeout, frontend)?;
            self.control.waker(self.index).mark_awake();

            let settings = frontend.settings.load();
            let cx = frontend.context(&settings);
            let began = Instant::now();
            let queries = self.read_bursts(turn, frontend, &cx)?;
            // This is read before the inbox is emptied, so that no update can come after it.
            let is_last_work = self.control.has_all_reading_ended();
            self.take_new_sockets()?;
            self.run_pipeline(&mut turn.outbox, frontend, &cx);
            if self.pipeline.is_behind() {
                turn.calm.note_behind(cx.now.engine);
                self.control.note_behind();
            }
            if is_last_work && self.pipeline.is_drained() && !turn.outbox.has_delayed() {
                return Ok(());
            }
            let interval = Duration::from_micros(settings.config.udp.gather_micros);
            if !turn.has_more
                && !self.pipeline.is_behind()
                && let Some(nap) = gathering::nap(queries, began.elapsed(), interval)
            {
                std::thread::sleep(nap);
            }
        }
    }

    /// Returns how long the shard may wait for packets. A quiet moment goes to idle work first.
    fn prepare_to_sleep(&mut self, turn: &mut Turn, clock: Clock) -> Duration {
        if turn.has_more {
            return Duration::ZERO;
        }
        let now = clock.lease_time();
        let timeout = match self.pipeline.next_work(now) {
            Some(0) => return Duration::ZERO,
            _ if !turn.is_reading => STOP_POLL,
            Some(due) => Duration::from_millis(due.saturating_sub(now)).min(MAX_SLEEP),
            None => MAX_SLEEP,
        };
        let has_worked = turn.is_reading && self.do_idle_work(&mut turn.calm, now);
        if has_worked || !self.control.waker(self.index).may_sleep() {
            Duration::ZERO
        } else if turn.outbox.has_delayed() {
            timeout.min(SEND_RETRY)
        } else {
            timeout
        }
    }

    /// Returns whether there was any.
    fn do_idle_work(&mut self, calm: &mut Calm, now: Millis) -> bool {
        if calm.take_return(now) {
            self.pipeline.release_queues();
            self.receiver.begin_release();
            return true;
        }
        self.pipeline.do_idle_work(now) || self.receiver.release_some()
    }

    fn receive(
        &mut self,
        turn: &mut Turn,
        timeout: Duration,
        frontend: &Frontend,
    ) -> io::Result<()> {
        if let Some(cpu) = turn.meter.end_turn() {
            frontend.recorder.note_turn(cpu);
        }
        turn.has_more = self.receiver.receive(
            &self.sockets,
            self.control.waker(self.index).as_fd(),
            timeout,
            &mut turn.datagrams,
            &mut turn.outbox.lost,
        )?;
        Ok(())
    }

    /// Handles the burst that has been received, and any that follow at once. Returns how many queries it answered.
    fn read_bursts(
        &mut self,
        turn: &mut Turn,
        frontend: &Frontend,
        cx: &Context<'_>,
    ) -> io::Result<u64> {
        let mut read = 0;
        let mut queries = 0;
        while !turn.datagrams.is_empty() {
            read += turn.datagrams.len();
            if turn.is_reading {
                queries += self.handle_burst(turn, frontend, cx);
            }
            turn.datagrams.clear();
            if turn.has_more && read < READS_PER_TURN {
                self.receive(turn, Duration::ZERO, frontend)?;
            }
        }
        Ok(queries)
    }

    /// Answers the queries of one burst, and hands each update to its owner. Returns how many it answered.
    fn handle_burst(&mut self, turn: &mut Turn, frontend: &Frontend, cx: &Context<'_>) -> u64 {
        let received = Instant::now();
        let outbox = &mut turn.outbox;
        let mut queries = 0;
        if turn.datagrams.len() > 1 {
            let messages = turn.datagrams.iter().map(|one| one.packet.bytes());
            frontend.intake.prefetch(messages, cx);
            (self.pipeline).expect_sources(turn.datagrams.iter().map(|one| one.path.source().ip()));
        }
        let mut datagrams = turn.datagrams.drain(..);
        while let Some(datagram) = datagrams.next() {
            let next = datagrams.as_slice().first();
            srp_registry::warm(next.map(|next| next.packet.bytes()).into_iter());
            let routed =
                match outbox.push(datagram.path, |out| dispose(&datagram, frontend, cx, out)) {
                    Disposition::Update(routed) => routed,
                    Disposition::Lookup(referral) => {
                        let way_back =
                            WayBack::Udp(datagram.path, frontend.inboxes.clone(), self.index);
                        referral.hand_over(datagram.packet.bytes(), client_of(&datagram), way_back);
                        continue;
                    }
                    other => {
                        queries += u64::from(matches!(other, Disposition::Answered));
                        continue;
                    }
                };
            let owner = frontend.inboxes.owner_of(routed.route);
            let payload = Payload::Packet(datagram.packet);
            let request = Request::new(routed, payload, ReplyTo::Udp(datagram.path), received);
            if datagram.buffers_are_low {
                shed(&request, Count::DroppedBacklogFull, cx, outbox);
            } else if owner == self.index {
                self.pipeline.enqueue(request, cx, outbox);
            } else if let Some(request) = frontend.inboxes[owner].push(request) {
                shed(&request, Count::DroppedBacklogFull, cx, outbox);
            } else {
                turn.must_wake[owner] = true;
            }
        }
        for (inbox, must_wake) in frontend.inboxes.iter().zip(&mut turn.must_wake) {
            if std::mem::take(must_wake) {
                inbox.wake();
            }
        }
        cx.recorder.time_queries(received, queries);
        self.flush(outbox, cx);
        queries
    }

    fn take_new_sockets(&mut self) -> io::Result<()> {
        while let Some((listener, socket)) = self.control.take_new_socket(self.index) {
            self.receiver.replace(listener)?;
            self.sockets[listener] = socket;
        }
        Ok(())
    }

    fn run_pipeline(&mut self, outbox: &mut Outbox, frontend: &Frontend, cx: &Context<'_>) {
        (self.pipeline).collect(&frontend.inboxes[self.index], cx, outbox);
        // The replies to what the log has stored should not wait for the next batch.
        self.flush(outbox, cx);
        self.pipeline.step(cx, outbox);
        // Tables on small pages would make the next storm slower.
        let is_behind = self.pipeline.is_behind() || self.pipeline.has_tables_to_build();
        self.huge_pages.note(is_behind, cx.now.engine);
        self.flush(outbox, cx);
    }

    fn flush(&mut self, outbox: &mut Outbox, cx: &Context<'_>) {
        outbox.flush(&self.sockets);
        for lost in outbox.lost.drain(..) {
            self.send_failures.note(&lost, cx);
        }
    }
}

fn client_of(datagram: &Datagram) -> Client {
    Client {
        address: datagram.path.source(),
        transport: Transport::Udp,
    }
}

/// Appends the reply to anything that no other thread must see first.
fn dispose(
    datagram: &Datagram,
    frontend: &Frontend,
    cx: &Context<'_>,
    out: &mut Vec<u8>,
) -> Disposition {
    let bytes = datagram.packet.bytes();
    let client = client_of(datagram);
    if datagram.is_cut {
        Intake::receive_oversized(bytes, client.address, cx, out);
        return Disposition::Done;
    }
    match frontend.intake.receive(bytes, client, false, cx, out) {
        Disposition::FromSecondary(layout, shape) => {
            let query = Message::from_layout(layout, bytes);
            match frontend.primary.serve(&query, shape, client, cx, out) {
                Served::Answered => Disposition::Answered,
                Served::Done | Served::Transfer(_) => Disposition::Done,
            }
        }
        other => other,
    }
}
