//! The metrics that every Prometheus client gives of its own process, under their usual names.
//!
//! They come from `/proc/self` alone, because the systemd unit hides the rest of `/proc`.

use std::fs;
use std::sync::OnceLock;
use std::time::Duration;

use nix::sys::resource::{Resource, getrlimit};
use nix::time::ClockId;
use prometheus::proto::{Counter, Metric};

use super::families::Page;
use crate::base::clock::{self, Clock};

/// A value that cannot be read is left out.
pub(super) fn add_process(page: &mut Page, clock: &Clock) {
    // A restart is told by a change of this value, so a step of the wall clock must not move it.
    static STARTED: OnceLock<u64> = OnceLock::new();
    let started = STARTED.get_or_init(|| clock::wall().saturating_sub(clock.running_for()));
    if let Ok(time) = ClockId::CLOCK_PROCESS_CPUTIME_ID.now() {
        let mut seconds = Counter::default();
        seconds.set_value(Duration::from(time).as_secs_f64());
        let mut metric = Metric::default();
        metric.set_counter(seconds);
        page.counters(
            "process_cpu_seconds_total",
            "CPU time in user and kernel mode.",
            [metric],
        );
    }
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let field = |label: &str| {
        let line = status.lines().find_map(|line| line.strip_prefix(label))?;
        line.split_whitespace().next()?.parse::<f64>().ok()
    };
    let open_files = fs::read_dir("/proc/self/fd")
        .ok()
        .map(|all| all.count() as f64);
    let max_files = getrlimit(Resource::RLIMIT_NOFILE)
        .ok()
        .map(|(soft, _)| soft as f64);
    for (name, help, value) in [
        (
            "process_resident_memory_bytes",
            "Memory in use.",
            field("VmRSS:").map(|kib| kib * 1024.0),
        ),
        (
            "process_virtual_memory_bytes",
            "Address space in use.",
            field("VmSize:").map(|kib| kib * 1024.0),
        ),
        ("process_threads", "Threads.", field("Threads:")),
        ("process_open_fds", "Open file descriptors.", open_files),
        (
            "process_max_fds",
            "The limit on open file descriptors.",
            max_files,
        ),
        (
            "process_start_time_seconds",
            "When the engine started, in Unix time.",
            Some(*started as f64 / 1e3),
        ),
    ] {
        value
            .iter()
            .for_each(|&value| page.gauge(name, help, value));
    }
}
