//! How the BRSKI draft puts responders into links, and how RFC 6690 filters links.

use std::net::{IpAddr, SocketAddr};

use coap_lite::link_format::LinkFormatParser;

use crate::discovery::brski::{Protocol, Revision, Role, Service, Variation, Variations};
use crate::discovery::responder::{Offer, Responder, UNRANKED};
use crate::dns::presentation;
use crate::limits::MAX_LINK_ATTRIBUTES;

#[derive(Debug, PartialEq)]
pub(super) struct WebLink {
    target: String,
    attributes: Vec<(String, String)>,
}

/// The resource types of a role, of which the first is written. The draft gives stateless
/// registrars three, and pledges none.
fn resource_types(role: Role) -> &'static [&'static str] {
    match role {
        Role::Registrar => &["brski.rs"],
        Role::StatelessRegistrar => &["brski.rjpy", "brski.jpy", "brski.rjp"],
        Role::Proxy => &["brski.jp"],
        Role::Pledge => &[],
    }
}

/// The filter that finds a role, unless the draft has no links for it.
pub(crate) fn query_for(role: Role) -> Option<String> {
    match resource_types(role) {
        [] => None,
        [only] => Some(format!("rt={only}")),
        _ => Some("rt=brski.*".to_owned()),
    }
}

/// The scheme of a service, with its default port.
fn scheme(service: Service) -> (&'static str, Option<u16>) {
    match (service.role, service.protocol) {
        (Role::StatelessRegistrar, _) => ("coaps+jpy", None),
        (_, Protocol::Tcp) => ("https", Some(443)),
        (_, Protocol::Udp) => ("coaps", Some(5684)),
    }
}

/// The target of the link to one address of a responder.
pub(crate) fn uri(responder: &Responder, service: Service, address: IpAddr) -> String {
    let socket = SocketAddr::new(address, responder.port);
    let path = responder.path.as_deref().unwrap_or("");
    format!("{}://{socket}{path}", scheme(service).0)
}

/// Whether `path` can follow the port of a URI as it is.
pub(crate) fn is_valid_path(path: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte);
    path.starts_with('/') && path.bytes().all(is_plain)
}

/// Splits a URI's authority into its host, without brackets or zone, and its port.
fn host_and_port(authority: &str, default_port: Option<u16>) -> Option<(&str, u16)> {
    let (host, port) = match authority.strip_prefix('[') {
        Some(rest) => rest.split_once(']')?,
        None => authority.split_at(authority.find(':').unwrap_or(authority.len())),
    };
    let port = match port {
        "" | ":" => default_port?,
        _ => port.strip_prefix(':')?.parse().ok()?,
    };
    Some((
        host.split('%').next().filter(|host| !host.is_empty())?,
        port,
    ))
}

impl WebLink {
    /// Reads links up to the first fault, which is the last item.
    pub(super) fn read_all(body: &str) -> impl Iterator<Item = Option<Self>> {
        LinkFormatParser::new(body).map(|link| {
            let (target, attributes) = link.ok()?;
            // `Unquote::to_cow` would panic on a quote that is not closed.
            let attributes = attributes.map(|(key, value)| (key.to_owned(), value.collect()));
            Some(Self {
                target: target.to_owned(),
                attributes: attributes.take(MAX_LINK_ATTRIBUTES).collect(),
            })
        })
    }

    /// A link for each address of `responder`. What a reader would assume anyway is left out.
    pub(super) fn of(responder: &Responder) -> Vec<Self> {
        let Some(Offer {
            service,
            variations,
        }) = &responder.brski
        else {
            return Vec::new();
        };
        let resource_type = resource_types(service.role).iter().take(1);
        let mut attributes =
            Vec::from_iter(resource_type.map(|&rt| ("rt".to_owned(), rt.to_owned())));
        if variations.names() != [Variation::default_of(*service).name()] {
            let strings = variations.strings(|one| one.string(*service, Revision::Strings));
            attributes.push(("var".to_owned(), strings.join(" ")));
        }
        if (responder.priority, responder.weight) != UNRANKED {
            let rank = format!("{} {}", responder.priority, responder.weight);
            attributes.push(("pw".to_owned(), rank));
        }
        let link = |&address| Self {
            target: uri(responder, *service, address),
            attributes: attributes.clone(),
        };
        responder.addresses.iter().map(link).collect()
    }

    pub(super) fn write(&self) -> String {
        let mut text = format!("<{}>", self.target);
        for (key, value) in &self.attributes {
            text += &match key.as_str() {
                "rt" => format!(";{key}={value}"),
                _ => format!(
                    ";{key}=\"{}\"",
                    value.replace('\\', r"\\").replace('"', "\\\"")
                ),
            };
        }
        text
    }

    fn value(&self, key: &str) -> Option<&str> {
        let mut attributes = self.attributes.iter();
        let found = attributes.find(|(own, _)| own.eq_ignore_ascii_case(key));
        found.map(|(_, value)| value.as_str())
    }

    /// Applies a filter such as `rt=brski.*` (RFC 6690 §4.1). A list matches by any of its words.
    pub(super) fn matches(&self, filter: &str) -> bool {
        let (key, pattern) = filter.split_once('=').unwrap_or((filter, "*"));
        let fits = |value: &str| match pattern.strip_suffix('*') {
            Some(prefix) => value.starts_with(prefix),
            None => value == pattern,
        };
        match key {
            "href" => fits(&self.target),
            "pw" => self.value(key).is_some_and(fits),
            _ => (self.value(key)).is_some_and(|list| fits(list) || list.split(' ').any(fits)),
        }
    }

    /// Returns `Ok(None)` for a link to something else than `service`.
    pub(super) fn responder(&self, service: Service) -> Result<Option<Responder>, String> {
        let fault = |cause: &str| format!("<{}> {cause}", presentation::excerpt(&self.target));
        let mut types = self.value("rt").unwrap_or("").split_ascii_whitespace();
        if !types.any(|own| resource_types(service.role).contains(&own)) {
            return Ok(None);
        }
        let (own_scheme, rest) =
            (self.target.split_once("://")).ok_or_else(|| fault("has no scheme"))?;
        let (scheme, default_port) = scheme(service);
        if !own_scheme.eq_ignore_ascii_case(scheme) {
            return Ok(None);
        }
        let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let (host, port) = host_and_port(authority, default_port)
            .ok_or_else(|| fault("has no valid host and port"))?;
        let rank = |text: &str| {
            let (priority, weight) = text.trim().split_once(' ')?;
            priority.parse().ok().zip(weight.trim().parse().ok())
        };
        let (priority, weight) = (self.value("pw").map_or(Some(UNRANKED), rank))
            .ok_or_else(|| fault("has a pw that is not two numbers up to 65535"))?;
        let strings = self.value("var").unwrap_or("").split_ascii_whitespace();
        let offer = Offer {
            service,
            variations: Variations::from_strings(strings, service),
        };
        Ok(Some(Responder {
            priority,
            weight,
            path: (!path.is_empty()).then(|| presentation::excerpt(path)),
            ..Responder::at(host, port, &self.target, offer)
        }))
    }
}
