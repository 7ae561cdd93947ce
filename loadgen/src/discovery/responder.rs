//! A responder, whichever mechanism tells of it.

use std::net::{IpAddr, SocketAddr};

use super::browse::Instance;
use super::brski::{Revision, Service, Variations, txt};
use crate::dns::presentation;
use crate::terminal::one_line;

/// The priority and weight of a responder that states none: the last choice.
pub(crate) const UNRANKED: (u16, u16) = (u16::MAX, 0);

/// One socket of a service. Its strings are safe to print.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Responder {
    /// The instance's label in DNS-SD. The other mechanisms have no names, so there it is the socket.
    pub(crate) instance: String,
    /// The instance's full name, the objective's name, or the link's URI.
    pub(crate) name: String,
    pub(crate) host: String,
    pub(crate) port: u16,
    pub(crate) priority: u16,
    pub(crate) weight: u16,
    pub(crate) addresses: Vec<IpAddr>,
    pub(crate) txt: Vec<Box<[u8]>>,
    /// The prefix of its endpoints' paths. Only a link can have one.
    pub(crate) path: Option<String>,
    pub(crate) brski: Option<Offer>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Offer {
    pub(crate) service: Service,
    pub(crate) variations: Variations,
}

impl Responder {
    /// A responder of DNS-SD. `service` is `None` if its type is not BRSKI's.
    pub(crate) fn resolved(found: Instance, service: Option<Service>, revision: Revision) -> Self {
        let label = found.name.iter().next().unwrap_or_default();
        Self {
            instance: one_line(&String::from_utf8_lossy(label)),
            name: presentation::name(&found.name),
            host: presentation::name(&found.srv.target),
            port: found.srv.port,
            priority: found.srv.priority,
            weight: found.srv.weight,
            addresses: found.addresses,
            brski: service.map(|service| Offer {
                service,
                variations: txt::read(&found.txt, service, revision),
            }),
            txt: found.txt,
            path: None,
        }
    }

    /// A responder that is known only by its socket. `host` is an address or a name.
    pub(crate) fn at(host: &str, port: u16, name: &str, offer: Offer) -> Self {
        let address: Option<IpAddr> = host.parse().ok();
        let host = address.map_or_else(|| presentation::excerpt(host), |ip| ip.to_string());
        Self {
            instance: match address {
                Some(address) => SocketAddr::new(address, port).to_string(),
                None => format!("{host}:{port}"),
            },
            name: presentation::excerpt(name),
            host,
            port,
            priority: UNRANKED.0,
            weight: UNRANKED.1,
            addresses: address.into_iter().collect(),
            txt: Vec::new(),
            path: None,
            brski: Some(offer),
        }
    }

    /// A responder from the parts of an example: a socket, a service type and variation strings.
    #[cfg(test)]
    pub(crate) fn example(socket: &str, service_type: &str, strings: &str) -> Self {
        let socket: SocketAddr = socket.parse().unwrap();
        let service = Service::named(service_type);
        let offer = Offer {
            service,
            variations: Variations::from_strings(strings.split(' '), service),
        };
        Self::at(&socket.ip().to_string(), socket.port(), "", offer)
    }

    /// What every mechanism can say of a responder, in one line.
    #[cfg(test)]
    pub(crate) fn summary(&self) -> String {
        let Offer {
            service,
            variations,
        } = self.brski.as_ref().unwrap();
        let (addresses, port, names) = (&self.addresses, self.port, variations.names().join(" "));
        let Service { role, protocol } = service;
        format!("{role:?} {protocol:?} {addresses:?} {port} {names}")
    }
}
