//! Measures `srp-engine` beside its peers; see `docs/performance.md`.
//!
//! The binary also holds both programs, as `srp-bench engine ...` and `srp-bench loadgen ...`, so
//! that what it starts is always built from the same sources as itself.

use std::ffi::OsString;
use std::process::ExitCode;

fn main() -> ExitCode {
    let program_args = |name: &str| {
        [OsString::from(name)]
            .into_iter()
            .chain(std::env::args_os().skip(2))
    };
    match std::env::args_os().nth(1) {
        Some(first) if first == "engine" => srp_engine::run(program_args("srp-engine")),
        Some(first) if first == "loadgen" => srp_loadgen::run(program_args("srp-loadgen")),
        _ => {
            eprintln!("usage: srp-bench engine|loadgen [ARGUMENTS]");
            ExitCode::from(2)
        }
    }
}
