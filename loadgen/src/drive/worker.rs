//! One thread's event loop.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use hickory_proto::op::{Message, MessageType, OpCode};

use super::arrivals::{self, Arrivals, Turn};
use super::impair::Network;
use super::pending::{Holder, Pending, Ticket};
use super::progress::Gauge;
use super::state::{Device, NEVER};
use super::tally::Tally;
use super::{Context, Mix, Pace, usage};
use crate::device::fleet::Scratch;
use crate::device::timing::MILLISECOND;
use crate::dice::{Dice, Purpose};
use crate::net::link::{Inbox, Link};
use crate::net::reply::UpdateReply;

/// Messages of one kind sent between two looks at the replies.
const BURST: usize = 64;
/// How soon Ctrl-C is noticed.
const LONGEST_SLEEP: u64 = 50 * MILLISECOND;

/// One thread's place among all.
#[derive(Clone, Copy)]
pub(super) struct Share {
    pub(super) position: usize,
    pub(super) threads: usize,
    /// The fleet index of the device in slot 0.
    pub(super) first_index: u32,
}

/// Times and slots, earliest first. An entry counts only while the device still names that time.
#[derive(Default)]
pub(super) struct Timers(BinaryHeap<Reverse<(u64, u32)>>);

impl Timers {
    pub(super) fn set(&mut self, time: u64, slot: u32) {
        self.0.push(Reverse((time, slot)));
    }

    fn next_time(&self) -> u64 {
        self.0.peek().map_or(NEVER, |Reverse(timer)| timer.0)
    }

    /// Answered updates leave their timers behind. Dropping those early keeps the heap small.
    fn discard_void(&mut self, devices: &[Device]) {
        while self
            .0
            .peek()
            .is_some_and(|&Reverse((time, slot))| !devices[slot as usize].wakes_at(time))
        {
            self.0.pop();
        }
    }

    fn take(&mut self, now: u64) -> Option<(u64, u32)> {
        if self.next_time() > now {
            return None;
        }
        self.0.pop().map(|Reverse(timer)| timer)
    }
}

pub(super) struct Worker<'a> {
    pub(super) context: &'a Context<'a>,
    pub(super) mix: Mix,
    pub(super) seed: Dice,
    pub(super) share: Share,
    pub(super) devices: &'a mut [Device],
    pub(super) arrivals: Arrivals,
    pub(super) timers: Timers,
    /// In run time, because leases outlive phases.
    pub(super) renewals: Timers,
    /// The run time at which the phase began.
    pub(super) phase_offset: u64,
    pub(super) link: Link,
    /// The lanes that were asked for; the link may grow beyond them.
    pub(super) lanes: u32,
    pub(super) pending: Pending,
    pub(super) network: Network,
    pub(super) scratch: Scratch,
    pub(super) tally: Tally,
    /// Devices that are taking their turn, and devices that are renewing of their own accord.
    pub(super) at_work: u64,
    pub(super) renewing: u64,
    pub(super) turns_done: u64,
    pub(super) given_up_in_a_row: u64,
    pub(super) next_query_id: u16,
    start: Instant,
}

impl<'a> Worker<'a> {
    pub(super) fn new(
        context: &'a Context<'a>,
        devices: &'a mut [Device],
        share: Share,
    ) -> io::Result<Self> {
        let Context {
            settings,
            plan,
            fleet,
            ..
        } = context;
        let mix = if plan.measured {
            settings.mix
        } else {
            Mix::default()
        };
        let seed = Dice::new(fleet.roster.seed);
        let lanes_of = |position| {
            arrivals::portion(settings.sockets.into(), Share { position, ..share }).max(1)
        };
        let first_lane: u64 = (0..share.position).map(lanes_of).sum();
        let lanes = lanes_of(share.position) as u32;

        let mut renewals = Timers::default();
        let everyone_registers = matches!(plan.pace, Pace::Jitter { .. } | Pace::Window(_));
        for (slot, device) in (0..).zip(&mut *devices) {
            device.enter_phase(slot, everyone_registers, &mut renewals);
        }
        let jitter = |slot, device: &Device| {
            device
                .dice(seed, share.first_index + slot)
                .of(Purpose::Jitter)
        };
        // The default slack would wake this thread 50 µs late, and that would count as latency.
        let _ = nix::sys::prctl::set_timerslack(1_000);
        Ok(Self {
            context,
            mix,
            seed,
            share,
            arrivals: Arrivals::new(plan.pace, devices, share, jitter),
            devices,
            timers: Timers::default(),
            renewals,
            phase_offset: 0,
            link: Link::open(&settings.endpoint, first_lane as usize, lanes)?,
            lanes,
            pending: Pending::default(),
            network: Network::new(mix.impairment),
            scratch: Scratch::default(),
            tally: Tally::default(),
            at_work: 0,
            renewing: 0,
            turns_done: 0,
            given_up_in_a_row: 0,
            next_query_id: 0,
            start: Instant::now(),
        })
    }

    fn now(&self) -> u64 {
        self.start.elapsed().as_nanos() as u64
    }

    pub(super) fn run(mut self, start: Instant, gauge: &Gauge) -> io::Result<Tally> {
        self.start = start;
        self.phase_offset = (start - self.context.run_start).as_nanos() as u64;
        let cpu_before = usage::thread_cpu();
        let mut inbox = Inbox::default();
        loop {
            if self.context.interrupted.load(Ordering::Relaxed) {
                self.abandon(self.now());
                break;
            }
            self.send_what_is_due()?;
            gauge.publish(self.turns_done, &self.tally.counts);
            let now = self.now();
            if self.is_done(now) {
                self.link.exchange(Duration::ZERO, &mut inbox)?;
                break;
            }
            let sleep = self.next_event(now).saturating_sub(now).min(LONGEST_SLEEP);
            self.link
                .exchange(Duration::from_nanos(sleep), &mut inbox)?;
            let now = self.now();
            for (lane, message) in inbox.iter() {
                self.receive(lane, message, now)?;
            }
        }
        self.tally.duration = self.now();
        self.tally.busiest_thread = usage::thread_cpu() - cpu_before;
        self.tally.sockets = self.link.lanes();
        self.tally.counts.socket_errors = self.link.errors;
        self.tally.last_socket_error = self.link.last_error.as_ref().map(io::Error::to_string);
        self.tally.dropped_here = self.link.dropped_replies() + self.network.overflowed;
        Ok(self.tally)
    }

    /// Leases are renewed only while the phase has other reasons to go on.
    fn is_open(&self, now: u64) -> bool {
        match self.context.plan.pace {
            Pace::Idle { duration } => now < duration,
            _ => self.at_work > 0 || !self.arrivals.is_exhausted(),
        }
    }

    fn is_done(&self, now: u64) -> bool {
        !self.is_open(now)
            && self.renewing == 0
            && self.pending.open_queries == 0
            && self.network.next_release() == NEVER
    }

    fn next_event(&self, now: u64) -> u64 {
        let renewal = if self.is_open(now) {
            self.renewals.next_time().saturating_sub(self.phase_offset)
        } else {
            NEVER
        };
        let turn = self
            .arrivals
            .next_time(self.at_work, self.context.settings.timeout);
        renewal
            .min(turn)
            .min(self.timers.next_time())
            .min(self.network.next_release())
            .min(self.pending.next_expiry())
    }

    fn send_what_is_due(&mut self) -> io::Result<()> {
        let timeout = self.context.settings.timeout;
        let now = self.now();
        self.pending
            .expire(now, |due| self.tally.query_lost(now - due));

        for _ in 0..BURST {
            self.timers.discard_void(self.devices);
            let Some((_, slot)) = self.timers.take(now) else {
                break;
            };
            self.wake(slot, self.now())?;
        }
        let queries_before = self.tally.queries.sent;
        for _ in 0..BURST {
            let now = self.now();
            match self.arrivals.take(now, self.at_work, timeout, self.devices) {
                Some(Turn::Start { slot, due, ready }) => self.take_turn(slot, due, ready, now)?,
                Some(Turn::Missed { due }) => self.miss_turn(due, now),
                None => break,
            }
            if self.tally.queries.sent - queries_before >= BURST as u64 {
                break;
            }
        }
        if self.is_open(now) {
            for _ in 0..BURST {
                let Some((time, slot)) = self.renewals.take(now + self.phase_offset) else {
                    break;
                };
                self.renew(slot, time, self.now())?;
            }
        }
        for _ in 0..BURST * 2 {
            if !self.network.release(&mut self.link, now) {
                break;
            }
        }
        Ok(())
    }

    fn receive(&mut self, lane: u32, bytes: &[u8], now: u64) -> io::Result<()> {
        let ticket = bytes.first_chunk().map(|&id| Ticket {
            lane,
            id: u16::from_be_bytes(id),
        });
        match ticket.and_then(|ticket| Some((ticket, self.pending.holder(ticket)?))) {
            Some((_, Holder::Device(slot))) => match Message::from_vec(bytes) {
                Ok(message)
                    if message.metadata.message_type == MessageType::Response
                        && message.metadata.op_code == OpCode::Update =>
                {
                    let reply = UpdateReply::new(&message, self.context.settings.remove_all_code);
                    self.hear(slot, &reply, bytes.len(), now)?;
                }
                _ => self.tally.counts.malformed_replies += 1,
            },
            Some((ticket, Holder::Query { due, .. })) => self.hear_answer(ticket, bytes, now - due),
            Some((_, Holder::Resting)) | None => self.tally.counts.surplus_replies += 1,
        }
        Ok(())
    }
}
