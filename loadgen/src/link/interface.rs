//! A network interface and its addresses, as they are when a command starts.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};

use nix::ifaddrs::{InterfaceAddress, getifaddrs};
use nix::net::if_::{InterfaceFlags, if_nametoindex};
use nix::sys::socket::SockaddrStorage;

use crate::error::{Error, Result};

#[derive(Clone)]
pub(crate) struct Interface {
    pub(crate) name: String,
    pub(crate) index: u32,
    /// Each address with its netmask.
    pub(super) networks: Vec<(IpAddr, IpAddr)>,
}

pub(crate) fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}

fn ip_of(address: Option<SockaddrStorage>) -> Option<IpAddr> {
    let address = address?;
    let v6 = address.as_sockaddr_in6().map(|v6| v6.ip().into());
    v6.or_else(|| address.as_sockaddr_in().map(|v4| v4.ip().into()))
}

impl Interface {
    /// Finds an interface that can multicast.
    pub(crate) fn named(name: &str) -> Result<Self> {
        let all: Vec<InterfaceAddress> = getifaddrs()
            .map_err(Error::during("list the interfaces"))?
            .collect();
        let own = || all.iter().filter(|entry| entry.interface_name == name);
        let fault = |cause: &str| Error::Settings(format!("the interface {name} {cause}"));
        let (Some(first), Ok(index)) = (own().next(), if_nametoindex(name)) else {
            let names: BTreeSet<_> = all.iter().map(|entry| &*entry.interface_name).collect();
            let names = Vec::from_iter(names).join(", ");
            return Err(fault(&format!("does not exist; there are {names}")));
        };
        let networks: Vec<_> = own()
            .filter_map(|entry| ip_of(entry.address).zip(ip_of(entry.netmask)))
            .collect();
        if !first.flags.contains(InterfaceFlags::IFF_MULTICAST) {
            Err(fault("has no multicast"))
        } else if !first.flags.contains(InterfaceFlags::IFF_UP) {
            Err(fault("is down"))
        } else if networks.is_empty() {
            Err(fault("has no address"))
        } else {
            Ok(Self {
                name: name.to_owned(),
                index,
                networks,
            })
        }
    }

    /// Its addresses: the routable ones of IPv6, those of IPv4, and then the link-local ones.
    pub(crate) fn addresses(&self) -> Vec<IpAddr> {
        let mut addresses: Vec<_> = self.networks.iter().map(|network| network.0).collect();
        addresses.sort_by_key(|&address| (is_link_local(address), address.is_ipv4()));
        addresses
    }

    pub(crate) fn link_local_address(&self) -> Result<Ipv6Addr> {
        let link_local = self.networks.iter().find_map(|network| match network.0 {
            IpAddr::V6(address) if address.is_unicast_link_local() => Some(address),
            _ => None,
        });
        let name = &self.name;
        link_local.ok_or_else(|| {
            Error::Settings(format!(
                "the interface {name} has no link-local IPv6 address"
            ))
        })
    }

    /// Whether `address` is reached without a router.
    pub(crate) fn is_on_link(&self, address: IpAddr) -> bool {
        let bits = |address| match address {
            IpAddr::V4(v4) => u128::from(v4.to_bits()),
            IpAddr::V6(v6) => v6.to_bits(),
        };
        self.networks.iter().any(|&(own, mask)| {
            own.is_ipv4() == address.is_ipv4() && (bits(own) ^ bits(address)) & bits(mask) == 0
        })
    }
}
