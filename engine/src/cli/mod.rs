//! The command line: arguments, commands and exit statuses.

mod args;
mod check_config;
mod client;
mod cluster;
mod control;
mod latency;
mod lists;
mod output;
mod run;
mod state;

pub use run::{command, run};
