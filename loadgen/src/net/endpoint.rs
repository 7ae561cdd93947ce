//! Where and how to reach a server.

use std::fmt;
use std::io;
use std::net::{IpAddr, SocketAddr, SocketAddrV6};
use std::time::Duration;

use socket2::{Domain, Socket, Type};

use super::tls::Tls;
use crate::error::{Error, Result};

#[derive(Clone)]
pub(crate) enum Transport {
    Udp,
    Tcp,
    Tls(Tls),
}

#[derive(Clone)]
pub(crate) struct Endpoint {
    pub(crate) address: SocketAddr,
    pub(crate) transport: Transport,
    /// Source addresses, used in turn. With none, the kernel chooses.
    pub(crate) sources: Vec<IpAddr>,
}

impl Transport {
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
            Self::Tls(_) => "TLS",
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} over {}", self.address, self.transport.name())
    }
}

impl Endpoint {
    /// Opens an unconnected socket. `source_index` picks its source address, and wraps around.
    pub(super) fn socket(&self, socket_type: Type, source_index: usize) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(self.address), socket_type, None)?;
        if let Some(&source) = self.sources.get(source_index % self.sources.len().max(1)) {
            socket.bind(&SocketAddr::new(source, 0).into())?;
        }
        Ok(socket)
    }

    /// Makes a TCP connection and closes it again.
    pub(crate) fn try_connect(&self, timeout: Duration) -> io::Result<()> {
        self.socket(Type::STREAM, 0)?
            .connect_timeout(&self.address.into(), timeout)
    }

    /// Completes an address from one of this server's answers. The DNS gives no scope ID, so a
    /// link-local address takes that of the server.
    pub(crate) fn scoped_address(&self, address: IpAddr, port: u16) -> SocketAddr {
        match (address, self.address) {
            (IpAddr::V6(address), SocketAddr::V6(server)) if address.is_unicast_link_local() => {
                SocketAddrV6::new(address, port, 0, server.scope_id()).into()
            }
            _ => SocketAddr::new(address, port),
        }
    }

    pub(crate) fn check_sources(&self) -> Result<()> {
        for (source_index, source) in self.sources.iter().enumerate() {
            if source.is_ipv4() != self.address.is_ipv4() {
                return Err(Error::Settings(format!(
                    "--bind {source} and the server {} are of different IP versions",
                    self.address
                )));
            }
            self.socket(Type::DGRAM, source_index)
                .map_err(|error| Error::Settings(format!("cannot send from {source}: {error}")))?;
        }
        Ok(())
    }
}
