//! Limits what is pushed at one link: packets in any second, and records within one TTL.

use std::collections::VecDeque;

use foldhash::HashMap;
use srp_registry::Millis;

use crate::Context;
use crate::group::Group;
use crate::record::{MAX_TTL, RecordId};

/// How much of the budgets may be in use for a kind of traffic to go on, in percent. The rest is
/// kept for the kinds that matter more.
#[derive(Clone, Copy)]
pub(crate) struct Share {
    packets: usize,
    records: usize,
}

impl Share {
    pub(crate) const ANNOUNCEMENT: Self = Self {
        packets: 60,
        records: 70,
    };
    pub(crate) const WIDE_BROWSE: Self = Self {
        packets: 80,
        records: 90,
    };
    pub(crate) const ASKED_FOR: Self = Self {
        packets: 90,
        records: 100,
    };
    pub(crate) const PROBE: Self = Self {
        packets: 100,
        records: 100,
    };
}

/// The times of the packets that were sent within the last second.
#[derive(Default)]
pub(crate) struct PacketWindow(VecDeque<Millis>);

impl PacketWindow {
    /// How many more packets may go now, if `per_second` may go in any second.
    pub(crate) fn room(&mut self, per_second: usize, now: Millis) -> usize {
        while self.0.pop_front_if(|sent| *sent + 1000 < now).is_some() {}
        per_second.saturating_sub(self.0.len())
    }

    pub(crate) fn spend(&mut self, packets: usize, now: Millis) {
        self.0.extend(std::iter::repeat_n(now, packets));
    }

    /// Counts the packets that were made at `made` as sent at the later time `sent`.
    pub(crate) fn restamp(&mut self, made: Millis, sent: Millis) {
        let latest = self.0.iter_mut().rev().take_while(|time| **time >= made);
        latest.for_each(|time| *time = sent.max(*time));
    }
}

#[derive(Default)]
pub(crate) struct Budget {
    pub packets: PacketWindow,
    /// Until when each pushed record may be in the link's caches.
    cached_until: HashMap<RecordId, Millis>,
    next_sweep: Millis,
}

impl Budget {
    pub(crate) fn packet_room(&mut self, share: Share, cx: &Context<'_>) -> usize {
        let per_second = cx.settings.packets_per_second * share.packets / 100;
        self.packets.room(per_second, cx.now)
    }

    pub(crate) fn record_room(&mut self, share: Share, cx: &Context<'_>) -> usize {
        if cx.now >= self.next_sweep {
            self.cached_until.retain(|_, until| cx.now < *until);
            self.next_sweep = cx.now + 1000;
        }
        let allowed = cx.settings.records_per_ttl * share.records / 100;
        allowed.saturating_sub(self.cached_until.len())
    }

    /// Whether there is room for those of the group's records that would be new to the caches.
    pub(crate) fn admits(&mut self, group: &Group, share: Share, cx: &Context<'_>) -> bool {
        let room = self.record_room(share, cx);
        let new = cached(group).filter(|id| !self.cached_until.contains_key(id));
        new.count() <= room
    }

    pub(crate) fn spend_records(&mut self, group: &Group, now: Millis) {
        let until = now + Millis::from(MAX_TTL) * 1000;
        self.cached_until
            .extend(cached(group).map(|id| (id, until)));
    }
}

/// Goodbyes fill no cache, so they cost only packets.
fn cached(group: &Group) -> impl Iterator<Item = RecordId> {
    let records = group.records().filter(|record| record.ttl > 0);
    records.map(|record| record.id)
}
