//! What the generator remembers of each device. Its keys, names and messages are derived when needed.

use super::message_ids::Transaction;
use super::timers::Timers;
use crate::device::fleet::Flaw;
use crate::device::profile::Identity;
use crate::device::strategy::Step;
use crate::seed::Seed;
use crate::time::NEVER;

#[derive(Clone)]
pub(crate) struct Device {
    pub(super) boot: u32,
    pub(super) renames: u8,
    /// How many servers on from its first the device is.
    pub(super) moves: u8,
    /// The registrar has acknowledged the records of this boot.
    pub(super) acknowledged: bool,
    /// It has done so at least once since the device booted or took its present name.
    pub(super) has_registered: bool,
    /// The device is in the open loop's list of free devices.
    pub(super) in_free_list: bool,
    /// The number of updates begun. It gives each update a seed of its own.
    pub(super) updates: u32,
    /// The number of message IDs tried. A device goes through all 65,536 before it repeats one.
    pub(super) ids_used: u32,
    /// When the lease must be renewed, counted from the start of the run.
    pub(super) renew_at: u64,
    /// When the device's renewal timer fires. If that is before `renew_at`, the timer is set again.
    pub(super) renewal_timer: u64,
    pub(super) update: Option<PendingUpdate>,
}

/// An update that is scheduled or awaits its reply.
#[derive(Clone, Default)]
pub(super) struct PendingUpdate {
    pub(super) step: Step,
    /// If set, a flawed message goes first. The correct one follows as soon as that is answered.
    pub(super) flaw: Option<Flaw>,
    /// The device began this update because its lease was running out, and not as a turn.
    pub(super) is_lease_renewal: bool,
    /// When the update was scheduled. Its latency counts from here.
    pub(super) due: u64,
    /// When to transmit next, or to give up.
    pub(super) wake: u64,
    /// When it was last transmitted. Its retry and its lease count from here.
    pub(super) sent: u64,
    /// When the registrar confirmed that it had removed the host.
    pub(super) unlisted_since: Option<u64>,
    /// The message that awaits a reply, or that was refused and will go again.
    pub(super) transaction: Option<Transaction>,
    /// How many copies of that message have had no reply.
    pub(super) unanswered: u8,
    /// The number of transmissions and replies. It gives each of them a seed of its own.
    pub(super) events: u8,
    pub(super) tries: u8,
    pub(super) errors: u8,
    /// The last transmission got an error reply.
    pub(super) is_refused: bool,
    /// The update has been counted as sent.
    pub(super) counted: bool,
    /// There has been a retransmission or an error reply.
    pub(super) was_retried: bool,
    /// The device has gone to another server for this update.
    pub(super) has_moved: bool,
    /// `--loss` dropped one of its messages or replies, so its fate is not the server's doing.
    pub(super) met_injected_loss: bool,
}

impl Default for Device {
    fn default() -> Self {
        Self {
            boot: 0,
            renames: 0,
            moves: 0,
            acknowledged: false,
            has_registered: false,
            in_free_list: false,
            updates: 0,
            ids_used: 0,
            renew_at: NEVER,
            renewal_timer: NEVER,
            update: None,
        }
    }
}

impl Device {
    /// The identity under which the registrar must now hold this device. It is `None` if the last
    /// update was not acknowledged.
    pub(crate) fn registered_as(&self, index: u32) -> Option<Identity> {
        self.acknowledged.then(|| self.identity(index))
    }

    pub(super) fn identity(&self, index: u32) -> Identity {
        Identity {
            index,
            boot: self.boot,
            renames: self.renames,
        }
    }

    pub(super) fn is_idle(&self) -> bool {
        self.update.is_none()
    }

    pub(super) fn wakes_at(&self, time: u64) -> bool {
        self.update
            .as_ref()
            .is_some_and(|update| update.wake == time)
    }

    pub(super) fn update_seed(&self, seed: Seed, index: u32) -> Seed {
        seed.with(index).with(self.updates)
    }

    pub(super) fn enter_phase(&mut self, slot: u32, forget_lease: bool, renewals: &mut Timers) {
        self.renewal_timer = NEVER;
        self.plan_renewal(
            slot,
            if forget_lease { NEVER } else { self.renew_at },
            renewals,
        );
    }

    /// Sets a timer only if none fires earlier, so that a device has one however often its lease is
    /// extended.
    pub(super) fn plan_renewal(&mut self, slot: u32, time: u64, renewals: &mut Timers) {
        self.renew_at = time;
        if time < self.renewal_timer {
            self.renewal_timer = time;
            renewals.set(time, slot);
        }
    }
}
