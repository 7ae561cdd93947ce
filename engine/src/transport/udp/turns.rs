//! Finds a shard's longest turn: the most CPU time that it has spent between two looks at its sockets.

use std::time::{Duration, Instant};

use nix::time::ClockId;

/// Reading a thread's CPU time is a system call, so turns that end closer together than this are
/// counted as one. A reported turn is therefore at most this much too long.
const RESOLUTION: Duration = Duration::from_micros(200);

pub(super) struct TurnMeter {
    read_at: Instant,
    cpu: Duration,
}

impl TurnMeter {
    pub(super) fn start() -> Self {
        Self {
            read_at: Instant::now(),
            cpu: thread_cpu(),
        }
    }

    /// Ends a turn. Returns its CPU time, unless that is left to count with the next.
    pub(super) fn end_turn(&mut self) -> Option<Duration> {
        if self.read_at.elapsed() < RESOLUTION {
            return None;
        }
        let before = std::mem::replace(self, Self::start());
        Some(self.cpu.saturating_sub(before.cpu))
    }
}

fn thread_cpu() -> Duration {
    (ClockId::CLOCK_THREAD_CPUTIME_ID.now()).map_or(Duration::ZERO, Duration::from)
}

#[test]
fn a_turn_counts_all_of_its_work_and_no_sleep() {
    let sleep = Duration::from_millis(200);
    let mut meter = TurnMeter::start();
    let work_until = thread_cpu() + 3 * RESOLUTION;
    while thread_cpu() < work_until {}
    std::thread::sleep(sleep);
    assert!((3 * RESOLUTION..sleep).contains(&meter.end_turn().unwrap()));
}
