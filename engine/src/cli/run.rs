//! Runs the command that the arguments name, and turns its outcome into an exit status.

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use super::args::{Action, Cli};
use super::check_config::check_config;
use super::{cluster, control, state};
use crate::admin::control::location;
use crate::base::Failure;
use crate::config::Flags;
use crate::{server, thread_agent};

/// Runs the program. `args` starts with its name. Call it once in a process.
pub fn run(args: impl IntoIterator<Item = OsString>) -> ExitCode {
    let args: Vec<OsString> = args.into_iter().collect();
    let Cli { flags, action } = Cli::parse_from(&args);
    if let Some(flag) = Cli::flag_given_twice(&args) {
        let cause = format!("--{flag} stands before and after the command; give it on one side");
        return report(Failure::Settings(cause));
    }
    let outcome = match action {
        None => server::serve(flags, parse_flags),
        Some(Action::CheckConfig) => check_config(&or_packaged(flags)),
        Some(Action::Control(command)) => control::ask(&flags, args, command),
        Some(Action::CheckState(output)) => state::check_state(&or_packaged(flags), &output),
        Some(Action::Salvage { new_dir, output }) => {
            state::salvage(&or_packaged(flags), &new_dir, &output)
        }
        Some(Action::Cluster(command)) => cluster::run(&or_packaged(flags), command),
        Some(Action::ThreadAgent(options)) => match Cli::first_engine_flag(&args) {
            Some(flag) => Err(Failure::Settings(format!(
                "--{flag} has no effect here; thread-agent takes only its own flags, after the command"
            ))),
            None => thread_agent::run(&options),
        },
    };
    outcome.map_or_else(report, |()| ExitCode::SUCCESS)
}

/// The command line, for generating manual pages and shell completions.
pub fn command() -> clap::Command {
    Cli::command()
}

fn or_packaged(mut flags: Flags) -> Flags {
    if let Some(path) = location::packaged_config(&flags) {
        let _ = writeln!(std::io::stderr(), "srp-engine: using {}", path.display());
        flags.config = Some(path);
    }
    flags
}

fn parse_flags(args: &[OsString]) -> Option<Flags> {
    Cli::try_parse_from(args).ok().map(|cli| cli.flags)
}

fn report(failure: Failure) -> ExitCode {
    let _ = writeln!(std::io::stderr(), "srp-engine: {failure}");
    ExitCode::from(match failure {
        Failure::Settings(_) => 2,
        Failure::Run(_) => 1,
    })
}
