//! `discover`: finds the responders of a service type, and chooses among them as an initiator would.

use std::net::{IpAddr, SocketAddr};

use hickory_proto::rr::Name;
use serde::Serialize;

use super::route::Route;
use crate::cli::DiscoverArgs;
use crate::discovery::browse::{Browser, Responder};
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
use crate::terminal::one_line;

#[derive(Serialize)]
struct Discovery {
    /// The name that was browsed or resolved.
    name: String,
    /// The BRSKI choices that a responder had to support.
    wanted: Option<Vec<&'static str>>,
    /// Responders before the variation was looked at.
    found: usize,
    /// In the order in which to contact them.
    responders: Vec<Listed>,
    attempts: Vec<Attempt>,
    connected: Option<SocketAddr>,
    notes: Vec<String>,
    passed: bool,
}

#[derive(Serialize)]
struct Listed {
    instance: String,
    name: String,
    priority: u16,
    weight: u16,
    host: String,
    port: u16,
    addresses: Vec<IpAddr>,
    txt: Vec<String>,
    /// The BRSKI choices that it supports, defaults included.
    supports: Option<Vec<&'static str>>,
}

#[derive(Serialize)]
struct Attempt {
    instance: String,
    address: SocketAddr,
    error: Option<String>,
}

enum Search {
    Browse(Name),
    Resolve(Name),
}

pub(super) fn run(args: &DiscoverArgs) -> Result<bool> {
    let kind = service_type(args)?;
    let context = Context::of(&kind);
    let wanted = match (&args.brski, context) {
        (Some(named), Some(context)) => Some(context.wanted(named)),
        (Some(_), None) => {
            return Err(Error::Settings(
                "--brski needs _brski-registrar or _brski-proxy, over _tcp or _udp, or _brski-pledge._tcp".to_owned(),
            ));
        }
        (None, _) => None,
    };
    if args.connect && !kind.is_tcp() {
        return Err(Error::Settings(
            "--connect needs a _tcp service: UDP has no connection to try".to_owned(),
        ));
    }
    let search = search(args, &kind)?;
    args.json
        .as_deref()
        .map_or(Ok(()), output::check_writable)?;
    let server = Route::new(&args.server)?.follow_aloud()?;

    let mut lookup = Lookup::new(&server)?;
    let mut browser = Browser::new(&mut lookup);
    let name = match &search {
        Search::Browse(name) => browser.browse(name).map(|()| name),
        Search::Resolve(name) => browser.resolve(name).map(|()| name),
    }?;
    let found = browser.responders.len();
    let mut responders: Vec<Listed> = browser
        .responders
        .into_iter()
        .map(|responder| Listed::new(responder, context))
        .filter(|listed| {
            wanted
                .iter()
                .flatten()
                .all(|choice| listed.supports(choice))
        })
        .collect();
    let rank = |listed: &Listed| (listed.priority, listed.weight);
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
        discovery.connect(&server, args);
    }
    output::show(&discovery, &discovery.lines(args), args.json.as_deref())?;
    Ok(discovery.passed)
}

fn service_type(args: &DiscoverArgs) -> Result<ServiceType> {
    let default = match (&args.service, &args.serial) {
        (Some(kind), _) => return Ok(kind.clone()),
        (None, Some(_)) => "_brski-pledge._tcp",
        (None, None) => "_brski-registrar._tcp",
    };
    ServiceType::try_from(default.to_owned()).map_err(Error::Settings)
}

fn search(args: &DiscoverArgs, kind: &ServiceType) -> Result<Search> {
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
        let labels: Vec<&[u8]> = prefix.chain(kind.labels()).collect();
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

impl Listed {
    fn new(responder: Responder, context: Option<Context>) -> Self {
        let Responder {
            instance,
            srv,
            txt,
            addresses,
        } = responder;
        let label = instance.iter().next().unwrap_or_default();
        Self {
            instance: one_line(&String::from_utf8_lossy(label)),
            name: presentation::name(&instance),
            priority: srv.priority,
            weight: srv.weight,
            host: presentation::name(&srv.target),
            port: srv.port,
            addresses,
            supports: context.map(|context| context.supported(&txt)),
            txt: txt.iter().map(|text| presentation::text(text)).collect(),
        }
    }

    fn supports(&self, choice: &str) -> bool {
        self.supports.iter().flatten().any(|own| *own == choice)
    }

    fn lines(&self) -> Vec<String> {
        let addresses: Vec<_> = self.addresses.iter().map(IpAddr::to_string).collect();
        let txt: Vec<_> = self.txt.iter().map(|text| format!("\"{text}\"")).collect();
        let or_none = |words: Vec<String>| match words.is_empty() {
            true => "none".to_owned(),
            false => words.join(" "),
        };
        let mut lines = vec![
            self.instance.clone(),
            format!(
                "  target     {} port {}, priority {}, weight {}",
                self.host, self.port, self.priority, self.weight
            ),
            format!("  addresses  {}", or_none(addresses)),
            format!("  TXT        {}", or_none(txt)),
        ];
        let supports = self.supports.as_ref();
        lines.extend(supports.map(|choices| format!("  supports   {}", choices.join(" "))));
        lines
    }
}

impl Discovery {
    fn connect(&mut self, server: &Endpoint, args: &DiscoverArgs) {
        let sockets = self.responders.iter().flat_map(|listed| {
            let socket = move |&address| (listed, server.neighbour(address, listed.port));
            listed.addresses.iter().map(socket)
        });
        for (listed, address) in sockets {
            if self.attempts.len() == MAX_CONNECT_ATTEMPTS {
                self.notes
                    .push(format!("gave up after {MAX_CONNECT_ATTEMPTS} attempts"));
                break;
            }
            let responder = Endpoint {
                address,
                ..server.clone()
            };
            let outcome = responder.knock(args.connect_timeout);
            self.attempts.push(Attempt {
                instance: listed.instance.clone(),
                address,
                error: outcome.as_ref().err().map(ToString::to_string),
            });
            if outcome.is_ok() {
                self.connected = Some(address);
                break;
            }
        }
        self.passed = self.connected.is_some();
    }

    fn lines(&self, args: &DiscoverArgs) -> Vec<String> {
        let mut headline = format!("{}: {} found", self.name, self.found);
        if let Some(wanted) = &self.wanted {
            headline += &format!(", {} with {}", self.responders.len(), wanted.join(" "));
        }
        let mut lines = vec![headline];
        lines.extend(self.responders.iter().flat_map(Listed::lines));
        lines.extend(self.attempts.iter().map(|attempt| {
            let responder = format!("{} at {}", attempt.instance, attempt.address);
            match &attempt.error {
                Some(error) => format!("cannot connect to {responder}: {error}"),
                None => format!("connected to {responder}"),
            }
        }));
        lines.extend(self.notes.iter().map(|note| format!("note: {note}")));
        if args.connect && self.connected.is_none() {
            lines.push("no responder accepted a connection".to_owned());
        }
        lines
    }
}
