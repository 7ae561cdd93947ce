//! What each control command does inside the engine.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;
use srp_registry::Host;
use srp_wire::NameBuf;

use super::invocation::{self, FlagParser, Running};
use super::reload::Reloader;
use crate::admin::Monitor;
use crate::admin::control::{
    BackupHeader, Call, EngineId, Evicted, HostDetail, HostList, Reloaded, Request, Response,
    full_name,
};
use crate::base::Failure;
use crate::pipeline::{EvictionOutcome, Inboxes};
use crate::site::tls;

const EVICTION_TIME_LIMIT: Duration = Duration::from_secs(20);
const EVICTION_RETRY: Duration = Duration::from_millis(1);

pub(super) struct Commands {
    pub monitor: Arc<Monitor>,
    pub reloader: Arc<Reloader>,
    pub inboxes: Inboxes,
    pub parse_flags: FlagParser,
    pub control_path: PathBuf,
}

impl Commands {
    pub(super) fn answer(&self, request: &[u8], out: &mut dyn Write) -> io::Result<()> {
        let request = match self.admit(request) {
            Ok(request) => request,
            Err(failure) => return respond::<()>(out, Err(failure)),
        };
        let monitor = &self.monitor;
        let settings = monitor.settings.load_full();
        let origin = settings.rules.zone.origin();
        let now = monitor.clock.lease_time();
        match request {
            Request::Status => respond(out, Ok(monitor.status())),
            Request::Latency => respond(out, Ok(monitor.latencies())),
            Request::Hosts => respond(out, Ok(HostList::of(monitor.registry.hosts(), origin, now))),
            Request::Show { name } => {
                let detail = |(_, host)| HostDetail::of(&host, origin, now, monitor.mdns.as_ref());
                respond(out, self.find(&name).map(detail))
            }
            Request::Evict { name } => respond(out, self.evict(&name)),
            Request::Reload => {
                let reloaded = |needs_restart| Reloaded {
                    needs_restart,
                    engine: Some(self.engine_id()),
                };
                respond(out, self.reloader.reload().map(reloaded))
            }
            Request::Backup => self.send_backup(out),
        }
    }

    fn admit(&self, request: &[u8]) -> Result<Request, Failure> {
        let Call {
            request,
            invocation,
        } = serde_json::from_slice(request).map_err(|error| {
            Failure::Run(format!(
                "the running engine does not know this request: {error}"
            ))
        })?;
        // A command of a later release may have flags that this one cannot parse, and so cannot judge.
        if let Some(invocation) = invocation
            && let Some(flags) = (self.parse_flags)(&invocation.args)
        {
            let running = Running {
                id: self.engine_id(),
                config: &self.monitor.settings.load().config,
                config_file: self.reloader.config_file(),
            };
            let is_reload = matches!(request, Request::Reload);
            invocation::check(&invocation, flags, is_reload, &running)?;
        }
        Ok(request)
    }

    fn state_dir(&self) -> Option<PathBuf> {
        Some(self.monitor.log.status().journal?.directory)
    }

    fn engine_id(&self) -> EngineId {
        let absolute = |path: &Path| {
            let absolute = std::path::absolute(path);
            absolute.as_deref().unwrap_or(path).display().to_string()
        };
        EngineId {
            pid: std::process::id(),
            listen: self.monitor.listeners.endpoints().plain,
            state_dir: self.state_dir().as_deref().map(absolute),
            control: absolute(&self.control_path),
        }
    }

    /// The client writes the files, because the engine's unit may write nowhere but to its own state.
    fn send_backup(&self, mut out: &mut dyn Write) -> io::Result<()> {
        let snapshot = match self.monitor.log.snapshot() {
            Ok(snapshot) => snapshot,
            Err(cause) => return respond::<()>(out, Err(Failure::Run(cause))),
        };
        let header = BackupHeader {
            engine: self.engine_id(),
            certificate: self.state_dir().and_then(|dir| tls::kept_in(&dir)),
        };
        respond(out, Ok(header))?;
        snapshot
            .write_to(&mut out)
            .inspect_err(|error| tracing::warn!("a backup failed: {error}"))
    }

    /// The name relative to the apex, and the host that holds it.
    fn find(&self, text: &str) -> Result<(NameBuf, Host), Failure> {
        let asked: NameBuf = text
            .parse()
            .map_err(|error| Failure::Settings(format!("{text:?} is not a name: {error}")))?;
        let settings = self.monitor.settings.load();
        let located = settings.rules.zone.locate(asked.as_name());
        let name = located.map_or(asked.as_name(), |(name, _)| name);
        let host = self.monitor.registry.holder(name).ok_or_else(|| {
            Failure::Run(format!(
                "no key holds {name}; `srp-engine hosts` lists the hosts"
            ))
        })?;
        Ok((NameBuf::join(&[name]).unwrap_or_default(), host))
    }

    fn evict(&self, text: &str) -> Result<Evicted, Failure> {
        let deadline = Instant::now() + EVICTION_TIME_LIMIT;
        loop {
            let (name, holder) = self.find(text)?;
            let outcome = self.inboxes.evict(name.clone(), holder.clone());
            let cause =
                match outcome.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                    Ok(EvictionOutcome::Done) => return Ok(self.report_eviction(&name, &holder)),
                    Ok(EvictionOutcome::TryAgain) if Instant::now() < deadline => {
                        std::thread::sleep(EVICTION_RETRY);
                        continue;
                    }
                    Ok(EvictionOutcome::StorageFailed) => {
                        "storage is failing, so nothing was evicted; see the engine's log"
                    }
                    _ => "the engine has not confirmed the eviction; check with `srp-engine show`",
                };
            return Err(Failure::Run(cause.into()));
        }
    }

    fn report_eviction(&self, name: &NameBuf, holder: &Host) -> Evicted {
        let settings = self.monitor.settings.load();
        let origin = settings.config.zone.name.0.as_name();
        let name = name.as_name();
        let host = holder.view();
        // Evicting a host frees the names of its instances too.
        let freed = host
            .names()
            .filter(|held| host.name.matches(name) || held.matches(name));
        tracing::info!(name = %full_name(name, origin), "evicted by the operator");
        Evicted {
            evicted: freed.map(|freed| full_name(freed, origin)).collect(),
            engine: Some(self.engine_id()),
        }
    }
}

fn respond<T: Serialize>(out: &mut dyn Write, result: Result<T, Failure>) -> io::Result<()> {
    let response = result.map_or_else(
        |failure| Response::Error {
            message: failure.to_string(),
            is_settings: matches!(failure, Failure::Settings(_)),
        },
        Response::Ok,
    );
    Ok(serde_json::to_writer(out, &response)?)
}
