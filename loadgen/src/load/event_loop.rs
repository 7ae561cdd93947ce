//! One thread's event loop: it sends what is due, sleeps until the next event, and dispatches
//! replies.

use std::io;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use hickory_proto::op::{Message, MessageType, OpCode};

use super::arrivals::Turn;
use super::gauge::Gauge;
use super::message_ids::{Owner, Transaction};
use super::plan::Pace;
use super::stats::Stats;
use super::worker::Worker;
use crate::dns::reply::UpdateReply;
use crate::net::inbox::Inbox;
use crate::resources;
use crate::time::{MILLISECOND, NEVER};

/// At most this many messages of one kind are sent before the replies are read again.
const BURST: usize = 64;
/// This bounds how late Ctrl-C is noticed.
const LONGEST_SLEEP: u64 = 50 * MILLISECOND;

impl Worker<'_> {
    fn now(&self) -> u64 {
        self.start.elapsed().as_nanos() as u64
    }

    pub(super) fn run(mut self, start: Instant, gauge: &Gauge) -> io::Result<Stats> {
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
            gauge.publish(self.turns_done, &self.stats);
            let now = self.now();
            if self.is_done(now) {
                self.pool.exchange(Duration::ZERO, &mut inbox)?;
                break;
            }
            let sleep = self.next_event(now).saturating_sub(now).min(LONGEST_SLEEP);
            self.pool
                .exchange(Duration::from_nanos(sleep), &mut inbox)?;
            let now = self.now();
            for (socket_index, message) in inbox.iter() {
                self.receive(socket_index, message, now)?;
            }
        }
        Ok(self.into_stats(cpu_before))
    }

    fn into_stats(mut self, cpu_before: Duration) -> Stats {
        self.stats.duration = self.now();
        self.stats.busiest_thread = resources::thread_cpu() - cpu_before;
        self.stats.sockets = self.pool.socket_count();
        self.stats.counts.socket_errors = self.pool.errors;
        self.stats.last_socket_error = self.pool.last_error.as_ref().map(io::Error::to_string);
        self.stats.dropped_locally = self.pool.dropped_replies() + self.network.overflowed;
        let counts = &self.stats.counts;
        debug_assert_eq!(
            counts.sent,
            counts.accepted + counts.failed + counts.lost + counts.unfinished
        );
        self.stats
    }

    /// Whether the phase still has turns to finish or time to fill. Leases are renewed only until
    /// then, or the phase would never end.
    fn is_open(&self, now: u64) -> bool {
        match self.context.plan.pace {
            Pace::Idle { duration } => now < duration,
            _ => self.active_turns > 0 || !self.arrivals.is_exhausted(),
        }
    }

    fn is_done(&self, now: u64) -> bool {
        !self.is_open(now)
            && self.active_renewals == 0
            && self.message_ids.open_queries == 0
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
            .next_time(self.active_turns, self.context.settings.timeout);
        renewal
            .min(turn)
            .min(self.timers.next_time())
            .min(self.network.next_release())
            .min(self.message_ids.next_expiry())
    }

    fn send_what_is_due(&mut self) -> io::Result<()> {
        let timeout = self.context.settings.timeout;
        let now = self.now();
        self.message_ids
            .expire(now, |due| self.stats.query_lost(now - due));

        for _ in 0..BURST {
            self.timers
                .discard_cancelled(|time, slot| self.devices[slot as usize].wakes_at(time));
            let Some((_, slot)) = self.timers.take(now) else {
                break;
            };
            self.wake(slot, self.now())?;
        }
        let queries_before = self.stats.queries.sent;
        for _ in 0..BURST {
            let now = self.now();
            match self
                .arrivals
                .take(now, self.active_turns, timeout, self.devices)
            {
                Some(Turn::Start { slot, due, ready }) => self.take_turn(slot, due, ready, now)?,
                Some(Turn::Missed { due }) => self.miss_turn(due, now),
                None => break,
            }
            if self.stats.queries.sent - queries_before >= BURST as u64 {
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
            if !self.network.release(&mut self.pool, now) {
                break;
            }
        }
        Ok(())
    }

    fn receive(&mut self, socket_index: u32, bytes: &[u8], now: u64) -> io::Result<()> {
        let transaction = bytes.first_chunk().map(|&id| Transaction {
            socket_index,
            id: u16::from_be_bytes(id),
        });
        match transaction
            .and_then(|transaction| Some((transaction, self.message_ids.owner(transaction)?)))
        {
            Some((_, Owner::Device(slot))) => match Message::from_vec(bytes) {
                Ok(message)
                    if message.metadata.message_type == MessageType::Response
                        && message.metadata.op_code == OpCode::Update =>
                {
                    let reply = UpdateReply::new(&message, self.context.settings.ras_code);
                    self.handle_reply(slot, &reply, bytes.len(), now)?;
                }
                _ => self.stats.counts.malformed_replies += 1,
            },
            Some((transaction, Owner::Query { due, .. })) => {
                self.handle_query_reply(transaction, bytes, now - due)
            }
            Some((_, Owner::Quarantined)) | None => self.stats.counts.surplus_replies += 1,
        }
        Ok(())
    }
}
