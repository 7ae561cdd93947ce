//! Parses and resolves the server addresses that users type.

use std::net::{SocketAddr, ToSocketAddrs};

use crate::error::{Error, Result};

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
