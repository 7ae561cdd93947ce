//! `discover`: finds the responders of a service type, and chooses among them as an initiator would.

mod findings;

use std::time::Duration;

use hickory_proto::rr::Name;

use self::findings::{Attempt, Discovery, ResponderEntry};
use super::destination::Destination;
use crate::cli::DiscoverArgs;
use crate::discovery::browse::Browser;
use crate::discovery::brski::Context;
use crate::discovery::lookup::Lookup;
use crate::discovery::srv_order;
use crate::dns::name::{MAX_LABEL_BYTES, name_under};
use crate::dns::presentation;
use crate::dns::service_type::ServiceType;
use crate::error::{Error, Result};
use crate::limits::MAX_CONNECT_ATTEMPTS;
use crate::net::endpoint::Endpoint;
use crate::output;

enum Search {
    Browse(Name),
    Resolve(Name),
}

pub(super) fn run(args: &DiscoverArgs) -> Result<bool> {
    let service_type = service_type(args)?;
    let context = Context::of(&service_type);
    let wanted = wanted_choices(args, context)?;
    if args.connect && !service_type.is_tcp() {
        return Err(Error::Settings(
            "--connect needs a _tcp service: UDP has no connection to try".to_owned(),
        ));
    }
    let search = search(args, &service_type)?;
    args.json
        .as_deref()
        .map_or(Ok(()), output::check_writable)?;
    let server = Destination::new(&args.server)?.choose_endpoint_with_note()?;

    let mut lookup = Lookup::new(&server)?;
    let mut browser = Browser::new(&mut lookup);
    let name = match &search {
        Search::Browse(name) => browser.browse(name).map(|()| name),
        Search::Resolve(name) => browser.resolve(name).map(|()| name),
    }?;
    let found = browser.responders.len();
    let mut responders: Vec<ResponderEntry> = browser
        .responders
        .into_iter()
        .map(|responder| ResponderEntry::new(responder, context))
        .filter(|entry| wanted.iter().flatten().all(|choice| entry.supports(choice)))
        .collect();
    let rank = |entry: &ResponderEntry| (entry.priority, entry.weight);
    srv_order::order(&mut responders, rank, &mut rand::rng());

    let mut discovery = Discovery {
        name: presentation::name(name),
        wanted,
        found,
        passed: !responders.is_empty(),
        responders,
        attempts: Vec::new(),
        connected: None,
        notes: browser.notes,
    };
    if args.connect {
        connect(&mut discovery, &server, args.connect_timeout);
    }
    output::show(
        &discovery,
        &discovery.lines(args.connect),
        args.json.as_deref(),
    )?;
    Ok(discovery.passed)
}

/// The BRSKI choices that a responder must support, if `--brski` names any.
fn wanted_choices(
    args: &DiscoverArgs,
    context: Option<Context>,
) -> Result<Option<Vec<&'static str>>> {
    let Some(named) = &args.brski else {
        return Ok(None);
    };
    let context = context.ok_or_else(|| {
        let cause = "--brski needs _brski-registrar or _brski-proxy, over _tcp or _udp, \
                     or _brski-pledge._tcp";
        Error::Settings(cause.to_owned())
    })?;
    Ok(Some(context.wanted(named)))
}

fn service_type(args: &DiscoverArgs) -> Result<ServiceType> {
    let default = match (&args.service, &args.serial) {
        (Some(service_type), _) => return Ok(service_type.clone()),
        (None, Some(_)) => "_brski-pledge._tcp",
        (None, None) => "_brski-registrar._tcp",
    };
    ServiceType::try_from(default.to_owned()).map_err(Error::Settings)
}

fn search(args: &DiscoverArgs, service_type: &ServiceType) -> Result<Search> {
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
        name_under(&args.server.zone, &labels)
            .map_err(|_| Error::Settings("the name would be longer than 255 bytes".to_owned()))
    };
    let pledge = args.serial.as_ref().map(|serial| match &args.manufacturer {
        Some(domain) => format!("{serial}.{}", domain.trim_matches('.')),
        None => serial.clone(),
    });
    match (pledge.as_ref().or(args.instance.as_ref()), &args.subtype) {
        (Some(instance), _) => name(&[instance]).map(Search::Resolve),
        (None, Some(subtype)) => name(&[subtype, "_sub"]).map(Search::Browse),
        (None, None) => name(&[]).map(Search::Browse),
    }
}

/// Tries the addresses of the responders in order, until one accepts a TCP connection.
fn connect(discovery: &mut Discovery, server: &Endpoint, timeout: Duration) {
    let sockets = discovery.responders.iter().flat_map(|entry| {
        let socket = move |&address| (entry, server.scoped_address(address, entry.port));
        entry.addresses.iter().map(socket)
    });
    for (entry, address) in sockets {
        if discovery.attempts.len() == MAX_CONNECT_ATTEMPTS {
            discovery
                .notes
                .push(format!("gave up after {MAX_CONNECT_ATTEMPTS} attempts"));
            break;
        }
        let responder = Endpoint {
            address,
            ..server.clone()
        };
        let outcome = responder.try_connect(timeout);
        discovery.attempts.push(Attempt {
            instance: entry.instance.clone(),
            address,
            error: outcome.as_ref().err().map(ToString::to_string),
        });
        if outcome.is_ok() {
            discovery.connected = Some(address);
            break;
        }
    }
    discovery.passed = discovery.connected.is_some();
}
