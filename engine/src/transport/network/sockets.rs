//! Opens one address's sockets, and says what to do when that fails.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, UdpSocket};

use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, SockRef, Socket, Type};

use crate::base::Failure;

const ACCEPT_BACKLOG: i32 = 4096;
/// Port 0 asks for a port that is free for both UDP and TCP, which can take a few tries.
const ANY_PORT_TRIES: usize = 32;

#[derive(Clone, Copy)]
pub(super) struct Options {
    pub v6_only: bool,
    /// Whether the address may be bound before the machine has it.
    pub may_be_absent: bool,
    /// One for each shard, or none.
    pub udp_sockets: usize,
    pub receive_bytes: usize,
    pub send_bytes: usize,
}

pub(super) struct Bound {
    pub address: SocketAddr,
    pub tcp: TcpListener,
    pub udp: Vec<UdpSocket>,
}

impl Options {
    pub(super) fn bind(&self, address: SocketAddr) -> io::Result<Bound> {
        let tries = if address.port() == 0 {
            ANY_PORT_TRIES
        } else {
            1
        };
        for _ in 1..tries {
            match self.bind_once(address) {
                Err(error) if error.kind() == ErrorKind::AddrInUse => {}
                result => return result,
            }
        }
        self.bind_once(address)
    }

    /// Sockets that receive nothing, for the shards to hold until the address can be bound.
    pub(super) fn placeholders(&self, address: SocketAddr) -> io::Result<Vec<UdpSocket>> {
        let sockets = (0..self.udp_sockets).map(|_| self.new_udp(address).map(UdpSocket::from));
        sockets.collect()
    }

    /// What to tell the operator if the kernel gave `socket` smaller buffers than were asked for.
    pub(super) fn buffer_warnings(&self, socket: &UdpSocket) -> Vec<String> {
        let socket = SockRef::from(socket);
        let buffers = [
            (
                socket.recv_buffer_size(),
                self.receive_bytes,
                "receive",
                "lose packets",
                "rmem_max",
            ),
            (
                socket.send_buffer_size(),
                self.send_bytes,
                "send",
                "delay or lose replies",
                "wmem_max",
            ),
        ];
        let warn = |(granted, wanted, which, harm, setting): (io::Result<usize>, _, _, _, _)| {
            // The kernel reports twice what was set, the other half being its own overhead.
            let granted = granted.ok()? / 2;
            (granted < wanted).then(|| format!(
                "the UDP {which} buffer is only {} KiB, so a sudden storm may {harm}; run `sysctl -w net.core.{setting}={wanted}` and restart the engine",
                granted >> 10
            ))
        };
        buffers.into_iter().filter_map(warn).collect()
    }

    fn bind_once(&self, address: SocketAddr) -> io::Result<Bound> {
        let socket = self.new_socket(address, Type::STREAM)?;
        socket.set_reuse_address(true)?;
        socket.bind(&address.into())?;
        socket.listen(ACCEPT_BACKLOG)?;
        let tcp = TcpListener::from(socket);
        // Data in a SYN could come from a forged address (RFC 9665 §6.1). A kernel that
        // does not know the option has no Fast Open to turn off.
        let _ = crate::ring::refuse_fast_open(&tcp);
        let address = tcp.local_addr()?;
        let udp = (0..self.udp_sockets).map(|shard| {
            let socket = self.new_udp(address)?;
            // The first socket gets SO_REUSEPORT only after its bind, so it cannot join another program's group.
            socket.set_reuse_port(shard > 0)?;
            socket.bind(&address.into())?;
            socket.set_reuse_port(self.udp_sockets > 1)?;
            Ok(socket.into())
        });
        let udp = udp.collect::<io::Result<_>>()?;
        Ok(Bound { address, tcp, udp })
    }

    fn new_udp(&self, address: SocketAddr) -> io::Result<Socket> {
        let socket = self.new_socket(address, Type::DGRAM)?;
        if address.ip().is_unspecified() {
            match address {
                SocketAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?,
                SocketAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?,
            }
        }
        // Without these the kernel reports success for a reply that it has no room for.
        setsockopt(&socket, sockopt::Ipv4RecvErr, &true)?;
        if address.is_ipv6() {
            setsockopt(&socket, sockopt::Ipv6RecvErr, &true)?;
        }
        // SO_RCVBUFFORCE passes the system's limit, but needs CAP_NET_ADMIN.
        if setsockopt(&socket, sockopt::RcvBufForce, &self.receive_bytes).is_err() {
            socket.set_recv_buffer_size(self.receive_bytes)?;
        }
        if setsockopt(&socket, sockopt::SndBufForce, &self.send_bytes).is_err() {
            socket.set_send_buffer_size(self.send_bytes)?;
        }
        Ok(socket)
    }

    fn new_socket(&self, address: SocketAddr, kind: Type) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(address), kind, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(self.v6_only)?;
        }
        // IP_FREEBIND holds for both families. A wildcard needs none.
        if self.may_be_absent && !address.ip().is_unspecified() {
            setsockopt(&socket, sockopt::IpFreebind, &true)?;
        }
        Ok(socket)
    }
}

pub(super) fn explain(address: SocketAddr, flag: &str, error: &io::Error) -> Failure {
    let remedy = match error.kind() {
        ErrorKind::AddrInUse => {
            format!(
                "`ss -tulpn sport = :{}` shows which program has it; stop that, or choose another with {flag}",
                address.port()
            )
        }
        ErrorKind::PermissionDenied => format!(
            "a port below 1024 needs root or CAP_NET_BIND_SERVICE; grant that, or choose a higher port with {flag}"
        ),
        _ => format!(
            "check {flag}; a link-local address needs its interface, as in [fe80::1%eth0]:53"
        ),
    };
    Failure::Run(format!("cannot listen on {address}: {error}; {remedy}"))
}
