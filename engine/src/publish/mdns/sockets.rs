//! One socket for each interface and family, opened and closed as the interfaces come and go.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;
use std::task::{Context, Poll};

use socket2::{Domain, InterfaceIndexOrAddress, Protocol, SockRef, Socket, Type};
use srp_mdns::{Datagram, Family, Interface};
use tokio::io::ReadBuf;
use tokio::net::UdpSocket;

use super::status::InterfaceStatus;
use crate::base::NetworkLink;
use crate::base::config::{InterfaceName, Mdns};

/// A receiver may take a lower value to mean that the packet has crossed a router (RFC 6762 §11).
const HOP_LIMIT: u32 = 255;
/// The kernel grants no more than `net.core.rmem_max` and `wmem_max`, which is enough too.
const BUFFER_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Sockets {
    open: Vec<Open>,
    /// The position of the socket to read first, so that a busy one cannot starve the others.
    next_to_read: usize,
}

struct Open {
    interface: u32,
    family: Family,
    socket: UdpSocket,
}

/// A datagram that has been read.
pub(super) struct Received {
    pub len: usize,
    pub source: SocketAddr,
    pub interface: u32,
}

impl Sockets {
    /// Brings the sockets into line with `links`. Returns the interfaces that work, and the state of
    /// every one that `config` names. Call it inside the runtime.
    pub(super) fn follow(
        &mut self,
        links: &[NetworkLink],
        config: &Mdns,
    ) -> (Vec<Interface>, Vec<InterfaceStatus>) {
        let mut old = std::mem::take(&mut self.open);
        let mut interfaces = Vec::new();
        let mut states: Vec<InterfaceStatus> = Vec::new();
        for name in config.advertise.iter().chain(&config.discover) {
            if states.iter().any(|state| state.name == name.0) {
                continue;
            }
            let link = find(name, links);
            let mut state = InterfaceStatus {
                name: name.0.clone(),
                advertises: config.advertise.contains(name),
                discovers: config.discover.contains(name),
                families: Vec::new(),
                problem: link.err().map(String::from),
            };
            if let Ok(link) = link {
                let families = self.open_on(link, &mut old, &mut state);
                interfaces.push(Interface {
                    index: link.index,
                    mtu: link.mtu,
                    families,
                    addresses: link.addresses.clone(),
                    advertises: state.advertises,
                    discovers: state.discovers,
                });
            }
            states.push(state);
        }
        (interfaces, states)
    }

    pub(super) fn poll_receive(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<Received>> {
        for _ in 0..self.open.len() {
            self.next_to_read = (self.next_to_read + 1) % self.open.len();
            let Open {
                interface, socket, ..
            } = &self.open[self.next_to_read];
            let mut buffer = ReadBuf::new(buffer);
            if let Poll::Ready(source) = socket.poll_recv_from(cx, &mut buffer) {
                return Poll::Ready(source.map(|source| Received {
                    len: buffer.filled().len(),
                    source,
                    interface: *interface,
                }));
            }
        }
        Poll::Pending
    }

    /// It never waits. A packet that finds the send buffer full is lost, as it may be on the link.
    pub(super) fn send(&self, datagram: &Datagram) -> io::Result<()> {
        let wanted = (datagram.interface, Family::of(datagram.to.ip()));
        let open = (self.open.iter()).find(|open| (open.interface, open.family) == wanted);
        let socket = SockRef::from(&open.ok_or(io::ErrorKind::NetworkDown)?.socket);
        socket
            .send_to(&datagram.bytes, &datagram.to.into())
            .map(drop)
    }

    /// Keeps or opens a socket for each family in which the link has an address, and returns those.
    fn open_on(
        &mut self,
        link: &NetworkLink,
        old: &mut Vec<Open>,
        state: &mut InterfaceStatus,
    ) -> Vec<Family> {
        let mut families = Vec::new();
        for (family, label) in [(Family::V6, "IPv6"), (Family::V4, "IPv4")] {
            if link
                .addresses
                .iter()
                .all(|own| Family::of(own.addr()) != family)
            {
                continue;
            }
            let kept =
                (old.iter()).position(|open| (open.interface, open.family) == (link.index, family));
            match kept.map_or_else(
                || Open::new(link.index, family),
                |at| Ok(old.swap_remove(at)),
            ) {
                Ok(open) => {
                    self.open.push(open);
                    families.push(family);
                    state.families.push(label.into());
                }
                Err(error) => state.problem = Some(explain(label, &error)),
            }
        }
        families
    }
}

fn find<'a>(
    name: &InterfaceName,
    links: &'a [NetworkLink],
) -> Result<&'a NetworkLink, &'static str> {
    match links.iter().find(|link| link.name == name.0) {
        None => Err("there is no such interface"),
        Some(link) if !link.has_multicast => Err("it does not carry multicast"),
        Some(link) if !link.is_up => Err("it is down"),
        Some(link) if link.addresses.is_empty() => {
            Err("it has no usable address; for a port of a bridge, name the bridge")
        }
        Some(link) => Ok(link),
    }
}

fn explain(family: &str, error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::AddrInUse => format!(
            "another program keeps port 5353 to itself for {family}; for Avahi, set disallow-other-stacks=no"
        ),
        _ => format!("its {family} socket could not be opened: {error}"),
    }
}

impl Open {
    /// The socket is bound to the group, so unicast to port 5353 stays with the machine's own responder.
    fn new(interface: u32, family: Family) -> io::Result<Self> {
        let mut group = family.group();
        if let SocketAddr::V6(v6) = &mut group {
            v6.set_scope_id(interface);
        }
        let socket = Socket::new(Domain::for_address(group), Type::DGRAM, Some(Protocol::UDP))?;
        socket.set_nonblocking(true)?;
        socket.set_reuse_address(true)?;
        socket.set_reuse_port(true)?;
        socket.set_recv_buffer_size(BUFFER_BYTES)?;
        socket.set_send_buffer_size(BUFFER_BYTES)?;
        match group.ip() {
            IpAddr::V4(address) => {
                // An IPv4 group has no scope, so this is what ties the socket to the interface.
                socket.bind_device_by_index_v4(NonZeroU32::new(interface))?;
                socket.bind(&group.into())?;
                socket.join_multicast_v4_n(&address, &InterfaceIndexOrAddress::Index(interface))?;
                socket.set_multicast_ttl_v4(HOP_LIMIT)?;
                socket.set_ttl_v4(HOP_LIMIT)?;
            }
            IpAddr::V6(address) => {
                socket.bind(&group.into())?;
                socket.join_multicast_v6(&address, interface)?;
                socket.set_multicast_hops_v6(HOP_LIMIT)?;
                socket.set_unicast_hops_v6(HOP_LIMIT)?;
            }
        }
        Ok(Self {
            interface,
            family,
            socket: UdpSocket::from_std(socket.into())?,
        })
    }
}
