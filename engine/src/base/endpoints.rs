//! Where the engine can be reached.

use std::net::{IpAddr, SocketAddr};

/// The addresses that were really bound.
#[derive(Clone, Debug, Default)]
pub(crate) struct Endpoints {
    /// The addresses that serve UDP and TCP.
    pub plain: Vec<SocketAddr>,
    pub tls: Vec<SocketAddr>,
    pub metrics: Option<SocketAddr>,
    pub web: Option<SocketAddr>,
    /// The machine's addresses by which clients can reach `plain` or `tls` now.
    pub usable: Vec<IpAddr>,
}
