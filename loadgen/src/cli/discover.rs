//! The flags of `discover`.

use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgGroup, ArgMatches, Args, Command, FromArgMatches, ValueEnum, value_parser};
use serde::Serialize;

use super::groups::ServerArgs;
use super::values;
use crate::discovery::brski::{Choices, Revision};
use crate::dns::service_type::ServiceType;
use crate::limits::MAX_CONNECT_ATTEMPTS;

#[derive(Clone, Copy, PartialEq, ValueEnum, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Mechanism {
    /// DNS-SD, from --server
    Dns,
    /// DNS-SD by multicast, on --interface
    Mdns,
    /// GRASP floods and discovery, on --interface
    Grasp,
    /// CoRE links, by multicast on --interface or from --server
    Coap,
}

#[derive(Args)]
#[command(group(ArgGroup::new("what").required(true).multiple(true).args(["service", "brski", "serial"])))]
#[command(group(ArgGroup::new("narrowing").args(["subtype", "instance", "serial"])))]
pub(crate) struct DiscoverArgs {
    /// How to find responders
    #[arg(long, value_enum, default_value = "dns")]
    pub(crate) via: Mechanism,
    /// The interface to multicast on
    #[arg(long, value_name = "NAME", conflicts_with = "server", value_parser = values::host)]
    pub(crate) interface: Option<String>,
    /// How long to listen; it goes on while more arrives [default: 3s; coap 6s]
    #[arg(long, value_name = "TIME", value_parser = values::wait)]
    pub(crate) wait: Option<Duration>,
    /// A service type, such as _ipp._tcp [default: _brski-pledge._tcp with --serial, _brski-registrar._tcp with --brski]
    #[arg(long, value_name = "TYPE", value_parser = values::service_type)]
    pub(crate) service: Option<ServiceType>,
    /// Browse only this subtype
    #[arg(long, value_name = "LABEL", value_parser = values::single_label)]
    pub(crate) subtype: Option<String>,
    /// Resolve this instance, without browsing
    #[arg(long, value_name = "LABEL", value_parser = values::trimmed)]
    pub(crate) instance: Option<String>,
    /// Keep the responders that support this BRSKI variation, such as prm,jose or prm-jose; repeat for several, the best first
    #[arg(long, value_name = "CHOICES")]
    pub(crate) brski: Vec<Choices>,
    /// The revision of the BRSKI draft that decides what fits both spellings, such as a lone prm
    #[arg(long, value_enum, value_name = "REVISION", default_value = "01")]
    pub(crate) draft: Revision,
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
    /// Try at most this many responders in each IP version; the BRSKI draft advises 4 to 10
    #[arg(long, value_name = "N", requires = "connect", value_parser = value_parser!(u8).range(1..=MAX_CONNECT_ATTEMPTS as i64))]
    pub(crate) connect_limit: Option<u8>,
    /// Write JSON: to a file, or else to standard output in place of the text
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = "-")]
    pub(crate) json: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) server: OptionalServerArgs,
}

/// The server's flags, for a command that can do without a server. clap's own optional flattening
/// does not work for a group that holds another.
pub(crate) struct OptionalServerArgs(pub(crate) Option<ServerArgs>);

impl FromArgMatches for OptionalServerArgs {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let args = matches.contains_id("server");
        let args = args.then(|| ServerArgs::from_arg_matches(matches));
        args.transpose().map(Self)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|updated| *self = updated)
    }
}

impl Args for OptionalServerArgs {
    fn augment_args(command: Command) -> Command {
        ServerArgs::augment_args(command).mut_arg("server", |server| {
            server.required(false).help(
                "The server: an address or name, with a port unless that is 53 (853 for TLS, 5683 for CoAP)",
            )
        })
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}
