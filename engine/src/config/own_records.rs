//! The records by which devices find the registrar and its domain.

use std::net::IpAddr;

use srp_registry::{StaticData, StaticRecord, Zone};
use srp_wire::{NameBuf, rtype};

use crate::base::Endpoints;
use crate::base::config::Config;
use crate::site::zone_file::{rtype::SVCB, svcb};

/// Browse, default browse, registration, default registration and legacy browse (RFC 6763 §11).
const DOMAIN_POINTERS: [&str; 5] = ["b", "db", "r", "dr", "lb"];

/// A zone with the engine's own records, except the addresses of its name.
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

/// The A and AAAA records of the engine's own name, for these addresses.
pub(super) fn address_records(zone: &Zone, addresses: &[IpAddr]) -> Vec<StaticRecord> {
    let record = |address: &IpAddr| {
        let (rtype, data) = match address {
            IpAddr::V4(v4) => (rtype::A, v4.octets().into()),
            IpAddr::V6(v6) => (rtype::AAAA, v6.octets().into()),
        };
        StaticRecord {
            owner: NameBuf::join(&[zone.server()]).unwrap_or_default(),
            rtype,
            ttl: Zone::TTL,
            data: StaticData::Opaque(data),
        }
    };
    addresses.iter().map(record).collect()
}
