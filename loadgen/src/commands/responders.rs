//! What `discover` and `announce` share: how flags name a responder, and how one is shown.

use std::net::IpAddr;

use serde::Serialize;

use crate::discovery::brski::{Choices, Role, Service};
use crate::discovery::responder::Responder;
use crate::dns::presentation;
use crate::dns::service_type::ServiceType;
use crate::error::{Error, Result};

pub(super) fn service_type(given: Option<&ServiceType>, has_serial: bool) -> Result<ServiceType> {
    let default = match (given, has_serial) {
        (Some(service_type), _) => return Ok(service_type.clone()),
        (None, true) => "_brski-pledge._tcp",
        (None, false) => "_brski-registrar._tcp",
    };
    ServiceType::try_from(default.to_owned()).map_err(Error::Settings)
}

/// The BRSKI service of this type. It is an error to name variations if there is none.
pub(super) fn brski_service(
    service_type: &ServiceType,
    named: &[Choices],
) -> Result<Option<Service>> {
    match Service::of(service_type) {
        None if !named.is_empty() => Err(Error::Settings(
            "--brski needs _brski-registrar or _brski-proxy, over _tcp or _udp, \
             _brski-registrar-rpy._udp or _brski-pledge._tcp"
                .to_owned(),
        )),
        service => Ok(service),
    }
}

/// The instance label of a pledge.
pub(super) fn pledge_label(serial: Option<&str>, manufacturer: Option<&str>) -> Option<String> {
    serial.map(|serial| match manufacturer {
        Some(domain) => format!("{serial}.{}", domain.trim_matches('.')),
        None => serial.to_owned(),
    })
}

/// The service for a mechanism that knows only some of BRSKI's, with its name there.
pub(super) fn without_dns_sd<T>(
    service_type: &ServiceType,
    via: &str,
    name_of: impl Fn(Role) -> Option<T>,
) -> Result<(Service, T)> {
    let service = Service::of(service_type);
    let named = service.and_then(|service| Some((service, name_of(service.role)?)));
    named.ok_or_else(|| {
        let [name, protocol] = service_type.labels().map(presentation::text);
        Error::Settings(format!(
            "--via {via} has only BRSKI's registrars and proxies; for {name}.{protocol}, use --via mdns"
        ))
    })
}

/// A responder as it is shown. The field names are those of the JSON.
#[derive(Serialize)]
pub(super) struct ResponderEntry {
    pub(super) instance: String,
    name: String,
    priority: u16,
    weight: u16,
    host: String,
    pub(super) port: u16,
    pub(super) addresses: Vec<IpAddr>,
    txt: Vec<String>,
    /// The BRSKI choices that it supports, defaults included.
    supports: Option<Vec<&'static str>>,
    /// Its variations, unless they are every combination of those choices.
    #[serde(skip_serializing_if = "Option::is_none")]
    variations: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    path: Option<String>,
}

impl ResponderEntry {
    pub(super) fn new(responder: &Responder) -> Self {
        let offer = responder.brski.as_ref();
        let listed = offer.filter(|offer| !offer.variations.are_all_combinations(offer.service));
        Self {
            instance: responder.instance.clone(),
            name: responder.name.clone(),
            priority: responder.priority,
            weight: responder.weight,
            host: responder.host.clone(),
            port: responder.port,
            addresses: responder.addresses.clone(),
            txt: responder
                .txt
                .iter()
                .map(|text| presentation::text(text))
                .collect(),
            supports: offer.map(|offer| offer.variations.choices()),
            variations: listed.map(|offer| offer.variations.names()),
            path: responder.path.clone(),
        }
    }

    pub(super) fn lines(&self) -> Vec<String> {
        let addresses: Vec<_> = self.addresses.iter().map(IpAddr::to_string).collect();
        let txt: Vec<_> = self.txt.iter().map(|text| format!("\"{text}\"")).collect();
        let or_none = |words: String| match words.is_empty() {
            true => "none".to_owned(),
            false => words,
        };
        let mut lines = vec![
            self.instance.clone(),
            format!(
                "  target     {} port {}, priority {}, weight {}",
                self.host, self.port, self.priority, self.weight
            ),
            format!("  addresses  {}", or_none(addresses.join(" "))),
            format!("  TXT        {}", or_none(txt.join(" "))),
        ];
        let (supports, variations) = (self.supports.as_ref(), self.variations.as_ref());
        lines
            .extend(supports.map(|choices| format!("  supports   {}", or_none(choices.join(" ")))));
        lines.extend(variations.map(|names| format!("  only as    {}", names.join(" "))));
        lines.extend(
            self.path
                .as_ref()
                .map(|path| format!("  path       {path}")),
        );
        lines
    }
}
