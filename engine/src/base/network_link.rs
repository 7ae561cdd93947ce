//! A network interface at one moment.

use ipnet::IpNet;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct NetworkLink {
    pub name: String,
    pub index: u32,
    pub mtu: usize,
    pub is_up: bool,
    pub has_multicast: bool,
    /// The addresses that packets can be sent from, each with the length of its subnet's prefix.
    pub addresses: Vec<IpNet>,
}
