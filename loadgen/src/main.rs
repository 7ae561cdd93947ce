//! The `srp-loadgen` program.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    srp_loadgen::run(std::env::args_os())
}
