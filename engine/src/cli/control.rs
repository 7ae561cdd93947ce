//! The commands that talk to a running engine.

use std::ffi::OsString;
use std::fmt::Display;
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::args::{Command, Eviction, Output};
use super::client::Client;
use super::{latency, lists};
use crate::admin::Status;
use crate::admin::control::{BackedUp, BackupHeader, Evicted, HostDetail, Reloaded, Request};
use crate::base::Failure;
use crate::base::config::DomainName;
use crate::config::Flags;
use crate::site::tls;

pub(super) fn ask(flags: &Flags, args: Vec<OsString>, command: Command) -> Result<(), Failure> {
    let client = &Client { flags, args };
    let text = |name: &DomainName| name.0.as_name().to_string();
    match command {
        Command::Status(output) => show::<Status>(client, Request::Status, &output),
        Command::Health => check_health(client),
        Command::Hosts(asked) => lists::hosts(client, asked),
        Command::Services(asked) => lists::services(client, asked),
        Command::Refusals { name, output } => lists::refusals(client, name, &output),
        Command::Show(named) => show::<HostDetail>(
            client,
            Request::Show {
                name: text(&named.name),
            },
            &named.output,
        ),
        Command::Evict(Eviction {
            target: Some(name),
            output,
            ..
        }) => show::<Evicted>(client, Request::Evict { name: text(&name) }, &output),
        Command::Evict(eviction) => lists::evict(client, eviction),
        Command::Latency(options) => latency::latency(client, &options),
        Command::Reload(output) => show::<Reloaded>(client, Request::Reload, &output),
        Command::Backup { dir, output } => output.finish(back_up(client, &dir)),
    }
}

fn show<T>(client: &Client<'_>, request: Request, output: &Output) -> Result<(), Failure>
where
    T: DeserializeOwned + Serialize + Display,
{
    output.finish(client.ask::<T>(request))
}

fn check_health(client: &Client<'_>) -> Result<(), Failure> {
    match client.ask::<Status>(Request::Status)? {
        status if status.is_failing() => Err(Failure::Run(
            "storage is failing, so updates get SERVFAIL".into(),
        )),
        _ => Ok(()),
    }
}

fn back_up(client: &Client<'_>, dir: &Path) -> Result<BackedUp, Failure> {
    let (header, state) = client.call::<BackupHeader>(Request::Backup)?;
    let bytes = srp_store::receive(state, dir).map_err(|error| Failure::Run(error.to_string()))?;
    if let Some(pem) = &header.certificate {
        tls::keep_in(dir, pem)?;
    }
    Ok(BackedUp {
        directory: dir.display().to_string(),
        bytes,
        engine: header.engine,
    })
}
