//! Emulates fleets of SRP (RFC 9665) devices against any registrar.
//!
//! The product is the `srp-loadgen` command. This library lets a package embed that command and
//! generate its manual pages and shell completions.

mod audit;
mod cli;
mod commands;
mod device;
mod discovery;
mod dns;
mod error;
#[doc(hidden)]
pub mod fleet;
mod input;
mod interrupt;
mod limits;
mod load;
mod net;
mod output;
mod pem;
mod progress;
mod report;
mod resources;
mod results;
mod scenario;
mod seed;
mod terminal;
mod time;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::CommandFactory;

/// Runs `srp-loadgen` with `args`, of which the first is the program's name.
///
/// The status is 0 if the run passed, 1 if it or its audit failed, and 2 for wrong usage or settings.
/// A scenario installs handlers for SIGINT and SIGTERM, which stay for the life of the process.
pub fn run(args: impl IntoIterator<Item = OsString>) -> ExitCode {
    let cli = match cli::Cli::parse_and_check(args) {
        Ok(cli) => cli,
        Err(usage) => {
            let _ = usage.print();
            return ExitCode::from(if usage.use_stderr() { 2 } else { 0 });
        }
    };
    match commands::run(cli.command) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            terminal::note(&format!("error: {error}"));
            ExitCode::from(error.exit_status())
        }
    }
}

/// The definition of the command line.
pub fn command() -> clap::Command {
    cli::Cli::command()
}
