//! Groups of flags that several commands take.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum, value_parser};
use hickory_proto::rr::Name;

use super::values;
use crate::limits::{MAX_DEVICES, MAX_SOCKETS, MAX_THREADS};

/// The largest whole number that every JSON reader keeps exact.
pub(super) const MAX_SEED: u64 = (1 << 53) - 1;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum TransportArg {
    Udp,
    Tcp,
    Tls,
    /// TLS if an SVCB record offers it, else UDP
    Auto,
}

#[derive(Args)]
#[command(next_help_heading = "Server")]
pub(crate) struct ServerArgs {
    /// The server: an address or name, with a port unless that is 53 (853 for TLS). For load and audits, repeat it for each server of a cluster
    #[arg(long, value_name = "ADDR", value_parser = values::host, required = true)]
    pub(crate) server: Vec<String>,
    /// The zone that devices register in
    #[arg(long, value_name = "NAME", default_value = "default.service.arpa.", value_parser = values::zone)]
    pub(crate) zone: Name,
    #[command(flatten)]
    pub(crate) connection: TransportArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Server")]
pub(crate) struct TransportArgs {
    /// How messages travel
    #[arg(long, value_enum, default_value = "udp")]
    pub(crate) transport: TransportArg,
    /// Check the TLS certificate against those in this file, in PEM or DER [default: accept any]
    #[arg(long, value_name = "FILE")]
    pub(crate) tls_ca: Option<PathBuf>,
    /// The name in the TLS certificate [default: the host in --server; for an SVCB endpoint, the zone's primary]
    #[arg(long, value_name = "NAME", value_parser = values::host)]
    pub(crate) tls_name: Option<String>,
    /// The SVCB key number of the testing flag
    #[arg(long, value_name = "N", default_value_t = 65280, value_parser = value_parser!(u16).range(11..=65534))]
    pub(crate) tls_testing_key: u16,
    /// Send from this address; repeat to use several in turn
    #[arg(long, value_name = "IP")]
    pub(crate) bind: Vec<IpAddr>,
}

#[derive(Args)]
#[command(next_help_heading = "Fleet")]
pub(crate) struct FleetArgs {
    /// Devices in the fleet
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = value_parser!(u32).range(1..=i64::from(MAX_DEVICES)))]
    pub(crate) devices: u32,
    /// matter, operational, commissionable, multi-fabric, single, brski-pledge, brski-registrar, brski-proxy, or a TOML file
    #[arg(long, value_name = "NAME|FILE", default_value = "matter")]
    pub(crate) profile: String,
    /// Repeats a fleet: its keys, names, timing and emulated faults [default: random]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(..=MAX_SEED))]
    pub(crate) seed: Option<u64>,
}

// The EDNS options of an update. A doc comment would replace the description of each command.
#[derive(Args)]
pub(crate) struct OptionArgs {
    /// The lease to ask for
    #[arg(long, value_name = "SECONDS", default_value_t = 7200, value_parser = value_parser!(u32).range(1..))]
    pub(crate) lease: u32,
    /// The key lease to ask for
    #[arg(long, value_name = "SECONDS", default_value_t = 1_209_600)]
    pub(crate) key_lease: u32,
    /// The EDNS option code of SRP-RAS
    #[arg(long, value_name = "CODE", default_value = "65053", value_parser = values::option_code)]
    pub(crate) ras_code: u16,
}

#[derive(Args)]
#[command(next_help_heading = "Updates")]
pub(crate) struct UpdateArgs {
    #[command(flatten)]
    pub(crate) options: OptionArgs,
    /// When a device gives an update up [default: 60s; steady, ramp and register 10s; capacity 1s]
    #[arg(long, value_name = "TIME", value_parser = values::positive_duration)]
    pub(crate) timeout: Option<Duration>,
}

#[derive(Args)]
#[command(next_help_heading = "Traffic")]
pub(crate) struct TrafficArgs {
    /// Source sockets or connections [default: one per thread or --bind address]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=i64::from(MAX_SOCKETS)))]
    pub(crate) sockets: Option<u32>,
    /// Sending threads
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..=i64::from(MAX_THREADS)))]
    pub(crate) threads: u32,
    /// Lose this share of updates, and again of their replies
    #[arg(long, value_name = "PERCENT", default_value = "0%", value_parser = values::share)]
    pub(crate) loss: f64,
    /// Send this share of updates twice
    #[arg(long, value_name = "PERCENT", default_value = "0%", value_parser = values::share)]
    pub(crate) duplicate: f64,
    /// Hold every update this long on its way
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = values::duration)]
    pub(crate) delay: Duration,
    /// Hold every update for a random time up to this, beyond --delay
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = values::duration)]
    pub(crate) delay_spread: Duration,
    /// Precede this share of updates with a copy whose signature is wrong
    #[arg(long, value_name = "PERCENT", default_value = "0%", value_parser = values::share)]
    pub(crate) bad_signatures: f64,
    /// Precede this share of updates with a claim to another key's name
    #[arg(long, value_name = "PERCENT", default_value = "0%", value_parser = values::share)]
    pub(crate) conflicts: f64,
    /// Browse (PTR) queries per update, such as 0.1
    #[arg(long, value_name = "N", default_value = "0", value_parser = values::per_update)]
    pub(crate) browse: f64,
    /// Resolve (SRV) queries per update
    #[arg(long, value_name = "N", default_value = "0", value_parser = values::per_update)]
    pub(crate) resolve: f64,
}

#[derive(Args)]
#[command(next_help_heading = "Audit")]
pub(crate) struct AuditDepthArgs {
    /// Audit only this many devices, spread over the fleet [default: all]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    pub(crate) audit_sample: Option<u32>,
    /// Repeat a failing audit for this long, while a secondary catches up
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = values::duration)]
    pub(crate) audit_wait: Duration,
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub(crate) struct OutputArgs {
    /// Save the run as JSON; with -, to standard output in place of the summary
    #[arg(long, value_name = "FILE")]
    pub(crate) json: Option<PathBuf>,
    /// Write a self-contained HTML report
    #[arg(long, value_name = "FILE")]
    pub(crate) html: Option<PathBuf>,
    /// Write an HdrHistogram interval log, with a tag for each phase
    #[arg(long, value_name = "FILE")]
    pub(crate) hlog: Option<PathBuf>,
    /// Write an HdrHistogram percentile file, and one for each phase beside it
    #[arg(long, value_name = "FILE")]
    pub(crate) hgrm: Option<PathBuf>,
    /// Write the counts and latency of each interval as CSV
    #[arg(long, value_name = "FILE")]
    pub(crate) csv: Option<PathBuf>,
    /// The run's name in reports
    #[arg(long, value_name = "TEXT")]
    pub(crate) label: Option<String>,
    /// Show no progress
    #[arg(long, short)]
    pub(crate) quiet: bool,
}

/// What every scenario with a fleet takes.
#[derive(Args)]
pub(crate) struct LoadArgs {
    #[command(flatten)]
    pub(crate) server: ServerArgs,
    #[command(flatten)]
    pub(crate) fleet: FleetArgs,
    #[command(flatten)]
    pub(crate) updates: UpdateArgs,
    #[command(flatten)]
    pub(crate) traffic: TrafficArgs,
    /// Skip the audit, for a registrar that answers no queries
    #[arg(long, help_heading = "Audit", conflicts_with_all = ["audit_server", "audit_sample", "audit_wait"])]
    pub(crate) no_audit: bool,
    /// Audit this server, over UDP, in place of --server
    #[arg(long, value_name = "ADDR", help_heading = "Audit", value_parser = values::host)]
    pub(crate) audit_server: Option<String>,
    #[command(flatten)]
    pub(crate) audit: AuditDepthArgs,
    #[command(flatten)]
    pub(crate) output: OutputArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Thresholds (exit status 1 if missed)")]
pub(crate) struct ThresholdArgs {
    /// The highest 99th percentile of latency
    #[arg(long, value_name = "TIME", value_parser = values::positive_duration)]
    pub(crate) max_p99: Option<Duration>,
    /// The highest share of updates that may be lost or fail
    #[arg(long, value_name = "PERCENT", default_value = "0%", value_parser = values::share)]
    pub(crate) max_loss: f64,
}
