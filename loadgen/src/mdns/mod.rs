//! DNS-SD over multicast DNS (RFC 6762), as a querier and as a responder.

mod announcer;
mod catalog;
mod claims;
mod message;
mod outbox;
mod querier;
#[cfg(test)]
mod tests;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

pub(crate) use self::announcer::Announcer;
pub(crate) use self::catalog::Catalog;
use self::message::PORT;
pub(crate) use self::message::local_zone;
pub(crate) use self::querier::Querier;

pub(crate) const GROUPS: [SocketAddr; 2] = [
    SocketAddr::new(
        IpAddr::V6(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0xfb)),
        PORT,
    ),
    SocketAddr::new(IpAddr::V4(Ipv4Addr::new(224, 0, 0, 251)), PORT),
];
