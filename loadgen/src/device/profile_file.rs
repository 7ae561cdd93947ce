//! Finds a profile by its name or path, and parses it.

use std::path::Path;

use super::profile::Profile;
use crate::error::{Error, Result};
use crate::input::read_text;
use crate::limits::MAX_SETTINGS_FILE_BYTES;

const BUILT_IN: [(&str, &str); 8] = [
    ("matter", include_str!("../../profiles/matter.toml")),
    (
        "operational",
        include_str!("../../profiles/operational.toml"),
    ),
    (
        "commissionable",
        include_str!("../../profiles/commissionable.toml"),
    ),
    (
        "multi-fabric",
        include_str!("../../profiles/multi-fabric.toml"),
    ),
    ("single", include_str!("../../profiles/single.toml")),
    (
        "brski-pledge",
        include_str!("../../profiles/brski-pledge.toml"),
    ),
    (
        "brski-registrar",
        include_str!("../../profiles/brski-registrar.toml"),
    ),
    (
        "brski-proxy",
        include_str!("../../profiles/brski-proxy.toml"),
    ),
];

/// Takes the name of a built-in profile or the path of a TOML file.
pub(crate) fn load(name: &str) -> Result<Profile> {
    let text = match BUILT_IN.iter().find(|(built_in, _)| *built_in == name) {
        Some((_, text)) => (*text).to_owned(),
        None if Path::new(name).exists() => read_text(Path::new(name), MAX_SETTINGS_FILE_BYTES)?,
        None => {
            let names = BUILT_IN.map(|(name, _)| name).join(", ");
            return Err(Error::Settings(format!(
                "profile {name} is neither a file nor one of {names}"
            )));
        }
    };
    let fault = |cause: String| Error::Settings(format!("profile {name}: {}", cause.trim_end()));
    // An empty file would otherwise pass for a fleet of bare hosts.
    if text
        .parse::<toml::Table>()
        .is_ok_and(|table| table.is_empty())
    {
        return Err(fault("it is empty; add a [[service]] table".to_owned()));
    }
    toml::from_str(&text).map_err(|error| fault(error.to_string()))
}
