//! Emulates fleets of SRP (RFC 9665) devices against any registrar.
//!
//! The product is the `srp-loadgen` command. This library lets a package embed that command and
//! generate its manual pages and shell completions.
//!
//! # Layers
//!
//! A module imports only from the rows below its own.
//!
//! | Module | Its job |
//! |---|---|
//! | `commands`, `fleet` | The subcommands, which turn flags into settings; the fleet for benchmarks |
//! | `cli`, `scenario` | The definition of the flags; one run of phases, with its audit and report |
//! | `report` | Figures and the verdict, as text, HTML, CSV and HdrHistogram files |
//! | `mdns`, `grasp`, `coap` | Finding and announcing responders on a link, with no I/O |
//! | `load`, `audit`, `discovery` | Sends updates and times them; checks the zone; DNS-SD, BRSKI, SVCB and RESINFO |
//! | `device`, `net`, `link` | A device's keys, records and messages; UDP, TCP and TLS; multicast on one interface |
//! | `dns`, `results` | Names and replies as values and text; a run as `--json` saves it |
//! | `pem` | Certificates and keys in PEM or DER |
//! | `input`, `output`, `progress`, `interrupt` | Reading and writing users' files; live progress; Ctrl-C |
//! | `error`, `limits`, `resources`, `seed`, `terminal`, `time`, `units` | Small parts that import nothing else |

mod audit;
mod cli;
mod coap;
mod commands;
mod device;
mod discovery;
mod dns;
mod error;
#[doc(hidden)]
pub mod fleet;
mod grasp;
mod input;
mod interrupt;
mod limits;
mod link;
mod load;
mod mdns;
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
mod units;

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
