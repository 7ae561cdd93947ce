//! Which message IDs are in use on which socket.
//!
//! The reply to an update carries nothing of it but the ID. So an ID that may still get a reply (the
//! request timed out, or went out twice) rests for a while before anyone else may use it.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::io;

use rustc_hash::FxHashMap;

use crate::limits::MAX_IDS_PER_SOCKET;
use crate::net::link::Link;
use crate::time::{NEVER, SECOND};

const REST: u64 = 30 * SECOND;
pub(super) const QUERY_TIMEOUT: u64 = 2 * SECOND;

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Ticket {
    pub(super) lane: u32,
    pub(super) id: u16,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Holder {
    Device(u32),
    Query { due: u64, expires: u64 },
    Resting,
}

#[derive(Default)]
pub(super) struct Pending {
    holders: FxHashMap<Ticket, Holder>,
    held_per_lane: Vec<u32>,
    /// Both in order of time.
    resting: VecDeque<(u64, Ticket)>,
    queries: VecDeque<(u64, Ticket)>,
    pub(super) open_queries: u64,
}

impl Pending {
    /// Takes the first free ID of `ids` on the `preferred` lane. If that is full it uses another, and
    /// opens one if it must.
    pub(super) fn claim(
        &mut self,
        link: &mut Link,
        preferred: u32,
        holder: Holder,
        mut ids: impl FnMut() -> u16,
    ) -> io::Result<Ticket> {
        self.held_per_lane.resize(link.lanes() as usize, 0);
        let has_room = |lane: &u32| self.held_per_lane[*lane as usize] < MAX_IDS_PER_SOCKET;
        let lane = match std::iter::once(preferred)
            .chain((0..link.lanes()).rev())
            .find(has_room)
        {
            Some(lane) => lane,
            None => {
                link.add_lane()?;
                self.held_per_lane.push(0);
                link.lanes() - 1
            }
        };
        self.held_per_lane[lane as usize] += 1;
        loop {
            let ticket = Ticket { lane, id: ids() };
            if let Entry::Vacant(entry) = self.holders.entry(ticket) {
                entry.insert(holder);
                if let Holder::Query { expires, .. } = holder {
                    debug_assert!(self.queries.back().is_none_or(|last| last.0 <= expires));
                    self.queries.push_back((expires, ticket));
                    self.open_queries += 1;
                }
                return Ok(ticket);
            }
        }
    }

    pub(super) fn holder(&self, ticket: Ticket) -> Option<Holder> {
        self.holders.get(&ticket).copied()
    }

    /// Frees an ID that will get no further reply.
    pub(super) fn release(&mut self, ticket: Ticket) {
        if let Some(holder) = self.holders.remove(&ticket) {
            self.held_per_lane[ticket.lane as usize] -= 1;
            self.open_queries -= u64::from(matches!(holder, Holder::Query { .. }));
        }
    }

    pub(super) fn rest(&mut self, ticket: Ticket, now: u64) {
        let holder = self.holders.insert(ticket, Holder::Resting);
        debug_assert!(holder.is_some_and(|holder| holder != Holder::Resting));
        self.open_queries -= u64::from(matches!(holder, Some(Holder::Query { .. })));
        debug_assert!(self.resting.back().is_none_or(|last| last.0 <= now + REST));
        self.resting.push_back((now + REST, ticket));
    }

    pub(super) fn next_expiry(&self) -> u64 {
        self.queries.front().map_or(NEVER, |query| query.0)
    }

    /// Frees rested IDs, and gives `lost` the scheduled time of each query that has timed out.
    pub(super) fn expire(&mut self, now: u64, mut lost: impl FnMut(u64)) {
        while let Some((_, ticket)) = self.resting.pop_front_if(|(until, _)| *until <= now) {
            self.release(ticket);
        }
        while let Some(&(deadline, ticket)) = self.queries.front() {
            if let Some(Holder::Query { due, expires }) = self.holder(ticket)
                && expires == deadline
            {
                if deadline > now {
                    break;
                }
                lost(due);
                self.rest(ticket, now);
            }
            self.queries.pop_front();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::endpoint::{Endpoint, Transport};

    /// A link over TCP makes no connection until it sends.
    fn link() -> Link {
        Link::open(
            &Endpoint {
                address: ([127, 0, 0, 1], 1).into(),
                transport: Transport::Tcp,
                sources: Vec::new(),
            },
            0,
            1,
        )
        .unwrap()
    }

    fn counting_from(mut next: u16) -> impl FnMut() -> u16 {
        move || {
            next += 1;
            next - 1
        }
    }

    #[test]
    fn an_id_that_may_still_be_answered_is_not_handed_out() {
        let mut pending = Pending::default();
        let mut link = link();
        let first = pending
            .claim(&mut link, 0, Holder::Device(1), counting_from(7))
            .unwrap();
        pending.rest(first, 0);
        pending.expire(REST - 1, drop);
        assert_eq!(
            pending
                .claim(&mut link, 0, Holder::Device(2), counting_from(7))
                .unwrap()
                .id,
            8
        );
        pending.expire(REST, drop);
        assert_eq!(
            pending
                .claim(&mut link, 0, Holder::Device(3), counting_from(7))
                .unwrap()
                .id,
            7
        );
    }

    #[test]
    fn a_socket_that_runs_out_of_ids_gets_a_neighbour() {
        let mut pending = Pending::default();
        let mut link = link();
        for slot in 0..=MAX_IDS_PER_SOCKET {
            let ticket = pending
                .claim(
                    &mut link,
                    0,
                    Holder::Device(slot),
                    counting_from(slot as u16),
                )
                .unwrap();
            assert_eq!(ticket.lane, slot / MAX_IDS_PER_SOCKET);
        }
        assert_eq!(link.lanes(), 2);
    }
}
