//! What a protocol must do to be run on a link. Times count from the start of the run.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use rand::Rng;

use crate::limits::MAX_NOTES;

/// The largest UDP payload that no IPv6 link has to fragment.
pub(crate) const MAX_PACKET_BYTES: usize = 1280 - 40 - 8;

pub(crate) trait Node {
    fn hear(&mut self, packet: &Heard, now: Duration);
    /// Is called whenever the rate allows a packet, so the node knows when each one leaves.
    fn next_packet(&mut self, now: Duration) -> Option<Outgoing>;
    /// Says that the time is up. The node may still finish what it has begun.
    fn stop(&mut self, now: Duration);
    fn is_done(&self, now: Duration) -> bool;
    fn notes(&mut self) -> &mut Notes;
}

/// A datagram, or all that one TCP connection brought.
pub(crate) struct Heard {
    pub(crate) bytes: Vec<u8>,
    pub(crate) source: SocketAddr,
    pub(crate) destination: IpAddr,
}

pub(crate) struct Outgoing {
    pub(crate) bytes: Vec<u8>,
    pub(crate) route: Route,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Route {
    /// The protocol's multicast group, in each IP version.
    Groups,
    /// With no `from`, the kernel chooses the source address.
    Unicast {
        to: SocketAddr,
        from: Option<IpAddr>,
    },
    /// A TCP connection that carries only this message.
    Stream(SocketAddr),
}

/// What a user should know beside the result. A note that repeats is kept once.
#[derive(Default)]
pub(crate) struct Notes(pub(crate) Vec<String>);

impl Heard {
    /// The way back to the sender, from the address that it sent to unless that is a group.
    pub(crate) fn route_back(&self) -> Route {
        Route::Unicast {
            to: self.source,
            from: Some(self.destination).filter(|address| !address.is_multicast()),
        }
    }
}

impl Notes {
    pub(crate) fn add(&mut self, note: String) {
        match self.0.len() {
            _ if self.0.contains(&note) => {}
            ..MAX_NOTES => self.0.push(note),
            MAX_NOTES => self.0.push("further notes are left out".to_owned()),
            _ => {}
        }
    }
}

/// The wait that keeps the nodes of a link from all sending at once (RFC 6762 §6). The BRSKI draft
/// advises it for the other mechanisms too.
pub(crate) fn spread_delay(rng: &mut impl Rng) -> Duration {
    Duration::from_millis(rng.random_range(20..=120))
}
