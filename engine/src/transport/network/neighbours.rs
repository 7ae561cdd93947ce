//! How full the kernel's neighbour tables are. A reply to a device on the link needs an entry there.

use netlink_packet_route::neighbour_table::{NeighbourTableAttribute, NeighbourTableMessage};
use netlink_packet_route::{AddressFamily, RouteNetlinkMessage};

use super::netlink;

/// The table's limit, `gc_thresh3`.
pub(crate) fn limit(is_ipv6: bool) -> Option<u32> {
    read(is_ipv6).map(|(_, limit)| limit)
}

/// The limit, if the table is within a quarter of it. The kernel frees what it can from a full
/// table, so one that has just been full is seldom exactly at its limit.
pub(crate) fn limit_if_full(is_ipv6: bool) -> Option<u32> {
    let (entries, limit) = read(is_ipv6)?;
    (entries >= limit - limit / 4).then_some(limit)
}

/// The entries and the limit. All network namespaces share them, but only the first shows them in `/proc`.
fn read(is_ipv6: bool) -> Option<(u32, u32)> {
    let mut request = NeighbourTableMessage::default();
    request.header.family = if is_ipv6 {
        AddressFamily::Inet6
    } else {
        AddressFamily::Inet
    };
    let tables = netlink::dump(RouteNetlinkMessage::GetNeighbourTable(request)).ok()?;
    let mut entries = None;
    let mut limit = None;
    for table in &tables {
        let RouteNetlinkMessage::NewNeighbourTable(table) = table else {
            continue;
        };
        for attribute in &table.attributes {
            match attribute {
                NeighbourTableAttribute::Config(config) => entries = Some(config.entries),
                NeighbourTableAttribute::Threshold3(most) => limit = Some(*most),
                _ => {}
            }
        }
    }
    entries.zip(limit)
}
