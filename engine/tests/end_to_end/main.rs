//! Tests of the real program over real sockets. They are one binary, because linking is slow.

#![allow(clippy::unwrap_used, reason = "tests")]

mod clocks;
mod concurrency;
mod durability;
mod forwarding;
mod io_paths;
mod mending;
mod network;
mod operation;
mod resolvers;
mod secondaries;
mod sequences;
mod site_records;
mod streams;
mod thread_devices;
mod tsig;

use srp_testkit::Engine;

const PROGRAM: &str = env!("CARGO_BIN_EXE_srp-engine");

/// Starts an engine with this configuration file and these flags.
#[track_caller]
fn engine(config: &str, flags: &[&str]) -> Engine {
    let mut engine = Engine::prepare(PROGRAM, config);
    engine.start(flags);
    engine
}
