//! The flags of the commands that look at a site without loading it.

use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgGroup, Args};
use hickory_proto::rr::Name;

use super::groups::{OptionArgs, ServerArgs, TransportArgs};
use super::values;
use crate::discovery::brski::Choices;
use crate::dns::service_type::ServiceType;

#[derive(Args)]
pub(crate) struct ProbeArgs {
    /// A server: an address or name, with a port unless that is 53 (853 for TLS); repeat for several
    #[arg(long, value_name = "ADDR", required = true, num_args = 1.., value_parser = values::host)]
    pub(crate) server: Vec<String>,
    /// The zone that devices register in
    #[arg(long, value_name = "NAME", default_value = "default.service.arpa.", value_parser = values::zone)]
    pub(crate) zone: Name,
    /// Also ask each server for the RESINFO record of this full name; repeat for several
    #[arg(long, value_name = "NAME", value_parser = values::zone)]
    pub(crate) resolver: Vec<Name>,
    #[command(flatten)]
    pub(crate) options: OptionArgs,
    /// Write JSON: to a file, or else to standard output in place of the text
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = "-")]
    pub(crate) json: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) connection: TransportArgs,
}

#[derive(Args)]
#[command(group(ArgGroup::new("what").required(true).multiple(true).args(["service", "brski", "serial"])))]
#[command(group(ArgGroup::new("narrowing").args(["subtype", "instance", "serial"])))]
pub(crate) struct DiscoverArgs {
    /// A service type, such as _ipp._tcp [default: _brski-pledge._tcp with --serial, _brski-registrar._tcp with --brski]
    #[arg(long, value_name = "TYPE", value_parser = |text: &str| ServiceType::try_from(text.to_owned()))]
    pub(crate) service: Option<ServiceType>,
    /// Browse only this subtype
    #[arg(long, value_name = "LABEL", value_parser = values::single_label)]
    pub(crate) subtype: Option<String>,
    /// Resolve this instance, without browsing
    #[arg(long, value_name = "LABEL", value_parser = values::trimmed)]
    pub(crate) instance: Option<String>,
    /// Keep the responders that support this BRSKI variation, such as prm,jose
    #[arg(long, value_name = "CHOICES")]
    pub(crate) brski: Option<Choices>,
    /// Resolve the BRSKI pledge whose certificate has this serialNumber, without browsing
    #[arg(long, value_name = "TEXT", value_parser = values::trimmed)]
    pub(crate) serial: Option<String>,
    /// The domain that the pledge's manufacturer puts after the serial number
    #[arg(long, value_name = "DOMAIN", requires = "serial", conflicts_with_all = ["subtype", "instance"], value_parser = values::host)]
    pub(crate) manufacturer: Option<String>,
    /// Try the responders in order until one accepts a TCP connection
    #[arg(long)]
    pub(crate) connect: bool,
    /// How long to wait for each address
    #[arg(long, value_name = "TIME", default_value = "2s", requires = "connect", value_parser = values::positive_duration)]
    pub(crate) connect_timeout: Duration,
    /// Write JSON: to a file, or else to standard output in place of the text
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = "-")]
    pub(crate) json: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) server: ServerArgs,
}
