//! Starts the worker threads of a phase, waits for them, and merges what they measured.

use std::sync::{Barrier, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use super::arrivals;
use super::gauge::{Gauge, LoadMeter};
use super::partition::Partition;
use super::state::Device;
use super::stats::Stats;
use super::worker::{PhaseContext, Worker};
use crate::error::{Error, Result};
use crate::progress::Progress;

/// Runs one phase. Returns its measurements, and when it began.
pub(crate) fn run(
    context: &PhaseContext<'_>,
    devices: &mut [Device],
    progress: &Progress,
) -> Result<(Stats, Instant)> {
    let per_thread = devices.len().div_ceil(context.settings.threads as usize);
    let threads = devices.len().div_ceil(per_thread);
    let ready = &Barrier::new(threads);
    let start = &OnceLock::new();
    let gauges: Vec<Gauge> = (0..threads).map(|_| Default::default()).collect();
    let turns = arrivals::total(context.plan.pace, devices.len() as u64);
    let mut meter = LoadMeter::new(progress.meter(&context.plan.name, turns));
    let main_thread = &thread::current();

    let outcomes: Vec<_> = thread::scope(|scope| {
        let spawn = |(position, (slice, gauge))| {
            let partition = Partition {
                position,
                threads,
                first_index: (position * per_thread) as u32,
            };
            scope.spawn(move || {
                let worker = Worker::new(context, slice, partition);
                ready.wait();
                let outcome =
                    worker.and_then(|worker| worker.run(*start.get_or_init(Instant::now), gauge));
                gauge.finish();
                main_thread.unpark();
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
            meter.show(&gauges);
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

    let mut total = Stats::default();
    for outcome in outcomes {
        total.merge(&outcome.map_err(Error::during("use the source sockets"))?);
    }
    Ok((total, *start.get_or_init(Instant::now)))
}
