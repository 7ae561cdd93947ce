//! The command line.

mod announce;
mod discover;
mod groups;
mod inspect;
mod no_effect;
mod subcommands;
mod values;

use std::ffi::OsString;

use clap::error::ErrorKind;
use clap::{CommandFactory, FromArgMatches, Parser};

pub(crate) use self::announce::{AnnounceArgs, LinkMechanism};
pub(crate) use self::discover::{DiscoverArgs, Mechanism};
pub(crate) use self::groups::{
    AuditDepthArgs, FleetArgs, LoadArgs, OptionArgs, OutputArgs, ServerArgs, ThresholdArgs,
    TrafficArgs, TransportArg, TransportArgs, UpdateArgs,
};
pub(crate) use self::inspect::ProbeArgs;
pub(crate) use self::subcommands::{
    AuditArgs, CapacityArgs, Command, CompareArgs, Event, RampArgs, RegisterArgs, ReportArgs,
    SteadyArgs, StormArgs,
};
pub(crate) use self::values::choice_name;

/// Emulates fleets of SRP (RFC 9665) devices against any registrar
#[derive(Parser)]
#[command(
    name = "srp-loadgen",
    version,
    after_help = "Exit status: 0 passed, 1 the run or its audit failed, 2 wrong usage or settings."
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
}

impl Cli {
    /// Parses `args`, and refuses any flag that would have no effect.
    pub(crate) fn parse_and_check(
        args: impl IntoIterator<Item = OsString>,
    ) -> Result<Self, clap::Error> {
        let matches = Self::command().try_get_matches_from(args)?;
        let cli = Self::from_arg_matches(&matches)?;
        if let Some((_, flags)) = matches.subcommand() {
            no_effect::check(&cli.command, flags)
                .map_err(|cause| clap::Error::raw(ErrorKind::ArgumentConflict, cause + "\n"))?;
        }
        Ok(cli)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_definition_is_consistent() {
        crate::command().debug_assert();
    }
}
