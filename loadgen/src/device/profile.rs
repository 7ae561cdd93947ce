//! Device profiles: the services that each device of a fleet registers.

use std::io::Write;
use std::net::{IpAddr, Ipv6Addr};

use hickory_proto::rr::Name;
use serde::Deserialize;

use super::description::Description;
use super::template::{Template, Values};
use crate::dns::name::MAX_LABEL_BYTES;
use crate::dns::service_type::ServiceType;
use crate::seed::{Purpose, Seed};

use crate::limits::MAX_SERVICES;

/// This many devices share a `{fabric}`, about as many as one home has.
const DEVICES_PER_FABRIC: u32 = 16;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Profile {
    #[serde(default = "Template::per_device")]
    pub(crate) host: Template,
    /// If this is empty, each device gets a unique local IPv6 address that changes with each boot.
    #[serde(default)]
    pub(crate) addresses: Vec<IpAddr>,
    #[serde(default, rename = "service")]
    pub(crate) services: Vec<ServiceProfile>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct ServiceProfile {
    #[serde(rename = "type")]
    pub(crate) service_type: ServiceType,
    pub(crate) instance: Template,
    #[serde(default)]
    pub(crate) subtypes: Vec<Template>,
    pub(crate) port: u16,
    #[serde(default)]
    pub(crate) priority: u16,
    #[serde(default)]
    pub(crate) weight: u16,
    #[serde(default)]
    pub(crate) txt: Vec<Template>,
    #[serde(default = "one")]
    pub(crate) copies: u8,
}

fn one() -> u8 {
    1
}

/// Selects a device, and the names that it has at one point of its life.
#[derive(Clone, Copy, Default)]
pub(crate) struct Identity {
    pub(crate) index: u32,
    pub(crate) boot: u32,
    /// How often the device has had to choose new names.
    pub(crate) renames: u8,
}

impl Profile {
    /// Checks that each of `devices` devices gets names of its own that fit the DNS.
    pub(crate) fn check(&self, zone: &Name, devices: u32) -> Result<(), String> {
        let services: usize = self
            .services
            .iter()
            .map(|service| usize::from(service.copies))
            .sum();
        if services > MAX_SERVICES {
            return Err(format!(
                "{services} services are more than the limit of {MAX_SERVICES}"
            ));
        }
        if self.host.differs_between_boots() {
            return Err("`host` cannot use {boot}: a device keeps its host name".to_owned());
        }
        let mut names = self
            .services
            .iter()
            .map(|service| &service.instance)
            .chain([&self.host]);
        if devices > 1 && !names.all(Template::differs_between_devices) {
            return Err("`host` and each `instance` need a placeholder such as {device}, or all devices would claim one name".to_owned());
        }

        self.check_names(zone, devices)
    }

    /// Checks the device with the highest index, since `{index}` is widest there.
    fn check_names(&self, zone: &Name, devices: u32) -> Result<(), String> {
        let mut widest = Description::default();
        let mut identity = Identity {
            index: devices,
            ..Identity::default()
        };
        self.describe(Seed::new(0), identity, &mut widest);
        check_length("host", &widest.host, 1, MAX_LABEL_BYTES)?;
        for (position, service) in widest.services.iter().enumerate() {
            check_length("instance", &service.instance, 1, MAX_LABEL_BYTES)?;
            for subtype in &service.subtypes {
                check_length("subtype", subtype, 1, MAX_LABEL_BYTES)?;
            }
            for text in &service.txt {
                check_length("TXT string", text, 0, 255)?;
            }
            if widest.services[..position]
                .iter()
                .any(|other| other.has_name_of(service))
            {
                let instance = String::from_utf8_lossy(&service.instance);
                return Err(format!(
                    "two services are both named {instance:?}; use {{node}} or {{copy}}"
                ));
            }
        }
        identity.renames = 1;
        self.describe(Seed::new(0), identity, &mut widest);
        widest
            .records(zone, 0)
            .map(drop)
            .map_err(|_| format!("a name under {zone} would be longer than 255 bytes"))
    }

    /// Fills `out` with the device's records. It allocates only until the buffers of `out` have
    /// grown.
    pub(crate) fn describe(&self, seed: Seed, identity: Identity, out: &mut Description) {
        let Identity {
            index,
            boot,
            renames,
        } = identity;
        let device = seed.of(Purpose::Device).with(index);
        let nodes = device.of(Purpose::Node);
        let boots = device.of(Purpose::Boot).with(boot);
        let fabrics = seed.of(Purpose::Fabric).with(index / DEVICES_PER_FABRIC);
        let values = |position: usize, copy: u8| Values {
            device: device.bits(),
            node: nodes.with(position as u64).bits(),
            fabric: fabrics.with(position as u64).bits(),
            boot: boots.with(position as u64).bits(),
            index,
            copy: copy.into(),
        };

        self.host.render(&values(0, 1), &mut out.host);
        mark_renamed(&mut out.host, renames);
        out.addresses.clone_from(&self.addresses);
        if out.addresses.is_empty() {
            let site = seed.of(Purpose::Address).bits() & 0x00ff_ffff_ffff_0000;
            let prefix = 0xfd << 56 | site | u64::from(boot as u16);
            let address = u128::from(prefix) << 64 | u128::from(device.of(Purpose::Address).bits());
            out.addresses.push(Ipv6Addr::from(address).into());
        }

        let copies = || {
            self.services
                .iter()
                .flat_map(|profile| (1..=profile.copies).map(move |copy| (profile, copy)))
        };
        out.services.resize_with(copies().count(), Default::default);
        for (position, ((profile, copy), service)) in copies().zip(&mut out.services).enumerate() {
            let values = values(position, copy);
            profile.instance.render(&values, &mut service.instance);
            mark_renamed(&mut service.instance, renames);
            service.service_type.clone_from(&profile.service_type.0);
            service.priority = profile.priority;
            service.weight = profile.weight;
            service.port = profile.port;
            service
                .subtypes
                .resize_with(profile.subtypes.len(), Vec::new);
            service.txt.resize_with(profile.txt.len().max(1), Vec::new);
            let subtypes = profile.subtypes.iter().zip(&mut service.subtypes);
            for (template, text) in subtypes.chain(profile.txt.iter().zip(&mut service.txt)) {
                template.render(&values, text);
            }
        }
    }
}

fn check_length(what: &str, text: &[u8], min: usize, max: usize) -> Result<(), String> {
    if (min..=max).contains(&text.len()) {
        return Ok(());
    }
    let shown = String::from_utf8_lossy(text);
    Err(format!(
        "the {what} {shown:?} has {} bytes; it may have {min} to {max}",
        text.len()
    ))
}

/// YXDOMAIN does not say which name is taken, so a device renames its host and all its instances.
fn mark_renamed(label: &mut Vec<u8>, renames: u8) {
    debug_assert!(renames <= 9, "the suffix has room for one digit");
    if renames > 0 {
        let room = MAX_LABEL_BYTES - "-8".len();
        let end = std::str::from_utf8(label).map_or(room, |text| text.floor_char_boundary(room));
        label.truncate(end);
        let _ = write!(label, "-{renames}");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(text: &str) -> Result<(), String> {
        let profile: Profile = toml::from_str(text).map_err(|error| error.to_string())?;
        profile.check(&Name::from_ascii("default.service.arpa.").unwrap(), 1000)
    }

    #[test]
    fn mistakes_in_a_profile_are_named() {
        let service = |rest: &str| format!("[[service]]\ntype = '_a._tcp'\nport = 1\n{rest}");
        assert_eq!(check(&service("instance = 'Lamp v1.2 {index}'")), Ok(()));
        for (text, cause) in [
            (service("instance = 'Lamp {fabric}'"), "placeholder"),
            (service("instance = '{device}'\ncopies = 2"), "both named"),
            (service("instance = '{node}'\ncopies = 65"), "limit of 64"),
            (
                service(&format!("instance = '{}{{index}}'", "x".repeat(61))),
                "65 bytes",
            ),
            (service("instance = '{node}'\nsubtypes = ['']"), "subtype"),
            (
                service(&format!(
                    "instance = '{{node}}'\ntxt = ['{}']",
                    "x".repeat(256)
                )),
                "TXT",
            ),
            (
                service("instance = '{node}'\nprot = 1"),
                "unknown field `prot`",
            ),
            (
                service("instance = '{node}'").replace("_a._tcp", "a.tcp"),
                "service type",
            ),
            ("host = '{boot}'".to_owned(), "keeps its host name"),
        ] {
            let error = check(&text).unwrap_err();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }

    #[test]
    fn a_renamed_label_stays_valid() {
        let mut label = format!("{}x", "é".repeat(31)).into_bytes();
        mark_renamed(&mut label, crate::limits::MAX_RENAMES);
        assert_eq!(
            String::from_utf8(label).unwrap(),
            format!("{}-8", "é".repeat(30))
        );
    }
}
