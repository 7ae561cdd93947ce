//! One thread's event loop: it sends what is due, sleeps until the next event, and dispatches
//! replies.

use std::io;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use hickory_proto::op::{Message, MessageType, OpCode};

use super::arrivals::Turn;
use super::gauge::Gauge;
use super::pending::{Holder, Ticket};
use super::plan::Pace;
use super::tally::Tally;
use super::worker::Worker;
use crate::dns::reply::UpdateReply;
use crate::net::inbox::Inbox;
use crate::resources;
use crate::time::{MILLISECOND, NEVER};

/// Messages of one kind sent between two looks at the replies.
const BURST: usize = 64;
/// How soon Ctrl-C is noticed.
const LONGEST_SLEEP: u64 = 50 * MILLISECOND;

impl Worker<'_> {
    fn now(&self) -> u64 {
        self.start.elapsed().as_nanos() as u64
    }

    pub(super) fn run(mut self, start: Instant, gauge: &Gauge) -> io::Result<Tally> {
        self.start = start;
        self.phase_offset = (start - self.context.run_start).as_nanos() as u64;
        let cpu_before = resources::thread_cpu();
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
        Ok(self.into_tally(cpu_before))
    }

    fn into_tally(mut self, cpu_before: Duration) -> Tally {
        self.tally.duration = self.now();
        self.tally.busiest_thread = resources::thread_cpu() - cpu_before;
        self.tally.sockets = self.link.lanes();
        self.tally.counts.socket_errors = self.link.errors;
        self.tally.last_socket_error = self.link.last_error.as_ref().map(io::Error::to_string);
        self.tally.dropped_here = self.link.dropped_replies() + self.network.overflowed;
        let counts = &self.tally.counts;
        debug_assert_eq!(
            counts.sent,
            counts.accepted + counts.failed + counts.lost + counts.unfinished
        );
        self.tally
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
            self.timers
                .discard_void(|time, slot| self.devices[slot as usize].wakes_at(time));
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
