//! BRSKI's links in CoRE link format (RFC 6690), over CoAP (RFC 7252) with blocks (RFC 7959).

mod client;
mod links;
mod message;
mod server;
#[cfg(test)]
mod tests;
mod transfer;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

pub(crate) use self::client::Client;
pub(crate) use self::links::{is_valid_path, query_for, uri};
pub(crate) use self::server::Server;

pub(crate) const PORT: u16 = 5683;

const fn all_coap_nodes(scope: u16) -> SocketAddr {
    SocketAddr::new(
        IpAddr::V6(Ipv6Addr::new(0xff00 | scope, 0, 0, 0, 0, 0, 0, 0xfd)),
        PORT,
    )
}

/// Where a client asks: "All CoAP Nodes" of the link, in both IP versions.
pub(crate) const GROUPS: [SocketAddr; 2] = [
    all_coap_nodes(2),
    SocketAddr::new(IpAddr::V4(Ipv4Addr::new(224, 0, 1, 187)), PORT),
];
/// A server also hears the group of the site.
pub(crate) const SERVER_GROUPS: [SocketAddr; 3] = [GROUPS[0], GROUPS[1], all_coap_nodes(5)];
