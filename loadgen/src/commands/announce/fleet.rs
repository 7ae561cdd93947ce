//! Turns a profile into the devices and responders of `announce`.

use std::collections::BTreeSet;
use std::net::IpAddr;

use hickory_proto::rr::rdata::SRV;

use super::ports::Ports;
use super::spelling::with_variations;
use crate::cli::{AnnounceArgs, LinkMechanism};
use crate::device::description::{self, Description};
use crate::device::fleet::FleetSpec;
use crate::device::profile::{Identity, Profile};
use crate::discovery::browse::Instance;
use crate::discovery::brski::{Protocol, Revision, Role, Service, Variations, txt};
use crate::discovery::responder::{Offer, Responder};
use crate::dns::service_type::ServiceType;
use crate::error::{Error, Result};
use crate::limits::MAX_ADDRESSES;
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

/// The released spelling is written unless another is asked for.
pub(super) fn revision(args: &AnnounceArgs) -> Revision {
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
