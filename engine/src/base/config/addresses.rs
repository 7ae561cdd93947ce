//! Addresses, interfaces and prefixes.

use std::fmt;
use std::net::{IpAddr, SocketAddr, SocketAddrV6};
use std::str::FromStr;

use ipnet::IpNet;
use nix::net::if_::{if_indextoname, if_nametoindex};
use serde::de::{self, Deserialize, Deserializer};

use super::names::DomainName;

/// An IP address and a port. An IPv6 scope may be an interface's name.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Address {
    pub socket: SocketAddr,
    /// The interface need not exist yet, and its index may change.
    interface: Option<String>,
}

impl Address {
    /// The address with its interface's present index. `None` while there is no such interface.
    pub(crate) fn resolve(&self) -> Option<SocketAddr> {
        let mut socket = self.socket;
        if let (Some(name), SocketAddr::V6(v6)) = (&self.interface, &mut socket) {
            v6.set_scope_id(if_nametoindex(name.as_str()).ok()?);
        }
        Some(socket)
    }

    /// Looks up the interface's name for a link-local address that gives only the index.
    /// The name stays the same when an interface is made again, and the index does not.
    pub(crate) fn by_name(mut self) -> Self {
        if let SocketAddr::V6(v6) = self.socket
            && v6.ip().is_unicast_link_local()
            && let Ok(name) = if_indextoname(v6.scope_id())
        {
            let name = name.into_string().ok().filter(|name| !name.is_empty());
            self.interface = self.interface.or(name);
        }
        self
    }
}

impl From<SocketAddr> for Address {
    fn from(socket: SocketAddr) -> Self {
        Self {
            socket,
            interface: None,
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.interface {
            Some(name) => write!(f, "[{}%{name}]:{}", self.socket.ip(), self.socket.port()),
            None => self.socket.fmt(f),
        }
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let with_interface = || {
            let (address, scope_and_port) = text.split_once('%')?;
            let (name, port) = scope_and_port.split_once(']')?;
            let socket: SocketAddrV6 = format!("{address}]{port}").parse().ok()?;
            is_interface_name(name).then(|| Self {
                socket: socket.into(),
                // The kernel ignores the scope of any other address.
                interface: socket.ip().is_unicast_link_local().then(|| name.into()),
            })
        };
        let address = text.parse::<SocketAddr>().ok().map(Self::from);
        match address.or_else(with_interface) {
            Some(address) if address.socket.ip().is_multicast() => Err(format!(
                "{text:?} is a multicast address; write an address of one machine"
            )),
            Some(address) => Ok(address),
            None => Err(format!(
                "{text:?} is not an address with a port; write 192.0.2.1:53, [2001:db8::1]:53, [::]:53 or [fe80::1%eth0]:53"
            )),
        }
    }
}

/// The name of a network interface, which need not exist yet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct InterfaceName(pub String);

impl FromStr for InterfaceName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        // Linux allows these in a name, but whoever writes one has meant a list or an address.
        let is_mistake = text.contains(',') || text.parse::<IpAddr>().is_ok();
        if is_interface_name(text) && !is_mistake {
            Ok(Self(text.into()))
        } else {
            Err(format!(
                "{text:?} is not the name of one interface; write a name that `ip link` shows, such as eth0"
            ))
        }
    }
}

fn is_interface_name(text: &str) -> bool {
    let is_allowed = |char: char| char.is_ascii_graphic() && !"/:".contains(char);
    (1..libc::IFNAMSIZ).contains(&text.len()) && text.chars().all(is_allowed)
}

/// A resolver's address. Its port may be left out, and is then 53.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Resolver(pub Address);

impl FromStr for Resolver {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let spellings = [
            text.to_owned(),
            format!("{text}:53"),
            format!("[{text}]:53"),
        ];
        let address = spellings
            .iter()
            .find_map(|text| text.parse::<Address>().ok());
        let is_reachable =
            |one: &Address| one.socket.port() != 0 && !one.socket.ip().is_unspecified();
        address.filter(is_reachable).map(Self).ok_or_else(|| {
            format!("{text:?} is not a resolver's address; write 192.0.2.1, 2001:db8::1 or 192.0.2.1:5353")
        })
    }
}

/// Where the web page is served. A port alone means loopback.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct WebAddress(pub Address);

impl FromStr for WebAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().trim_start_matches(':').parse::<u16>() {
            Ok(port) => Ok(Self(SocketAddr::from(([127, 0, 0, 1], port)).into())),
            Err(_) => text.parse().map(Self),
        }
    }
}

/// Where NOTIFY goes: an address alone, or a table that also says how to send it.
#[derive(Clone, Debug, PartialEq, serde::Deserialize)]
#[serde(deny_unknown_fields, remote = "Self")]
pub(crate) struct Secondary {
    pub address: Address,
    /// The address that NOTIFY leaves from.
    pub source: Option<IpAddr>,
    /// The name of the TSIG key that signs NOTIFY.
    pub key: Option<DomainName>,
}

impl FromStr for Secondary {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Ok(Self {
            address: text.parse()?,
            source: None,
            key: None,
        })
    }
}

impl<'de> Deserialize<'de> for Secondary {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct TextOrTable;

        impl<'de> de::Visitor<'de> for TextOrTable {
            type Value = Secondary;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an address in quotes, or a table of address, source and key")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Secondary, E> {
                text.parse().map_err(E::custom)
            }

            fn visit_map<M: de::MapAccess<'de>>(self, table: M) -> Result<Secondary, M::Error> {
                // This is the derived function, which `remote` makes an inherent one.
                Secondary::deserialize(de::value::MapAccessDeserializer::new(table))
            }
        }

        deserializer.deserialize_any(TextOrTable)
    }
}

/// A range of source addresses; a bare address is a range of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Prefix(IpNet);

impl Prefix {
    /// Whether any of `prefixes` holds `address`.
    pub(crate) fn any_holds(prefixes: &[Self], address: IpAddr) -> bool {
        prefixes.iter().any(|prefix| prefix.0.contains(&address))
    }

    /// Whether it holds every address of its family.
    pub(crate) fn is_everyone(&self) -> bool {
        self.0.prefix_len() == 0
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Prefix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        match text
            .parse::<IpNet>()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
        {
            Ok(prefix) if prefix.addr() != prefix.addr().to_canonical() => Err(format!(
                "{text:?} is an IPv4-mapped prefix, which no source matches; write it as IPv4"
            )),
            Ok(prefix) => Ok(Self(prefix)),
            Err(_) => Err(format!(
                "{text:?} is not a prefix; write 192.0.2.0/24, fd00::/8 or a single address"
            )),
        }
    }
}
