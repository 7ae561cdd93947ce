//! Where a datagram came from and was sent to, and those addresses as the kernel lays them out.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};

/// A `sockaddr_in6`, rounded up so that what follows it is aligned.
pub(super) const NAME_BYTES: usize = 32;
/// Room for one `IPV6_PKTINFO` and one `UDP_SEGMENT` control message.
pub(super) const CONTROL_BYTES: usize = 64;

const WORD: usize = size_of::<usize>();
/// A `cmsghdr`: its length in a word, then its level and type.
const CONTROL_HEADER_BYTES: usize = WORD + 8;

/// The way back to a sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Path {
    /// Which listening address it came in on. Every shard has a socket for each.
    pub listener: u16,
    pub peer: SocketAddr,
    /// On a wildcard socket, the address that was asked and its interface.
    pub local: Option<(IpAddr, u32)>,
}

impl Path {
    /// The sender, with IPv4 on a dual-stack socket shown as IPv4.
    pub(crate) fn source(&self) -> SocketAddr {
        match self.peer.ip().to_canonical() {
            v4 @ IpAddr::V4(_) => (v4, self.peer.port()).into(),
            IpAddr::V6(_) => self.peer,
        }
    }

    /// From the name and control data that `recvmsg` filled in.
    pub(super) fn read(listener: usize, name: &[u8], control: &[u8]) -> Option<Self> {
        let port = u16::from_be_bytes(at(name, 2)?);
        let peer = match u16::from_ne_bytes(at(name, 0)?).into() {
            libc::AF_INET => SocketAddr::from((at::<4>(name, 4)?, port)),
            libc::AF_INET6 => SocketAddrV6::new(
                at(name, 8)?.into(),
                port,
                0,
                u32::from_ne_bytes(at(name, 24)?),
            )
            .into(),
            _ => return None,
        };
        Some(Self {
            listener: listener as u16,
            peer,
            local: read_local(control),
        })
    }

    /// Writes the peer as a `sockaddr`, and returns its length.
    pub(super) fn write_name(&self, name: &mut [u8; NAME_BYTES]) -> usize {
        *name = [0; NAME_BYTES];
        name[2..4].copy_from_slice(&self.peer.port().to_be_bytes());
        match self.peer {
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

    /// Writes the source address and the segment size as control messages, and returns their length.
    pub(super) fn write_control(
        &self,
        segment_bytes: Option<u16>,
        control: &mut [u8; CONTROL_BYTES],
    ) -> usize {
        let mut used = 0;
        let mut append = |level: i32, kind: i32, data: &[&[u8]]| {
            let len = CONTROL_HEADER_BYTES + data.iter().map(|part| part.len()).sum::<usize>();
            let header: [&[u8]; 3] = [
                &len.to_ne_bytes(),
                &level.to_ne_bytes(),
                &kind.to_ne_bytes(),
            ];
            for part in header.iter().chain(data) {
                control[used..used + part.len()].copy_from_slice(part);
                used += part.len();
            }
            used = used.next_multiple_of(WORD);
        };
        match self.local {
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
        used
    }
}

/// Packet info is the only control message that the sockets ask for.
fn read_local(control: &[u8]) -> Option<(IpAddr, u32)> {
    let data = control.get(CONTROL_HEADER_BYTES..)?;
    let (address, interface): (IpAddr, _) = match (
        i32::from_ne_bytes(at(control, WORD)?),
        i32::from_ne_bytes(at(control, WORD + 4)?),
    ) {
        // `ipi_spec_dst`, which for a broadcast is the interface's own address.
        (libc::IPPROTO_IP, libc::IP_PKTINFO) => {
            (Ipv4Addr::from(at::<4>(data, 4)?).into(), at(data, 0)?)
        }
        (libc::IPPROTO_IPV6, libc::IPV6_PKTINFO) => {
            (Ipv6Addr::from(at::<16>(data, 0)?).into(), at(data, 16)?)
        }
        _ => return None,
    };
    // A link-local address means nothing without its interface. For any other,
    // routing picks the way out, which may differ from the way in.
    let (is_link_local, is_group) = match address.to_canonical() {
        IpAddr::V4(v4) => (v4.is_link_local(), v4.is_multicast() || v4.is_broadcast()),
        IpAddr::V6(v6) => (v6.is_unicast_link_local(), v6.is_multicast()),
    };
    (!is_group).then_some((
        address,
        if is_link_local {
            u32::from_ne_bytes(interface)
        } else {
            0
        },
    ))
}

fn at<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}
