//! The life of the server: the start, signals, and a stop that loses nothing.

use std::io::{self, Write};
use std::sync::Arc;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tracing_appender::non_blocking::WorkerGuard;

use super::assembly::{Engine, Resources};
use super::commands::Commands;
use super::invocation::FlagParser;
use super::ready::announce;
use super::reload::Reloader;
use super::signals::{Order, Signals};
use super::watcher::Watcher;
use crate::admin::control::{ControlSocket, Handler};
use crate::admin::{Monitor, logging, metrics, web};
use crate::base::Failure;
use crate::base::config::LogFormat;
use crate::config::{self, Flags};
use crate::ring::allocator;
use crate::transport::network::{self, LinkEvents, Role};

/// Serves until a signal says to stop. `parse_flags` reads the command line of a control command.
pub(crate) fn serve(flags: Flags, parse_flags: FlagParser) -> Result<(), Failure> {
    allocator::keep_free_memory();
    let config = config::load(&flags)?;
    let log_format = config.log.format;
    let (log_level, log_guard) = logging::start(&config.log);
    prepare_process();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(Failure::cannot("start the runtime"))?;
    // From here on a signal waits for the start to finish, and does not kill the process.
    let mut signals = runtime
        .block_on(async { Signals::new() })
        .map_err(Failure::cannot("listen for signals"))?;

    // This comes before the listeners are bound, or a change between the two would be missed.
    let link_events = LinkEvents::subscribe().ok();
    let (resources, mut control) = Resources::acquire(config)?;
    let mut engine = Engine::start(resources)?;
    let monitor = engine.monitor.clone();
    let reloader = Arc::new(Reloader::new(flags, log_level, &monitor));
    let commands = Commands {
        monitor: monitor.clone(),
        reloader: reloader.clone(),
        inboxes: engine.inboxes.clone(),
        parse_flags,
        control_path: control.path.clone(),
    };
    let handler: Handler = Arc::new(move |request, out| commands.answer(request, out));
    control
        .serve(&handler)
        .map_err(Failure::cannot("serve the control socket"))?;
    let watcher = Watcher {
        link_events,
        monitor: monitor.clone(),
        reloader: reloader.clone(),
        shards: engine.shards.clone(),
    };
    watcher.start().map_err(Failure::cannot("start a thread"))?;

    let served = runtime.block_on(async {
        serve_http(&monitor);
        announce(monitor.status(), &control.path, log_format);
        loop {
            tokio::select! {
                order = signals.next() => match order {
                    Order::Stop => return Ok(()),
                    Order::Reload => reload(&reloader, &monitor, &mut control, &handler),
                },
                error = engine.threads.failure() => return Err(error),
            }
        }
    });
    served.map_err(Failure::cannot("go on serving"))?;

    let _ = sd_notify::notify(&[NotifyState::Stopping]);
    engine.stop().map_err(Failure::cannot("stop cleanly"))?;
    report_stop(&monitor, log_guard, log_format);
    Ok(())
}

fn prepare_process() {
    // A thread that died would leave its keys unserved while the rest looked well.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
    // The usual soft limit of 1024 is below the default limit on connections.
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}

fn serve_http(monitor: &Arc<Monitor>) {
    for (role, sockets) in monitor.listeners.tcp() {
        let monitor = monitor.clone();
        match role {
            Role::Metrics => {
                let serve = move |listener| metrics::serve(listener, monitor.clone());
                tokio::spawn(network::follow(sockets, serve));
            }
            Role::Web => {
                let serve = move |listener| web::serve(listener, monitor.clone());
                tokio::spawn(network::follow(sockets, serve));
            }
            Role::Plain | Role::Tls => {}
        }
    }
}

fn reload(reloader: &Reloader, monitor: &Monitor, control: &mut ControlSocket, handler: &Handler) {
    // A failure has been logged, and the old settings stay.
    let _ = reloader.reload();
    if !monitor.log.status().is_failing() {
        control.bind_again_if_gone(handler);
    }
}

fn report_stop(monitor: &Monitor, log_guard: WorkerGuard, format: LogFormat) {
    let latencies = monitor.latencies();
    let total = &latencies.total;
    tracing::info!(
        updates = total.count,
        p50_us = total.p50_us,
        p99_us = total.p99_us,
        max_us = total.max_us,
        "stopped"
    );
    // This writes out the last log lines, so that they do not cut into the table.
    drop(log_guard);
    if format == LogFormat::Text {
        let _ = write!(io::stderr(), "\nLatency from receive to reply\n{latencies}");
    }
}
