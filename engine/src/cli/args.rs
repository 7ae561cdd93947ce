//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Args, CommandFactory, Parser, Subcommand};

use crate::admin::listing::Filter;
use crate::base::config::{DomainName, Seconds};
use crate::config::Flags;
use crate::thread_agent;

/// A registrar for the Service Registration Protocol (RFC 9665).
///
/// With no command it serves: by default `default.service.arpa.` on loopback port 5300, over UDP
/// and TCP, with its state in the user's state directory. Flags override the configuration file.
#[derive(Parser)]
#[command(name = "srp-engine", version)]
pub(crate) struct Cli {
    #[command(flatten)]
    pub flags: Flags,
    #[command(subcommand)]
    pub action: Option<Action>,
}

impl Cli {
    /// Finds a flag with one value before the command and another after it. clap would keep the second
    /// and say nothing.
    pub(crate) fn flag_given_twice(args: &[OsString]) -> Option<String> {
        let command = Self::command();
        let global = command.get_arguments().filter(|arg| arg.is_global_set());
        let flags: Vec<Arg> = global.map(|arg| arg.clone().global(false)).collect();
        let apart = command.mut_args(|arg| arg.global(false));
        let apart = apart.mut_subcommands(|subcommand| subcommand.args(&flags));
        let before = apart.try_get_matches_from(args).ok()?;
        let (_, after) = before.subcommand()?;
        let differs = |flag: &&Arg| {
            let values = |side: &ArgMatches| {
                Some(Vec::from_iter(
                    side.get_raw(flag.get_id().as_str())?.map(OsString::from),
                ))
            };
            let both = values(&before).zip(values(after));
            flag.get_action().takes_values() && both.is_some_and(|(first, second)| first != second)
        };
        Some(flags.iter().find(differs)?.get_long()?.into())
    }

    /// The first of the engine's own flags that is given, before or after the command.
    pub(crate) fn first_engine_flag(args: &[OsString]) -> Option<String> {
        let command = Self::command();
        let matches = command.clone().try_get_matches_from(args).ok()?;
        let is_given = |flag: &&Arg| {
            matches.value_source(flag.get_id().as_str()) == Some(ValueSource::CommandLine)
        };
        Some(command.get_arguments().find(is_given)?.get_long()?.into())
    }
}

#[derive(Subcommand)]
pub(crate) enum Action {
    /// Check the configuration, the files that it names, the state and the ports, and exit
    CheckConfig,
    /// Read the state directory without changing it, and report any damage
    CheckState(Output),
    /// Write all that is intact in the state directory into a new one, and list what is lost
    Salvage {
        /// A directory that is new or holds no state
        new_dir: PathBuf,
        #[command(flatten)]
        output: Output,
    },
    /// Start a cluster on etcd, look at it, or take its state out
    #[command(subcommand)]
    Cluster(ClusterCommand),
    /// On a Thread border router, keep the engine's address in the network data while the engine answers
    ThreadAgent(thread_agent::Options),
    #[command(flatten)]
    Control(Command),
}

/// What a running engine can be asked.
#[derive(Subcommand)]
pub(crate) enum Command {
    /// Show what the running engine serves, holds and has done
    Status(Output),
    /// Exit with status 0 if the engine is running and can store updates, and with 1 if not
    Health,
    /// List the hosts, or those that match all the filters
    Hosts(Filtered),
    /// List the service instances, or those that match all the filters
    Services(Filtered),
    /// List the latest refusal of each device, with what to do about it
    Refusals {
        /// Only devices and names like this, where * stands for any text
        #[arg(long, value_name = "PATTERN")]
        name: Option<String>,
        #[command(flatten)]
        output: Output,
    },
    /// Show a host's records, key fingerprint and time left
    Show(Named),
    /// Free a name for good, such as one locked by a device that was reset, or all that match filters
    ///
    /// Filters choose hosts, which go with all their instances. With --type, --subtype or --txt they
    /// choose instances. They only show what would be freed, unless --yes is given.
    Evict(Eviction),
    /// Show latency histograms for each stage of an update
    Latency(LatencyOptions),
    /// Apply the configuration file and the files that it names again
    Reload(Output),
    /// Copy the running engine's state into a directory that an engine can start from
    Backup {
        /// A directory that is new or holds no state
        dir: PathBuf,
        #[command(flatten)]
        output: Output,
    },
}

#[derive(Subcommand)]
pub(crate) enum ClusterCommand {
    /// Start a cluster with the state directory of a single engine, which must be stopped
    Init(Output),
    /// Show the cluster's engines, their versions and lag, and the members of etcd
    Status(Output),
    /// Write the cluster's state into a directory that a single engine or `cluster init` takes
    Export {
        /// A directory that is new or holds no state
        dir: PathBuf,
        #[command(flatten)]
        output: Output,
    },
    /// Make the limits of this configuration the ones that the cluster's engines must share
    Limits(Output),
}

#[derive(Args)]
pub(crate) struct Output {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

#[derive(Args)]
pub(crate) struct Named {
    /// A host or a service instance, with or without the zone; write a dot in a label as \.
    #[arg(value_parser = DomainName::literal)]
    pub name: DomainName,
    #[command(flatten)]
    pub output: Output,
}

#[derive(Args)]
pub(crate) struct Filtered {
    #[command(flatten)]
    pub filter: Filter,
    #[command(flatten)]
    pub output: Output,
}

#[derive(Args)]
pub(crate) struct Eviction {
    /// A host or a service instance, with or without the zone; write a dot in a label as \.
    #[arg(value_name = "NAME", value_parser = DomainName::literal)]
    #[arg(conflicts_with = "Filter", required_unless_present = "Filter")]
    pub target: Option<DomainName>,
    #[command(flatten)]
    pub filter: Filter,
    /// Free what the filters match
    #[arg(long)]
    pub yes: bool,
    #[command(flatten)]
    pub output: Output,
}

#[derive(Args)]
pub(crate) struct LatencyOptions {
    /// Cover only this much of the past, such as 5m [default: since the start; with --watch, 10s]
    #[arg(long, value_name = "DURATION")]
    pub last: Option<Seconds>,
    /// Show it again every second, until Ctrl-C; with --json, one object a line
    #[arg(long, conflicts_with = "hlog")]
    pub watch: bool,
    /// Also write an HdrHistogram interval log, which `srp-loadgen report` can plot
    #[arg(long, value_name = "FILE")]
    pub hlog: Option<PathBuf>,
    #[command(flatten)]
    pub output: Output,
}
