//! One socket for each interface and family, opened and closed as the interfaces come and go.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, Shutdown, SocketAddr, UdpSocket};
use std::num::NonZeroU32;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg};
use socket2::{Domain, InterfaceIndexOrAddress, Protocol, SockRef, Socket, Type};
use srp_mdns::{Datagram, Family, Interface, MAX_PACKET_BYTES};

use super::status::InterfaceStatus;
use crate::base::NetworkLink;
use crate::base::config::{InterfaceName, Mdns};

/// A receiver may take a lower value to mean that the packet has crossed a router (RFC 6762 §11).
const HOP_LIMIT: u32 = 255;
/// The kernel grants no more than `net.core.rmem_max` and `wmem_max`, which is enough too.
const BUFFER_BYTES: usize = 1 << 20;
/// One read takes up to this many packets.
const BURST_PACKETS: usize = 16;

/// Starts the reading of a socket that has just been opened.
type StartReader<'a> = &'a dyn Fn(Arc<GroupSocket>) -> io::Result<()>;

#[derive(Default)]
pub(super) struct Sockets {
    open: Vec<Open>,
}

/// Dropping it ends the socket's reader.
struct Open(Arc<GroupSocket>);

pub(super) struct GroupSocket {
    pub interface: u32,
    family: Family,
    socket: UdpSocket,
    is_closed: AtomicBool,
}

/// The packets of one read. It serves one socket.
pub(super) struct Burst {
    rooms: [Vec<u8>; BURST_PACKETS],
    headers: MultiHeaders<SockaddrStorage>,
    /// The length and the source of the packet in each room that has one.
    packets: Vec<(usize, SocketAddr)>,
}

impl Burst {
    pub(super) fn new() -> Self {
        Self {
            rooms: std::array::from_fn(|_| vec![0; MAX_PACKET_BYTES]),
            headers: MultiHeaders::preallocate(BURST_PACKETS, None),
            packets: Vec::with_capacity(BURST_PACKETS),
        }
    }

    pub(super) fn packets(&self) -> impl Iterator<Item = (&[u8], SocketAddr)> {
        let filled = self.rooms.iter().zip(&self.packets);
        filled.filter_map(|(room, &(len, source))| Some((room.get(..len)?, source)))
    }

    /// Whether the socket may have more.
    pub(super) fn is_full(&self) -> bool {
        self.packets.len() == BURST_PACKETS
    }
}

impl Sockets {
    /// Brings the sockets into line with `links`. Returns the interfaces that work, and the state of
    /// every one that `config` names.
    pub(super) fn follow(
        &mut self,
        links: &[NetworkLink],
        config: &Mdns,
        start_reader: StartReader<'_>,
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
                let families = self.open_on(link, &mut old, &mut state, start_reader);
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

    /// It never waits. A packet that finds the send buffer full is lost, as it may be on the link.
    pub(super) fn send(&self, datagram: &Datagram) -> io::Result<()> {
        let family = Family::of(datagram.to.ip());
        let open = (self.open.iter()).find(|open| open.serves(datagram.interface, family));
        let socket = SockRef::from(&open.ok_or(io::ErrorKind::NetworkDown)?.0.socket);
        socket
            .send_to_with_flags(&datagram.bytes, &datagram.to.into(), libc::MSG_DONTWAIT)
            .map(drop)
    }

    /// Keeps or opens a socket for each family in which the link has an address, and returns those.
    fn open_on(
        &mut self,
        link: &NetworkLink,
        old: &mut Vec<Open>,
        state: &mut InterfaceStatus,
        start_reader: StartReader<'_>,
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
            let kept = (old.iter()).position(|open| open.serves(link.index, family));
            match kept.map_or_else(
                || Open::new(link.index, family, start_reader),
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
    fn new(interface: u32, family: Family, start_reader: StartReader<'_>) -> io::Result<Self> {
        let socket = Arc::new(GroupSocket::new(interface, family)?);
        start_reader(socket.clone())?;
        Ok(Self(socket))
    }

    fn serves(&self, interface: u32, family: Family) -> bool {
        (self.0.interface, self.0.family) == (interface, family)
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        self.0.is_closed.store(true, Release);
        // Linux reports that the socket is not connected, but still ends this and every later read.
        let _ = SockRef::from(&self.0.socket).shutdown(Shutdown::Read);
    }
}

impl GroupSocket {
    pub(super) fn is_closed(&self) -> bool {
        self.is_closed.load(Acquire)
    }

    /// Waits for a packet, and reads those that are there into `burst`. It may end with none.
    pub(super) fn receive(&self, burst: &mut Burst) {
        burst.packets.clear();
        let mut rooms = burst.rooms.each_mut().map(|room| [IoSliceMut::new(room)]);
        let (socket, flags) = (self.socket.as_raw_fd(), MsgFlags::MSG_WAITFORONE);
        // An error is a report on an earlier packet, and the socket goes on working.
        let Ok(received) = recvmmsg(socket, &mut burst.headers, &mut rooms, flags, None) else {
            return;
        };
        let source_of = |address: SockaddrStorage| match self.family {
            Family::V4 => Some((*address.as_sockaddr_in()?).into()),
            Family::V6 => Some((*address.as_sockaddr_in6()?).into()),
        };
        if !self.is_closed() {
            let packets = received.map_while(|one| Some((one.bytes, source_of(one.address?)?)));
            burst.packets.extend(packets);
        }
    }

    /// The socket is bound to the group, so unicast to port 5353 stays with the machine's own responder.
    fn new(interface: u32, family: Family) -> io::Result<Self> {
        let mut group = family.group();
        if let SocketAddr::V6(v6) = &mut group {
            v6.set_scope_id(interface);
        }
        let socket = Socket::new(Domain::for_address(group), Type::DGRAM, Some(Protocol::UDP))?;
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
            socket: socket.into(),
            is_closed: AtomicBool::new(false),
        })
    }
}

#[test]
fn closing_a_socket_ends_a_read_that_waits_but_an_empty_packet_does_not() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.send_to(&[], socket.local_addr().unwrap()).unwrap();
    let open = Open(Arc::new(GroupSocket {
        interface: 1,
        family: Family::V4,
        socket,
        is_closed: AtomicBool::new(false),
    }));
    let socket = open.0.clone();
    let (report, lengths) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let mut burst = Burst::new();
        while !socket.is_closed() {
            socket.receive(&mut burst);
            for (packet, _) in burst.packets() {
                report.send(packet.len()).unwrap();
            }
        }
    });
    let next = || lengths.recv_timeout(std::time::Duration::from_secs(60));
    assert_eq!(next(), Ok(0));
    drop(open);
    assert_eq!(next(), Err(std::sync::mpsc::RecvTimeoutError::Disconnected));
}
