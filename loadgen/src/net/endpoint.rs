//! Where and how to reach a server.

use std::fmt;
use std::io;
use std::net::{IpAddr, SocketAddr, SocketAddrV6, ToSocketAddrs};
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
    /// An unconnected socket on the `turn`th source address.
    pub(super) fn socket(&self, kind: Type, turn: usize) -> io::Result<Socket> {
        let socket = Socket::new(Domain::for_address(self.address), kind, None)?;
        if let Some(&source) = self.sources.get(turn % self.sources.len().max(1)) {
            socket.bind(&SocketAddr::new(source, 0).into())?;
        }
        Ok(socket)
    }

    /// Makes a TCP connection and closes it again.
    pub(crate) fn knock(&self, patience: Duration) -> io::Result<()> {
        self.socket(Type::STREAM, 0)?
            .connect_timeout(&self.address.into(), patience)
    }

    /// An address that this server gave. The DNS names no interface, so a link-local one takes the server's.
    pub(crate) fn neighbour(&self, address: IpAddr, port: u16) -> SocketAddr {
        match (address, self.address) {
            (IpAddr::V6(address), SocketAddr::V6(server)) if address.is_unicast_link_local() => {
                SocketAddrV6::new(address, port, 0, server.scope_id()).into()
            }
            _ => SocketAddr::new(address, port),
        }
    }

    pub(crate) fn check_sources(&self) -> Result<()> {
        for (turn, source) in self.sources.iter().enumerate() {
            if source.is_ipv4() != self.address.is_ipv4() {
                return Err(Error::Settings(format!(
                    "--bind {source} and the server {} are of different IP versions",
                    self.address
                )));
            }
            self.socket(Type::DGRAM, turn)
                .map_err(|error| Error::Settings(format!("cannot send from {source}: {error}")))?;
        }
        Ok(())
    }
}

/// Splits `host`, `host:port`, `[v6]:port` or a bare IPv6 address.
pub(crate) fn split_host_port(text: &str) -> Result<(&str, Option<u16>)> {
    let (host, port) = match text.rsplit_once(':') {
        Some((host, port)) if !host.contains(':') || host.ends_with(']') => match port.parse() {
            Ok(port @ 1..) => (host, Some(port)),
            _ => {
                return Err(Error::Settings(format!(
                    "{text}: the port must be 1 to 65535"
                )));
            }
        },
        _ => (text, None),
    };
    Ok((host.trim_start_matches('[').trim_end_matches(']'), port))
}

pub(crate) fn resolve(text: &str, default_port: u16) -> Result<SocketAddr> {
    let (host, port) = split_host_port(text)?;
    let fault = |cause: String| Error::Settings(format!("cannot resolve {host:?}: {cause}"));
    let mut addresses = (host, port.unwrap_or(default_port))
        .to_socket_addrs()
        .map_err(|error| fault(error.to_string()))?;
    addresses
        .next()
        .ok_or_else(|| fault("it has no address".to_owned()))
}

#[cfg(test)]
mod tests {
    use super::resolve;

    #[test]
    fn the_port_is_optional() {
        for (text, address) in [
            ("127.0.0.1", "127.0.0.1:53"),
            ("127.0.0.1:5300", "127.0.0.1:5300"),
            ("::1", "[::1]:53"),
            ("[::1]", "[::1]:53"),
            ("[::1]:9", "[::1]:9"),
        ] {
            assert_eq!(resolve(text, 53).unwrap().to_string(), address);
        }
        for text in ["127.0.0.1:0", "127.0.0.1:65536", "[::1]:x"] {
            assert!(resolve(text, 53).unwrap_err().to_string().contains("port"));
        }
    }
}
