//! A registrar for the Service Registration Protocol (RFC 9665).
//!
//! The library is the `srp-engine` program and nothing more; see `docs/` for its manual.

mod cli;
mod clock;
mod config;
mod context;
mod control;
mod failure;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod guard;
mod intake;
mod logging;
mod mend;
mod metrics;
mod network;
mod output;
mod request;
mod ring;
mod server;
mod shard;
mod storage;
mod stream;
#[cfg(test)]
mod tests;
mod transfer;
mod zone_file;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::cli::{Action, Cli};
use crate::failure::Failure;

/// Runs the program. `args` starts with its name. Call it once in a process.
pub fn run(args: impl IntoIterator<Item = OsString>) -> ExitCode {
    let args: Vec<OsString> = args.into_iter().collect();
    let Cli { flags, action } = Cli::parse_from(&args);
    if let Some(flag) = Cli::flag_given_twice(&args) {
        let cause = format!("--{flag} stands before and after the command; give it on one side");
        return Failure::Settings(cause).report();
    }
    let outcome = match action {
        None => server::serve(flags),
        Some(Action::CheckConfig) => server::check_config(&flags),
        Some(Action::Control(command)) => control::ask(&flags, args, command),
        Some(Action::CheckState(output)) => mend::check_state(&flags, &output),
        Some(Action::Salvage { new_dir, output }) => mend::salvage(&flags, &new_dir, &output),
    };
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

/// The command line, for generating manual pages and shell completions.
pub fn command() -> clap::Command {
    Cli::command()
}
