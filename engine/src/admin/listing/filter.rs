//! Which hosts and services a command is about.

use std::net::IpAddr;
use std::str::FromStr;

use clap::Args;
use serde::{Deserialize, Serialize};
use srp_registry::{HostView, Instance, Millis, Zone};
use srp_wire::{Name, NameBuf, character_strings};

use crate::base::Failure;
use crate::base::config::{Fingerprint, Prefix, Seconds};

/// The flags as they were written. The command checks them, and the engine reads them again.
#[derive(Args, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Filter {
    /// Only names like this, where * stands for any text; for a service, its instance name
    #[arg(long, value_name = "PATTERN", value_parser = checked::<NamePattern>)]
    pub name: Option<String>,
    /// Only hosts with a name like this
    #[arg(long, value_name = "PATTERN", value_parser = checked::<NamePattern>)]
    pub host: Option<String>,
    /// Only hosts with an address in this prefix
    #[arg(long, value_name = "CIDR", value_parser = checked::<Prefix>)]
    pub prefix: Option<String>,
    /// Only hosts of the key with this fingerprint
    #[arg(long, value_name = "FINGERPRINT", value_parser = checked::<Fingerprint>)]
    pub key: Option<String>,
    /// Only those whose lease ends within this time; 0 finds hosts that only hold their names
    #[arg(long, value_name = "DURATION", value_parser = checked::<Seconds>)]
    pub expires_within: Option<String>,
    /// Only services of this type, such as _matter._tcp
    #[arg(long = "type", value_name = "TYPE", value_parser = checked::<NamePattern>)]
    pub service_type: Option<String>,
    /// Only services with this subtype, such as _L3840
    #[arg(long, value_name = "LABEL", value_parser = checked::<NamePattern>)]
    pub subtype: Option<String>,
    /// Only services with this TXT key, or KEY=VALUE where * stands for any text; may be repeated
    #[arg(long, value_name = "KEY[=VALUE]")]
    pub txt: Vec<String>,
}

/// A name in zone-file notation, in which `*` stands for any text, dots included.
#[derive(Clone)]
pub(crate) struct NamePattern(NameBuf);

/// A [`Filter`] that has been read. Each pattern is in lower case, with dots between its labels.
pub(crate) struct Matcher {
    name: Option<Vec<u8>>,
    host: Option<Vec<u8>>,
    prefix: Option<Prefix>,
    key: Option<Fingerprint>,
    ends_by: Option<Millis>,
    service_type: Option<Vec<u8>>,
    subtype: Option<Vec<u8>>,
    txt: Vec<String>,
    is_about_services: bool,
    now: Millis,
}

fn checked<T: FromStr<Err = String>>(text: &str) -> Result<String, String> {
    text.parse::<T>().map(|_| text.into())
}

fn parsed<T: FromStr<Err = String>>(text: &Option<String>) -> Result<Option<T>, Failure> {
    (text.as_deref().map(str::parse).transpose()).map_err(Failure::Settings)
}

impl FromStr for NamePattern {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse::<NameBuf>() {
            Ok(name) if !name.as_name().is_empty() => Ok(Self(name)),
            Ok(_) => Err("the pattern is empty; write * for every name".into()),
            Err(error) => Err(format!("{text:?} is not a pattern for a name: {error}")),
        }
    }
}

impl NamePattern {
    fn in_zone(&self, zone: &Zone) -> Vec<u8> {
        let name = self.0.as_name();
        dotted(zone.locate(name).map_or(name, |(relative, _)| relative))
    }

    /// `name` is a full name, and may be outside the zone.
    pub(crate) fn matches(&self, name: Name<'_>, zone: &Zone) -> bool {
        let name = zone.locate(name).map_or(name, |(relative, _)| relative);
        is_like(&self.in_zone(zone), &dotted(name))
    }
}

impl Filter {
    pub(crate) fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Whether it asks for something that only a service has.
    pub(crate) fn is_about_services(&self) -> bool {
        self.service_type.is_some() || self.subtype.is_some() || !self.txt.is_empty()
    }

    pub(crate) fn matcher(&self, zone: &Zone, now: Millis) -> Result<Matcher, Failure> {
        let pattern = |text| Ok(parsed::<NamePattern>(text)?.map(|pattern| pattern.in_zone(zone)));
        let expires_within = parsed::<Seconds>(&self.expires_within)?;
        Ok(Matcher {
            name: pattern(&self.name)?,
            host: pattern(&self.host)?,
            prefix: parsed(&self.prefix)?,
            key: parsed(&self.key)?,
            ends_by: expires_within.map(|within| now.saturating_add(within.millis())),
            service_type: pattern(&self.service_type)?,
            subtype: pattern(&self.subtype)?,
            txt: self.txt.clone(),
            is_about_services: self.is_about_services(),
            now,
        })
    }
}

impl Matcher {
    /// Filters on services ask here that the host has such a service.
    pub(crate) fn takes_host(&self, host: &HostView<'_>) -> bool {
        allows(&self.name, host.name)
            && self.ends_by.is_none_or(|limit| host.lease_end() <= limit)
            && self.takes_owner(host)
            && (!self.is_about_services
                || host
                    .live_instances(self.now)
                    .any(|one| self.takes_kind(&one)))
    }

    pub(crate) fn services_of<'h>(
        &self,
        host: &HostView<'h>,
    ) -> impl Iterator<Item = Instance<'h>> {
        let is_taken = self.takes_owner(host);
        let host_end = host.lease_end();
        host.live_instances(self.now).filter(move |instance| {
            let label = instance
                .name
                .relative_to(instance.name.parent())
                .unwrap_or_default();
            is_taken
                && (allows(&self.name, instance.name) || allows(&self.name, label))
                && self
                    .ends_by
                    .is_none_or(|limit| instance.lease_end.min(host_end) <= limit)
                && self.takes_kind(instance)
        })
    }

    fn takes_owner(&self, host: &HostView<'_>) -> bool {
        allows(&self.host, host.name)
            && self
                .prefix
                .is_none_or(|prefix| addresses(host).any(|one| Prefix::any_holds(&[prefix], one)))
            && self.key.is_none_or(|key| key == Fingerprint::of(host.key))
    }

    fn takes_kind(&self, instance: &Instance<'_>) -> bool {
        let has_txt = |wanted: &String| {
            let mut strings = instance.txt_records().flat_map(character_strings);
            strings.any(|string| is_attribute(wanted, string))
        };
        allows(&self.service_type, instance.name.parent())
            && (self.subtype.is_none() || instance.subtypes().any(|one| allows(&self.subtype, one)))
            && self.txt.iter().all(has_txt)
    }
}

/// The host's addresses, IPv6 first.
pub(super) fn addresses<'h>(host: &HostView<'h>) -> impl Iterator<Item = IpAddr> + use<'h> {
    let v6 = host.aaaa.iter().map(|&octets| octets.into());
    v6.chain(host.a.iter().map(|&octets| octets.into()))
}

fn allows(pattern: &Option<Vec<u8>>, name: Name<'_>) -> bool {
    pattern
        .as_ref()
        .is_none_or(|pattern| is_like(pattern, &dotted(name)))
}

fn dotted(name: Name<'_>) -> Vec<u8> {
    let labels: Vec<_> = name.labels().collect();
    labels.join(&b'.').to_ascii_lowercase()
}

/// A TXT key counts without its case, and a value with it (RFC 6763 §6.4).
fn is_attribute(wanted: &str, string: &[u8]) -> bool {
    let mut parts = string.splitn(2, |&byte| byte == b'=');
    let key = parts.next().unwrap_or_default();
    match wanted.split_once('=') {
        None => key.eq_ignore_ascii_case(wanted.as_bytes()),
        Some((wanted_key, pattern)) => {
            key.eq_ignore_ascii_case(wanted_key.as_bytes())
                && parts
                    .next()
                    .is_some_and(|value| is_like(pattern.as_bytes(), value))
        }
    }
}

fn is_like(pattern: &[u8], text: &[u8]) -> bool {
    let mut pieces = pattern.split(|&byte| byte == b'*');
    let Some(mut rest) = pieces.next().and_then(|first| text.strip_prefix(first)) else {
        return false;
    };
    let Some(last) = pieces.next_back() else {
        return rest.is_empty();
    };
    for piece in pieces.filter(|piece| !piece.is_empty()) {
        match rest.windows(piece.len()).position(|window| window == piece) {
            Some(at) => rest = &rest[at + piece.len()..],
            None => return false,
        }
    }
    rest.ends_with(last)
}

#[test]
fn a_star_stands_for_any_text_and_nothing_else_does() {
    for (pattern, text, is_due) in [
        ("lamp", "lamp", true),
        ("lamp", "lamp2", false),
        ("amp", "lamp", false),
        ("*", "", true),
        ("l*p", "lamp", true),
        ("la*am", "lam", false),
        ("*a**b*", "xaxbx", true),
        ("*b*a*", "xaxbx", false),
        ("l?mp", "lamp", false),
    ] {
        assert_eq!(
            is_like(pattern.as_bytes(), text.as_bytes()),
            is_due,
            "{pattern} {text}"
        );
    }
}
