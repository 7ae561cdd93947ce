//! The addresses of a datagram.

use std::net::{IpAddr, SocketAddr};

/// Where a datagram came from and where it arrived. Its reply takes the same path back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Path {
    /// The index of the listening address. Every shard has one socket for each such address.
    pub listener: u16,
    pub peer: SocketAddr,
    /// The destination address and interface index from the packet info, which only a wildcard
    /// socket has. The index is 0 unless the address is link-local.
    pub local: Option<(IpAddr, u32)>,
}

impl Path {
    /// The peer's address, with an IPv4-mapped address converted to IPv4.
    pub(crate) fn source(&self) -> SocketAddr {
        match self.peer.ip().to_canonical() {
            v4 @ IpAddr::V4(_) => (v4, self.peer.port()).into(),
            IpAddr::V6(_) => self.peer,
        }
    }
}
