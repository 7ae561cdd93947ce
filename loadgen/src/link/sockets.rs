//! The sockets of one protocol on one interface.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::os::fd::{AsFd, AsRawFd};

use nix::errno::Errno;
use nix::libc;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, setsockopt,
    sockopt,
};
use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

use super::interface::Interface;
use super::node::{Heard, Outgoing, Route};
use super::streams::Streams;
use crate::error::{Error, Result};
use crate::limits::MAX_DATAGRAM_BYTES;

/// Datagrams that are read from a socket before the node gets to send.
const BATCH: usize = 64;
/// Room for the answers of a large fleet. The kernel may grant less.
const RECEIVE_BUFFER_BYTES: usize = 4 << 20;

#[derive(Default)]
pub(crate) struct Link {
    /// Each socket with the address that it is bound to. The first of an IP version does the sending.
    sockets: Vec<(Socket, SocketAddr)>,
    groups: Vec<SocketAddr>,
    streams: Streams,
}

fn unspecified(like: SocketAddr, port: u16) -> SocketAddr {
    match like {
        SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, port).into(),
        SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, port).into(),
    }
}

fn open(local: SocketAddr, interface: Option<&Interface>) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(local), Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    socket.set_recv_buffer_size(RECEIVE_BUFFER_BYTES)?;
    if let Some(interface) = interface {
        socket.bind_device(Some(interface.name.as_bytes()))?;
    }
    if local.is_ipv4() {
        setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
    } else {
        socket.set_only_v6(true)?;
        setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?;
    }
    if local.ip().is_multicast() {
        socket.set_reuse_address(true)?;
        // No router forwards these groups. RFC 6762 §11 asks for 255 all the same.
        if local.is_ipv4() {
            socket.set_multicast_ttl_v4(255)?;
            socket.set_ttl_v4(255)?;
        } else {
            socket.set_multicast_hops_v6(255)?;
            socket.set_unicast_hops_v6(255)?;
        }
    }
    socket.bind(&local.into())?;
    Ok(socket)
}

fn join(socket: &Socket, group: IpAddr, interface: &Interface) -> io::Result<()> {
    match group {
        IpAddr::V4(group) => {
            socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(interface.index))
        }
        IpAddr::V6(group) => socket.join_multicast_v6(&group, interface.index),
    }
}

impl Link {
    /// Hears only the groups, and shares their port. Unicast to that port still reaches the
    /// machine's own responder.
    pub(crate) fn member(interface: &Interface, groups: &[SocketAddr]) -> Result<Self> {
        Self::on(interface, groups, |group| group)
    }

    /// Hears the groups and unicast, and needs their port for itself.
    pub(crate) fn server(interface: &Interface, groups: &[SocketAddr]) -> Result<Self> {
        Self::on(interface, groups, |group| unspecified(group, group.port()))
    }

    /// Sends to the groups from a port of its own.
    pub(crate) fn client(interface: &Interface, groups: &[SocketAddr]) -> Result<Self> {
        Self::on(interface, groups, |group| unspecified(group, 0))
    }

    /// Talks to one server, over whichever interface leads there.
    pub(crate) fn to(server: SocketAddr) -> Result<Self> {
        let local = unspecified(server, 0);
        let socket = open(local, None).map_err(Error::during("open a socket"))?;
        Ok(Self {
            sockets: vec![(socket, local)],
            ..Self::default()
        })
    }

    /// Uses the groups of those IP versions in which the interface has an address.
    fn on(
        interface: &Interface,
        groups: &[SocketAddr],
        local_for: impl Fn(SocketAddr) -> SocketAddr,
    ) -> Result<Self> {
        let mut link = Self::default();
        let addresses = interface.addresses();
        for mut group in groups.iter().copied() {
            if !addresses.iter().any(|own| own.is_ipv4() == group.is_ipv4()) {
                continue;
            }
            if let SocketAddr::V6(group) = &mut group {
                group.set_scope_id(interface.index);
            }
            let local = local_for(group);
            let doing = format!("use UDP port {} on {}", group.port(), interface.name);
            if !link.sockets.iter().any(|(_, bound)| *bound == local) {
                let socket = open(local, Some(interface)).map_err(Error::during(&doing))?;
                link.sockets.push((socket, local));
            }
            if local.port() != 0 {
                link.sender(group)
                    .and_then(|socket| join(socket, group.ip(), interface))
                    .map_err(Error::during(&doing))?;
            }
            link.groups.push(group);
        }
        Ok(link)
    }

    /// A [`Self::member`] of one IPv6 group that sends from another port, and takes TCP
    /// connections on that one.
    pub(crate) fn with_callbacks(interface: &Interface, group: SocketAddr) -> Result<Self> {
        let mut link = Self::member(interface, &[group])?;
        let address = interface.link_local_address()?;
        let mut listen = || {
            let local = SocketAddrV6::new(address, 0, 0, interface.index);
            let local = link.streams.listen(local.into())?;
            open(local, Some(interface)).map(|socket| (socket, local))
        };
        // The kernel picks a free TCP port, which some other program may hold in UDP.
        let sender = listen().or_else(|_| listen()).or_else(|_| listen());
        let doing = format!("listen on {address}%{}", interface.name);
        link.sockets
            .insert(0, sender.map_err(Error::during(&doing))?);
        Ok(link)
    }

    fn sender(&self, to: SocketAddr) -> io::Result<&Socket> {
        let mut sockets = self.sockets.iter();
        let found = sockets.find(|(_, local)| local.is_ipv4() == to.is_ipv4());
        Ok(&found.ok_or(Errno::EAFNOSUPPORT)?.0)
    }

    /// A multicast counts as sent if one IP version took it.
    pub(super) fn send(&mut self, packet: Outgoing) -> io::Result<()> {
        match packet.route {
            Route::Groups => {
                let send = |&group| self.send_datagram(&packet.bytes, group, None);
                let outcomes = self.groups.iter().map(send);
                outcomes.fold(Err(Errno::EAFNOSUPPORT.into()), io::Result::or)
            }
            Route::Unicast { to, from } => self.send_datagram(&packet.bytes, to, from),
            Route::Stream(to) => self.streams.send(packet.bytes, to),
        }
    }

    fn send_datagram(&self, bytes: &[u8], to: SocketAddr, from: Option<IpAddr>) -> io::Result<()> {
        let (v4, v6);
        let source = match from {
            Some(IpAddr::V4(from)) => {
                let s_addr = from.to_bits().to_be();
                v4 = libc::in_pktinfo {
                    ipi_ifindex: 0,
                    ipi_spec_dst: libc::in_addr { s_addr },
                    ipi_addr: libc::in_addr { s_addr: 0 },
                };
                Some(ControlMessage::Ipv4PacketInfo(&v4))
            }
            Some(IpAddr::V6(from)) => {
                let s6_addr = from.octets();
                v6 = libc::in6_pktinfo {
                    ipi6_addr: libc::in6_addr { s6_addr },
                    ipi6_ifindex: 0,
                };
                Some(ControlMessage::Ipv6PacketInfo(&v6))
            }
            None => None,
        };
        sendmsg(
            self.sender(to)?.as_raw_fd(),
            &[IoSlice::new(bytes)],
            source.as_slice(),
            MsgFlags::empty(),
            Some(&SockaddrStorage::from(to)),
        )?;
        Ok(())
    }

    /// Waits up to `timeout_ms` for a datagram, and returns all that has come.
    pub(super) fn receive(&mut self, timeout_ms: u8) -> io::Result<Vec<Heard>> {
        let sockets = || self.sockets.iter().map(|(socket, _)| socket);
        let mut waits: Vec<_> = sockets()
            .map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN))
            .collect();
        match poll(&mut waits, timeout_ms) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(error) => return Err(error.into()),
        }
        let mut heard = self.streams.advance();
        for socket in sockets() {
            let datagrams = (0..BATCH).map_while(|_| receive_datagram(socket).ok());
            heard.extend(datagrams.flatten());
        }
        Ok(heard)
    }
}

/// Returns `None` for a datagram that is too large.
fn receive_datagram(socket: &Socket) -> nix::Result<Option<Heard>> {
    let mut buffer = [0; MAX_DATAGRAM_BYTES];
    let mut parts = [IoSliceMut::new(&mut buffer)];
    let mut control = nix::cmsg_space!(libc::in6_pktinfo);
    let fd = socket.as_raw_fd();
    let message =
        recvmsg::<SockaddrStorage>(fd, &mut parts, Some(&mut control), MsgFlags::empty())?;
    let destination = message.cmsgs()?.find_map(|control| match control {
        ControlMessageOwned::Ipv4PacketInfo(info) => {
            Some(info.ipi_addr.s_addr.to_ne_bytes().into())
        }
        ControlMessageOwned::Ipv6PacketInfo(info) => Some(info.ipi6_addr.s6_addr.into()),
        _ => None,
    });
    let source = message.address.and_then(|address| {
        let v6 = address.as_sockaddr_in6().map(|v6| SocketAddr::from(*v6));
        v6.or_else(|| address.as_sockaddr_in().map(|v4| SocketAddr::from(*v4)))
    });
    let (length, is_whole) = (message.bytes, !message.flags.contains(MsgFlags::MSG_TRUNC));
    let ends = source.zip(destination).filter(|_| is_whole);
    Ok(ends.map(|(source, destination)| Heard {
        bytes: buffer[..length].to_vec(),
        source,
        destination,
    }))
}
