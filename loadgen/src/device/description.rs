//! The host and services that one device registers.

use std::net::IpAddr;

use hickory_proto::ProtoError;
use hickory_proto::rr::rdata::{PTR, SRV, TXT};
use hickory_proto::rr::{Name, RData, Record};

use crate::dns::name::name_under;

/// The Host Description and Service Descriptions of one device (RFC 9665). Labels are raw bytes.
/// The buffers are reused from one device to the next.
#[derive(Clone, Default)]
pub(crate) struct Description {
    pub(crate) host: Vec<u8>,
    pub(crate) addresses: Vec<IpAddr>,
    pub(crate) services: Vec<Service>,
}

#[derive(Clone, Default)]
pub(crate) struct Service {
    pub(crate) instance: Vec<u8>,
    /// The two labels of the service type, such as `_matter` and `_tcp`.
    pub(crate) service_type: [Vec<u8>; 2],
    pub(crate) subtypes: Vec<Vec<u8>>,
    pub(crate) priority: u16,
    pub(crate) weight: u16,
    pub(crate) port: u16,
    /// There is at least one string, as RFC 6763 requires.
    pub(crate) txt: Vec<Vec<u8>>,
}

impl Description {
    pub(crate) fn host_name(&self, zone: &Name) -> Result<Name, ProtoError> {
        name_under(zone, &[&self.host])
    }

    /// Every record that a registrar should publish. Fails if a name is too long.
    pub(crate) fn records(&self, zone: &Name, ttl: u32) -> Result<Vec<Record>, ProtoError> {
        let host = self.host_name(zone)?;
        let mut records = Vec::new();
        let mut add = |name: &Name, data| records.push(Record::from_rdata(name.clone(), ttl, data));
        for &address in &self.addresses {
            add(&host, address.into());
        }
        for service in &self.services {
            let instance = service.name(zone)?;
            let srv = SRV::new(service.priority, service.weight, service.port, host.clone());
            add(&instance, RData::SRV(srv));
            add(
                &instance,
                RData::TXT(
                    TXT::try_new(service.txt.iter().map(Vec::as_slice))
                        .map_err(|error| error.to_string())?,
                ),
            );
            for owner in service.browse_names(zone)? {
                add(&owner, RData::PTR(PTR(instance.clone())));
            }
        }
        Ok(records)
    }
}

impl Service {
    pub(crate) fn name(&self, zone: &Name) -> Result<Name, ProtoError> {
        name_under(
            zone,
            &[&self.instance, &self.service_type[0], &self.service_type[1]],
        )
    }

    pub(crate) fn has_name_of(&self, other: &Self) -> bool {
        self.instance.eq_ignore_ascii_case(&other.instance)
            && self
                .service_type
                .iter()
                .zip(&other.service_type)
                .all(|(a, b)| a.eq_ignore_ascii_case(b))
    }

    /// The owners of this service's PTR records: its type, then its subtypes.
    fn browse_names(&self, zone: &Name) -> Result<Vec<Name>, ProtoError> {
        let [service, protocol] = &self.service_type;
        let subtypes = self
            .subtypes
            .iter()
            .map(|label| name_under(zone, &[label, b"_sub", service, protocol]));
        std::iter::once(name_under(zone, &[service, protocol]))
            .chain(subtypes)
            .collect()
    }
}
