//! An emulated bad network between the devices and their sockets.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::limits::MAX_DELAYED_MESSAGES;
use crate::net::pool::SocketPool;
use crate::seed::{Purpose, Seed};
use crate::time::NEVER;

#[derive(Clone, Copy, Default)]
pub(crate) struct Impairment {
    /// The share of requests that are lost, and likewise of replies.
    pub(crate) loss: f64,
    pub(crate) duplication: f64,
    /// Each copy of a request is held for `delay` plus up to `delay_spread`.
    pub(crate) delay: u64,
    pub(crate) delay_spread: u64,
}

pub(super) struct ImpairedNetwork {
    impairment: Impairment,
    delayed: BinaryHeap<Reverse<(u64, u32, Vec<u8>)>>,
    /// The number of messages that were dropped because `delayed` was full.
    pub(super) overflowed: u64,
}

impl ImpairedNetwork {
    pub(super) fn new(impairment: Impairment) -> Self {
        Self {
            impairment,
            delayed: BinaryHeap::new(),
            overflowed: 0,
        }
    }

    /// Loses, duplicates or delays `message` as `seed` decides. Returns how many copies will be
    /// sent.
    pub(super) fn send(
        &mut self,
        pool: &mut SocketPool,
        socket_index: u32,
        message: &[u8],
        seed: Seed,
        now: u64,
    ) -> u8 {
        let Impairment {
            loss,
            duplication,
            delay,
            delay_spread,
        } = self.impairment;
        if seed.of(Purpose::RequestLoss).fraction() < loss {
            return 0;
        }
        let copies = 1 + u8::from(seed.of(Purpose::Duplicate).fraction() < duplication);
        for copy in 0..copies {
            match delay + seed.of(Purpose::Delay).with(copy).below(delay_spread) {
                0 => pool.queue(socket_index, message),
                _ if self.delayed.len() >= MAX_DELAYED_MESSAGES => self.overflowed += 1,
                held => self
                    .delayed
                    .push(Reverse((now + held, socket_index, message.to_vec()))),
            }
        }
        copies
    }

    pub(super) fn loses_reply(&self, seed: Seed) -> bool {
        seed.of(Purpose::ReplyLoss).fraction() < self.impairment.loss
    }

    pub(super) fn next_release(&self) -> u64 {
        self.delayed.peek().map_or(NEVER, |Reverse(held)| held.0)
    }

    /// Sends one delayed message whose time has come. Returns whether there was one.
    pub(super) fn release(&mut self, pool: &mut SocketPool, now: u64) -> bool {
        let due = self.next_release() <= now;
        if due && let Some(Reverse((_, socket_index, message))) = self.delayed.pop() {
            pool.queue(socket_index, &message);
        }
        due
    }
}
