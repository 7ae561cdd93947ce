//! The Thread network data, as OpenThread's command line prints and takes it.

use std::fmt;
use std::net::{Ipv6Addr, SocketAddrV6};

use ipnet::Ipv6Net;

use super::server::Server;

/// The Thread Group's IANA enterprise number.
const THREAD_ENTERPRISE: &str = "44970";
/// The first byte of the service data of a unicast DNS and SRP server.
const UNICAST_SERVICE: u8 = 0x5d;

/// A registrar's address in the *service* data. Devices prefer it to a border router's own
/// registrar, whose address is in the *server* data.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Entry {
    pub address: SocketAddrV6,
    /// What follows the port, such as a version. The daemon removes only an exact match.
    rest: Vec<u8>,
}

impl Entry {
    /// What follows `service add` and `service remove`.
    pub(super) fn arguments(&self) -> String {
        let ip = self.address.ip().octets();
        let port = self.address.port().to_be_bytes();
        let data = [&[UNICAST_SERVICE][..], &ip, &port, &self.rest].concat();
        format!("{THREAD_ENTERPRISE} {}", hex::encode(data))
    }

    fn from_service_data(data: &[u8]) -> Option<Self> {
        let (ip, data) = data
            .strip_prefix(&[UNICAST_SERVICE])?
            .split_first_chunk::<16>()?;
        let (port, rest) = data.split_first_chunk()?;
        Some(Self {
            address: SocketAddrV6::new((*ip).into(), u16::from_be_bytes(*port), 0, 0),
            rest: rest.into(),
        })
    }
}

impl From<Server> for Entry {
    fn from(server: Server) -> Self {
        Self {
            address: server.socket(),
            rest: Vec::new(),
        }
    }
}

/// A node's short address on the Thread network.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Rloc16(u16);

impl Rloc16 {
    pub(super) fn parse(text: &str) -> Option<Self> {
        u16::from_str_radix(text, 16).ok().map(Self)
    }
}

impl fmt::Display for Rloc16 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04x}", self.0)
    }
}

/// An entry, and the border router that publishes it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Listing {
    pub entry: Entry,
    pub publisher: Rloc16,
}

impl Listing {
    /// Reads `ENTERPRISE SERVICE_DATA [SERVER_DATA] [s] RLOC16 [ID]`. Other services give `None`.
    pub(super) fn parse(line: &str) -> Option<Self> {
        // Single blanks part the fields, and absent server data is an empty field.
        let mut fields = line.split(' ');
        fields
            .next()
            .filter(|number| *number == THREAD_ENTERPRISE)?;
        let entry = Entry::from_service_data(&hex::decode(fields.next()?).ok()?)?;
        let publisher = Rloc16::parse(fields.skip(1).find(|field| *field != "s")?)?;
        Some(Self { entry, publisher })
    }
}

/// What the leader distributes to all nodes.
#[derive(Debug, Default, PartialEq)]
pub(super) struct NetworkData {
    /// Devices take their addresses from these.
    pub prefixes: Vec<Ipv6Net>,
    /// Devices can send to these through a border router.
    pub routes: Vec<Ipv6Net>,
    pub listings: Vec<Listing>,
}

impl NetworkData {
    /// Reads the output of `netdata show`. It skips what it does not know, which a later version may add.
    pub(super) fn parse(lines: &[String]) -> Self {
        let mut data = Self::default();
        let mut section = "";
        for line in lines {
            let mut fields = line.split(' ');
            let prefix = fields.next().and_then(|text| text.parse::<Ipv6Net>().ok());
            match section {
                _ if line.ends_with(':') => section = line,
                "Prefixes:" => {
                    // With no flags the preference comes next, and it has neither of these letters.
                    let flags = fields.next().unwrap_or_default();
                    // The LAN is told no route to a domain prefix.
                    data.prefixes
                        .extend(prefix.filter(|_| !flags.contains('D')));
                    // This flag offers a default route.
                    if flags.contains('r') {
                        data.routes.push(Ipv6Net::default());
                    }
                }
                "Routes:" => data.routes.extend(prefix),
                "Services:" => data.listings.extend(Listing::parse(line)),
                _ => {}
            }
        }
        data
    }
}

/// What a border router says of itself and its network at one moment.
#[derive(Debug, Default)]
pub(super) struct View {
    /// Such as `disabled`, `detached` or `leader`.
    pub role: String,
    pub rloc16: Rloc16,
    /// The addresses of the Thread interface.
    pub addresses: Vec<Ipv6Addr>,
    /// What this border router offers to the leader. It does so whenever it is attached.
    pub own_entries: Vec<Entry>,
    pub network: NetworkData,
}

impl View {
    pub(super) fn is_attached(&self) -> bool {
        matches!(&*self.role, "child" | "router" | "leader")
    }

    /// What other border routers publish. A detached node keeps old data, which does not count.
    pub(super) fn listings_of_others(&self) -> impl Iterator<Item = &Listing> {
        let listings = self.network.listings.iter();
        listings.filter(|listing| self.is_attached() && listing.publisher != self.rloc16)
    }

    /// Whether the network data lists just what this border router offers.
    pub(super) fn is_registered(&self) -> bool {
        let listings = self.network.listings.iter();
        let own = listings.filter(|listing| listing.publisher == self.rloc16);
        let listed: Vec<&Entry> = own.map(|listing| &listing.entry).collect();
        listed.len() == self.own_entries.len()
            && listed.iter().all(|entry| self.own_entries.contains(entry))
    }

    /// The border router's address in a prefix from which devices reach the LAN.
    pub(super) fn routable_address(&self) -> Option<Ipv6Addr> {
        let prefixes = &self.network.prefixes;
        let is_routable = |own: &Ipv6Addr| prefixes.iter().any(|prefix| prefix.contains(own));
        let address = self.addresses.iter().copied().find(is_routable);
        address.filter(|_| self.is_attached())
    }
}

#[cfg(test)]
impl View {
    /// An attached border router with sound routes. `others` are the servers that router 0800 publishes.
    pub(super) fn sample(own: &[Server], others: &[Server]) -> Self {
        let listed_by = |rloc16| {
            move |server: &Server| Listing {
                entry: (*server).into(),
                publisher: Rloc16(rloc16),
            }
        };
        let others = others.iter().map(listed_by(0x0800));
        Self {
            role: "router".into(),
            rloc16: Rloc16(0x0400),
            addresses: vec!["fd11:22::9".parse().unwrap()],
            own_entries: own.iter().map(|&server| server.into()).collect(),
            network: NetworkData {
                prefixes: vec!["fd11:22::/64".parse().unwrap()],
                routes: vec!["fc00::/7".parse().unwrap()],
                listings: own.iter().map(listed_by(0x0400)).chain(others).collect(),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DATA: &str = "5dfd0000010000000000000000000000020035";

    fn parse(text: &str) -> NetworkData {
        NetworkData::parse(&Vec::from_iter(text.lines().map(String::from)))
    }

    #[test]
    fn an_entry_is_the_service_number_the_address_and_the_port() {
        let entry = Entry::from("fd00:1::2".parse::<Server>().unwrap());
        assert_eq!(entry.arguments(), format!("44970 {DATA}"));
    }

    #[test]
    fn a_listing_is_read_with_or_without_its_optional_fields() {
        for (version, rest) in [
            ("", " s a800 1"),
            ("", " s a800"),
            ("", " a800 1"),
            ("", "beef s a800 1"),
            ("01", " s a800 1"),
        ] {
            let listing = Listing::parse(&format!("44970 {DATA}{version} {rest}")).unwrap();
            assert_eq!(listing.publisher, Rloc16(0xa800));
            assert_eq!(listing.entry.address.to_string(), "[fd00:1::2]:53");
            assert_eq!(listing.entry.arguments(), format!("44970 {DATA}{version}"));
        }
    }

    #[test]
    fn other_services_and_broken_lines_are_not_entries() {
        for line in [
            "44970 5d fd000db800000000c5d8e4a1f3b20711d11f s a800 0",
            "44970 5c01  s a800 0",
            "44970 01 7b00050000000e10 s a800 0",
            &format!("12345 {DATA}  s a800 0"),
            &format!("44970 {}  s a800 0", &DATA[..36]),
            &format!("44970 {DATA}0  s a800 0"),
            &format!("44970 {DATA}  s"),
            "44970",
            "",
        ] {
            assert_eq!(Listing::parse(line), None, "{line}");
        }
    }

    #[test]
    fn each_section_of_the_network_data_is_read_apart() {
        let data = parse(&format!(
            "Prefixes:\nfd11:22:0:0::/64 paos low a800\nRoutes:\nfc00::/7 sa med a800\n\
             Services:\n44970 {DATA}  s a800 1\nContexts:\nfd33:0:0:0::/64 1 sc\nCommissioning:\n7 - - -"
        ));
        assert_eq!(data.prefixes, ["fd11:22::/64".parse().unwrap()]);
        assert_eq!(data.routes, ["fc00::/7".parse().unwrap()]);
        assert_eq!(data.listings.len(), 1);
        let data =
            parse("Prefixes:\nfd11:22:0:0::/64 paros med a800\nfd44:0:0:0::/64 paosD med a800");
        assert_eq!(data.prefixes, ["fd11:22::/64".parse().unwrap()]);
        assert_eq!(data.routes, ["::/0".parse().unwrap()]);
    }
}
