//! The state machine of one device.
//!
//! A *turn* (a registration, a reboot, a renewal) takes one or more *updates*. An update takes one or
//! more *messages*: a new one after an error reply, the same one again after a time-out.

use std::io;

use hickory_proto::op::ResponseCode;

use super::pending::{Holder, Ticket};
use super::plan::{Pace, Work};
use super::state::Update;
use super::tally::Fate;
use super::worker::Worker;
use crate::device::fleet::Flaw;
use crate::device::message::Envelope;
use crate::device::strategy::Step;
use crate::device::timing;
use crate::dice::{Dice, Purpose};
use crate::dns::reply::UpdateReply;
use crate::limits::{MAX_ERROR_REPLIES, MAX_RENAMES};
use crate::time::NEVER;

impl Worker<'_> {
    pub(super) fn take_turn(
        &mut self,
        slot: u32,
        due: u64,
        ready: u64,
        now: u64,
    ) -> io::Result<()> {
        let device = &mut self.devices[slot as usize];
        let mut step = Step::Register;
        if self.context.plan.work == Work::Reboot {
            device.boot = device.boot.wrapping_add(1);
            step = self.context.settings.strategy.first_step();
        }
        self.at_work += 1;
        self.tally.counts.waited_for_device += u64::from(ready > due);
        self.begin(
            slot,
            Update {
                step,
                due,
                wake: ready,
                ..Update::default()
            },
            now,
        )
    }

    pub(super) fn miss_turn(&mut self, due: u64, now: u64) {
        self.turns_done += 1;
        self.tally.counts.waited_for_device += 1;
        self.tally.update_began(now);
        self.tally.update_ended(Fate::Lost, due, now);
    }

    pub(super) fn renew(&mut self, slot: u32, timer: u64, now: u64) -> io::Result<()> {
        let device = &mut self.devices[slot as usize];
        if device.renewal_timer != timer {
            return Ok(());
        }
        device.renewal_timer = NEVER;
        if device.renew_at > timer {
            device.plan_renewal(slot, device.renew_at, &mut self.renewals);
            return Ok(());
        }
        self.renewing += 1;
        self.tally.counts.renewals += 1;
        let due = timer.saturating_sub(self.phase_offset);
        self.begin(
            slot,
            Update {
                unprompted: true,
                due,
                wake: due,
                ..Update::default()
            },
            now,
        )
    }

    fn begin(&mut self, slot: u32, mut update: Update, now: u64) -> io::Result<()> {
        let device = &mut self.devices[slot as usize];
        debug_assert!(device.is_idle(), "a device has one update at a time");
        device.updates = device.updates.wrapping_add(1);
        device.acknowledged = false;
        device.renew_at = NEVER;
        update.flaw = match device
            .dice(self.seed, self.share.first_index + slot)
            .of(Purpose::Prelude)
            .fraction()
        {
            roll if roll < self.mix.bad_signatures => Some(Flaw::BadSignature),
            roll if roll < self.mix.bad_signatures + self.mix.conflicts => Some(Flaw::Conflict),
            _ => None,
        };
        self.resume(slot, update, now)
    }

    pub(super) fn wake(&mut self, slot: u32, now: u64) -> io::Result<()> {
        match self.devices[slot as usize].update.take() {
            Some(update) => self.resume(slot, update, now),
            None => Ok(()),
        }
    }

    /// Acts if the update's wake time has come, and puts it back to sleep.
    fn resume(&mut self, slot: u32, mut update: Update, now: u64) -> io::Result<()> {
        let deadline = update.due + self.context.settings.timeout;
        if update.wake.min(deadline) <= now {
            if !std::mem::replace(&mut update.counted, true) {
                self.tally.update_began(now);
                self.tally.send_lag.record(now.saturating_sub(update.wake));
                self.mix_in_queries(self.dice(slot), update.due, now)?;
            }
            if now >= deadline {
                let last_word_was_an_error = update.errors > 0 && update.ticket.is_none();
                let fate = if last_word_was_an_error {
                    Fate::Failed
                } else {
                    Fate::Lost
                };
                self.give_up(slot, update, fate, now);
                return Ok(());
            }
            self.transmit(slot, &mut update, now)?;
            update.wake = now + timing::retry_wait(update.tries) + self.jitter(slot, &update);
            update.tries = update.tries.saturating_add(1);
        }
        update.wake = update.wake.min(deadline);
        self.timers.set(update.wake, slot);
        self.devices[slot as usize].update = Some(update);
        Ok(())
    }

    fn transmit(&mut self, slot: u32, update: &mut Update, now: u64) -> io::Result<()> {
        let settings = self.context.settings;
        let index = self.share.first_index + slot;
        let dice = self.dice(slot).with(update.events);
        let ticket = match update.ticket {
            Some(ticket) => {
                update.troubled = true;
                self.tally.counts.retransmissions += 1;
                ticket
            }
            None => {
                if let Some(flaw) = update.flaw {
                    self.tally.flawed(flaw).sent += 1;
                }
                *update.ticket.insert(self.claim_message_id(slot)?)
            }
        };
        let device = &self.devices[slot as usize];
        let envelope = Envelope {
            id: ticket.id,
            lease_s: if update.step == Step::RemoveHost {
                0
            } else {
                settings.lease_s
            },
            // A second less for each lap of the IDs keeps even a lone device's renewals distinct.
            key_lease_s: settings
                .key_lease_s
                .saturating_sub(device.ids_used >> 16)
                .max(settings.lease_s),
            remove_all: (update.step == Step::RegisterRemovingAll)
                .then_some(settings.remove_all_code),
        };
        let message = self.context.fleet.update(
            device.identity(index),
            envelope,
            update.flaw,
            &mut self.scratch,
        );
        self.tally.request_sent(message.len());
        let copies = self
            .network
            .send(&mut self.link, ticket.lane, message, dice, now);
        update.unanswered = update.unanswered.saturating_add(copies);
        update.events = update.events.wrapping_add(1);
        Ok(())
    }

    /// Each device steps through the IDs in an order of its own. An odd stride visits all 65,536.
    fn claim_message_id(&mut self, slot: u32) -> io::Result<Ticket> {
        let index = self.share.first_index + slot;
        let order = self.seed.of(Purpose::MessageId).with(index).bits();
        let first = order as u16;
        let stride = (order >> 16) as u16 | 1;
        let shift = self.context.settings.id_shift;
        let device = &mut self.devices[slot as usize];
        let ids = || {
            device.ids_used = device.ids_used.wrapping_add(1);
            (device.ids_used as u16)
                .wrapping_add(shift)
                .wrapping_mul(stride)
                .wrapping_add(first)
        };
        self.pending
            .claim(&mut self.link, slot % self.lanes, Holder::Device(slot), ids)
    }

    pub(super) fn hear(
        &mut self,
        slot: u32,
        reply: &UpdateReply,
        bytes: usize,
        now: u64,
    ) -> io::Result<()> {
        let Some(mut update) = self.devices[slot as usize].update.take() else {
            return Ok(());
        };
        self.tally.reply_received(bytes);
        update.unanswered = update.unanswered.saturating_sub(1);
        update.events = update.events.wrapping_add(1);
        if self
            .network
            .loses_reply(self.dice(slot).with(update.events))
        {
            self.devices[slot as usize].update = Some(update);
            return Ok(());
        }
        self.return_ticket(&mut update, now);

        let succeeded = reply.rcode == ResponseCode::NoError;
        if let Some(flaw) = update.flaw.take() {
            let counts = self.tally.flawed(flaw);
            counts.accepted += u64::from(succeeded);
            counts.rejected += u64::from(!succeeded);
            return self.resume(
                slot,
                Update {
                    wake: now,
                    tries: 0,
                    ..update
                },
                now,
            );
        }
        self.tally.rcode(reply, now);
        let falls_back = self
            .context
            .settings
            .strategy
            .falls_back(update.step, reply.echoes_remove_all);
        self.tally.counts.fallbacks += u64::from(falls_back);
        if succeeded {
            self.succeed(slot, &update, reply, falls_back, now)
        } else {
            self.handle_error(slot, update, reply.rcode, falls_back, now)
        }
    }

    /// Schedules the next message after an error reply, or gives the update up.
    fn handle_error(
        &mut self,
        slot: u32,
        mut update: Update,
        rcode: ResponseCode,
        falls_back: bool,
        now: u64,
    ) -> io::Result<()> {
        update.troubled = true;
        let pause = self.jitter(slot, &update);
        let device = &mut self.devices[slot as usize];
        if falls_back {
            update.step = Step::RemoveHost;
            update.wake = now + pause;
            update.tries = 0;
        } else if rcode == ResponseCode::YXDomain && device.renames < MAX_RENAMES {
            device.renames += 1;
            self.tally.counts.renames += 1;
            update.wake = now + pause;
            update.tries = 0;
        } else {
            update.errors += 1;
            if update.errors == MAX_ERROR_REPLIES {
                self.give_up(slot, update, Fate::Failed, now);
                return Ok(());
            }
            update.wake = now + timing::retry_wait(update.tries.saturating_sub(1)) + pause;
        }
        self.resume(slot, update, now)
    }

    fn succeed(
        &mut self,
        slot: u32,
        update: &Update,
        reply: &UpdateReply,
        falls_back: bool,
        now: u64,
    ) -> io::Result<()> {
        self.tally.update_ended(Fate::Accepted, update.due, now);
        self.given_up_in_a_row = 0;
        self.tally.counts.first_try += u64::from(!update.troubled);
        self.tally.counts.ras_not_echoed +=
            u64::from(update.step == Step::RegisterRemovingAll && !reply.echoes_remove_all);

        if falls_back || update.step == Step::RemoveHost {
            let due = now + self.jitter(slot, update);
            let (step, unlisted_since) = if falls_back {
                (Step::RemoveHost, None)
            } else {
                (Step::Register, Some(now))
            };
            return self.begin(
                slot,
                Update {
                    step,
                    due,
                    wake: due,
                    unlisted_since,
                    ..Update::default()
                },
                now,
            );
        }

        let lease_s = reply.lease_s.unwrap_or(self.context.settings.lease_s);
        self.tally.lease_granted(lease_s);
        if let Some(since) = update.unlisted_since {
            self.tally.unlisted.record(now - since);
        }
        if !update.unprompted {
            self.tally.recovery.record(now);
        }
        // A lease counts from the first transmission. One of 0 s must not make the device spin.
        let renew_at = (update.due + timing::renewal_after(lease_s.max(1))).max(now);
        let device = &mut self.devices[slot as usize];
        device.acknowledged = true;
        device.plan_renewal(slot, self.phase_offset + renew_at, &mut self.renewals);
        self.end_turn(slot, update);
        Ok(())
    }

    fn give_up(&mut self, slot: u32, mut update: Update, fate: Fate, now: u64) {
        self.return_ticket(&mut update, now);
        self.tally.update_ended(fate, update.due, now);
        self.given_up_in_a_row += 1;
        self.tally.counts.not_started += self.arrivals.end_if_hopeless(self.given_up_in_a_row);
        self.end_turn(slot, &update);
    }

    fn end_turn(&mut self, slot: u32, update: &Update) {
        if update.unprompted {
            self.renewing -= 1;
        } else {
            self.at_work -= 1;
            self.turns_done += 1;
        }
        self.arrivals
            .device_is_free(slot, &mut self.devices[slot as usize]);
    }

    /// Ctrl-C: updates under way are reported, with the time that they have waited.
    pub(super) fn abandon(&mut self, now: u64) {
        self.tally.interrupted = true;
        for update in self
            .devices
            .iter_mut()
            .filter_map(|device| device.update.take())
        {
            if update.counted {
                self.tally.update_ended(Fate::Unfinished, update.due, now);
            }
        }
    }

    fn return_ticket(&mut self, update: &mut Update, now: u64) {
        match (update.ticket.take(), std::mem::take(&mut update.unanswered)) {
            (Some(ticket), 0) => self.pending.release(ticket),
            (Some(ticket), _) => self.pending.rest(ticket, now),
            (None, _) => {}
        }
    }

    fn dice(&self, slot: u32) -> Dice {
        self.devices[slot as usize].dice(self.seed, self.share.first_index + slot)
    }

    /// OpenThread pauses before every message, but only the realistic pace emulates that.
    fn jitter(&self, slot: u32, update: &Update) -> u64 {
        match self.context.plan.pace {
            Pace::Jitter { max, .. } => timing::jitter(
                self.dice(slot).with(update.events).of(Purpose::Jitter),
                max.min(timing::MAX_JITTER),
            ),
            Pace::Window(_) | Pace::Rate { .. } | Pace::Idle { .. } => 0,
        }
    }
}
