//! The `srp-loadgen` program.

fn main() -> std::process::ExitCode {
    srp_loadgen::run(std::env::args_os())
}
