//! The state machine of one device, which RFC 9665 calls an SRP requester.
//!
//! A *turn* takes one or more *updates*. An update takes one or more *messages*. The same one goes
//! again after a timeout, and also after an error reply unless it was to add the host.

use std::io;

use hickory_proto::op::ResponseCode;

use super::message_ids::{Owner, Transaction};
use super::plan::{Pace, Work};
use super::state::PendingUpdate;
use super::stats::Outcome;
use super::worker::Worker;
use crate::device::fleet::Flaw;
use crate::device::message::UpdateParams;
use crate::device::strategy::Step;
use crate::device::timing;
use crate::dns::reply::UpdateReply;
use crate::limits::{MAX_ERROR_REPLIES, MAX_RENAMES};
use crate::seed::{Purpose, Seed};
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
            device.has_registered = false;
            step = self.context.settings.strategy.first_step();
        }
        self.active_turns += 1;
        self.stats.counts.waited_for_device += u64::from(ready > due);
        self.begin(
            slot,
            PendingUpdate {
                step,
                due,
                wake: ready,
                ..PendingUpdate::default()
            },
            now,
        )
    }

    pub(super) fn miss_turn(&mut self, due: u64, now: u64) {
        self.turns_done += 1;
        self.stats.counts.waited_for_device += 1;
        self.stats.update_began(now);
        self.stats.update_ended(Outcome::Lost, due, now);
        self.record_spared(Outcome::Lost, due, now);
    }

    fn end_update(&mut self, outcome: Outcome, update: &PendingUpdate, now: u64) {
        self.stats.update_ended(outcome, update.due, now);
        if !update.met_injected_loss {
            self.record_spared(outcome, update.due, now);
        }
    }

    fn record_spared(&mut self, outcome: Outcome, due: u64, now: u64) {
        let planned = match self.context.plan.pace {
            Pace::Rate { duration, .. } => duration,
            Pace::Jitter { .. } | Pace::Window(_) | Pace::Idle { .. } => 0,
        };
        let is_accepted = matches!(outcome, Outcome::Accepted);
        self.stats.spared.record(is_accepted, due, now, planned);
    }

    /// Handles a renewal timer. It does nothing if a newer timer has replaced this one.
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
        self.active_renewals += 1;
        self.stats.counts.renewals += 1;
        let due = timer.saturating_sub(self.phase_offset);
        self.begin(
            slot,
            PendingUpdate {
                is_lease_renewal: true,
                due,
                wake: due,
                ..PendingUpdate::default()
            },
            now,
        )
    }

    fn begin(&mut self, slot: u32, mut update: PendingUpdate, now: u64) -> io::Result<()> {
        let device = &mut self.devices[slot as usize];
        debug_assert!(device.is_idle(), "a device has one update at a time");
        device.updates = device.updates.wrapping_add(1);
        device.acknowledged = false;
        device.renew_at = NEVER;
        update.flaw = match device
            .update_seed(self.seed, self.partition.first_index + slot)
            .of(Purpose::Flaw)
            .fraction()
        {
            draw if draw < self.mix.bad_signatures => Some(Flaw::BadSignature),
            draw if draw < self.mix.bad_signatures + self.mix.conflicts => Some(Flaw::Conflict),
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

    /// If the update's wake time has come, transmits it or gives it up. Then sets the timer for its
    /// next wake time.
    fn resume(&mut self, slot: u32, mut update: PendingUpdate, now: u64) -> io::Result<()> {
        let deadline = update.due + self.context.settings.timeout;
        if update.wake.min(deadline) <= now {
            if !std::mem::replace(&mut update.counted, true) {
                self.stats.update_began(now);
                self.stats.send_lag.record(now.saturating_sub(update.wake));
                self.mix_in_queries(self.update_seed(slot), update.due, now)?;
            }
            if now >= deadline {
                let outcome = if update.is_refused && update.errors > 0 {
                    Outcome::Failed
                } else {
                    Outcome::Lost
                };
                self.give_up(slot, update, outcome, now);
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

    fn transmit(&mut self, slot: u32, update: &mut PendingUpdate, now: u64) -> io::Result<()> {
        let settings = self.context.settings;
        let index = self.partition.first_index + slot;
        let seed = self.update_seed(slot).with(update.events);
        if self.servers.count() > 1 {
            self.choose_server(slot, update, now)?;
        }
        let transaction = match update.transaction {
            Some(transaction) => {
                update.was_retried = true;
                self.stats.counts.retransmissions += u64::from(!update.is_refused);
                transaction
            }
            None => {
                if let Some(flaw) = update.flaw {
                    self.stats.flawed(flaw).sent += 1;
                }
                *update.transaction.insert(self.claim_message_id(slot)?)
            }
        };
        let device = &self.devices[slot as usize];
        let params = UpdateParams {
            id: transaction.id,
            lease_s: if update.step == Step::RemoveHost {
                0
            } else {
                settings.lease_s
            },
            // The key lease shrinks by a second each time that the device has used all its IDs.
            // Otherwise its renewals would repeat, and look like replays.
            key_lease_s: settings
                .key_lease_s
                .saturating_sub(device.ids_used >> 16)
                .max(settings.lease_s),
            ras_code: (update.step == Step::RegisterWithRas).then_some(settings.ras_code),
        };
        let message = self.context.fleet.update(
            device.identity(index),
            params,
            update.flaw,
            &mut self.scratch,
        );
        self.stats.request_sent(message.len());
        let copies =
            self.network
                .send(&mut self.pool, transaction.socket_index, message, seed, now);
        update.sent = now;
        update.is_refused = false;
        update.met_injected_loss |= copies == 0;
        update.unanswered = update.unanswered.saturating_add(copies);
        update.events = update.events.wrapping_add(1);
        Ok(())
    }

    /// Each device steps through the IDs in an order of its own. An odd stride visits all 65,536.
    fn claim_message_id(&mut self, slot: u32) -> io::Result<Transaction> {
        let index = self.partition.first_index + slot;
        let order = self.seed.of(Purpose::MessageId).with(index).bits();
        let first = order as u16;
        let stride = (order >> 16) as u16 | 1;
        let shift = self.context.settings.id_shift;
        let socket = self.socket_of(slot);
        let device = &mut self.devices[slot as usize];
        let ids = || {
            device.ids_used = device.ids_used.wrapping_add(1);
            (device.ids_used as u16)
                .wrapping_add(shift)
                .wrapping_mul(stride)
                .wrapping_add(first)
        };
        self.message_ids
            .claim(&mut self.pool, socket, Owner::Device(slot), ids)
    }

    pub(super) fn handle_reply(
        &mut self,
        slot: u32,
        reply: &UpdateReply,
        bytes: usize,
        now: u64,
    ) -> io::Result<()> {
        let Some(mut update) = self.devices[slot as usize].update.take() else {
            return Ok(());
        };
        update.unanswered = update.unanswered.saturating_sub(1);
        if update.is_refused {
            // This answers a second copy of the refused message, whose ID the device has kept.
            self.stats.counts.surplus_replies += 1;
            self.devices[slot as usize].update = Some(update);
            return Ok(());
        }
        self.stats.reply_received(bytes);
        update.events = update.events.wrapping_add(1);
        if self
            .network
            .loses_reply(self.update_seed(slot).with(update.events))
        {
            update.met_injected_loss = true;
            self.devices[slot as usize].update = Some(update);
            return Ok(());
        }

        let succeeded = reply.rcode == ResponseCode::NoError;
        if let Some(flaw) = update.flaw.take() {
            self.release_message_id(&mut update, now);
            let counts = self.stats.flawed(flaw);
            counts.accepted += u64::from(succeeded);
            counts.rejected += u64::from(!succeeded);
            return self.resume(
                slot,
                PendingUpdate {
                    wake: now,
                    tries: 0,
                    ..update
                },
                now,
            );
        }
        self.stats.rcode(reply, now);
        let falls_back = self
            .context
            .settings
            .strategy
            .falls_back(update.step, reply.echoes_ras);
        self.stats.counts.fallbacks += u64::from(falls_back);
        if self.servers.count() > 1 {
            self.judge_server(slot, &mut update, reply.rcode, now);
        }
        if succeeded {
            self.release_message_id(&mut update, now);
            self.handle_success(slot, &update, reply, falls_back, now)
        } else {
            self.handle_error(slot, update, reply.rcode, falls_back, now)
        }
    }

    /// Schedules the next message after an error reply, or gives the update up.
    fn handle_error(
        &mut self,
        slot: u32,
        mut update: PendingUpdate,
        rcode: ResponseCode,
        falls_back: bool,
        now: u64,
    ) -> io::Result<()> {
        update.was_retried = true;
        update.is_refused = true;
        let pause = self.jitter(slot, &update);
        let device = &mut self.devices[slot as usize];
        let mut keeps_id = false;
        if falls_back {
            update.step = Step::RemoveHost;
            update.wake = now + pause;
            update.tries = 0;
        } else if rcode == ResponseCode::YXDomain && device.renames < MAX_RENAMES {
            device.renames += 1;
            device.has_registered = false;
            self.stats.counts.renames += 1;
            update.wake = now + pause;
            update.tries = 0;
        } else {
            update.errors += 1;
            if update.errors == MAX_ERROR_REPLIES {
                self.give_up(slot, update, Outcome::Failed, now);
                return Ok(());
            }
            // OpenThread lets the timer of the refused transmission run out, and adds no jitter.
            update.wake = update.sent + timing::retry_wait(update.tries.saturating_sub(1));
            keeps_id = device.has_registered || update.step == Step::RemoveHost;
        }
        if !keeps_id {
            self.release_message_id(&mut update, now);
        }
        self.resume(slot, update, now)
    }

    fn handle_success(
        &mut self,
        slot: u32,
        update: &PendingUpdate,
        reply: &UpdateReply,
        falls_back: bool,
        now: u64,
    ) -> io::Result<()> {
        self.end_update(Outcome::Accepted, update, now);
        self.given_up_in_a_row = 0;
        self.stats.counts.first_try += u64::from(!update.was_retried);
        self.stats.counts.ras_not_echoed +=
            u64::from(update.step == Step::RegisterWithRas && !reply.echoes_ras);

        if falls_back || update.step == Step::RemoveHost {
            let due = now + self.jitter(slot, update);
            let (step, unlisted_since) = if falls_back {
                (Step::RemoveHost, None)
            } else {
                (Step::Register, Some(now))
            };
            return self.begin(
                slot,
                PendingUpdate {
                    step,
                    due,
                    wake: due,
                    unlisted_since,
                    ..PendingUpdate::default()
                },
                now,
            );
        }

        let lease_s = reply.lease_s.unwrap_or(self.context.settings.lease_s);
        self.stats.lease_granted(lease_s);
        if let Some(since) = update.unlisted_since {
            self.stats.unlisted.record(now - since);
        }
        if !update.is_lease_renewal {
            self.stats.recovery.record(now);
        }
        // A lease of 0 s counts as 1 s, or the device would renew without a pause.
        let seed = self.update_seed(slot).with(update.events);
        let renew_at =
            (update.sent + timing::jittered_renewal_after(lease_s.max(1), seed)).max(now);
        let device = &mut self.devices[slot as usize];
        device.acknowledged = true;
        device.has_registered = true;
        device.plan_renewal(slot, self.phase_offset + renew_at, &mut self.renewals);
        self.end_turn(slot, update);
        Ok(())
    }

    fn give_up(&mut self, slot: u32, mut update: PendingUpdate, outcome: Outcome, now: u64) {
        self.release_message_id(&mut update, now);
        self.end_update(outcome, &update, now);
        self.given_up_in_a_row += 1;
        self.stats.counts.not_started += self.arrivals.end_if_failing(self.given_up_in_a_row);
        self.end_turn(slot, &update);
    }

    fn end_turn(&mut self, slot: u32, update: &PendingUpdate) {
        if update.is_lease_renewal {
            self.active_renewals -= 1;
        } else {
            self.active_turns -= 1;
            self.turns_done += 1;
        }
        self.arrivals
            .device_is_free(slot, &mut self.devices[slot as usize]);
    }

    /// Ends the phase on Ctrl-C. Updates under way count as unfinished, with the time that they
    /// have waited.
    pub(super) fn abandon(&mut self, now: u64) {
        self.stats.interrupted = true;
        for update in self
            .devices
            .iter_mut()
            .filter_map(|device| device.update.take())
        {
            if update.counted {
                self.stats
                    .update_ended(Outcome::Unfinished, update.due, now);
            }
        }
    }

    /// Frees the update's message ID, or quarantines it if a copy of the message is still
    /// unanswered.
    pub(super) fn release_message_id(&mut self, update: &mut PendingUpdate, now: u64) {
        match (
            update.transaction.take(),
            std::mem::take(&mut update.unanswered),
        ) {
            (Some(transaction), 0) => self.message_ids.release(transaction),
            (Some(transaction), _) => self.message_ids.quarantine(transaction, now),
            (None, _) => {}
        }
    }

    fn update_seed(&self, slot: u32) -> Seed {
        self.devices[slot as usize].update_seed(self.seed, self.partition.first_index + slot)
    }

    /// The random pause before a device's next message. OpenThread always makes one, but it would
    /// distort a closed loop or a fixed rate.
    fn jitter(&self, slot: u32, update: &PendingUpdate) -> u64 {
        let max = match self.context.plan.pace {
            Pace::Jitter { max, .. } => max.min(timing::MAX_USUAL_JITTER),
            Pace::Idle { .. } => timing::MAX_USUAL_JITTER,
            Pace::Window(_) | Pace::Rate { .. } => return 0,
        };
        let seed = self.update_seed(slot).with(update.events);
        timing::jitter(seed.of(Purpose::Jitter), max)
    }
}
