//! An engine's address, and the rules for one that Thread devices can use.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::str::FromStr;

use ipnet::Ipv6Net;

/// A device takes its registrar's address for its DNS server, but not the port.
const DNS_PORT: u16 = 53;
/// Every prefix on a Thread network has this length.
const THREAD_PREFIX_BITS: u8 = 64;

/// An IPv6 address that can be routed to, with port 53.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Server(Ipv6Addr);

impl Server {
    pub(super) fn ip(self) -> Ipv6Addr {
        self.0
    }

    pub(super) fn socket(self) -> SocketAddrV6 {
        SocketAddrV6::new(self.0, DNS_PORT, 0, 0)
    }

    /// The Thread prefix that holds this address, given the border router's Thread addresses.
    pub(super) fn thread_prefix(self, addresses: &[Ipv6Addr]) -> Option<Ipv6Net> {
        let prefix = Ipv6Net::new(self.0, THREAD_PREFIX_BITS).ok()?.trunc();
        let is_shared = addresses.iter().any(|address| prefix.contains(address));
        is_shared.then_some(prefix)
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.socket().fmt(f)
    }
}

impl FromStr for Server {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refuse = |why: &str| Err(format!("{why}; give the engine's IPv6 address on the LAN"));
        let text = text.trim();
        if text.contains('%') {
            return refuse("an address with an interface means nothing on the Thread network");
        }
        let bare = text
            .strip_prefix('[')
            .and_then(|rest| rest.strip_suffix(']'));
        let without_port = || Some((bare.unwrap_or(text).parse::<IpAddr>().ok()?, DNS_PORT).into());
        let Some(socket) = text.parse::<SocketAddr>().ok().or_else(without_port) else {
            return Err("this is not an address; write 2001:db8::1 or [2001:db8::1]:53".into());
        };
        let IpAddr::V6(ip) = socket.ip().to_canonical() else {
            return refuse("Thread has no IPv4");
        };
        if ip.is_unspecified() || ip.is_multicast() {
            refuse("this is not the address of one machine")
        } else if ip.is_loopback() {
            refuse("a device would take a loopback address for itself")
        } else if ip.is_unicast_link_local() {
            refuse("a border router does not forward to a link-local address")
        } else if socket.port() != DNS_PORT {
            Err(format!(
                "devices send their lookups to port {DNS_PORT} of their registrar, whatever port it is published with; have the engine listen on [{ip}]:{DNS_PORT}"
            ))
        } else {
            Ok(Self(ip))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_port_and_the_brackets_may_be_left_out() {
        for text in ["fd00::1", "[fd00::1]", "[FD00:0::1]:53", " fd00::1\r"] {
            assert_eq!(text.parse::<Server>().unwrap().to_string(), "[fd00::1]:53");
        }
    }

    #[test]
    fn an_address_that_devices_cannot_use_is_refused_with_the_reason() {
        for (text, reason) in [
            ("192.0.2.1", "no IPv4"),
            ("192.0.2.1:53", "no IPv4"),
            ("::ffff:192.0.2.1", "no IPv4"),
            ("[::]:53", "one machine"),
            ("ff02::fb", "one machine"),
            ("::1", "loopback"),
            ("fe80::1", "link-local"),
            ("[fe80::1%eth0]:53", "with an interface"),
            ("[fd00::1]:5300", "listen on [fd00::1]:53"),
            ("srp.example.com", "not an address"),
            ("fd00::/64", "not an address"),
            ("", "not an address"),
        ] {
            let error = text.parse::<Server>().unwrap_err();
            assert!(error.contains(reason), "{text}: {error}");
        }
    }

    #[test]
    fn an_address_is_on_thread_if_it_shares_a_prefix_with_the_thread_interface() {
        let addresses = ["fd11:22::9".parse().unwrap()];
        let prefix = |text: &str| text.parse::<Server>().unwrap().thread_prefix(&addresses);
        assert_eq!(prefix("fd11:22::8000:0:0:1"), "fd11:22::/64".parse().ok());
        assert_eq!(prefix("fd11:22:0:1::9"), None);
    }
}
