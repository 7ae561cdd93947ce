//! Paces the expiry of leases, so that a mass expiry does not hold up updates.

use srp_registry::Millis;

/// One step looks at no more hosts than this.
pub(super) const EXPIRIES_PER_STEP: usize = 64;
/// This many expiries may wait for the log, so an update never queues behind more.
const MAX_PENDING: usize = 1024;
/// After an expiry fails, no other is tried for this long. Queries see leases end all the same.
const PAUSE_MILLIS: Millis = 1000;

#[derive(Default)]
pub(super) struct ExpiryPace {
    pending: usize,
    paused_until: Millis,
    /// The expiries that have been stored since the last mass expiry.
    stored: usize,
}

impl ExpiryPace {
    /// When an expiry with this deadline may be staged. `None` until some pending ones have ended.
    pub(super) fn due(&self, deadline: Millis) -> Option<Millis> {
        (self.pending < MAX_PENDING).then(|| deadline.max(self.paused_until))
    }

    /// Whether more hosts have expired, since this was last true, than the registry has left.
    pub(super) fn take_mass_expiry(&mut self, hosts_left: usize) -> bool {
        let is_mass_expiry = self.stored > hosts_left;
        if is_mass_expiry {
            self.stored = 0;
        }
        is_mass_expiry
    }

    pub(super) fn note_staged(&mut self) {
        self.pending += 1;
        debug_assert!(self.pending <= MAX_PENDING);
    }

    pub(super) fn note_ended(&mut self, is_stored: bool, now: Millis) {
        self.pending -= 1;
        self.stored += usize::from(is_stored);
        if !is_stored {
            self.paused_until = now + PAUSE_MILLIS;
        }
    }
}
