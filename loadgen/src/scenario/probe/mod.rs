//! `probe`: what each of some servers supports.

mod registration;
mod text;

use std::net::SocketAddr;
use std::sync::atomic::Ordering;

use hickory_proto::op::{Message, MessageType, OpCode};
use hickory_proto::rr::Name;
use serde::Serialize;

use self::registration::{Registration, Trial};
use super::route::{self, Route};
use super::setup;
use crate::cli::inspect::ProbeArgs;
use crate::discovery::lookup::Lookup;
use crate::discovery::resinfo::ResolverInfo;
use crate::discovery::svcb::Offers;
use crate::discovery::upgrade::Upgrade;
use crate::error::{Error, Result};
use crate::limits::MAX_PROBED;
use crate::net::endpoint::split_host_port;
use crate::net::presentation;
use crate::net::reply::rcode_name;
use crate::report::output;

#[derive(Serialize)]
struct Probe {
    /// Those that declare `dnssecval` come first.
    servers: Vec<Server>,
    /// Every RESINFO record that was found, ranked likewise.
    resolvers: Vec<Resolver>,
    interrupted: bool,
    passed: bool,
}

#[derive(Default, Serialize)]
struct Server {
    server: String,
    /// The address and transport that were used.
    endpoint: Option<String>,
    /// The rcode of the reply to the Status opcode.
    status_opcode: Option<String>,
    tls: TlsFindings,
    resinfo: Option<ResolverInfo>,
    srp: Option<Registration>,
    notes: Vec<String>,
    failures: Vec<String>,
}

#[derive(Default, Serialize)]
struct TlsFindings {
    endpoints: Vec<TlsEndpoint>,
    skipped: Vec<String>,
    /// Why it is unknown what the server offers.
    error: Option<String>,
}

#[derive(Serialize)]
struct TlsEndpoint {
    priority: u16,
    target: String,
    port: u16,
    testing: bool,
    /// Where it answered a query.
    address: Option<SocketAddr>,
    error: Option<String>,
}

#[derive(Serialize)]
struct Resolver {
    /// Who was asked.
    server: String,
    #[serde(flatten)]
    info: ResolverInfo,
}

pub(super) fn run(args: &ProbeArgs) -> Result<bool> {
    setup::check_leases(&args.options)?;
    if args.server.len().max(args.resolver.len()) > MAX_PROBED {
        return Err(Error::Settings(format!(
            "--server and --resolver each take at most {MAX_PROBED} values"
        )));
    }
    let trust = route::trust(&args.access)?;
    let mut targets = Vec::new();
    for server in &args.server {
        let route = Route::to(server, &args.zone, &args.access, trust.clone())?;
        targets.push((server, route, Trial::new(args)?));
    }
    args.json
        .as_deref()
        .map_or(Ok(()), output::check_writable)?;

    // Ctrl-C takes effect between servers, so that no registration is left behind.
    let interrupted = setup::interrupt_flag()?;
    let (mut servers, mut resolvers) = (Vec::new(), Vec::new());
    for (name, route, trial) in targets {
        if interrupted.load(Ordering::Relaxed) {
            break;
        }
        let mut server = Server {
            server: name.clone(),
            ..Server::default()
        };
        if let Err(error) = server.examine(args, &route, trial, &mut resolvers) {
            server.failures.push(error.to_string());
        }
        servers.push(server);
    }
    servers.sort_by_key(|server| !server.resinfo.as_ref().is_some_and(|info| info.dnssecval));
    resolvers.sort_by_key(|resolver| !resolver.info.dnssecval);
    let interrupted = interrupted.load(Ordering::Relaxed);
    let probe = Probe {
        passed: !interrupted && servers.iter().all(|server| server.failures.is_empty()),
        servers,
        resolvers,
        interrupted,
    };
    output::show(&probe, &text::lines(&probe), args.json.as_deref())?;
    Ok(probe.passed)
}

impl Server {
    fn examine(
        &mut self,
        args: &ProbeArgs,
        route: &Route,
        trial: Trial<'_>,
        resolvers: &mut Vec<Resolver>,
    ) -> Result<()> {
        let (endpoint, discovery) = route.follow()?;
        self.endpoint = Some(endpoint.to_string());
        self.notes
            .extend(discovery.map(|discovery| discovery.summary()));
        let mut lookup = Lookup::new(&endpoint)?;

        let primary = lookup.primary(&args.zone);
        let answers_queries = !matches!(&primary, Err(failure) if !failure.is_refusal);
        if answers_queries {
            self.find_resolvers(args, &mut lookup, primary.as_ref().ok(), resolvers);
        }
        self.tls = primary
            .map_err(Error::from)
            .and_then(|primary| find_tls(&mut lookup, &primary, &route.upgrade))
            .unwrap_or_else(|error| TlsFindings {
                error: Some(error.to_string()),
                ..TlsFindings::default()
            });

        // A registrar may take updates on a port that answers no queries.
        let registration = trial.run(&mut lookup.client);
        self.status_opcode = ask_status(&mut lookup);
        if !answers_queries && registration.rcode.is_none() && self.status_opcode.is_none() {
            self.failures.push(format!("nothing answers at {endpoint}"));
        } else if registration.removed == Some(false) {
            self.failures.push(format!(
                "{} may stay registered until its leases end",
                registration.host
            ));
        }
        self.srp = Some(registration);
        Ok(())
    }

    fn find_resolvers(
        &mut self,
        args: &ProbeArgs,
        lookup: &mut Lookup,
        primary: Option<&Name>,
        resolvers: &mut Vec<Resolver>,
    ) {
        let mut ask = |name: &Name, notes: &mut Vec<String>| {
            ResolverInfo::ask(&mut lookup.client, name).unwrap_or_else(|error| {
                let name = presentation::name(name);
                notes.push(format!("cannot get {name} RESINFO: {error}"));
                None
            })
        };
        self.resinfo = own_names(&self.server)
            .iter()
            .chain(primary)
            .find_map(|name| ask(name, &mut self.notes));
        let mut found: Vec<ResolverInfo> = self.resinfo.iter().cloned().collect();
        for name in &args.resolver {
            let text = presentation::name(name);
            if found
                .iter()
                .any(|info| info.name.eq_ignore_ascii_case(&text))
            {
                continue;
            }
            match ask(name, &mut self.notes) {
                Some(info) => found.push(info),
                None => self
                    .notes
                    .push(format!("no valid, authoritative RESINFO record for {text}")),
            }
        }
        resolvers.extend(found.into_iter().map(|info| Resolver {
            server: self.server.clone(),
            info,
        }));
    }
}

/// Where a resolver describes itself: at the name by which it is known, or at `resolver.arpa`.
fn own_names(server: &str) -> Vec<Name> {
    let host = split_host_port(server).ok().map(|(host, _)| host);
    host.filter(|host| host.parse::<std::net::IpAddr>().is_err())
        .into_iter()
        .chain(["resolver.arpa"])
        .filter_map(|name| {
            Name::from_ascii(name)
                .ok()?
                .append_domain(&Name::root())
                .ok()
        })
        .collect()
}

fn find_tls(lookup: &mut Lookup, primary: &Name, upgrade: &Upgrade) -> Result<TlsFindings> {
    let offers = Offers::find(lookup, primary, upgrade.testing_key)?;
    let mut endpoints = Vec::new();
    for offer in &offers.usable {
        let reached = upgrade.reach(lookup, &offers, offer, &upgrade.tls(primary)?);
        endpoints.push(TlsEndpoint {
            priority: offer.priority,
            target: presentation::name(&offer.target),
            port: offer.port,
            testing: offer.testing,
            address: reached.as_ref().ok().map(|endpoint| endpoint.address),
            error: reached.err(),
        });
    }
    Ok(TlsFindings {
        endpoints,
        skipped: offers.skipped,
        error: None,
    })
}

fn ask_status(lookup: &mut Lookup) -> Option<String> {
    let request = Message::new(rand::random(), MessageType::Query, OpCode::Status);
    let reply = lookup.client.insist(&request.to_vec().ok()?).ok()?;
    Some(rcode_name(reply.metadata.response_code.into()))
}
