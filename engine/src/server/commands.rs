//! What each control command does inside the engine.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use srp_registry::Host;
use srp_wire::NameBuf;

use super::eviction::Evictor;
use super::invocation::{self, FlagParser, Running};
use super::lists::Lists;
use super::reload::Reloader;
use crate::admin::Monitor;
use crate::admin::control::{
    BackupHeader, Call, EngineId, Evicted, HostDetail, LatencyLog, Reloaded, Request, respond,
};
use crate::base::Failure;
use crate::pipeline::Inboxes;
use crate::site::tls;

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
            Request::RecentLatency { seconds } => {
                respond(out, Ok(monitor.recent_latencies(seconds)))
            }
            Request::LatencyLog { seconds } => {
                let log = monitor
                    .latency_log(seconds)
                    .map(|(text, intervals)| LatencyLog { text, intervals });
                respond(out, log.map_err(Failure::cannot("write the latency log")))
            }
            Request::Hosts => respond(out, self.lists().all_hosts()),
            Request::ListHosts { filter } => self.lists().hosts(&filter, out),
            Request::ListServices { filter } => self.lists().services(&filter, out),
            Request::ListRefusals { name } => self.lists().refusals(name.as_deref(), out),
            Request::EvictMatching {
                filter,
                is_confirmed,
            } => self
                .lists()
                .evict(&filter, is_confirmed.then(|| self.evictor()), out),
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
            is_in_cluster: self.monitor.log.status().cluster.is_some(),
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
        let (name, _) = self.find(text)?;
        let mut evicted = Vec::new();
        let note = |name| {
            evicted.push(name);
            Ok(())
        };
        (self.evictor()).evict(vec![name], |_, _| true, note)?;
        if evicted.is_empty() {
            // The name has gone by itself meanwhile, and this says so.
            self.find(text)?;
        }
        let engine = Some(self.engine_id());
        Ok(Evicted { evicted, engine })
    }

    fn evictor(&self) -> Evictor<'_> {
        Evictor {
            monitor: &self.monitor,
            inboxes: &self.inboxes,
        }
    }

    fn lists(&self) -> Lists<'_> {
        Lists {
            monitor: &self.monitor,
            engine: self.engine_id(),
        }
    }
}
