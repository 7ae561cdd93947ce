//! Opens the listening sockets, and says what to do when that fails.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, UdpSocket};

use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, Socket, Type};

use crate::Failure;
use crate::config::{Config, Endpoints};

const SEND_BUFFER_BYTES: usize = 4 << 20;
const ACCEPT_BACKLOG: i32 = 4096;
/// Port 0 asks for a port that is free for both UDP and TCP, which can take a few tries.
const ANY_PORT_TRIES: usize = 32;

pub(crate) struct Sockets {
    /// For each shard, one socket for each address in `endpoints.plain`.
    pub udp: Vec<Vec<UdpSocket>>,
    pub tcp: Vec<TcpListener>,
    pub tls: Vec<TcpListener>,
    pub metrics: Option<TcpListener>,
    pub endpoints: Endpoints,
}

impl Sockets {
    pub(crate) fn bind(config: &Config, shards: usize) -> Result<Self, Failure> {
        let udp = (0..shards).map(|_| Vec::new()).collect();
        let mut sockets = Self {
            udp,
            tcp: Vec::new(),
            tls: Vec::new(),
            metrics: None,
            endpoints: Endpoints::default(),
        };
        let plain = config.server.listen_addresses();
        let receive_bytes = config.udp.receive_buffer_mib << 20;
        for &address in &plain {
            let v6_only = shares_port_with_v4(address, &plain);
            let mut attempts =
                (0..ANY_PORT_TRIES).map(|_| bind_pair(address, v6_only, shards, receive_bytes));
            let is_final = |result: &io::Result<_>| {
                address.port() != 0
                    || !matches!(result, Err(error) if error.kind() == ErrorKind::AddrInUse)
            };
            match attempts
                .find(is_final)
                .unwrap_or_else(|| Err(ErrorKind::AddrInUse.into()))
            {
                Ok((bound, tcp, udp)) => {
                    sockets.endpoints.plain.push(bound);
                    sockets.tcp.push(tcp);
                    sockets
                        .udp
                        .iter_mut()
                        .zip(udp)
                        .for_each(|(of_shard, socket)| of_shard.push(socket));
                }
                // The default includes ::1, which a machine without IPv6 lacks.
                Err(error)
                    if config.server.listen.is_none()
                        && address.is_ipv6()
                        && error.kind() != ErrorKind::AddrInUse => {}
                Err(error) => return Err(explain(address, "--listen", &error)),
            }
        }
        let tls: Vec<SocketAddr> = config.tls.listen.iter().map(|address| address.0).collect();
        for &address in &tls {
            let (bound, listener) = listen(address, shares_port_with_v4(address, &tls))
                .map_err(|error| explain(address, "--tls-listen", &error))?;
            sockets.endpoints.tls.push(bound);
            sockets.tls.push(listener);
        }
        if let Some(address) = config.server.metrics {
            let (bound, listener) = listen(address.0, false)
                .map_err(|error| explain(address.0, "--metrics", &error))?;
            (sockets.endpoints.metrics, sockets.metrics) = (Some(bound), Some(listener));
        }
        sockets.warn_of_small_buffers(receive_bytes);
        Ok(sockets)
    }

    fn warn_of_small_buffers(&self, wanted: usize) {
        // The kernel reports twice what was set, the other half being its own overhead.
        let granted = self
            .udp
            .iter()
            .flatten()
            .find_map(|socket| socket2::SockRef::from(socket).recv_buffer_size().ok());
        if let Some(granted) = granted
            .map(|bytes| bytes / 2)
            .filter(|&bytes| bytes < wanted)
        {
            tracing::warn!(
                "the UDP receive buffer is only {} KiB, so a sudden storm may lose packets; run `sysctl -w net.core.rmem_max={wanted}`",
                granted >> 10
            );
        }
    }
}

/// `[::]` serves IPv4 too, unless IPv4 has a socket of its own on that port.
fn shares_port_with_v4(address: SocketAddr, all: &[SocketAddr]) -> bool {
    all.iter()
        .any(|other| other.is_ipv4() && other.port() == address.port())
}

fn new_socket(address: SocketAddr, kind: Type, v6_only: bool) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(v6_only)?;
    }
    Ok(socket)
}

fn listen(address: SocketAddr, v6_only: bool) -> io::Result<(SocketAddr, TcpListener)> {
    let socket = new_socket(address, Type::STREAM, v6_only)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(ACCEPT_BACKLOG)?;
    let listener = TcpListener::from(socket);
    // Data in a SYN could come from a forged address (RFC 9665 §6.1). A kernel that
    // does not know the option has no Fast Open to turn off.
    let _ = crate::ring::refuse_fast_open(&listener);
    Ok((listener.local_addr()?, listener))
}

fn bind_pair(
    address: SocketAddr,
    v6_only: bool,
    shards: usize,
    receive_bytes: usize,
) -> io::Result<(SocketAddr, TcpListener, Vec<UdpSocket>)> {
    let (bound, tcp) = listen(address, v6_only)?;
    let udp = (0..shards).map(|shard| {
        let socket = new_socket(bound, Type::DGRAM, v6_only)?;
        // The first socket shares its port only once it has it, so it cannot join another program's group.
        socket.set_reuse_port(shard > 0)?;
        if bound.ip().is_unspecified() {
            match bound {
                SocketAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?,
                SocketAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?,
            }
        }
        // Forcing passes the system's limit, but needs CAP_NET_ADMIN.
        if setsockopt(&socket, sockopt::RcvBufForce, &receive_bytes).is_err() {
            socket.set_recv_buffer_size(receive_bytes)?;
        }
        socket.set_send_buffer_size(SEND_BUFFER_BYTES)?;
        socket.bind(&bound.into())?;
        socket.set_reuse_port(shards > 1)?;
        Ok(socket.into())
    });
    Ok((bound, tcp, udp.collect::<io::Result<_>>()?))
}

fn explain(address: SocketAddr, flag: &str, error: &io::Error) -> Failure {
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
        ErrorKind::AddrNotAvailable => format!(
            "no interface has this address; choose one from `ip address`, or [::], with {flag}"
        ),
        _ => format!(
            "check {flag}; a link-local address needs its interface, as in [fe80::1%eth0]:53"
        ),
    };
    Failure::Run(format!("cannot listen on {address}: {error}; {remedy}"))
}
