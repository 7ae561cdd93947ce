//! The machine's addresses at one moment, and which of them a client can use.

use std::collections::HashSet;
use std::fmt;
use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};

use ipnet::IpNet;
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage};
use nix::net::if_::{InterfaceFlags, if_nametoindex};

use super::netlink;

/// Why an address cannot be used yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Unusable {
    Tentative,
    Duplicate,
    LinkDown,
    NotAssigned,
    NoInterface,
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Interfaces(Vec<Assigned>);

#[derive(Debug, PartialEq)]
struct Assigned {
    address: IpAddr,
    prefix_len: u8,
    interface: u32,
    why_unusable: Option<Unusable>,
    /// Whether the address is deprecated or temporary, and so will go soon.
    is_short_lived: bool,
}

impl Interfaces {
    pub(crate) fn read() -> io::Result<Self> {
        let working = InterfaceFlags::IFF_UP | InterfaceFlags::IFF_RUNNING;
        let up: HashSet<String> = nix::ifaddrs::getifaddrs()?
            .filter(|entry| entry.flags.contains(working))
            .map(|entry| entry.interface_name)
            .collect();
        let up: HashSet<u32> =
            (up.iter().filter_map(|name| if_nametoindex(&**name).ok())).collect();
        let entries = netlink::dump(RouteNetlinkMessage::GetAddress(AddressMessage::default()))?;
        let assigned = entries.iter().filter_map(|entry| match entry {
            RouteNetlinkMessage::NewAddress(entry) => Assigned::of(entry, &up),
            _ => None,
        });
        Ok(Self(assigned.collect()))
    }

    /// The addresses that packets can be sent from on the interface with this index.
    pub(super) fn usable_on(&self, interface: u32) -> Vec<IpNet> {
        let usable =
            (self.0.iter()).filter(|own| own.interface == interface && own.why_unusable.is_none());
        usable
            .filter_map(|own| IpNet::new(own.address, own.prefix_len).ok())
            .collect()
    }

    /// What keeps clients from a socket that is bound to this address, if anything does.
    pub(super) fn why_unusable(&self, bound: SocketAddr) -> Option<Unusable> {
        let (address, scope) = match bound {
            SocketAddr::V6(v6) if v6.ip().is_unicast_link_local() => (bound.ip(), v6.scope_id()),
            _ => (bound.ip().to_canonical(), 0),
        };
        if address.is_unspecified() {
            return None;
        }
        // Linux answers on all of 127.0.0.0/8.
        let is_same = |own: IpAddr| {
            own == address
                || own.is_loopback() && address.is_loopback() && own.is_ipv4() == address.is_ipv4()
        };
        let matches =
            |own: &&Assigned| is_same(own.address) && (scope == 0 || own.interface == scope);
        let best = self
            .0
            .iter()
            .filter(matches)
            .map(|own| own.why_unusable)
            .min();
        // A local route also makes an address the machine's own.
        let unassigned = || {
            UdpSocket::bind((address, 0))
                .err()
                .map(|_| Unusable::NotAssigned)
        };
        best.unwrap_or_else(unassigned)
    }

    /// The addresses by which clients can reach a socket that is bound to this one.
    pub(super) fn usable(&self, bound: SocketAddr) -> Vec<IpAddr> {
        if !bound.ip().is_unspecified() {
            let is_usable = self.why_unusable(bound).is_none();
            return Vec::from_iter(is_usable.then(|| bound.ip().to_canonical()));
        }
        let covered = || {
            let usable = self.0.iter().filter(|own| own.why_unusable.is_none());
            usable.filter(|own| bound.is_ipv6() || own.address.is_ipv4())
        };
        let has_lasting = covered()
            .any(|own| !own.is_short_lived && own.address.is_ipv6() && !is_local(own.address));
        let lasting = covered().filter(|own| !(own.is_short_lived && has_lasting));
        lasting.map(|own| own.address).collect()
    }
}

/// Whether the address is of no use beyond this machine or its link.
pub(super) fn is_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => v4.is_loopback() || v4.is_link_local(),
        IpAddr::V6(v6) => v6.is_loopback() || v6.is_unicast_link_local(),
    }
}

impl Assigned {
    fn of(entry: &AddressMessage, up: &HashSet<u32>) -> Option<Self> {
        let mut address = None;
        for attribute in &entry.attributes {
            match *attribute {
                // On a point-to-point link the other attribute is the peer's address.
                AddressAttribute::Local(local) => address = Some(local),
                AddressAttribute::Address(any) => address = address.or(Some(any)),
                _ => {}
            }
        }
        let address = address?;
        let flags = entry.header.flags;
        let why_unusable = if !up.contains(&entry.header.index) {
            Some(Unusable::LinkDown)
        } else if flags.contains(AddressHeaderFlags::Dadfailed) {
            Some(Unusable::Duplicate)
        } else {
            (flags.contains(AddressHeaderFlags::Tentative)).then_some(Unusable::Tentative)
        };
        // For IPv6 the flag `Secondary` marks a temporary address.
        let short_lived = AddressHeaderFlags::Deprecated | AddressHeaderFlags::Secondary;
        Some(Self {
            address,
            prefix_len: entry.header.prefix_len,
            interface: entry.header.index,
            why_unusable,
            is_short_lived: address.is_ipv6() && flags.intersects(short_lived),
        })
    }
}

impl fmt::Display for Unusable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Tentative => "it is still tentative",
            Self::Duplicate => "another machine on the link has it",
            Self::LinkDown => "its interface is down",
            Self::NotAssigned => "no interface has this address",
            Self::NoInterface => "there is no such interface",
        })
    }
}
