//! Converts between a [`Path`] and the name (`sockaddr`) and control data (cmsgs) of a `msghdr`.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};

use super::path::Path;

/// The size of a `sockaddr_in6`, rounded up so that control data after it is aligned.
pub(super) const NAME_BYTES: usize = 32;
/// Room for one `IPV6_PKTINFO` cmsg and one `UDP_SEGMENT` cmsg.
pub(super) const CONTROL_BYTES: usize = 64;

/// The size of the field `cmsg_len`, which is also the alignment of a cmsg.
const WORD_BYTES: usize = size_of::<usize>();
/// A `cmsghdr` holds the length in a word, and then the level and the type in an `int` each.
const CMSGHDR_BYTES: usize = WORD_BYTES + 8;

const _: () = assert!(NAME_BYTES >= size_of::<libc::sockaddr_in6>());
const _: () = assert!(NAME_BYTES.is_multiple_of(WORD_BYTES));

pub(super) fn zeroed() -> libc::msghdr {
    // SAFETY: the struct holds only integers and raw pointers, for which zero is valid.
    unsafe { std::mem::zeroed() }
}

/// Reads the path from the name and control data that `recvmsg` filled in.
pub(super) fn read_path(listener: usize, name: &[u8], control: &[u8]) -> Option<Path> {
    Some(Path {
        listener: listener as u16,
        peer: read_sockaddr(name)?,
        local: read_pktinfo(control),
    })
}

fn read_sockaddr(name: &[u8]) -> Option<SocketAddr> {
    let port = u16::from_be_bytes(array_at(name, 2)?);
    match u16::from_ne_bytes(array_at(name, 0)?).into() {
        libc::AF_INET => Some((array_at::<4>(name, 4)?, port).into()),
        libc::AF_INET6 => {
            let scope_id = u32::from_ne_bytes(array_at(name, 24)?);
            Some(SocketAddrV6::new(array_at(name, 8)?.into(), port, 0, scope_id).into())
        }
        _ => None,
    }
}

/// Looks at the first cmsg only, because packet info is the only one that the sockets ask for.
fn read_pktinfo(control: &[u8]) -> Option<(IpAddr, u32)> {
    let data = control.get(CMSGHDR_BYTES..)?;
    let level = i32::from_ne_bytes(array_at(control, WORD_BYTES)?);
    let cmsg_type = i32::from_ne_bytes(array_at(control, WORD_BYTES + 4)?);
    let (address, interface): (IpAddr, _) = match (level, cmsg_type) {
        // The address is `ipi_spec_dst`, which for a broadcast is the interface's own address.
        (libc::IPPROTO_IP, libc::IP_PKTINFO) => (
            Ipv4Addr::from(array_at::<4>(data, 4)?).into(),
            array_at(data, 0)?,
        ),
        (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO) => (
            Ipv6Addr::from(array_at::<16>(data, 0)?).into(),
            array_at(data, 16)?,
        ),
        _ => return None,
    };
    let (is_link_local, is_group) = match address.to_canonical() {
        IpAddr::V4(v4) => (v4.is_link_local(), v4.is_multicast() || v4.is_broadcast()),
        IpAddr::V6(v6) => (v6.is_unicast_link_local(), v6.is_multicast()),
    };
    // A link-local address is ambiguous without its interface. For any other address, routing
    // picks the outgoing interface, which may differ from the incoming one.
    let interface = if is_link_local {
        u32::from_ne_bytes(interface)
    } else {
        0
    };
    // A reply cannot have a multicast or broadcast address as its source.
    (!is_group).then_some((address, interface))
}

/// Writes `peer` as a `sockaddr`, and returns its length.
pub(super) fn write_sockaddr(peer: SocketAddr, name: &mut [u8; NAME_BYTES]) -> usize {
    *name = [0; NAME_BYTES];
    name[2..4].copy_from_slice(&peer.port().to_be_bytes());
    match peer {
        SocketAddr::V4(peer) => {
            name[..2].copy_from_slice(&(libc::AF_INET as u16).to_ne_bytes());
            name[4..8].copy_from_slice(&peer.ip().octets());
            size_of::<libc::sockaddr_in>()
        }
        SocketAddr::V6(peer) => {
            name[..2].copy_from_slice(&(libc::AF_INET6 as u16).to_ne_bytes());
            name[8..24].copy_from_slice(&peer.ip().octets());
            name[24..28].copy_from_slice(&peer.scope_id().to_ne_bytes());
            size_of::<libc::sockaddr_in6>()
        }
    }
}

/// Writes a cmsg for the source address and one for the GSO segment size, each if it is given.
/// Returns their total length.
pub(super) fn write_cmsgs(
    local: Option<(IpAddr, u32)>,
    segment_bytes: Option<u16>,
    control: &mut [u8; CONTROL_BYTES],
) -> usize {
    let mut used = 0;
    let mut append = |level: i32, cmsg_type: i32, data: &[&[u8]]| {
        let len = CMSGHDR_BYTES + data.iter().map(|part| part.len()).sum::<usize>();
        let header: [&[u8]; 3] = [
            &len.to_ne_bytes(),
            &level.to_ne_bytes(),
            &cmsg_type.to_ne_bytes(),
        ];
        for part in header.iter().chain(data) {
            control[used..used + part.len()].copy_from_slice(part);
            used += part.len();
        }
        used = used.next_multiple_of(WORD_BYTES);
    };
    match local {
        Some((IpAddr::V4(address), interface)) => {
            append(
                libc::IPPROTO_IP,
                libc::IP_PKTINFO,
                &[&interface.to_ne_bytes(), &address.octets(), &[0; 4]],
            );
        }
        Some((IpAddr::V6(address), interface)) => {
            append(
                libc::IPPROTO_IPV6,
                libc::IPV6_PKTINFO,
                &[&address.octets(), &interface.to_ne_bytes()],
            );
        }
        None => {}
    }
    if let Some(size) = segment_bytes {
        append(libc::SOL_UDP, libc::UDP_SEGMENT, &[&size.to_ne_bytes()]);
    }
    debug_assert!(used <= CONTROL_BYTES);
    used
}

fn array_at<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}
