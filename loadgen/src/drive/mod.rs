//! Drives a fleet through one phase of a scenario, and measures it.
//!
//! Each thread owns a slice of the devices and its own sockets. Times are nanoseconds since the
//! phase began, unless a name says otherwise.

mod arrivals;
mod impair;
mod machine;
mod pending;
mod progress;
mod queries;
mod state;
pub(crate) mod tally;
pub(crate) mod timeline;
pub(crate) mod usage;
mod worker;

use std::sync::atomic::AtomicBool;
use std::sync::{Barrier, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

pub(crate) use impair::Impairment;
pub(crate) use progress::Progress;
pub(crate) use state::Device;
use tally::Tally;
use worker::Worker;

use crate::device::fleet::Fleet;
use crate::device::strategy::Strategy;
use crate::error::{Error, Result};
use crate::net::endpoint::Endpoint;

/// What holds for a whole run.
#[derive(Clone)]
pub(crate) struct Settings {
    pub(crate) endpoint: Endpoint,
    pub(crate) sockets: u32,
    pub(crate) threads: u32,
    pub(crate) strategy: Strategy,
    pub(crate) remove_all_code: u16,
    pub(crate) lease_s: u32,
    pub(crate) key_lease_s: u32,
    /// From an update's scheduled time until its device gives up.
    pub(crate) timeout: u64,
    pub(crate) mix: Mix,
    /// Shifts all message IDs. It is not seeded: a repeated run must not look like a replay.
    pub(crate) id_shift: u16,
}

/// What measured phases add to the plain load.
#[derive(Clone, Copy, Default)]
pub(crate) struct Mix {
    pub(crate) impairment: Impairment,
    pub(crate) bad_signatures: f64,
    pub(crate) conflicts: f64,
    pub(crate) browses_per_update: f64,
    pub(crate) resolves_per_update: f64,
}

/// What a device does when its turn comes.
#[derive(Clone, Copy, PartialEq, Debug, clap::ValueEnum)]
pub(crate) enum Work {
    /// Register the same services again
    Renew,
    /// Reboot, and register the next boot's services by --strategy
    Reboot,
}

/// When each device's turn comes.
#[derive(Clone, Copy)]
pub(crate) enum Pace {
    /// Once each, after a random delay, in `groups` that get power `group_gap` apart.
    Jitter {
        max: u64,
        groups: u32,
        group_gap: u64,
    },
    /// Once each, with this many devices at work at a time: a closed loop.
    Window(u32),
    /// At fixed intervals, whatever the server does: an open loop.
    Rate { per_second: f64, duration: u64 },
    /// Never: devices only renew their leases.
    Idle { duration: u64 },
}

pub(crate) struct Plan {
    pub(crate) name: String,
    pub(crate) work: Work,
    pub(crate) pace: Pace,
    /// False for set-up, which runs without the [`Mix`] and stays out of the totals.
    pub(crate) measured: bool,
}

/// What the threads of a phase share.
pub(crate) struct Context<'a> {
    pub(crate) fleet: &'a Fleet,
    pub(crate) settings: &'a Settings,
    pub(crate) plan: &'a Plan,
    /// The origin of times that outlive a phase.
    pub(crate) run_start: Instant,
    pub(crate) interrupted: &'a AtomicBool,
}

/// Returns the measurements, and when the phase began.
pub(crate) fn run(
    context: &Context<'_>,
    devices: &mut [Device],
    progress: &Progress,
) -> Result<(Tally, Instant)> {
    let per_thread = devices.len().div_ceil(context.settings.threads as usize);
    let threads = devices.len().div_ceil(per_thread);
    let (ready, start) = (&Barrier::new(threads), &OnceLock::new());
    let gauges: Vec<progress::Gauge> = (0..threads).map(|_| Default::default()).collect();
    let mut meter = progress.meter(
        &context.plan.name,
        arrivals::total(context.plan.pace, devices.len() as u64),
    );
    let watcher = &thread::current();

    let outcomes: Vec<_> = thread::scope(|scope| {
        let spawn = |(position, (slice, gauge))| {
            let share = worker::Share {
                position,
                threads,
                first_index: (position * per_thread) as u32,
            };
            scope.spawn(move || {
                let worker = Worker::new(context, slice, share);
                ready.wait();
                let outcome =
                    worker.and_then(|worker| worker.run(*start.get_or_init(Instant::now), gauge));
                gauge.finish();
                watcher.unpark();
                outcome
            })
        };
        let workers: Vec<_> = devices
            .chunks_mut(per_thread)
            .zip(&gauges)
            .enumerate()
            .map(spawn)
            .collect();
        while !workers
            .iter()
            .zip(&gauges)
            .all(|(worker, gauge)| gauge.is_finished() || worker.is_finished())
        {
            thread::park_timeout(Duration::from_millis(100));
            meter.show_load(&gauges);
        }
        workers
            .into_iter()
            .map(|worker| {
                worker
                    .join()
                    .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
            .collect()
    });

    let mut total = Tally::default();
    for outcome in outcomes {
        total.absorb(&outcome.map_err(Error::during("use the source sockets"))?);
    }
    Ok((total, *start.get_or_init(Instant::now)))
}
