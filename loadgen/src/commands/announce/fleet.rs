//! Turns the flags of `announce` into devices and responders.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::net::IpAddr;

use hickory_proto::rr::rdata::SRV;

use super::spelling::with_variations;
use crate::cli::{AnnounceArgs, LinkMechanism, choice_name};
use crate::commands::responders::{pledge_label, service_type, without_dns_sd};
use crate::device::description::{self, Description};
use crate::device::fleet::FleetSpec;
use crate::device::profile::{Identity, Profile, ServiceProfile};
use crate::device::profile_file;
use crate::device::template::Template;
use crate::discovery::browse::Instance;
use crate::discovery::brski::{Protocol, Revision, Role, Service, Variations, txt};
use crate::discovery::responder::{Offer, Responder};
use crate::dns::service_type::ServiceType;
use crate::error::{Error, Result};
use crate::limits::{MAX_ADDRESSES, MAX_RESPONDERS};
use crate::link::Interface;
use crate::{coap, grasp, mdns, seed};

pub(super) struct Fleet {
    pub(super) seed: u64,
    /// What mDNS announces.
    pub(super) devices: Vec<Description>,
    /// The responders as `discover` would find them.
    pub(super) responders: Vec<Responder>,
    pub(super) tcp_ports: Vec<u16>,
}

/// The profile that the flags name or describe, if the mechanism can carry it.
pub(super) fn profile(args: &AnnounceArgs) -> Result<Profile> {
    let mut profile = match &args.fleet.profile {
        Some(name) => profile_file::load(name)?,
        None => profile_from_flags(args)?,
    };
    if let Some(host) = &args.fleet.host {
        profile.host = host.clone();
    }
    if !args.fleet.address.is_empty() {
        profile.addresses.clone_from(&args.fleet.address);
    }
    let mut seen = HashSet::new();
    profile.addresses.retain(|&address| seen.insert(address));
    if profile.addresses.len() > MAX_ADDRESSES {
        let cause = format!("a device may have at most {MAX_ADDRESSES} addresses");
        return Err(Error::Settings(cause));
    }
    let via = choice_name(&args.via);
    for ServiceProfile { service_type, .. } in &profile.services {
        match args.via {
            LinkMechanism::Mdns => Ok(()),
            LinkMechanism::Grasp => {
                without_dns_sd(service_type, &via, grasp::objective_name).map(drop)
            }
            LinkMechanism::Coap => without_dns_sd(service_type, &via, coap::query_for).map(drop),
        }?;
    }
    let each: usize = profile
        .services
        .iter()
        .map(|one| usize::from(one.copies))
        .sum();
    match each * args.fleet.devices as usize {
        1..=MAX_RESPONDERS => Ok(profile),
        count => Err(Error::Settings(format!(
            "the fleet would have {count} responders; it may have 1 to {MAX_RESPONDERS}"
        ))),
    }
}

fn profile_from_flags(args: &AnnounceArgs) -> Result<Profile> {
    let flags = &args.responder;
    let service_type = service_type(flags.service.as_ref(), flags.serial.is_some())?;
    if !flags.brski.is_empty() && Service::of(&service_type).is_none() {
        return Err(Error::Settings(format!("--brski needs {}", Service::TYPES)));
    }
    let template = |text: String| Template::try_from(text).map_err(Error::Settings);
    let host = (args.fleet.host.clone()).map_or_else(|| template("{device:12}".to_owned()), Ok)?;
    let pledge = pledge_label(flags.serial.as_deref(), flags.manufacturer.as_deref());
    let instance = pledge.map(template).transpose()?.or(flags.instance.clone());
    let service = ServiceProfile {
        service_type,
        instance: instance.unwrap_or_else(|| host.clone()),
        subtypes: Vec::new(),
        port: flags.port.unwrap_or_default(),
        priority: flags.priority,
        weight: flags.weight,
        txt: flags
            .txt
            .iter()
            .map(|text| Template::literal(text))
            .collect(),
        copies: 1,
    };
    Ok(Profile {
        host,
        addresses: Vec::new(),
        services: vec![service],
    })
}

/// Gives each device ports of its own, because GRASP and links tell responders apart by their
/// sockets. Services that share a port in the profile share one in each device.
#[derive(Default)]
struct Ports {
    taken: HashSet<(Protocol, u16)>,
    /// For each port of the profile: the last device that used it, and the port which that got.
    last: HashMap<(Protocol, u16), (u32, u16)>,
}

impl Ports {
    fn assign(&mut self, device: u32, protocol: Protocol, wanted: u16) -> Result<u16> {
        let (owner, last) = *self
            .last
            .get(&(protocol, wanted))
            .unwrap_or(&(u32::MAX, wanted));
        if owner == device {
            return Ok(last);
        }
        let free = (last..=u16::MAX).find(|&port| self.taken.insert((protocol, port)));
        let cause = || format!("there are too few ports from {wanted} on for a fleet of this size");
        let port = free.ok_or_else(|| Error::Settings(cause()))?;
        self.last.insert((protocol, wanted), (device, port));
        Ok(port)
    }
}

impl Fleet {
    pub(super) fn new(
        args: &AnnounceArgs,
        profile: Profile,
        interface: &Interface,
    ) -> Result<Self> {
        let seed = args.fleet.seed.unwrap_or_else(seed::random);
        let given = profile.addresses.clone();
        let name = args.fleet.profile.as_deref().unwrap_or("from the flags");
        let spec = FleetSpec::new(seed, args.fleet.devices, mdns::local_zone(), profile, name)?;
        let (mut devices, mut responders) = (Vec::new(), Vec::new());
        let (mut ports, mut tcp_ports) = (Ports::default(), BTreeSet::new());
        for index in 0..spec.devices {
            let mut device = Description::default();
            let identity = Identity {
                index,
                ..Identity::default()
            };
            spec.describe(identity, &mut device);
            device.addresses = host_addresses(args, &given, interface);
            for mut instance in std::mem::take(&mut device.services) {
                let service_type = ServiceType(instance.service_type.clone());
                instance.port = ports.assign(index, Protocol::of(&service_type), instance.port)?;
                tcp_ports.extend(service_type.is_tcp().then_some(instance.port));
                let offer =
                    Service::of(&service_type).map(|service| offer(args, &instance, service));
                match offer {
                    Some(offer) if args.via != LinkMechanism::Mdns => {
                        let addresses = socket_addresses(args, &given, interface, offer.service)?;
                        responders.extend(
                            addresses
                                .iter()
                                .map(|ip| socket(args, &instance, *ip, &offer)),
                        );
                    }
                    _ => device.services.extend(spelled(args, instance, offer)),
                }
            }
            responders.extend(instances(args, &device)?);
            devices.push(device);
        }
        Ok(Self {
            seed,
            devices,
            responders,
            tcp_ports: tcp_ports.into_iter().collect(),
        })
    }
}

fn revision(args: &AnnounceArgs) -> Revision {
    args.draft.unwrap_or(Revision::Choices)
}

fn offer(args: &AnnounceArgs, instance: &description::Service, service: Service) -> Offer {
    let mut variations = Variations::default();
    for named in &args.responder.brski {
        variations.add(&named.variations(service, revision(args)));
    }
    if args.responder.brski.is_empty() {
        variations = txt::read(&instance.txt, service, Revision::Choices);
    }
    Offer {
        service,
        variations,
    }
}

/// The TXT strings stay as they were given, unless a flag says what to write or how.
fn spelled(
    args: &AnnounceArgs,
    instance: description::Service,
    offer: Option<Offer>,
) -> Vec<description::Service> {
    match offer.filter(|_| args.draft.is_some() || !args.responder.brski.is_empty()) {
        Some(offer) => with_variations(&instance, &offer.variations, offer.service, revision(args)),
        None => vec![instance],
    }
}

fn host_addresses(args: &AnnounceArgs, given: &[IpAddr], interface: &Interface) -> Vec<IpAddr> {
    match given {
        _ if args.fleet.existing_host => Vec::new(),
        [] => interface
            .addresses()
            .into_iter()
            .take(2 * MAX_ADDRESSES)
            .collect(),
        _ => given.to_vec(),
    }
}

/// Each address would pass for another responder, so only one of the interface is used. A proxy
/// serves pledges that have only a link-local address, and GRASP on a link allows no other.
fn socket_addresses(
    args: &AnnounceArgs,
    given: &[IpAddr],
    interface: &Interface,
    service: Service,
) -> Result<Vec<IpAddr>> {
    match interface.link_local_address() {
        _ if !given.is_empty() => Ok(given.to_vec()),
        link_local if args.via == LinkMechanism::Grasp => Ok(vec![link_local?.into()]),
        Ok(link_local) if service.role == Role::Proxy => Ok(vec![link_local.into()]),
        _ => Ok(interface.addresses().into_iter().take(1).collect()),
    }
}

fn socket(
    args: &AnnounceArgs,
    instance: &description::Service,
    address: IpAddr,
    offer: &Offer,
) -> Responder {
    let objective = grasp::objective_name(offer.service.role).unwrap_or_default();
    let mut responder = Responder::at(
        &address.to_string(),
        instance.port,
        objective,
        offer.clone(),
    );
    if args.via == LinkMechanism::Coap {
        (responder.priority, responder.weight) = (instance.priority, instance.weight);
        responder.path.clone_from(&args.fleet.path);
        responder.name = coap::uri(&responder, offer.service, address);
    }
    responder
}

fn instances(args: &AnnounceArgs, device: &Description) -> Result<Vec<Responder>> {
    let zone = mdns::local_zone();
    let responder = |own: &description::Service| {
        let too_long = |_| {
            let label = String::from_utf8_lossy(&own.instance);
            Error::Settings(format!(
                "the label {label:?} is too long with its variation; use --draft 07"
            ))
        };
        let host = device.host_name(&zone).map_err(too_long)?;
        let found = Instance {
            name: own.name(&zone).map_err(too_long)?,
            srv: SRV::new(own.priority, own.weight, own.port, host),
            txt: own.txt.iter().map(|string| string[..].into()).collect(),
            addresses: device.addresses.clone(),
        };
        let service = Service::of(&ServiceType(own.service_type.clone()));
        Ok(Responder::resolved(found, service, revision(args)))
    };
    device.services.iter().map(responder).collect()
}
