//! When each record set is multicast. A set waits here at most once, so the queue is bounded.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use super::catalog::SetId;

/// The least time between two multicasts of a record (RFC 6762 §6).
pub(super) const GAP: Duration = Duration::from_secs(1);
/// The same, when a name is defended against a probe.
pub(super) const DEFENCE_GAP: Duration = Duration::from_millis(250);
/// A question this soon after its answer is the asker's copy in the other IP version.
const CROSSING: Duration = Duration::from_millis(20);
/// Askers whose known answers can still cancel an answer. With more, it is sent anyway.
const MAX_ASKERS: usize = 8;

#[derive(Clone, Default)]
struct Slot {
    last_sent: Option<Duration>,
    due: Option<Duration>,
    askers: Vec<IpAddr>,
    /// Multicasts that go out whatever the askers know.
    owed: u8,
}

pub(super) struct Outbox {
    slots: Vec<Slot>,
    due: BTreeSet<(Duration, SetId)>,
}

impl Outbox {
    pub(super) fn new(sets: usize) -> Self {
        Self {
            slots: vec![Slot::default(); sets],
            due: BTreeSet::new(),
        }
    }

    fn schedule(&mut self, set: SetId, at: Duration, gap: Duration) {
        let slot = &mut self.slots[set];
        let at = slot.last_sent.map_or(at, |last| at.max(last + gap));
        if slot.due.is_none_or(|due| at < due) {
            if let Some(due) = slot.due.replace(at) {
                self.due.remove(&(due, set));
            }
            self.due.insert((at, set));
        }
    }

    /// Sends the set this many times, from `at` on.
    pub(super) fn announce(&mut self, set: SetId, times: u8, at: Duration) {
        self.slots[set].owed = self.slots[set].owed.max(times);
        self.schedule(set, at, GAP);
    }

    /// Sends the set from `at` on. A time in the past puts it ahead of any backlog.
    pub(super) fn answer(&mut self, set: SetId, asker: IpAddr, at: Duration, gap: Duration) {
        let slot = &mut self.slots[set];
        if slot.askers.len() == MAX_ASKERS {
            slot.owed = slot.owed.max(1);
        } else if !slot.askers.contains(&asker) {
            slot.askers.push(asker);
        }
        self.schedule(set, at, gap);
    }

    pub(super) fn is_known_to(&mut self, set: SetId, asker: IpAddr) {
        let slot = &mut self.slots[set];
        slot.askers.retain(|own| *own != asker);
        if slot.askers.is_empty() && slot.owed == 0 {
            self.cancel(set);
        }
    }

    pub(super) fn cancel(&mut self, set: SetId) {
        let slot = &mut self.slots[set];
        slot.askers.clear();
        slot.owed = 0;
        if let Some(due) = slot.due.take() {
            self.due.remove(&(due, set));
        }
    }

    pub(super) fn first(&self) -> Option<(Duration, SetId)> {
        self.due.first().copied()
    }

    pub(super) fn was_ever_sent(&self, set: SetId) -> bool {
        self.slots[set].last_sent.is_some()
    }

    pub(super) fn has_just_left(&self, set: SetId, now: Duration) -> bool {
        self.slots[set]
            .last_sent
            .is_some_and(|last| now < last + CROSSING)
    }

    /// Whether the set may go as an additional record. An announcement must be an answer.
    pub(super) fn may_ride_along(&self, set: SetId, now: Duration) -> bool {
        let slot = &self.slots[set];
        slot.owed == 0 && slot.last_sent.is_none_or(|last| now >= last + GAP)
    }

    pub(super) fn mark_sent(&mut self, set: SetId, now: Duration) {
        let owed = self.slots[set].owed;
        self.cancel(set);
        self.slots[set].last_sent = Some(now);
        if owed > 1 {
            self.announce(set, owed - 1, now);
        }
    }
}
