//! A network interface, as the caller describes it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use ipnet::IpNet;

pub(crate) const PORT: u16 = 5353;
/// No mDNS packet is larger, its IP and UDP headers included (RFC 6762 §17).
pub const MAX_PACKET_BYTES: usize = 9000;
/// An IPv6 header and a UDP header. IPv4 gets the same packets.
pub(crate) const HEADER_BYTES: usize = 48;
/// Some hosts on a link with jumbo frames cannot receive them.
const ETHERNET_MTU: usize = 1500;
const MIN_IPV4_MTU: usize = 576;

/// A version of IP. Each has its own multicast group, and its own listeners.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[allow(missing_docs, reason = "the names say it all")]
pub enum Family {
    V4,
    V6,
}

/// An interface that is up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Interface {
    /// The kernel's index, which identifies the interface.
    pub index: u32,
    /// The size of the largest IP packet.
    pub mtu: usize,
    /// The families in which the caller can send and receive here.
    pub families: Vec<Family>,
    /// The interface's addresses, each with the length of its subnet's prefix.
    pub addresses: Vec<IpNet>,
    /// Whether the registry is advertised here.
    pub advertises: bool,
    /// Whether names are looked up here.
    pub discovers: bool,
}

impl Family {
    /// The family of an address.
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() {
            Self::V4
        } else {
            Self::V6
        }
    }

    /// The multicast group and the port of mDNS.
    pub fn group(self) -> SocketAddr {
        match self {
            Self::V4 => (Ipv4Addr::new(224, 0, 0, 251), PORT).into(),
            Self::V6 => (Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0xfb), PORT).into(),
        }
    }
}

impl Interface {
    /// Whether a unicast packet to `address` stays on this link (RFC 6762 §11).
    pub(crate) fn is_on_link(&self, address: IpAddr) -> bool {
        let is_link_local = matches!(address, IpAddr::V6(v6) if v6.is_unicast_link_local());
        is_link_local || self.addresses.iter().any(|own| own.contains(&address))
    }

    /// The largest message that needs no fragments.
    pub(crate) fn payload_bytes(&self) -> usize {
        self.mtu.clamp(MIN_IPV4_MTU, ETHERNET_MTU) - HEADER_BYTES
    }
}
