//! The `srp-engine` program.

fn main() -> std::process::ExitCode {
    srp_engine::run(std::env::args_os())
}
