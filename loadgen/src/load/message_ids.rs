//! Which message IDs are in use on which socket.
//!
//! Only the ID matches a reply to its update. So an ID that may still get a reply, because its
//! request timed out or went out twice, is quarantined for a while before it is used again.

use std::collections::VecDeque;
use std::collections::hash_map::Entry;
use std::io;

use rustc_hash::FxHashMap;

use crate::limits::MAX_IDS_PER_SOCKET;
use crate::net::pool::SocketPool;
use crate::time::{NEVER, SECOND};

const QUARANTINE: u64 = 30 * SECOND;
pub(super) const QUERY_TIMEOUT: u64 = 2 * SECOND;

/// A message ID on one socket, which is what matches a reply to its request.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Transaction {
    pub(super) socket_index: u32,
    pub(super) id: u16,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Owner {
    Device(u32),
    Query { due: u64, expires: u64 },
    Quarantined,
}

#[derive(Default)]
pub(super) struct MessageIds {
    owners: FxHashMap<Transaction, Owner>,
    ids_per_socket: Vec<u32>,
    /// When each quarantine ends, earliest first.
    quarantined: VecDeque<(u64, Transaction)>,
    /// When each query times out, earliest first. Answered queries are skipped at the front.
    queries: VecDeque<(u64, Transaction)>,
    pub(super) open_queries: u64,
}

impl MessageIds {
    /// Takes the first free ID of `ids` on the `preferred` socket. If that socket has no ID to
    /// spare it uses another to the same server, and opens one if it must.
    pub(super) fn claim(
        &mut self,
        pool: &mut SocketPool,
        preferred: u32,
        owner: Owner,
        mut ids: impl FnMut() -> u16,
    ) -> io::Result<Transaction> {
        self.ids_per_socket.resize(pool.socket_count() as usize, 0);
        let has_room = |socket_index: &u32| {
            self.ids_per_socket[*socket_index as usize] < MAX_IDS_PER_SOCKET
                && pool.server_of(*socket_index) == pool.server_of(preferred)
        };
        let socket_index = match std::iter::once(preferred)
            .chain((0..pool.socket_count()).rev())
            .find(has_room)
        {
            Some(socket_index) => socket_index,
            None => {
                let first_new = pool.socket_count();
                (0..pool.server_count()).try_for_each(|_| pool.add_socket())?;
                self.ids_per_socket.resize(pool.socket_count() as usize, 0);
                first_new + pool.server_of(preferred)
            }
        };
        self.ids_per_socket[socket_index as usize] += 1;
        loop {
            let transaction = Transaction {
                socket_index,
                id: ids(),
            };
            if let Entry::Vacant(entry) = self.owners.entry(transaction) {
                entry.insert(owner);
                if let Owner::Query { expires, .. } = owner {
                    debug_assert!(self.queries.back().is_none_or(|last| last.0 <= expires));
                    self.queries.push_back((expires, transaction));
                    self.open_queries += 1;
                }
                return Ok(transaction);
            }
        }
    }

    pub(super) fn owner(&self, transaction: Transaction) -> Option<Owner> {
        self.owners.get(&transaction).copied()
    }

    /// Frees an ID that will get no further reply.
    pub(super) fn release(&mut self, transaction: Transaction) {
        if let Some(owner) = self.owners.remove(&transaction) {
            self.ids_per_socket[transaction.socket_index as usize] -= 1;
            self.open_queries -= u64::from(matches!(owner, Owner::Query { .. }));
        }
    }

    pub(super) fn quarantine(&mut self, transaction: Transaction, now: u64) {
        let owner = self.owners.insert(transaction, Owner::Quarantined);
        debug_assert!(owner.is_some_and(|owner| owner != Owner::Quarantined));
        self.open_queries -= u64::from(matches!(owner, Some(Owner::Query { .. })));
        debug_assert!(
            self.quarantined
                .back()
                .is_none_or(|last| last.0 <= now + QUARANTINE)
        );
        self.quarantined.push_back((now + QUARANTINE, transaction));
    }

    pub(super) fn next_expiry(&self) -> u64 {
        self.queries.front().map_or(NEVER, |query| query.0)
    }

    /// Frees the IDs whose quarantine is over, and calls `lost` with the scheduled time of each
    /// query that has timed out.
    pub(super) fn expire(&mut self, now: u64, mut lost: impl FnMut(u64)) {
        while let Some((_, transaction)) = self.quarantined.pop_front_if(|(until, _)| *until <= now)
        {
            self.release(transaction);
        }
        while let Some(&(deadline, transaction)) = self.queries.front() {
            if let Some(Owner::Query { due, expires }) = self.owner(transaction)
                && expires == deadline
            {
                if deadline > now {
                    break;
                }
                lost(due);
                self.quarantine(transaction, now);
            }
            self.queries.pop_front();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::endpoint::{Endpoint, Transport};

    /// A pool of TCP sockets makes no connection until it sends.
    fn pool() -> SocketPool {
        SocketPool::open(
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
        let mut message_ids = MessageIds::default();
        let mut pool = pool();
        let first = message_ids
            .claim(&mut pool, 0, Owner::Device(1), counting_from(7))
            .unwrap();
        message_ids.quarantine(first, 0);
        message_ids.expire(QUARANTINE - 1, drop);
        assert_eq!(
            message_ids
                .claim(&mut pool, 0, Owner::Device(2), counting_from(7))
                .unwrap()
                .id,
            8
        );
        message_ids.expire(QUARANTINE, drop);
        assert_eq!(
            message_ids
                .claim(&mut pool, 0, Owner::Device(3), counting_from(7))
                .unwrap()
                .id,
            7
        );
    }

    #[test]
    fn another_socket_is_opened_when_ids_run_out() {
        let mut message_ids = MessageIds::default();
        let mut pool = pool();
        for slot in 0..=MAX_IDS_PER_SOCKET {
            let transaction = message_ids
                .claim(
                    &mut pool,
                    0,
                    Owner::Device(slot),
                    counting_from(slot as u16),
                )
                .unwrap();
            assert_eq!(transaction.socket_index, slot / MAX_IDS_PER_SOCKET);
        }
        assert_eq!(pool.socket_count(), 2);
    }
}
