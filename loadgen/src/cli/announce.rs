//! The flags of `announce`.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgGroup, Args, ValueEnum, value_parser};
use serde::Serialize;

use super::groups::MAX_SEED;
use super::values;
use crate::device::template::Template;
use crate::discovery::brski::{Choices, Revision};
use crate::dns::service_type::ServiceType;
use crate::limits::{MAX_LINK_RATE, MAX_RESPONDERS};

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LinkMechanism {
    /// DNS-SD by multicast, for any service type
    Mdns,
    /// GRASP floods, and answers to discovery
    Grasp,
    /// CoRE links, for multicast and unicast requests
    Coap,
}

#[derive(Args)]
#[command(group(ArgGroup::new("what").required(true).multiple(true).args(["profile", "service", "brski", "serial"])))]
pub(crate) struct AnnounceArgs {
    /// How to make the responders visible
    #[arg(long, value_enum)]
    pub(crate) via: LinkMechanism,
    /// The interface to announce on
    #[arg(long, value_name = "NAME", value_parser = values::host)]
    pub(crate) interface: String,
    /// End after this long
    #[arg(long, value_name = "TIME", default_value = "5m", value_parser = values::positive_duration)]
    pub(crate) duration: Duration,
    /// The most messages per second
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = value_parser!(u32).range(1..=i64::from(MAX_LINK_RATE)))]
    pub(crate) rate: u32,
    /// Spell variations as this revision of the BRSKI draft does [default: 01; a profile's TXT as it is]
    #[arg(long, value_enum, value_name = "REVISION")]
    pub(crate) draft: Option<Revision>,
    /// Accept and close connections on the TCP ports, to show which responder an initiator chose
    #[arg(long)]
    pub(crate) listen: bool,
    /// Write JSON at the end: to a file, or else to standard output in place of the text
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = "-")]
    pub(crate) json: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) fleet: AnnouncedFleetArgs,
    #[command(flatten)]
    pub(crate) responder: ResponderArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Fleet")]
pub(crate) struct AnnouncedFleetArgs {
    /// Devices in the fleet; each takes the next free ports
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..=MAX_RESPONDERS as i64))]
    pub(crate) devices: u32,
    /// brski-registrar, brski-proxy, brski-pledge, another built-in profile, or a TOML file
    #[arg(long, value_name = "NAME|FILE", conflicts_with = "ResponderArgs")]
    pub(crate) profile: Option<String>,
    /// Repeats a fleet's names [default: random]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(..=MAX_SEED))]
    pub(crate) seed: Option<u64>,
    /// The host's label, with placeholders as in a profile [default: {device:12}]
    #[arg(long, value_name = "LABEL", value_parser = values::template)]
    pub(crate) host: Option<Template>,
    /// Only point at --host, whose addresses another responder announces
    #[arg(long, requires = "host", conflicts_with = "address")]
    pub(crate) existing_host: bool,
    /// An address of every device; repeat for several [default: from --interface]
    #[arg(long, value_name = "IP")]
    pub(crate) address: Vec<IpAddr>,
    /// The prefix of the endpoints' paths in each link, such as /b
    #[arg(long, value_name = "PATH", value_parser = values::path_prefix)]
    pub(crate) path: Option<String>,
    /// Announce no PTR records, so that only those who know a name find it
    #[arg(long)]
    pub(crate) no_browse: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Responder, in place of --profile")]
pub(crate) struct ResponderArgs {
    /// A service type, such as _brski-proxy._udp [default: _brski-pledge._tcp with --serial, _brski-registrar._tcp with --brski]
    #[arg(long, value_name = "TYPE", value_parser = values::service_type)]
    pub(crate) service: Option<ServiceType>,
    /// The port of the first device
    #[arg(long, value_name = "PORT", required_unless_present = "profile", value_parser = value_parser!(u16).range(1..))]
    pub(crate) port: Option<u16>,
    /// A BRSKI variation that it supports, such as prm,jose or prm-jose; repeat for several [default: that of the service type]
    #[arg(long, value_name = "CHOICES")]
    pub(crate) brski: Vec<Choices>,
    /// The instance's label, with placeholders as in a profile [default: the host's]
    #[arg(long, value_name = "LABEL", value_parser = values::template)]
    pub(crate) instance: Option<Template>,
    /// Name the instance as a BRSKI pledge with this serialNumber, which may have placeholders
    #[arg(long, value_name = "TEXT", conflicts_with = "instance", value_parser = values::trimmed)]
    pub(crate) serial: Option<String>,
    /// The domain that the pledge's manufacturer puts after the serial number
    #[arg(long, value_name = "DOMAIN", requires = "serial", conflicts_with = "instance", value_parser = values::host)]
    pub(crate) manufacturer: Option<String>,
    /// The lowest is tried first
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub(crate) priority: u16,
    /// Its share among responders of the same priority
    #[arg(long, value_name = "N", default_value_t = u16::MAX)]
    pub(crate) weight: u16,
    /// A TXT string; repeat for several
    #[arg(long, value_name = "KEY=VALUE")]
    pub(crate) txt: Vec<String>,
}
