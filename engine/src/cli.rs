//! The command line.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

use crate::config::values::{
    Address, DomainName, IoChoice, LogFormat, LogLevel, Prefix, Seconds, VerifierChoice,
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
    pub notify: Vec<Address>,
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
    /// Check the configuration and the files that it names, and exit
    CheckConfig,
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
    pub name: DomainName,
    #[command(flatten)]
    pub output: Output,
}
