//! The flags of `probe`, which looks at a site without loading it.

use std::path::PathBuf;

use clap::Args;
use hickory_proto::rr::Name;

use super::groups::{OptionArgs, TransportArgs};
use super::values;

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
