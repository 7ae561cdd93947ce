//! Runs the program against mock registrars: a right one, and deliberately wrong ones.
#![allow(clippy::unwrap_used)]

mod devices;
mod harness;
mod mock;
mod register;
mod reports;
mod scenarios;
mod usage;
mod wrong_servers;
