//! Measures `srp-engine` beside its peers; see `docs/performance.md`.
//!
//! The binary also holds both programs, as `srp-bench engine ...` and `srp-bench loadgen ...`, so
//! that what it starts is always built from the same sources as itself.

mod baseline;
mod cli;
mod cores;
mod engine;
mod lab;
mod link;
mod loadgen;
mod local_device;
mod machine;
mod measures;
mod peers;
mod process;
mod report;
mod sender;
mod workload;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::Parser;

/// Both programs use mimalloc, so the copies in this binary must use it too.
#[global_allocator]
static ALLOCATOR: srp_engine::Allocator = srp_engine::Allocator;

fn main() -> ExitCode {
    let rest = || std::env::args_os().skip(2);
    let program_args = |name: &str| [OsString::from(name)].into_iter().chain(rest());
    let outcome = match std::env::args_os().nth(1).unwrap_or_default().to_str() {
        Some("engine") => return srp_engine::run(program_args("srp-engine")),
        Some("loadgen") => return srp_loadgen::run(program_args("srp-loadgen")),
        Some("echo") => baseline::serve_echo(false),
        Some("spinning-echo") => baseline::serve_echo(true),
        Some("mdns-echo") => link::serve_echo(),
        Some("stand-in") => measures::capacity_stand_in::serve(rest()),
        Some("pinned") => process::exec_pinned(rest()),
        _ => cli::Cli::parse().run(),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
