//! Asks one server everything that a probe wants to know.

use hickory_proto::op::{Message, MessageType, OpCode};
use hickory_proto::rr::Name;

use super::findings::{Resolver, Server, TlsEndpoint, TlsFindings};
use super::registration::TestRegistration;
use crate::commands::destination::Destination;
use crate::discovery::lookup::Lookup;
use crate::discovery::resinfo::ResolverInfo;
use crate::discovery::svcb::Offers;
use crate::discovery::upgrade::TlsUpgrade;
use crate::dns::presentation;
use crate::dns::reply::rcode_name;
use crate::error::{Error, Result};
use crate::net::address::split_host_port;
use crate::report::summary;

impl Server {
    pub(super) fn examine(
        &mut self,
        zone: &Name,
        resolver_names: &[Name],
        destination: &Destination,
        test_registration: TestRegistration<'_>,
        resolvers: &mut Vec<Resolver>,
    ) -> Result<()> {
        let (endpoint, discovery) = destination.choose_endpoint()?;
        self.endpoint = Some(endpoint.to_string());
        self.notes
            .extend(discovery.map(|discovery| summary::tls_discovery(&discovery)));
        let mut lookup = Lookup::new(&endpoint)?;

        let primary = lookup.primary(zone);
        let answers_queries = !matches!(&primary, Err(failure) if !failure.server_replied);
        if answers_queries {
            self.find_resolvers(
                resolver_names,
                &mut lookup,
                primary.as_ref().ok(),
                resolvers,
            );
        }
        self.tls = primary
            .map_err(Error::from)
            .and_then(|primary| find_tls(&mut lookup, &primary, &destination.upgrade))
            .unwrap_or_else(|error| TlsFindings {
                error: Some(error.to_string()),
                ..TlsFindings::default()
            });

        // A registrar may take updates on a port that answers no queries.
        let registration = test_registration.run(&mut lookup.client);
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
        resolver_names: &[Name],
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
        for name in resolver_names {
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

/// The names at which a resolver may have its RESINFO record: its host name, and `resolver.arpa`.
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

fn find_tls(lookup: &mut Lookup, primary: &Name, upgrade: &TlsUpgrade) -> Result<TlsFindings> {
    let offers = Offers::find(lookup, primary, upgrade.testing_key)?;
    let mut endpoints = Vec::new();
    for offer in &offers.usable {
        let reached = upgrade.connect(lookup, &offers, offer, &upgrade.tls(primary)?);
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
    let reply = lookup
        .client
        .exchange_with_retries(&request.to_vec().ok()?)
        .ok()?;
    Some(rcode_name(reply.metadata.response_code.into()))
}
