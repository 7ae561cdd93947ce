//! Turns the server flags into an endpoint.

use hickory_proto::rr::Name;

use crate::cli::{ServerArgs, TransportArg, TransportArgs};
use crate::discovery::upgrade::TlsUpgrade;
use crate::error::{Error, Result};
use crate::limits::MAX_SERVERS;
use crate::net::address::{resolve, split_host_port};
use crate::net::endpoint::{Endpoint, Transport};
use crate::net::tls::{self, Trust};
use crate::report::summary;
use crate::results::TlsDiscovery;
use crate::terminal;

/// Checked server flags. Nothing is sent to the server until an endpoint is chosen.
pub(super) struct Destination {
    /// The endpoint that the flags name. With `--transport auto` it is where discovery starts.
    pub(super) given: Endpoint,
    pub(super) upgrade: TlsUpgrade,
    is_auto: bool,
}

pub(super) fn trust(args: &TransportArgs) -> Result<Trust> {
    if args.tls_name.is_some() && args.tls_ca.is_none() {
        terminal::note(
            "--tls-name is sent to the server, but only --tls-ca has the certificate checked",
        );
    }
    Trust::new(args.tls_ca.as_deref(), args.tls_name.is_some())
}

pub(super) fn only_server(args: &ServerArgs) -> Result<&str> {
    match args.server.as_slice() {
        [server] => Ok(server),
        _ => Err(Error::Settings(
            "this command takes one --server".to_owned(),
        )),
    }
}

impl Destination {
    /// For a command that talks to one server.
    pub(super) fn new(args: &ServerArgs) -> Result<Self> {
        only_server(args)?;
        Self::with_others(args).map(|(first, _)| first)
    }

    /// The first server, and the endpoints of the others.
    pub(super) fn with_others(args: &ServerArgs) -> Result<(Self, Vec<Endpoint>)> {
        let connection = &args.connection;
        if matches!(connection.transport, TransportArg::Udp | TransportArg::Tcp)
            && (connection.tls_ca.is_some() || connection.tls_name.is_some())
        {
            return Err(Error::Settings(
                "--tls-ca and --tls-name need --transport tls or auto".to_owned(),
            ));
        }
        let trust = trust(connection)?;
        let to = |server: &String| Self::to(server, &args.zone, connection, trust.clone());
        let mut all = args.server.iter().map(to).collect::<Result<Vec<_>>>()?;
        let address = |index: usize| all[index].given.address;
        let twice = (0..all.len()).find(|&index| (0..index).any(|i| address(i) == address(index)));
        let problem = match (all.len(), twice) {
            (1, _) => None,
            (_, Some(index)) => Some(format!("--server names {} twice", address(index))),
            (2..=MAX_SERVERS, _) => (connection.transport == TransportArg::Auto)
                .then(|| "--transport auto takes one --server; choose udp, tcp or tls".to_owned()),
            _ => Some(format!("give 1 to {MAX_SERVERS} --server addresses")),
        };
        if let Some(problem) = problem {
            return Err(Error::Settings(problem));
        }
        let first = all.remove(0);
        Ok((first, all.into_iter().map(|other| other.given).collect()))
    }

    pub(super) fn to(
        server: &str,
        zone: &Name,
        args: &TransportArgs,
        trust: Trust,
    ) -> Result<Self> {
        let named = args.tls_name.as_deref().map(|name| trust.server(name));
        let (transport, default_port) = match (args.transport, named.transpose()?) {
            (TransportArg::Udp | TransportArg::Auto, _) => (Transport::Udp, 53),
            (TransportArg::Tcp, _) => (Transport::Tcp, 53),
            (TransportArg::Tls, Some(named)) => (Transport::Tls(named), tls::DEFAULT_PORT),
            (TransportArg::Tls, None) => (
                Transport::Tls(trust.server(split_host_port(server)?.0)?),
                tls::DEFAULT_PORT,
            ),
        };
        let given = Endpoint {
            address: resolve(server, default_port)?,
            transport,
            sources: args.bind.clone(),
        };
        given.check_sources()?;
        Ok(Self {
            given,
            upgrade: TlsUpgrade {
                zone: zone.clone(),
                trust,
                certificate_name: args.tls_name.clone(),
                testing_key: args.tls_testing_key,
            },
            is_auto: args.transport == TransportArg::Auto,
        })
    }

    /// With `--transport auto` this queries the server, and also returns how the choice was made.
    pub(super) fn choose_endpoint(&self) -> Result<(Endpoint, Option<TlsDiscovery>)> {
        if !self.is_auto {
            return Ok((self.given.clone(), None));
        }
        let (endpoint, discovery) = self.upgrade.choose(&self.given)?;
        Ok((endpoint, Some(discovery)))
    }

    /// Also says on standard error what was chosen, for a command that has no report to say it in.
    pub(super) fn choose_endpoint_with_note(&self) -> Result<Endpoint> {
        let (endpoint, discovery) = self.choose_endpoint()?;
        if let Some(discovery) = discovery {
            for problem in &discovery.problems {
                terminal::note(&terminal::one_line(problem));
            }
            terminal::note(&format!(
                "using {endpoint}: {}",
                summary::tls_discovery(&discovery)
            ));
        }
        Ok(endpoint)
    }
}
