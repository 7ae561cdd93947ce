//! The records by which devices find the registrar and its domain.

use std::net::{IpAddr, SocketAddr};

use srp_registry::{StaticData, StaticRecord, Zone};
use srp_wire::{NameBuf, rtype};

use super::{Config, Endpoints};
use crate::zone_file::{rtype::SVCB, svcb};

/// Browse, default browse, registration, default registration and legacy browse (RFC 6763 §11).
const DOMAIN_POINTERS: [&str; 5] = ["b", "db", "r", "dr", "lb"];

/// The zone with the engine's own records.
pub(super) fn zone(config: &Config, endpoints: &Endpoints) -> Zone {
    let origin = &*config.zone.name.0;
    let named = config.zone.server_name.0.as_name();
    let server =
        NameBuf::join(&[named.relative_to(origin.as_name()).unwrap_or(named)]).unwrap_or_default();
    let mut zone = Zone::new(origin.clone(), server.clone(), config.zone.rewrite_default);
    let mut add = |owner, rtype, data| {
        zone.add(StaticRecord {
            owner,
            rtype,
            ttl: Zone::TTL,
            data,
        })
    };
    let name = |text: &str| text.parse::<NameBuf>().unwrap_or_default();

    for address in config
        .zone
        .server_addresses
        .clone()
        .unwrap_or_else(|| own_addresses(endpoints))
    {
        match address {
            IpAddr::V4(address) => add(
                server.clone(),
                rtype::A,
                StaticData::Opaque(address.octets().into()),
            ),
            IpAddr::V6(address) => add(
                server.clone(),
                rtype::AAAA,
                StaticData::Opaque(address.octets().into()),
            ),
        }
    }
    for (service, addresses) in [
        ("_dnssd-srp._tcp", &endpoints.plain),
        ("_dnssd-srp-tls._tcp", &endpoints.tls),
    ] {
        for [high, low] in addresses.iter().map(|address| address.port().to_be_bytes()) {
            add(
                name(service),
                rtype::SRV,
                StaticData::Service([0, 0, 0, 0, high, low], Box::new(server.clone())),
            );
        }
    }
    // A target of "." would mean the record's own name, which has no address.
    let target = NameBuf::join(&[server.as_name(), origin.as_name()]).unwrap_or_default();
    let testing_key = config.tls.testing.then_some(config.tls.testing_key);
    for address in &endpoints.tls {
        let data = svcb::dns_over_tls(target.as_name(), address.port(), testing_key);
        add(
            name(&format!("_dns.{}", server.as_name())),
            SVCB,
            StaticData::Opaque(data),
        );
    }
    for label in DOMAIN_POINTERS {
        add(
            name(&format!("{label}._dns-sd._udp")),
            rtype::PTR,
            StaticData::Name(Box::default()),
        );
    }
    zone
}

/// The addresses listened on. Loopback and link-local ones are no use to others, so they come last.
fn own_addresses(endpoints: &Endpoints) -> Vec<IpAddr> {
    let listening: Vec<IpAddr> = endpoints
        .plain
        .iter()
        .chain(&endpoints.tls)
        .map(SocketAddr::ip)
        .collect();
    let is_covered = |address: &IpAddr| {
        listening
            .iter()
            .any(|bound| bound.is_unspecified() && (bound.is_ipv6() || address.is_ipv4()))
    };
    let interfaces = nix::ifaddrs::getifaddrs()
        .into_iter()
        .flatten()
        .filter_map(|interface| {
            let address = interface.address?;
            address
                .as_sockaddr_in()
                .map(|v4| IpAddr::from(v4.ip()))
                .or_else(|| address.as_sockaddr_in6().map(|v6| v6.ip().into()))
        });
    let all = interfaces.filter(is_covered).chain(
        listening
            .iter()
            .copied()
            .filter(|address| !address.is_unspecified()),
    );
    let (local, routable): (Vec<IpAddr>, Vec<IpAddr>) = all.partition(|address| match address {
        IpAddr::V4(v4) => v4.is_loopback() || v4.is_link_local(),
        IpAddr::V6(v6) => v6.is_loopback() || v6.is_unicast_link_local(),
    });
    if routable.is_empty() { local } else { routable }
}
