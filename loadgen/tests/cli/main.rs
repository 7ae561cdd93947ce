//! Runs the program against mock registrars: a right one, and deliberately wrong ones.
#![allow(clippy::unwrap_used)]

mod auto_transport;
mod capacity;
mod certificates;
mod devices;
mod discover;
mod engine_log;
mod flags;
mod harness;
mod mechanisms;
mod mock;
mod probe;
mod ramp;
mod register;
mod reports;
mod scenarios;
mod several_servers;
mod slow_denials;
mod usage;
mod verdict;
mod wrong_servers;
