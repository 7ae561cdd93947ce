//! The life of the server: start, signals, and a stop that loses nothing.

mod check;
mod io_path;
mod threads;
mod watch;

use std::io::Write;
use std::sync::{Arc, Mutex};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::signal::unix::{Signal, SignalKind, signal};

pub(crate) use self::check::check_config;
use self::threads::Threads;
use self::watch::Watch;
use crate::Failure;
use crate::cli::Flags;
use crate::clock::{self, Clock};
use crate::config::values::LogFormat;
use crate::config::{self, Settings};
use crate::context::Shared;
use crate::control::{ControlSocket, Service};
use crate::metrics::{self, Monitor};
use crate::network::{self, Changes, Listeners, Role};
use crate::storage::{self, State};
use crate::stream::tls;

pub(crate) fn serve(flags: Flags) -> Result<(), Failure> {
    let config = config::load(&flags)?;
    let (log_level, log_guard) = crate::logging::start(&config.log);
    prepare_process();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(Failure::cannot("start the runtime"))?;
    // From here on a signal waits for the start to finish, and does not kill it.
    let mut signals = runtime
        .block_on(async { Signals::new() })
        .map_err(Failure::cannot("listen for signals"))?;

    let shards = config.server.shard_count();
    let state_dir = config.server.state_directory()?;
    tls::Identity::configured(&config)?;
    let (receivers, fallback) = io_path::choose(&config, shards)?;
    fallback
        .iter()
        .for_each(|warning| tracing::warn!("{warning}"));
    // The directory before the ports, so that a second engine on it is told the real cause.
    let mut state = State::empty(&config, shards, clock::wall());
    let clock = Clock::start();
    let store = state_dir
        .as_deref()
        .map(|dir| state.load(dir, &config))
        .transpose()?;
    let changes = Changes::subscribe().ok();
    let listeners = Listeners::bind(&config, shards)?;
    let endpoints = listeners.endpoints();
    let mut control = ControlSocket::bind(&config, endpoints.plain[0].port())?;
    let log_format = config.log.format;
    let settings = Settings::build(config, &endpoints, None)?;
    storage::check_fits(state.longest_name_bytes, &settings.rules.zone)?;
    settings
        .notes
        .iter()
        .for_each(|note| tracing::info!("{note}"));
    let shared = Shared::new(
        state.registry.clone(),
        settings,
        clock.counting_from(state.start().engine),
        shards,
        store.is_some(),
    );
    let shared = Arc::new(shared.map_err(Failure::cannot("set up the shards"))?);

    let (mut threads, monitor) =
        Threads::start(shared, state, store, state_dir, listeners, receivers)
            .map_err(Failure::cannot("start a thread"))?;
    let service = Arc::new(Service {
        monitor: monitor.clone(),
        flags,
        log_level: Mutex::new(log_level),
        control_path: control.path.clone(),
    });
    control
        .serve(&service)
        .map_err(Failure::cannot("serve the control socket"))?;
    Watch::start(service.clone(), changes).map_err(Failure::cannot("start a thread"))?;
    runtime
        .block_on(async {
            for (role, feed) in monitor.listeners.tcp() {
                let monitor = monitor.clone();
                let serve = move |listener| metrics::http::serve(listener, monitor.clone());
                if role == Role::Metrics {
                    tokio::spawn(network::follow(feed, serve));
                }
            }
            announce(&monitor, &control, log_format);
            signals
                .until_stop(&service, &mut control, &mut threads)
                .await
        })
        .map_err(Failure::cannot("go on serving"))?;

    let _ = sd_notify::notify(&[NotifyState::Stopping]);
    threads.stop().map_err(Failure::cannot("stop cleanly"))?;
    let latencies = monitor.latencies();
    let total = &latencies.total;
    tracing::info!(
        updates = total.count,
        p50_us = total.p50_us,
        p99_us = total.p99_us,
        max_us = total.max_us,
        "stopped"
    );
    // First the log's last lines, so that they do not cut into the table.
    drop(log_guard);
    if log_format == LogFormat::Text {
        let _ = write!(
            std::io::stderr(),
            "\nLatency from receive to reply\n{latencies}"
        );
    }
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

/// The start-up line. Scripts wait for it, so it is written at any log level.
fn announce(monitor: &Monitor, control: &ControlSocket, format: LogFormat) {
    let status = monitor.status();
    let list = |addresses: &[std::net::SocketAddr]| {
        addresses
            .iter()
            .map(ToString::to_string)
            .collect::<Vec<_>>()
            .join(",")
    };
    let fields = [
        ("listen", list(&status.listen)),
        ("tls", list(&status.tls_listen)),
        ("metrics", list(status.metrics.as_slice())),
        ("io", status.io),
        ("verifier", status.verifier),
        ("shards", status.shards.to_string()),
        ("zone", status.zone),
        ("hosts", (status.hosts + status.reserved_hosts).to_string()),
        (
            "state",
            status
                .storage
                .map_or_else(|| "ephemeral".into(), |storage| storage.directory),
        ),
        ("control", control.path.display().to_string()),
    ];
    let fields = fields.into_iter().filter(|(_, value)| !value.is_empty());
    let line = match format {
        LogFormat::Text => fields.fold("srp-engine ready:".to_owned(), |line, (key, value)| {
            format!("{line} {key}={value}")
        }),
        LogFormat::Json => {
            let now = humantime::format_rfc3339_micros(std::time::SystemTime::now()).to_string();
            let usual = [
                ("timestamp", now),
                ("level", "INFO".into()),
                ("message", "ready".into()),
            ];
            usual
                .into_iter()
                .chain(fields)
                .collect::<serde_json::Value>()
                .to_string()
        }
    };
    let _ = std::io::stderr().write_all((line + "\n").as_bytes());
    let _ = sd_notify::notify(&[NotifyState::Ready]);
}

struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hangup: Signal,
    /// Caught and never read, so that a file size limit fails a commit and does not kill the engine.
    _file_too_large: Signal,
}

impl Signals {
    fn new() -> std::io::Result<Self> {
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            hangup: signal(SignalKind::hangup())?,
            _file_too_large: signal(SignalKind::from_raw(libc::SIGXFSZ))?,
        })
    }

    async fn until_stop(
        &mut self,
        service: &Arc<Service>,
        control: &mut ControlSocket,
        threads: &mut Threads,
    ) -> std::io::Result<()> {
        loop {
            tokio::select! {
                _ = self.terminate.recv() => return Ok(()),
                _ = self.interrupt.recv() => return Ok(()),
                // A failure has been logged, and the old settings stay.
                _ = self.hangup.recv() => {
                    let _ = service.reload();
                    control.bind_again_if_gone(service);
                }
                error = threads.failure() => return Err(error),
            }
        }
    }
}
