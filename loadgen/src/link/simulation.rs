//! A link for tests, with a clock of its own. Node N has the address fe80::N, counted from 1.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::interface::Interface;
use super::node::{Heard, Node, Route};

const TICK: Duration = Duration::from_millis(5);
pub(crate) const GROUP: IpAddr = IpAddr::V6(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1));

pub(crate) struct Sent {
    pub(crate) time: Duration,
    pub(crate) node: usize,
    pub(crate) bytes: Vec<u8>,
    pub(crate) route: Route,
}

#[derive(Default)]
pub(crate) struct Simulation {
    pub(crate) now: Duration,
    pub(crate) log: Vec<Sent>,
    /// Positions in `log` of the packets that reach nobody.
    pub(crate) lost: Vec<usize>,
}

pub(crate) fn rng(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

/// A node's socket. Every node has the port of mDNS, which alone looks at it.
pub(crate) fn address(node: u16) -> SocketAddr {
    (Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, node), 5353).into()
}

pub(crate) fn interface() -> Interface {
    Interface {
        name: "test".to_owned(),
        index: 1,
        networks: vec![(address(1).ip(), Ipv6Addr::from(u128::MAX << 64).into())],
    }
}

/// A multicast from a node outside the simulation.
pub(crate) fn multicast(bytes: &[u8]) -> Heard {
    Heard {
        bytes: bytes.to_vec(),
        source: address(99),
        destination: GROUP,
    }
}

/// `bytes` with a few changed, dropped, repeated or cut off.
pub(crate) fn damaged(bytes: &[u8], rng: &mut StdRng) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..rng.random_range(1..4) {
        if bytes.is_empty() {
            break;
        }
        let [at, other] = [(); 2].map(|()| rng.random_range(0..bytes.len()));
        match rng.random_range(0..8) {
            0 => bytes.truncate(at),
            1 => drop(bytes.remove(at)),
            2 => bytes.insert(at, bytes[other]),
            3 | 4 => bytes[at] ^= 1 << rng.random_range(0..8),
            _ => bytes[at] = rng.random(),
        }
    }
    bytes
}

impl Simulation {
    /// Lets each node send 200 packets a second for this long. A node hears its own multicasts.
    pub(crate) fn run(&mut self, nodes: &mut [&mut dyn Node], milliseconds: u64) {
        let end = self.now + Duration::from_millis(milliseconds);
        while self.now < end {
            for node in 1..=nodes.len() {
                if let Some(packet) = nodes[node - 1].next_packet(self.now) {
                    let sent = Sent {
                        time: self.now,
                        node,
                        bytes: packet.bytes,
                        route: packet.route,
                    };
                    if !self.lost.contains(&self.log.len()) {
                        deliver(&sent, nodes);
                    }
                    self.log.push(sent);
                }
            }
            self.now += TICK;
        }
    }

    /// Gives `node` a packet, and returns what it sends within this time.
    pub(crate) fn exchange(
        &mut self,
        node: &mut dyn Node,
        packet: &Heard,
        milliseconds: u64,
    ) -> &[Sent] {
        let before = self.log.len();
        node.hear(packet, self.now);
        self.run(&mut [node], milliseconds);
        &self.log[before..]
    }
}

fn deliver(sent: &Sent, nodes: &mut [&mut dyn Node]) {
    let destination = match sent.route {
        Route::Groups => GROUP,
        Route::Unicast { to, .. } | Route::Stream(to) => to.ip(),
    };
    let heard = Heard {
        bytes: sent.bytes.clone(),
        source: address(sent.node as u16),
        destination,
    };
    for (number, node) in (1..).zip(nodes) {
        if [GROUP, address(number).ip()].contains(&destination) {
            node.hear(&heard, sent.time);
        }
    }
}
