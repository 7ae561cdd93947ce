//! BRSKI's objectives in GRASP (RFC 8990), on one link and with no security: its DULL instance.

mod announcer;
mod message;
mod objectives;
mod seeker;
#[cfg(test)]
mod tests;

use std::net::{IpAddr, Ipv6Addr, SocketAddr};

pub(crate) use self::announcer::Announcer;
pub(crate) use self::objectives::objective_name;
pub(crate) use self::seeker::Seeker;

/// ALL_GRASP_NEIGHBORS and GRASP_LISTEN_PORT.
pub(crate) const GROUP: SocketAddr = SocketAddr::new(
    IpAddr::V6(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x13)),
    7017,
);
