//! The `srp-engine` program.

/// mimalloc can keep the registry on huge pages. `transport::udp::huge_pages` decides when.
#[global_allocator]
static ALLOCATOR: srp_engine::Allocator = srp_engine::Allocator;

fn main() -> std::process::ExitCode {
    srp_engine::run(std::env::args_os())
}
