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
    /// The registrar has acknowledged the records of this boot.
    pub(super) acknowledged: bool,
    pub(super) in_free_list: bool,
    /// Updates begun, which seeds each one's luck.
    pub(super) updates: u32,
    /// Message IDs tried. A device goes through all 65,536 before it repeats one.
    pub(super) ids_used: u32,
    /// Both in run time. The timer may be earlier than the renewal; it is then set again.
    pub(super) renew_at: u64,
    pub(super) renewal_timer: u64,
    pub(super) update: Option<PendingUpdate>,
}

#[derive(Clone, Default)]
pub(super) struct PendingUpdate {
    pub(super) step: Step,
    /// Sent first, to be rejected; the true message follows at once.
    pub(super) flaw: Option<Flaw>,
    pub(super) is_lease_renewal: bool,
    pub(super) due: u64,
    pub(super) wake: u64,
    /// When the registrar confirmed that it had removed the host.
    pub(super) unlisted_since: Option<u64>,
    /// The message that awaits a reply, and how many of its copies do.
    pub(super) transaction: Option<Transaction>,
    pub(super) unanswered: u8,
    /// Transmissions and replies, which seeds each one's luck.
    pub(super) events: u8,
    pub(super) tries: u8,
    pub(super) errors: u8,
    pub(super) counted: bool,
    pub(super) was_retried: bool,
}

impl Default for Device {
    fn default() -> Self {
        Self {
            boot: 0,
            renames: 0,
            acknowledged: false,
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
    /// What the registrar must now hold for this device. Unknown if its last turn did not succeed.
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

    /// Keeps one timer per device, however often its lease is extended.
    pub(super) fn plan_renewal(&mut self, slot: u32, time: u64, renewals: &mut Timers) {
        self.renew_at = time;
        if time < self.renewal_timer {
            self.renewal_timer = time;
            renewals.set(time, slot);
        }
    }
}
