//! What a probe finds. The field names are those of its JSON.

use std::net::SocketAddr;

use serde::Serialize;

use crate::discovery::resinfo::ResolverInfo;

#[derive(Serialize)]
pub(super) struct Probe {
    /// Servers that declare `dnssecval` come first.
    pub(super) servers: Vec<Server>,
    /// Every RESINFO record that was found, those with `dnssecval` first.
    pub(super) resolvers: Vec<Resolver>,
    pub(super) interrupted: bool,
    pub(super) passed: bool,
}

#[derive(Default, Serialize)]
pub(super) struct Server {
    pub(super) server: String,
    /// The address and transport that were used.
    pub(super) endpoint: Option<String>,
    /// The rcode of the reply to the Status opcode.
    pub(super) status_opcode: Option<String>,
    pub(super) tls: TlsFindings,
    pub(super) resinfo: Option<ResolverInfo>,
    pub(super) srp: Option<Registration>,
    pub(super) notes: Vec<String>,
    pub(super) failures: Vec<String>,
}

#[derive(Default, Serialize)]
pub(super) struct TlsFindings {
    pub(super) endpoints: Vec<TlsEndpoint>,
    pub(super) skipped: Vec<String>,
    /// Why the server's SVCB records could not be read.
    pub(super) error: Option<String>,
}

#[derive(Serialize)]
pub(super) struct TlsEndpoint {
    pub(super) priority: u16,
    pub(super) target: String,
    pub(super) port: u16,
    pub(super) testing: bool,
    /// The address at which the endpoint answered a query.
    pub(super) address: Option<SocketAddr>,
    pub(super) error: Option<String>,
}

#[derive(Serialize)]
pub(super) struct Resolver {
    /// The server that gave the record.
    pub(super) server: String,
    #[serde(flatten)]
    pub(super) info: ResolverInfo,
}

#[derive(Default, Serialize)]
pub(super) struct Registration {
    pub(super) host: String,
    /// The rcode of the reply to the first update.
    pub(super) rcode: Option<String>,
    pub(super) lease_s: Option<u32>,
    pub(super) key_lease_s: Option<u32>,
    pub(super) ras: Option<RasSupport>,
    /// Whether the host and its names are gone again; `None` if the registrar refused them.
    pub(super) removed: Option<bool>,
    pub(super) errors: Vec<String>,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum RasSupport {
    /// The option was echoed, and the earlier service went.
    Supported,
    /// The option was echoed, but queries do not show what became of the service.
    Unverified,
    /// The option was echoed, and the service stayed.
    Broken,
    Unsupported,
}
