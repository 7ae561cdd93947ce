//! Starts the agent in one of its two ways, with a log and the signals that stop it.

use std::io;

use tokio::signal::unix::{SignalKind, signal};

use super::options::Options;
use super::{keep, reregister};
use crate::admin::logging;
use crate::base::Failure;
use crate::base::config::Log;

/// Runs the agent until it is done or a signal stops it.
pub(crate) fn run(options: &Options) -> Result<(), Failure> {
    options.check()?;
    let (_, _log_guard) = logging::start(&Log {
        level: options.log_level,
        format: options.log_format,
        ..Log::default()
    });
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(Failure::cannot("start the runtime"))?;
    runtime.block_on(async {
        let stop = stop_signal().map_err(Failure::cannot("listen for signals"))?;
        match options.reregister {
            Some(pause) => reregister::run(&options.socket, pause, stop).await,
            None => keep::run(options, stop).await,
        }
    })
}

/// SIGHUP counts too, so that a closed terminal leaves no stale entry.
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            _ = hangup.recv() => {}
        }
    })
}
