//! The subcommands, with the flags of those that send load or read its results.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Subcommand, ValueEnum, value_parser};

use super::announce::AnnounceArgs;
use super::discover::DiscoverArgs;
use super::groups::{
    AuditDepthArgs, FleetArgs, LoadArgs, OutputArgs, ServerArgs, ThresholdArgs, UpdateArgs,
};
use super::inspect::ProbeArgs;
use super::values;
use crate::device::strategy::Strategy;
use crate::dns::service_type::ServiceType;
use crate::limits::{MAX_STEPS, MAX_WAVES};
use crate::load::Work;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Register a fleet, cut its power, and time its return
    Storm(StormArgs),
    /// Send updates at a fixed rate, whatever the server does
    Steady(SteadyArgs),
    /// Raise the rate in steps, and plot latency against rate
    Ramp(RampArgs),
    /// Search for the highest rate that meets a latency and loss target
    Capacity(CapacityArgs),
    /// Reboot a fleet with each strategy and compare the cost
    Compare(CompareArgs),
    /// Check that a server holds the fleet of an earlier storm; sends no updates
    Audit(AuditArgs),
    /// Register one real device, with a key file
    Register(RegisterArgs),
    /// Find a service by DNS, mDNS, GRASP or CoAP, and choose among BRSKI responders
    Discover(DiscoverArgs),
    /// Make one responder or a fleet visible on a link, by mDNS, GRASP or CoAP
    Announce(AnnounceArgs),
    /// Show what servers support: SRP-RAS, leases, TLS, the Status opcode and RESINFO
    Probe(ProbeArgs),
    /// Draw one HTML report from saved runs
    Report(ReportArgs),
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Event {
    /// Devices reboot, and register their new services within 700 ms
    PowerCut,
    /// Devices keep their services, and register them again within 10 s
    ServerChange,
}

#[derive(Args)]
pub(crate) struct StormArgs {
    /// What happens to the fleet
    #[arg(long, value_enum, default_value = "power-cut")]
    pub(crate) event: Event,
    /// How a rebooted device clears its old services
    #[arg(long, value_enum, default_value = "ras")]
    pub(crate) strategy: Strategy,
    /// How often the event happens; 0 only registers the fleet
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(..=i64::from(MAX_WAVES)))]
    pub(crate) waves: u32,
    /// Stay up this long after each wave, renewing leases
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = values::duration)]
    pub(crate) hold: Duration,
    /// Power returns to this many equal groups, one after another
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..=1000))]
    pub(crate) groups: u32,
    /// The time from one group to the next
    #[arg(long, value_name = "TIME", default_value = "1s", requires = "groups", value_parser = values::duration)]
    pub(crate) group_gap: Duration,
    /// The longest random wait before a device's first message [default: 10s; 700ms after a power cut]
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    pub(crate) jitter: Option<Duration>,
    /// Closed loop: keep this many updates in flight, with no jitter
    #[arg(long, value_name = "N", conflicts_with_all = ["jitter", "groups"], value_parser = value_parser!(u32).range(1..))]
    pub(crate) window: Option<u32>,
    #[command(flatten)]
    pub(crate) load: LoadArgs,
    #[command(flatten)]
    pub(crate) thresholds: ThresholdArgs,
    /// The longest time until every device is back
    #[arg(long, value_name = "TIME", value_parser = values::positive_duration)]
    pub(crate) max_recovery: Option<Duration>,
}

#[derive(Args)]
#[command(mut_arg("devices", |arg| arg.default_value("10000")))]
pub(crate) struct RampArgs {
    /// The rate of the first step [default: --to divided by --steps]
    #[arg(long, value_name = "PER_SECOND", value_parser = values::rate)]
    pub(crate) from: Option<f64>,
    /// The rate of the last step
    #[arg(long, value_name = "PER_SECOND", value_parser = values::rate)]
    pub(crate) to: f64,
    /// How many evenly spaced rates to offer
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u32).range(2..=i64::from(MAX_STEPS)))]
    pub(crate) steps: u32,
    /// How long each step lasts
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = values::positive_duration)]
    pub(crate) step_time: Duration,
    /// What each device does in its turn
    #[arg(long, value_enum, default_value = "reboot")]
    pub(crate) work: Work,
    /// How a rebooted device clears its old services
    #[arg(long, value_enum, default_value = "ras")]
    pub(crate) strategy: Strategy,
    #[command(flatten)]
    pub(crate) load: LoadArgs,
    #[command(flatten)]
    pub(crate) thresholds: ThresholdArgs,
}

#[derive(Args)]
pub(crate) struct SteadyArgs {
    /// Renewals or reboots per second
    #[arg(long, value_name = "PER_SECOND", value_parser = values::rate)]
    pub(crate) rate: f64,
    /// How long to send
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = values::positive_duration)]
    pub(crate) duration: Duration,
    /// What each device does in its turn
    #[arg(long, value_enum, default_value = "renew")]
    pub(crate) work: Work,
    /// How a rebooted device clears its old services
    #[arg(long, value_enum, default_value = "ras")]
    pub(crate) strategy: Strategy,
    #[command(flatten)]
    pub(crate) load: LoadArgs,
    #[command(flatten)]
    pub(crate) thresholds: ThresholdArgs,
}

#[derive(Args)]
#[command(mut_arg("devices", |arg| arg.default_value("10000")))]
#[command(mut_arg("max_p99", |arg| arg.default_value("100ms")), mut_arg("max_loss", |arg| arg.default_value("0.1%")))]
pub(crate) struct CapacityArgs {
    /// The rate of the first trial
    #[arg(long, value_name = "PER_SECOND", default_value = "1000", value_parser = values::rate)]
    pub(crate) start_rate: f64,
    /// Never offer more than this
    #[arg(long, value_name = "PER_SECOND", default_value = "10000000", value_parser = values::rate)]
    pub(crate) max_rate: f64,
    /// How long each trial lasts
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = values::positive_duration)]
    pub(crate) trial: Duration,
    /// Stop when the passing and the failing rate are this close
    #[arg(long, value_name = "PERCENT", default_value = "5%", value_parser = values::share)]
    pub(crate) precision: f64,
    /// Size the fleet so that it is back this soon after a power cut
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = values::positive_duration)]
    pub(crate) recovery: Duration,
    /// What each device does in its turn
    #[arg(long, value_enum, default_value = "reboot")]
    pub(crate) work: Work,
    /// How a rebooted device clears its old services
    #[arg(long, value_enum, default_value = "ras")]
    pub(crate) strategy: Strategy,
    #[command(flatten)]
    pub(crate) load: LoadArgs,
    #[command(flatten)]
    pub(crate) thresholds: ThresholdArgs,
    /// The lowest acceptable result
    #[arg(long, value_name = "PER_SECOND", value_parser = values::rate)]
    pub(crate) min_rate: Option<f64>,
}

#[derive(Args)]
pub(crate) struct CompareArgs {
    /// The longest random wait before a device's first message
    #[arg(long, value_name = "TIME", default_value = "700ms", value_parser = values::duration)]
    pub(crate) jitter: Duration,
    #[command(flatten)]
    pub(crate) load: LoadArgs,
}

#[derive(Args)]
#[command(mut_arg("seed", |arg| arg.required(true).help("The seed of the storm")))]
pub(crate) struct AuditArgs {
    /// The power cuts that the fleet has been through
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(..=i64::from(MAX_WAVES)))]
    pub(crate) waves: u32,
    #[command(flatten)]
    pub(crate) server: ServerArgs,
    #[command(flatten)]
    pub(crate) fleet: FleetArgs,
    #[command(flatten)]
    pub(crate) audit: AuditDepthArgs,
    #[command(flatten)]
    pub(crate) output: OutputArgs,
}

#[derive(Args)]
pub(crate) struct RegisterArgs {
    /// The device's P-256 private key in PEM or DER; made if the file does not exist
    #[arg(long, value_name = "FILE")]
    pub(crate) key: PathBuf,
    /// The host's label, without the zone
    #[arg(long, value_name = "LABEL", required_unless_present = "profile", value_parser = values::single_label)]
    pub(crate) host: Option<String>,
    /// An address of the host; repeat for several
    #[arg(long, value_name = "IP", required_unless_present_any = ["profile", "remove"])]
    pub(crate) address: Vec<IpAddr>,
    /// A service type, such as _ipp._tcp
    #[arg(long, value_name = "TYPE", requires = "port", value_parser = values::service_type)]
    pub(crate) service: Option<ServiceType>,
    /// The service's instance label [default: the host's]
    #[arg(long, value_name = "LABEL", requires = "service", value_parser = values::trimmed)]
    pub(crate) instance: Option<String>,
    /// The service's port
    #[arg(long, requires = "service")]
    pub(crate) port: Option<u16>,
    /// The service's SRV priority; the lowest is tried first
    #[arg(long, value_name = "N", default_value_t = 0, requires = "service")]
    pub(crate) priority: u16,
    /// The service's SRV weight among those of its priority
    #[arg(long, value_name = "N", default_value_t = 0, requires = "service")]
    pub(crate) weight: u16,
    /// A TXT string; repeat for several
    #[arg(long, value_name = "KEY=VALUE", requires = "service")]
    pub(crate) txt: Vec<String>,
    /// A subtype's label; repeat for several
    #[arg(long, value_name = "LABEL", requires = "service", value_parser = values::single_label)]
    pub(crate) subtype: Vec<String>,
    /// Take the host and its services from a profile; the flags above override or add
    #[arg(long, value_name = "NAME|FILE")]
    pub(crate) profile: Option<String>,
    /// How to clear services registered earlier
    #[arg(long, value_enum, default_value = "auto")]
    pub(crate) strategy: Strategy,
    /// Remove the host and its services; with --key-lease 0, free their names too
    #[arg(long, conflicts_with_all = ["strategy", "lease"])]
    pub(crate) remove: bool,
    #[command(flatten)]
    pub(crate) server: ServerArgs,
    #[command(flatten)]
    pub(crate) updates: UpdateArgs,
}

#[derive(Args)]
pub(crate) struct ReportArgs {
    /// Runs saved with --json; several are overlaid
    #[arg(value_name = "RUN", required = true)]
    pub(crate) runs: Vec<PathBuf>,
    /// Show the engine's own latency beside each run's, from `srp-engine latency --hlog FILE`
    #[arg(long, value_name = "FILE")]
    pub(crate) engine_log: Option<PathBuf>,
    /// Write the report here [default: only print each run's summary]
    #[arg(long, value_name = "FILE")]
    pub(crate) html: Option<PathBuf>,
    /// Write the counts and latency of each interval as CSV
    #[arg(long, value_name = "FILE")]
    pub(crate) csv: Option<PathBuf>,
}
