//! A device as mDNS shows it, under `local.`.

use std::net::Ipv6Addr;

use anyhow::{Context, Result, anyhow, bail};
use hickory_proto::rr::rdata::{SRV, TXT};
use hickory_proto::rr::{Name, RData, Record};
use serde::Serialize;

use crate::workload::{Devices, ZONE};

/// Labels are kept as text, because those of the Matter profiles are ASCII and have no dots.
#[derive(Serialize)]
pub(crate) struct LocalDevice {
    pub host: String,
    pub addresses: Vec<Ipv6Addr>,
    pub services: Vec<Service>,
}

#[derive(Serialize)]
pub(crate) struct Service {
    pub instance: String,
    /// Such as `_matter._tcp`.
    pub service_type: String,
    /// Such as `_CM._sub._matterc._udp`.
    pub subtypes: Vec<String>,
    pub port: u16,
    pub txt: Vec<String>,
}

impl LocalDevice {
    /// The device as it first registers.
    pub(crate) fn new(devices: &Devices, device: u32) -> Result<Self> {
        let records = devices.records(device, 0);
        let mut local = Self {
            host: without_zone(&records.first().context("a device has no records")?.name),
            addresses: Vec::new(),
            services: Vec::new(),
        };
        // Each SRV record comes before the other records of its instance.
        for record in &records {
            let name = without_zone(&record.name);
            match (&record.data, local.services.last_mut()) {
                (RData::AAAA(address), _) => local.addresses.push(address.0),
                (RData::SRV(srv), _) => {
                    let (instance, service_type) = name.split_once('.').context("no type")?;
                    local.services.push(Service {
                        instance: instance.into(),
                        service_type: service_type.into(),
                        subtypes: Vec::new(),
                        port: srv.port,
                        txt: Vec::new(),
                    });
                }
                (RData::TXT(txt), Some(service)) => {
                    let strings = txt.txt_data.iter().map(|bytes| bytes.escape_ascii());
                    service.txt.extend(strings.map(|text| text.to_string()));
                }
                (RData::PTR(_), Some(service)) if name == service.service_type => {}
                (RData::PTR(_), Some(service)) => service.subtypes.push(name),
                _ => bail!("the peers cannot be given {record}"),
            }
        }
        Ok(local)
    }

    /// The name of the first instance, and the records that a controller needs to reach it.
    pub(crate) fn resolution(&self) -> Result<(Name, Vec<Record>)> {
        let service = self.services.first().context("a device has no service")?;
        let host = Name::from_ascii(format!("{}.local.", self.host))?;
        let instance = format!("{}.{}.local.", service.instance, service.service_type);
        let instance = Name::from_ascii(instance)?;
        let record = |name: &Name, data| Record::from_rdata(name.clone(), 120, data);
        let srv = SRV::new(0, 0, service.port, host.clone());
        let txt = TXT::try_new(service.txt.iter().map(String::as_bytes));
        let txt = txt.map_err(|error| anyhow!("{error}"))?;
        let mut records = vec![
            record(&instance, RData::SRV(srv)),
            record(&instance, RData::TXT(txt)),
        ];
        for &address in &self.addresses {
            records.push(record(&host, RData::AAAA(address.into())));
        }
        Ok((instance, records))
    }
}

fn without_zone(name: &Name) -> String {
    name.to_ascii().replace(&format!(".{ZONE}"), "")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_matter_device_keeps_its_services_and_subtypes() {
        let devices = Devices::new(1, "matter").unwrap();
        let device = LocalDevice::new(&devices, 0).unwrap();
        let shapes = device.services.iter().map(|service| {
            let counts = (service.subtypes.len(), service.txt.len());
            (service.service_type.as_str(), counts)
        });
        let expected = [("_matter._tcp", (1, 4)), ("_matterc._udp", (5, 11))];
        assert_eq!(Vec::from_iter(shapes), expected);

        let in_zone = |record: &Record| record.to_string().replace(".local.", &format!(".{ZONE}"));
        let data = |line: String| line.split_once(" IN ").unwrap().1.to_owned();
        let registered = Vec::from_iter(devices.records(0, 0).iter().map(in_zone).map(data));
        let (name, records) = device.resolution().unwrap();
        assert!(name.to_ascii().ends_with("._matter._tcp.local."));
        assert_eq!(records.len(), 2 + device.addresses.len());
        for record in &records {
            assert!(registered.contains(&data(in_zone(record))), "{record}");
        }
    }
}
