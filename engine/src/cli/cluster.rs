//! `srp-engine cluster`, whose commands talk to etcd and need no engine.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};
use std::path::Path;

use serde::Serialize;

use super::args::ClusterCommand;
use super::check_config::is_locked;
use crate::base::clock::span;
use crate::base::config::Config;
use crate::base::{Endpoints, Failure};
use crate::config::{self, Flags};
use crate::log;
use crate::log::cluster::commands::{self, Overview};
use crate::log::journal::{Inspection, PlainState};

/// What `init` or `export` has moved. Its field names are those of the JSON.
#[derive(Serialize)]
struct Moved {
    #[serde(skip)]
    verb: &'static str,
    directory: String,
    hosts: usize,
    services: usize,
    serial: u32,
}

#[derive(Serialize)]
struct Limits(BTreeMap<&'static str, u64>);

pub(crate) fn run(flags: &Flags, command: ClusterCommand) -> Result<(), Failure> {
    let config = config::load(flags).and_then(|config| match config.cluster.is_on() {
        true => Ok(config),
        false => Err(Failure::Settings(
            "name the members of etcd with --cluster URL, or in cluster.members".into(),
        )),
    });
    match command {
        ClusterCommand::Init(output) => output.finish(config.and_then(init)),
        ClusterCommand::Status(output) => {
            output.finish(config.and_then(|config| commands::overview(&config)))
        }
        ClusterCommand::Export { dir, output } => {
            output.finish(config.and_then(|config| export(&config, &dir)))
        }
        ClusterCommand::Limits(output) => {
            output.finish(config.and_then(|config| commands::set_limits(&config).map(Limits)))
        }
    }
}

fn init(mut config: Config) -> Result<Moved, Failure> {
    // An engine in a cluster has no default directory, but the single engine had one.
    config.server.ephemeral = false;
    let dir = config.server.state_directory()?.unwrap_or_default();
    if is_locked(&dir) {
        return Err(Failure::Run(format!(
            "an engine is running on {}; stop it first, or the cluster would lack its later updates",
            dir.display()
        )));
    }
    let found = Inspection::of(&dir).map_err(|error| Failure::Run(error.to_string()))?;
    if found.is_damaged() {
        return Err(Failure::Run(format!(
            "{} is damaged; restore a backup, or run `srp-engine salvage NEW_DIR`",
            dir.display()
        )));
    }
    let state = found.into_state(config.leases.grace.millis());
    let settings = config::check_settings(config.clone(), &Endpoints::default())?;
    let longest = state
        .hosts
        .iter()
        .map(|host| host.view().longest_name_bytes());
    log::check_fits(longest.max().unwrap_or(0), &settings.rules.zone)?;
    commands::init(&config, &state)?;
    Ok(Moved::of("started a cluster from", &dir, &state))
}

fn export(config: &Config, dir: &Path) -> Result<Moved, Failure> {
    let state = commands::export(config)?;
    state.write_into(dir).map_err(Failure::Run)?;
    Ok(Moved::of("exported the cluster into", dir, &state))
}

impl Moved {
    fn of(verb: &'static str, dir: &Path, state: &PlainState) -> Self {
        let services = state
            .hosts
            .iter()
            .map(|host| host.view().instances().count());
        Self {
            verb,
            directory: dir.display().to_string(),
            hosts: state.hosts.len(),
            services: services.sum(),
            serial: state.serial,
        }
    }
}

impl Display for Moved {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "{} {}: {} hosts with {} services, at serial {}",
            self.verb, self.directory, self.hosts, self.services, self.serial
        )
    }
}

impl Display for Limits {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        (self.0.iter()).try_for_each(|(key, value)| writeln!(f, "limit      {key} = {value}"))
    }
}

impl Display for Overview {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mib = |bytes: u64| format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20));
        // Whoever can write to etcd chooses these texts.
        let shown = |text: &str| text.escape_debug().to_string().replace("\\'", "'");
        let (zone, prefix, format) = (shown(&self.zone), &self.prefix, self.format);
        writeln!(f, "cluster    {zone} under {prefix}, format {format}")?;
        let (hosts, services, serial) = (self.hosts, self.services, self.serial);
        writeln!(
            f,
            "state      {hosts} hosts with {services} services, at serial {serial}"
        )?;
        let (checkpoint, log) = (mib(self.checkpoint_bytes), mib(self.log_bytes));
        writeln!(
            f,
            "log        a checkpoint of {checkpoint}, and {log} since"
        )?;
        Limits(self.limits.clone()).fmt(f)?;
        for node in &self.nodes {
            let condition = match &node.failure {
                Some(cause) => format!("failing: {}", shown(cause)),
                None if node.running => {
                    format!("lag {} ms, serial {}", node.lag_millis, node.serial)
                }
                None => format!("silent for {}", span(node.silent_seconds)),
            };
            let (name, version, format) = (&node.name, shown(&node.version), node.format);
            writeln!(
                f,
                "engine     {name}: {version}, reads format {format}, {condition}"
            )?;
        }
        for member in &self.members {
            let sizes = Option::zip(member.bytes, member.used_bytes);
            let facts = [
                member.version.as_deref().map(shown),
                member.leader.then(|| "leader".into()),
                sizes.map(|(all, used)| format!("{} with {} in use", mib(all), mib(used))),
                member.error.as_deref().map(shown),
            ];
            let facts: Vec<String> = facts.into_iter().flatten().collect();
            writeln!(f, "etcd       {}: {}", member.url, facts.join(", "))?;
        }
        Ok(())
    }
}
