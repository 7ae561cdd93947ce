//! The subcommands. Each checks its flags, does its work, and returns whether it passed.

mod announce;
mod audit;
mod capacity;
mod compare;
mod destination;
mod discover;
mod probe;
mod ramp;
mod register;
mod report;
mod responders;
mod setup;
mod steady;
mod storm;

use crate::cli::Command;
use crate::error::Result;

pub(crate) fn run(command: Command) -> Result<bool> {
    match command {
        Command::Storm(args) => storm::run(&args),
        Command::Steady(args) => steady::run(&args),
        Command::Ramp(args) => ramp::run(&args),
        Command::Capacity(args) => capacity::run(&args),
        Command::Compare(args) => compare::run(&args),
        Command::Audit(args) => audit::run(&args),
        Command::Register(args) => register::run(&args),
        Command::Discover(args) => discover::run(&args),
        Command::Announce(args) => announce::run(&args),
        Command::Probe(args) => probe::run(&args),
        Command::Report(args) => report::run(&args),
    }
}
