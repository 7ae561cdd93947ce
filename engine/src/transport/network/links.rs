//! Reads the machine's interfaces, for those who send multicast on them.

use std::collections::HashMap;
use std::io;

use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::{LinkAttribute, LinkMessage};
use nix::net::if_::InterfaceFlags;

use super::{Interfaces, netlink};
use crate::base::NetworkLink;

/// Every link that carries IPv6 has at least this MTU.
const SAFE_MTU: usize = 1280;

pub(crate) fn read_links(interfaces: &Interfaces) -> io::Result<Vec<NetworkLink>> {
    let mtus = read_mtus();
    let link = |entry: nix::ifaddrs::InterfaceAddress| {
        let index = nix::net::if_::if_nametoindex(&*entry.interface_name).ok()?;
        Some(NetworkLink {
            index,
            mtu: mtus.get(&index).copied().unwrap_or(SAFE_MTU),
            is_up: (entry.flags).contains(InterfaceFlags::IFF_UP | InterfaceFlags::IFF_RUNNING),
            has_multicast: entry.flags.contains(InterfaceFlags::IFF_MULTICAST),
            addresses: interfaces.usable_on(index),
            name: entry.interface_name,
        })
    };
    // The list has an entry for each address, and one for the interface itself.
    let mut links: Vec<_> = nix::ifaddrs::getifaddrs()?.filter_map(link).collect();
    links.sort_by_key(|link| link.index);
    links.dedup_by_key(|link| link.index);
    Ok(links)
}

/// It is empty if the kernel describes a link in a way that the parser does not know.
fn read_mtus() -> HashMap<u32, usize> {
    let entries = netlink::dump(RouteNetlinkMessage::GetLink(LinkMessage::default()));
    let mtu = |entry| {
        let RouteNetlinkMessage::NewLink(link) = entry else {
            return None;
        };
        link.attributes
            .iter()
            .find_map(|attribute| match attribute {
                LinkAttribute::Mtu(mtu) => Some((link.header.index, *mtu as usize)),
                _ => None,
            })
    };
    entries.into_iter().flatten().filter_map(mtu).collect()
}
