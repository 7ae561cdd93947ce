//! Finds responders by each mechanism.

use std::net::{Ipv6Addr, SocketAddr, SocketAddrV6};
use std::ops::ControlFlow;
use std::time::Duration;

use hickory_proto::rr::Name;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::cli::{DiscoverArgs, Mechanism};
use crate::commands::destination::{Destination, only_server};
use crate::commands::responders::{pledge_label, without_dns_sd};
use crate::discovery::browse::{Browser, Search};
use crate::discovery::brski::Service;
use crate::discovery::lookup::{Lookup, Source};
use crate::discovery::responder::Responder;
use crate::dns::name::{MAX_LABEL_BYTES, name_under};
use crate::dns::presentation;
use crate::dns::service_type::ServiceType;
use crate::error::{Error, Result};
use crate::link::{self, Interface, Link, Node, Schedule};
use crate::net::address::resolve;
use crate::net::endpoint::{Endpoint, Transport};
use crate::{coap, grasp, mdns};

const DEFAULT_WAIT: Duration = Duration::from_secs(3);
/// A CoAP server may take 5 s to answer a multicast (RFC 7252 §8.2).
const DEFAULT_COAP_WAIT: Duration = Duration::from_secs(6);
/// The most messages per second.
const RATE: f64 = 200.0;

pub(super) struct Found {
    /// What was asked for, in the mechanism's own terms.
    pub(super) name: String,
    pub(super) responders: Vec<Responder>,
    pub(super) notes: Vec<String>,
    /// Where the answers came from, which gives link-local addresses their scope.
    pub(super) origin: Endpoint,
}

pub(super) fn find(args: &DiscoverArgs, service_type: &ServiceType) -> Result<Found> {
    match args.via {
        Mechanism::Dns => by_dns(args, service_type),
        Mechanism::Mdns => by_mdns(args, service_type),
        Mechanism::Grasp => by_grasp(args, service_type),
        Mechanism::Coap => by_coap(args, service_type),
    }
}

fn by_dns(args: &DiscoverArgs, service_type: &ServiceType) -> Result<Found> {
    let server = args.server.0.as_ref().ok_or_else(|| {
        let cause = "--server is needed; to search a link, give --via and --interface";
        Error::Settings(cause.to_owned())
    })?;
    let search = search(args, service_type, &server.zone)?;
    let server = Destination::new(server)?.choose_endpoint_with_note()?;
    look_up(
        &mut Lookup::new(&server)?,
        &search,
        args,
        service_type,
        server,
    )
}

fn by_mdns(args: &DiscoverArgs, service_type: &ServiceType) -> Result<Found> {
    let search = search(args, service_type, &mdns::local_zone())?;
    let interface = interface(args, "--via mdns needs --interface")?;
    let mut querier = mdns::Querier::new(&search, StdRng::from_os_rng());
    let link = Link::member(&interface, &mdns::GROUPS)?;
    let notes = listen(link, &mut querier, args.wait.unwrap_or(DEFAULT_WAIT))?;
    let mut found = look_up(&mut querier, &search, args, service_type, on(&interface))?;
    found.notes.extend(notes);
    Ok(found)
}

fn by_grasp(args: &DiscoverArgs, service_type: &ServiceType) -> Result<Found> {
    let (service, name) = without_dns_sd(service_type, "grasp", grasp::objective_name)?;
    let interface = interface(args, "--via grasp needs --interface")?;
    let initiator = interface.link_local_address()?.into();
    let mut seeker = grasp::Seeker::new(service, name, initiator, StdRng::from_os_rng());
    let link = Link::with_callbacks(&interface, grasp::GROUP)?;
    Ok(Found {
        notes: listen(link, &mut seeker, args.wait.unwrap_or(DEFAULT_WAIT))?,
        name: name.to_owned(),
        responders: seeker.responders(),
        origin: on(&interface),
    })
}

fn by_coap(args: &DiscoverArgs, service_type: &ServiceType) -> Result<Found> {
    let (service, query) = without_dns_sd(service_type, "coap", coap::query_for)?;
    let server = args.server.0.as_ref();
    let server = server
        .map(|args| resolve(only_server(args)?, coap::PORT))
        .transpose()?;
    let (link, origin) = match server {
        Some(server) if server.ip().is_multicast() => {
            let cause = "--server is a multicast group; to ask a link, give --interface instead";
            return Err(Error::Settings(cause.to_owned()));
        }
        Some(server) => (Link::to(server)?, at(server)),
        None => {
            let interface = interface(args, "--via coap needs --interface or --server")?;
            (Link::client(&interface, &coap::GROUPS)?, on(&interface))
        }
    };
    let name = format!("/.well-known/core?{query}");
    let wait = args.wait.unwrap_or(DEFAULT_COAP_WAIT);
    let mut client = coap::Client::new(service, query, server, wait, StdRng::from_os_rng());
    let notes = listen(link, &mut client, wait)?;
    if let Some(failure) = client.failure {
        return Err(Error::Run(failure));
    }
    Ok(Found {
        name,
        responders: client.responders(),
        notes,
        origin,
    })
}

fn interface(args: &DiscoverArgs, if_missing: &str) -> Result<Interface> {
    let name = args.interface.as_deref();
    Interface::named(name.ok_or_else(|| Error::Settings(if_missing.to_owned()))?)
}

fn at(address: SocketAddr) -> Endpoint {
    Endpoint {
        address,
        transport: Transport::Udp,
        sources: Vec::new(),
    }
}

fn on(interface: &Interface) -> Endpoint {
    at(SocketAddrV6::new(Ipv6Addr::UNSPECIFIED, 0, 0, interface.index).into())
}

/// Runs `node`, and returns its notes.
fn listen(mut link: Link, node: &mut dyn Node, duration: Duration) -> Result<Vec<String>> {
    let schedule = Schedule {
        duration,
        rate: RATE,
    };
    link::run(&mut link, node, &schedule, |_| ControlFlow::Continue(()))?;
    Ok(std::mem::take(&mut node.notes().0))
}

fn look_up(
    source: &mut dyn Source,
    search: &Search,
    args: &DiscoverArgs,
    service_type: &ServiceType,
    origin: Endpoint,
) -> Result<Found> {
    let mut browser = Browser::new(source);
    let name = browser.search(search)?;
    let service = Service::of(service_type);
    let responder = |instance| Responder::resolved(instance, service, args.draft);
    Ok(Found {
        name: presentation::name(name),
        responders: browser.instances.into_iter().map(responder).collect(),
        notes: browser.notes,
        origin,
    })
}

fn search(args: &DiscoverArgs, service_type: &ServiceType, zone: &Name) -> Result<Search> {
    let name = |prefix: &[&str]| {
        if let Some(label) = prefix.first()
            && !(1..=MAX_LABEL_BYTES).contains(&label.len())
        {
            return Err(Error::Settings(format!(
                "the label {label:?} has {} bytes; it may have 1 to {MAX_LABEL_BYTES}",
                label.len()
            )));
        }
        let prefix = prefix.iter().map(|label| label.as_bytes());
        let labels: Vec<&[u8]> = prefix.chain(service_type.labels()).collect();
        name_under(zone, &labels)
            .map_err(|_| Error::Settings("the name would be longer than 255 bytes".to_owned()))
    };
    let pledge = pledge_label(args.serial.as_deref(), args.manufacturer.as_deref());
    match (pledge.as_ref().or(args.instance.as_ref()), &args.subtype) {
        (Some(instance), _) => name(&[instance]).map(Search::Resolve),
        (None, Some(subtype)) => name(&[subtype, "_sub"]).map(Search::Browse),
        (None, None) => name(&[]).map(Search::Browse),
    }
}
