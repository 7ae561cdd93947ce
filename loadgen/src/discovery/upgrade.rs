//! `--transport auto`: moves from plain DNS to the TLS endpoint that a zone's primary offers.

use std::net::SocketAddr;

use hickory_proto::rr::{Name, RecordType};

use super::lookup::{Lookup, Source};
use super::svcb::{Offer, Offers};
use crate::dns::presentation;
use crate::error::{Error, Result};
use crate::net::client::Client;
use crate::net::endpoint::{Endpoint, Transport};
use crate::net::tls::{Tls, Trust};
use crate::results::{TlsDiscovery, TlsOutcome};

pub(crate) struct TlsUpgrade {
    pub(crate) zone: Name,
    pub(crate) trust: Trust,
    /// If set, the certificate must have this name in place of the primary's.
    pub(crate) certificate_name: Option<String>,
    pub(crate) testing_key: u16,
}

impl TlsUpgrade {
    /// The endpoint to use in place of `plain`, and how it was chosen.
    pub(crate) fn choose(&self, plain: &Endpoint) -> Result<(Endpoint, TlsDiscovery)> {
        let mut lookup = Lookup::new(plain)?;
        // A failed query is an error. Otherwise one lost or refused query could switch TLS off.
        let undecided = |error| {
            Error::Run(format!(
                "--transport auto cannot choose a transport: {error}"
            ))
        };
        let primary = lookup
            .primary(&self.zone)
            .map_err(|failure| undecided(failure.into()))?;
        let offers = Offers::find(&mut lookup, &primary, self.testing_key).map_err(undecided)?;
        let mut discovery = TlsDiscovery {
            name: presentation::name(&offers.name),
            outcome: TlsOutcome::NotOffered,
            testing: false,
            problems: offers.skipped.clone(),
        };
        if offers.usable.is_empty() {
            return Ok((plain.clone(), discovery));
        }
        let tls = self.tls(&primary)?;
        for offer in &offers.usable {
            match self.connect(&mut lookup, &offers, offer, &tls) {
                Ok(endpoint) => {
                    discovery.outcome = TlsOutcome::Tls;
                    discovery.testing = offer.testing;
                    return Ok((endpoint, discovery));
                }
                Err(problem) => discovery.problems.push(problem),
            }
        }
        // One record without the `testing` flag promises TLS, and so forbids the fallback.
        if offers.usable.iter().all(|offer| offer.testing) {
            discovery.outcome = TlsOutcome::Fallback;
            discovery.testing = true;
            return Ok((plain.clone(), discovery));
        }
        Err(Error::Run(format!(
            "{} offers TLS without the testing flag, so there is no fallback to plain DNS: {}",
            discovery.name,
            discovery.problems.join("; ")
        )))
    }

    /// The TLS settings for the primary. The name to authenticate never comes from the SVCB record
    /// (RFC 9461).
    pub(crate) fn tls(&self, primary: &Name) -> Result<Tls> {
        let primary = presentation::name(primary);
        let name = self.certificate_name.as_deref();
        self.trust
            .server(name.unwrap_or(primary.trim_end_matches('.')))
    }

    /// The first address of `offer` that answers a query over TLS, or why none did.
    pub(crate) fn connect(
        &self,
        lookup: &mut Lookup,
        offers: &Offers,
        offer: &Offer,
        tls: &Tls,
    ) -> std::result::Result<Endpoint, String> {
        let mut failures = Vec::new();
        for address in addresses(lookup, offers, offer)? {
            let endpoint = Endpoint {
                address,
                transport: Transport::Tls(tls.clone()),
                sources: lookup.server.sources.clone(),
            };
            match Client::new(&endpoint)
                .and_then(|mut client| client.query(&self.zone, RecordType::SOA))
            {
                Ok(_) => return Ok(endpoint),
                Err(error) => failures.push(format!("{endpoint}: {error}")),
            }
        }
        Err(failures.join("; "))
    }
}

/// The addresses to try for `offer`. The server's own comes first, since it is known to be
/// reachable.
fn addresses(
    lookup: &mut Lookup,
    offers: &Offers,
    offer: &Offer,
) -> std::result::Result<Vec<SocketAddr>, String> {
    let server = lookup.server.address.ip();
    let is_primary = offer.target == offers.name || offer.target == offers.name.base_name();
    let mut addresses = match lookup.addresses(&offer.target) {
        Ok(addresses) if !addresses.is_empty() => addresses,
        _ if !offer.hints.is_empty() => offer.hints.clone(),
        Ok(_) if is_primary => vec![server],
        Ok(_) => {
            let target = presentation::name(&offer.target);
            return Err(format!("{target} has no address"));
        }
        Err(failure) => return Err(failure.to_string()),
    };
    debug_assert!(!addresses.is_empty());
    addresses.sort_by_key(|&address| address != server);
    Ok(addresses
        .into_iter()
        .map(|address| lookup.server.scoped_address(address, offer.port))
        .collect())
}
