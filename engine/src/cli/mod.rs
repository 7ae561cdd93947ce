//! The command line: arguments, commands and exit statuses.

mod args;
mod check_config;
mod control;
mod output;
mod run;
mod state;

pub use run::{command, run};
