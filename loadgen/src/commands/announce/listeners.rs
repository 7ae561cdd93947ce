//! TCP ports that accept a connection and close it, so that a user sees which one was chosen.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};

use nix::errno::Errno;
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use serde::Serialize;
use socket2::{Domain, Socket, Type};

use crate::error::{Error, Result};
use crate::resources::raise_open_file_limit;

/// Ports that are served at a time, and connections of each.
const BATCH: usize = 32;
const BACKLOG: i32 = 1024;

/// The field names are those of the JSON.
#[derive(Serialize)]
pub(super) struct Connections {
    pub(super) port: u16,
    pub(super) count: u64,
    pub(super) last_from: IpAddr,
}

pub(super) struct Listeners {
    epoll: Epoll,
    ports: Vec<(TcpListener, Connections)>,
}

/// Takes both IP versions, or IPv4 on a machine that has no other.
fn listen(port: u16, interface: &str) -> io::Result<TcpListener> {
    let open = |any: IpAddr| {
        let local = SocketAddr::new(any, port);
        let socket = Socket::new(Domain::for_address(local), Type::STREAM.nonblocking(), None)?;
        socket.bind_device(Some(interface.as_bytes()))?;
        socket.set_reuse_address(true)?;
        if any.is_ipv6() {
            socket.set_only_v6(false)?;
        }
        socket.bind(&local.into())?;
        socket.listen(BACKLOG)?;
        Ok(socket.into())
    };
    open(Ipv6Addr::UNSPECIFIED.into()).or_else(|error: io::Error| {
        match error.raw_os_error() == Some(Errno::EAFNOSUPPORT as i32) {
            true => open(Ipv4Addr::UNSPECIFIED.into()),
            false => Err(error),
        }
    })
}

impl Listeners {
    pub(super) fn open(ports: &[u16], interface: &str) -> Result<Self> {
        raise_open_file_limit();
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).map_err(Error::during("poll"))?;
        let open = |(position, &port): (usize, &u16)| {
            let doing = format!("listen on TCP port {port}");
            let listener = listen(port, interface).map_err(Error::during(&doing))?;
            let event = EpollEvent::new(EpollFlags::EPOLLIN, position as u64);
            epoll.add(&listener, event).map_err(Error::during(&doing))?;
            let connections = Connections {
                port,
                count: 0,
                last_from: Ipv6Addr::UNSPECIFIED.into(),
            };
            Ok((listener, connections))
        };
        let ports = ports.iter().enumerate().map(open).collect::<Result<_>>()?;
        Ok(Self { epoll, ports })
    }

    pub(super) fn accept(&mut self) {
        let mut events = [EpollEvent::empty(); BATCH];
        let ready = self
            .epoll
            .wait(&mut events, EpollTimeout::ZERO)
            .unwrap_or(0);
        for event in &events[..ready] {
            let (listener, connections) = &mut self.ports[event.data() as usize];
            for (_, source) in (0..BATCH).map_while(|_| listener.accept().ok()) {
                connections.count += 1;
                connections.last_from = source.ip().to_canonical();
            }
        }
    }

    /// The ports that had a connection.
    pub(super) fn into_connections(mut self) -> Vec<Connections> {
        self.accept();
        let all = self.ports.into_iter().map(|(_, connections)| connections);
        all.filter(|connections| connections.count > 0).collect()
    }
}
