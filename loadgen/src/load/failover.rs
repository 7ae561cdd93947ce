//! Which of several servers a device uses.
//!
//! The devices start spread evenly. One whose update meets silence or SERVFAIL moves to the next
//! server, and stays there. If that server has accepted nothing meanwhile, the others follow without
//! waiting, as they would behind an address that has moved.

use crate::time::SECOND;

/// One device tries a server that is avoided this often.
const PROBE_INTERVAL: u64 = 5 * SECOND;

pub(super) struct Servers(Vec<Server>);

#[derive(Clone, Default)]
struct Server {
    last_accepted: Option<u64>,
    /// When a device may next try it, if it is avoided.
    avoided_until: Option<u64>,
}

impl Servers {
    pub(super) fn new(count: usize) -> Self {
        Self(vec![Server::default(); count])
    }

    pub(super) fn count(&self) -> u32 {
        self.0.len() as u32
    }

    /// The first server from `wanted` on that is not avoided, or else `wanted`.
    pub(super) fn choose(&mut self, wanted: u32, now: u64) -> u32 {
        let count = self.count();
        let mut in_turn = (0..count).map(|step| (wanted + step) % count);
        let chosen = in_turn.find(|&index| match &mut self.0[index as usize].avoided_until {
            Some(until) if now < *until => false,
            Some(until) => {
                *until = now + PROBE_INTERVAL;
                true
            }
            None => true,
        });
        chosen.unwrap_or(wanted % count)
    }

    pub(super) fn note_accepted(&mut self, index: u32, now: u64) {
        self.0[index as usize] = Server {
            last_accepted: Some(now),
            avoided_until: None,
        };
    }

    /// Notes that a message which went out at `sent` was not accepted. A server that has accepted
    /// others in the second half of that wait has only lost one message.
    pub(super) fn note_failed(&mut self, index: u32, sent: u64, now: u64) {
        let server = &mut self.0[index as usize];
        if (server.last_accepted).is_none_or(|at| at <= sent.midpoint(now)) {
            server.avoided_until = Some(now + PROBE_INTERVAL);
        }
    }
}

#[test]
fn a_silent_server_is_avoided_but_for_one_device_in_five_seconds() {
    let mut servers = Servers::new(3);
    servers.note_accepted(1, 2 * SECOND);
    servers.note_failed(1, SECOND, 2 * SECOND);
    assert_eq!(servers.choose(1, 2 * SECOND), 1);
    servers.note_failed(1, 3 * SECOND, 5 * SECOND);
    let chosen = [6, 10, 11].map(|second| servers.choose(1, second * SECOND));
    assert_eq!(chosen, [2, 1, 2]);
    servers.note_accepted(1, 11 * SECOND);
    assert_eq!(servers.choose(4, 11 * SECOND), 1);
}
