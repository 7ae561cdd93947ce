//! Parsers for the values of flags.

use std::time::Duration;

use clap::ValueEnum;
use hickory_proto::rr::Name;

use crate::coap;
use crate::device::template::Template;
use crate::dns::edns::UPDATE_LEASE_OPTION;
use crate::dns::service_type::ServiceType;
use crate::limits::{MAX_DURATION_S, MAX_PATH_BYTES, MAX_QUERIES_PER_UPDATE, MAX_RATE, MAX_WAIT_S};

type Parsed<T> = Result<T, String>;

pub(super) fn duration(text: &str) -> Parsed<Duration> {
    match humantime::parse_duration(text) {
        Ok(duration) if duration.as_secs() <= MAX_DURATION_S => Ok(duration),
        Ok(_) => Err(format!("the limit is {} days", MAX_DURATION_S / 86_400)),
        Err(_) => Err("give a number with a unit, such as 250ms, 30s or 5m".to_owned()),
    }
}

pub(super) fn positive_duration(text: &str) -> Parsed<Duration> {
    duration(text).and_then(|duration| {
        if duration.is_zero() {
            Err("it must be above 0".to_owned())
        } else {
            Ok(duration)
        }
    })
}

/// Parses how long `discover` listens.
pub(super) fn wait(text: &str) -> Parsed<Duration> {
    match positive_duration(text)? {
        wait if wait <= Duration::from_secs(MAX_WAIT_S) => Ok(wait),
        _ => Err(format!("the limit is {MAX_WAIT_S}s")),
    }
}

fn number(text: &str, min: f64, max: f64) -> Option<f64> {
    text.trim()
        .parse()
        .ok()
        .filter(|number| (min..=max).contains(number))
}

/// Parses a percentage. The `%` is required, because 1 could mean 1% or all.
pub(super) fn share(text: &str) -> Parsed<f64> {
    let percent = if text == "0" {
        Some(0.0)
    } else {
        text.strip_suffix('%')
            .and_then(|text| number(text, 0.0, 100.0))
    };
    percent
        .map(|percent| percent / 100.0)
        .ok_or_else(|| "give a percentage from 0% to 100%, such as 0.5%".to_owned())
}

pub(super) fn rate(text: &str) -> Parsed<f64> {
    number(text.trim_end_matches("/s"), 0.001, MAX_RATE)
        .ok_or_else(|| format!("give a number from 0.001 to {MAX_RATE}"))
}

pub(super) fn per_update(text: &str) -> Parsed<f64> {
    number(text, 0.0, MAX_QUERIES_PER_UPDATE)
        .ok_or_else(|| format!("give a number from 0 to {MAX_QUERIES_PER_UPDATE}"))
}

/// Parses free text, such as an instance's label. Blanks at either end are taken for typing
/// mistakes.
pub(super) fn trimmed(text: &str) -> Parsed<String> {
    Ok(text.trim().to_owned())
}

pub(super) fn single_label(text: &str) -> Parsed<String> {
    if text.contains(',') {
        return Err("it has a comma; give one name each time that the flag is used".to_owned());
    }
    trimmed(text)
}

/// Parses a domain name, or an address with or without a port.
pub(super) fn host(text: &str) -> Parsed<String> {
    let name = single_label(text)?;
    if name.is_empty() {
        Err("the name is empty".to_owned())
    } else if name.contains(char::is_whitespace) {
        Err("it has a blank inside; give one name each time that the flag is used".to_owned())
    } else {
        Ok(name)
    }
}

pub(super) fn zone(text: &str) -> Parsed<Name> {
    let mut zone = Name::from_str_relaxed(host(text)?).map_err(|error| error.to_string())?;
    zone.set_fqdn(true);
    Ok(zone)
}

pub(super) fn service_type(text: &str) -> Parsed<ServiceType> {
    ServiceType::try_from(text.to_owned())
}

pub(super) fn template(text: &str) -> Parsed<Template> {
    Template::try_from(trimmed(text)?)
}

pub(super) fn path_prefix(text: &str) -> Parsed<String> {
    match trimmed(text)? {
        path if coap::is_valid_path(&path) && path.len() <= MAX_PATH_BYTES => Ok(path),
        _ => Err(format!(
            "give a path such as /b, with up to {MAX_PATH_BYTES} letters, digits and /-._~"
        )),
    }
}

pub(super) fn option_code(text: &str) -> Parsed<u16> {
    match text.parse() {
        Ok(UPDATE_LEASE_OPTION) => Err("2 is the Update Lease option".to_owned()),
        Ok(code @ 1..) => Ok(code),
        _ => Err("give a number from 1 to 65535".to_owned()),
    }
}

/// The name of a choice as it is typed on the command line.
pub(crate) fn choice_name(choice: &impl ValueEnum) -> String {
    choice
        .to_possible_value()
        .map(|value| value.get_name().to_owned())
        .unwrap_or_default()
}
