//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Arg, ArgMatches, Args, CommandFactory, Parser, Subcommand};

use crate::config::values::{
    Address, DomainName, IoChoice, LogFormat, LogLevel, Prefix, Secondary, Seconds, VerifierChoice,
};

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
    /// A flag with one value before the command and another after it, of which clap keeps only the second.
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
}

#[derive(Args, Clone, Default)]
pub(crate) struct Flags {
    /// Read settings from this TOML file
    #[arg(long, global = true, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Serve UDP and TCP on this address and port; may be repeated [default: loopback, port 5300]
    #[arg(long, global = true, value_name = "ADDR")]
    pub listen: Vec<Address>,
    /// Keep state in this directory [default: ~/.local/state/srp-engine]
    #[arg(long, global = true, value_name = "DIR", conflicts_with = "ephemeral")]
    pub state_dir: Option<PathBuf>,
    /// Keep state in memory only: a restart forgets every device and frees every name
    #[arg(long, global = true)]
    pub ephemeral: bool,
    /// The control socket [default: control.sock in the state directory]
    #[arg(long, global = true, value_name = "PATH")]
    pub control: Option<PathBuf>,
    /// Threads that verify and own hosts [default: one a core]
    #[arg(long, value_name = "N")]
    pub shards: Option<usize>,
    /// The zone to serve [default: default.service.arpa.]
    #[arg(long, global = true, value_name = "NAME")]
    pub zone: Option<DomainName>,
    /// Publish the records of this zone file beside the registered ones
    #[arg(long, global = true, value_name = "FILE")]
    pub zone_file: Option<PathBuf>,
    /// The shortest lease and key lease to grant, such as 90, 30s or 2h [default: 30s]
    #[arg(long, value_name = "SECONDS")]
    pub min_lease: Option<Seconds>,
    /// Take updates from this prefix only; may be repeated [default: loopback, private and link-local]
    #[arg(long, value_name = "CIDR")]
    pub allow_update: Vec<Prefix>,
    /// The EDNS option code of SRP-RAS [default: 65053]
    #[arg(long, value_name = "CODE")]
    pub ras_option: Option<u16>,
    /// How to move packets [default: auto]
    #[arg(long, value_enum)]
    pub io: Option<IoChoice>,
    /// How to check P-256 signatures [default: auto]
    #[arg(long, value_enum)]
    pub verifier: Option<VerifierChoice>,
    /// Memory for tables that speed up known keys; 0 turns them off [default: 256]
    #[arg(long, value_name = "N")]
    pub key_cache_mib: Option<usize>,
    /// Serve DNS over TLS on this address and port; may be repeated
    #[arg(long, value_name = "ADDR")]
    pub tls_listen: Vec<Address>,
    /// Mark the TLS endpoint as on trial in its SVCB record, so that clients may fall back to plain DNS
    #[arg(long)]
    pub tls_testing: bool,
    /// Let this prefix transfer the zone; may be repeated [default: nobody may]
    #[arg(long, value_name = "CIDR")]
    pub allow_transfer: Vec<Prefix>,
    /// Send NOTIFY to this secondary's address and port; may be repeated
    #[arg(long, value_name = "ADDR")]
    pub notify: Vec<Secondary>,
    /// Serve /metrics and /health over HTTP on this address and port
    #[arg(long, value_name = "ADDR")]
    pub metrics: Option<Address>,
    /// The least severe events to log [default: info]
    #[arg(long, value_enum)]
    pub log_level: Option<LogLevel>,
    /// The form of log lines [default: text]
    #[arg(long, value_enum)]
    pub log_format: Option<LogFormat>,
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
    #[command(flatten)]
    Control(Command),
}

/// What a running engine can be asked.
#[derive(Subcommand)]
pub(crate) enum Command {
    /// Show what the running engine serves, holds and has done
    Status(Output),
    /// List every host
    Hosts(Output),
    /// Show a host's records, key fingerprint and time left
    Show(Named),
    /// Free a name for good, such as one locked by a device that was reset
    Evict(Named),
    /// Show latency histograms for each stage of an update
    Latency(Output),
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
