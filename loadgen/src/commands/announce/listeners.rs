//! TCP ports that accept a connection and close it, so that a user sees which one was chosen.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use serde::Serialize;

use crate::error::{Error, Result};
use crate::resources::raise_open_file_limit;

/// Ports that are served at a time, and connections of each.
const BATCH: usize = 32;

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
fn listen(port: u16) -> std::io::Result<TcpListener> {
    let any: [SocketAddr; 2] = [
        (Ipv6Addr::UNSPECIFIED, port).into(),
        (Ipv4Addr::UNSPECIFIED, port).into(),
    ];
    let listener = TcpListener::bind(&any[..])?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

impl Listeners {
    pub(super) fn open(ports: &[u16]) -> Result<Self> {
        raise_open_file_limit();
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).map_err(Error::during("poll"))?;
        let open = |(position, &port): (usize, &u16)| {
            let doing = format!("listen on TCP port {port}");
            let listener = listen(port).map_err(Error::during(&doing))?;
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
