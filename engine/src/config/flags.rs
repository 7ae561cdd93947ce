//! The flags that override the configuration file, and the key that each one sets.

use std::path::PathBuf;

use clap::Args;

use crate::base::config::{
    Address, Config, DomainName, InterfaceName, IoChoice, LogFormat, LogLevel, MemberUrl, Prefix,
    Resolver, Secondary, Seconds, VerifierChoice, WebAddress,
};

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
    /// Share the state with other engines through this member of etcd; repeat it for each member
    #[arg(long, global = true, value_name = "URL")]
    pub cluster: Vec<MemberUrl>,
    /// This engine's name in the cluster [default: the machine's name]
    #[arg(long, value_name = "NAME")]
    pub node: Option<String>,
    /// Keep the cluster under this prefix in etcd [default: /srp-engine/]
    #[arg(long, global = true, value_name = "PREFIX")]
    pub cluster_prefix: Option<String>,
    /// Trust etcd's certificate if a CA in this file has issued it
    #[arg(long, global = true, value_name = "FILE")]
    pub cluster_ca: Option<PathBuf>,
    /// Show etcd the client certificate in this file
    #[arg(long, global = true, value_name = "FILE")]
    pub cluster_certificate: Option<PathBuf>,
    /// The key of that certificate
    #[arg(long, global = true, value_name = "FILE")]
    pub cluster_key: Option<PathBuf>,
    /// Compact etcd's history after each checkpoint; only for an etcd that nothing else uses
    #[arg(long)]
    pub cluster_compact: bool,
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
    /// Answer mDNS for the registered devices on this interface; may be repeated
    #[arg(long, value_name = "IFACE")]
    pub advertise: Vec<InterfaceName>,
    /// Let devices find what this interface's LAN offers by mDNS; may be repeated
    #[arg(long, value_name = "IFACE")]
    pub discover: Vec<InterfaceName>,
    /// Pass outside names to this resolver, for Thread prefixes and loopback; may be repeated
    #[arg(long, value_name = "ADDR")]
    pub forward: Vec<Resolver>,
    /// Give sources in this prefix answers that a Thread device can use; may be repeated
    #[arg(long, value_name = "CIDR")]
    pub thread_prefix: Vec<Prefix>,
    /// Serve /metrics and /health over HTTP on this address and port
    #[arg(long, value_name = "ADDR")]
    pub metrics: Option<Address>,
    /// Serve a read-only web page on this port of loopback, or on this address and port
    #[arg(long, value_name = "ADDR")]
    pub web: Option<WebAddress>,
    /// The least severe events to log [default: info]
    #[arg(long, value_enum)]
    pub log_level: Option<LogLevel>,
    /// The form of log lines [default: text]
    #[arg(long, value_enum)]
    pub log_format: Option<LogFormat>,
}

/// The first of `flags` that would give `config` another value.
pub(crate) fn first_flag_that_changes(config: &Config, flags: &Flags) -> Option<String> {
    let overrides = apply_flags(&mut config.clone(), flags).into_iter();
    overrides
        .filter(|set| set.changes)
        .map(|set| set.flag)
        .next()
}

/// A key that a flag has set.
pub(super) struct Override {
    pub key: &'static str,
    pub flag: String,
    /// Whether the key had another value before.
    changes: bool,
}

pub(super) fn apply_flags(config: &mut Config, flags: &Flags) -> Vec<Override> {
    let mut overridden = Vec::new();
    macro_rules! set {
        ($($table:ident.$key:ident = $flag:ident $(.$step:ident())?;)*) => {$(
            if let Some(value) = flags.$flag.clone()$(.$step())? {
                let before = std::mem::replace(&mut config.$table.$key, value.into());
                overridden.push(Override {
                    key: concat!(stringify!($table), ".", stringify!($key)),
                    flag: stringify!($flag).replace('_', "-"),
                    changes: before != config.$table.$key,
                });
            }
        )*};
    }
    set! {
        server.listen = listen.if_given();
        server.state_dir = state_dir;
        server.ephemeral = ephemeral.if_given();
        server.control = control;
        server.metrics = metrics;
        server.web = web;
        server.shards = shards;
        server.io = io;
        server.verifier = verifier;
        server.key_cache_mib = key_cache_mib;
        cluster.members = cluster.if_given();
        cluster.node = node;
        cluster.prefix = cluster_prefix;
        cluster.ca = cluster_ca;
        cluster.certificate = cluster_certificate;
        cluster.key = cluster_key;
        cluster.compact = cluster_compact.if_given();
        zone.name = zone;
        zone.file = zone_file;
        updates.allow_from = allow_update.if_given();
        updates.ras_option = ras_option;
        leases.min = min_lease;
        leases.key_min = min_lease;
        tls.listen = tls_listen.if_given();
        tls.testing = tls_testing.if_given();
        transfer.allow_from = allow_transfer.if_given();
        transfer.notify = notify.if_given();
        mdns.advertise = advertise.if_given();
        mdns.discover = discover.if_given();
        forward.to = forward.if_given();
        thread.prefixes = thread_prefix.if_given();
        log.level = log_level;
        log.format = log_format;
    }
    if flags.ephemeral || flags.state_dir.is_some() {
        config.server.ephemeral = flags.ephemeral;
        config.server.state_dir.clone_from(&flags.state_dir);
    }
    overridden
}

/// A switch or a repeatable flag that was not given leaves the file's value alone.
trait IfGiven: Sized {
    fn if_given(self) -> Option<Self>;
}

impl<T> IfGiven for Vec<T> {
    fn if_given(self) -> Option<Self> {
        (!self.is_empty()).then_some(self)
    }
}

impl IfGiven for bool {
    fn if_given(self) -> Option<Self> {
        self.then_some(true)
    }
}
