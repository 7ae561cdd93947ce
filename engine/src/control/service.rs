//! What each control command does inside the engine.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::mpsc::sync_channel;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde::Serialize;
use srp_registry::Host;
use srp_wire::NameBuf;

use super::hosts::{HostDetail, HostList, full_name};
use super::invocation::Running;
use super::{BackupHeader, Call, Evicted, Identity, Reloaded, Request, Response};
use crate::Failure;
use crate::cli::Flags;
use crate::config::{self, Settings};
use crate::logging::LevelControl;
use crate::metrics::Monitor;
use crate::shard::{Event, Eviction};
use crate::stream::tls;

const EVICTION_TIME_LIMIT: Duration = Duration::from_secs(20);

pub(crate) struct Service {
    pub monitor: Arc<Monitor>,
    /// Those of the start, which go on overriding the file.
    pub flags: Flags,
    /// Its lock also keeps two reloads apart.
    pub log_level: Mutex<LevelControl>,
    pub control_path: PathBuf,
}

impl Service {
    pub(super) fn answer(&self, request: &[u8], out: &mut impl Write) -> io::Result<()> {
        let request = match self.admit(request) {
            Ok(request) => request,
            Err(failure) => return respond::<()>(out, Err(failure)),
        };
        let shared = &self.monitor.shared;
        match request {
            Request::Status => respond(out, Ok(self.monitor.status())),
            Request::Latency => respond(out, Ok(self.monitor.latencies())),
            Request::Hosts => respond(out, Ok(HostList::of(shared))),
            Request::Show { name } => respond(
                out,
                self.find(&name)
                    .map(|(_, host)| HostDetail::of(&host, shared)),
            ),
            Request::Evict { name } => respond(out, self.evict(&name)),
            Request::Reload => {
                let reloaded = |needs_restart| Reloaded {
                    needs_restart,
                    engine: Some(self.identity()),
                };
                respond(out, self.reload().map(reloaded))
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
        if let Some(invocation) = invocation {
            let running = Running {
                identity: self.identity(),
                config: &self.monitor.shared.settings.load().config,
                config_file: self.flags.config.as_deref(),
            };
            invocation.check(matches!(request, Request::Reload), &running)?;
        }
        Ok(request)
    }

    fn identity(&self) -> Identity {
        let whole = |path: &PathBuf| {
            let absolute = std::path::absolute(path);
            absolute.as_ref().unwrap_or(path).display().to_string()
        };
        Identity {
            pid: std::process::id(),
            listen: self.monitor.listeners.endpoints().plain,
            state_dir: self.monitor.state_dir.as_ref().map(whole),
            control: whole(&self.control_path),
        }
    }

    /// The command writes the files, because a service may write nowhere but to its own state.
    fn send_backup(&self, out: &mut impl Write) -> io::Result<()> {
        let Some(dir) = &self.monitor.state_dir else {
            let cause = "the engine is ephemeral, so it has no state to copy".into();
            return respond::<()>(out, Err(Failure::Run(cause)));
        };
        let snapshot = match self.monitor.shared.errands.snapshot() {
            Ok(snapshot) => snapshot,
            Err(cause) => return respond::<()>(out, Err(Failure::Run(cause))),
        };
        let header = BackupHeader {
            engine: self.identity(),
            certificate: tls::kept_in(dir),
        };
        respond(out, Ok(header))?;
        snapshot
            .write_to(out)
            .inspect_err(|error| tracing::warn!("a backup failed: {error}"))
    }

    /// Swaps in new settings, or keeps the old whole. Returns the changed keys that need a restart.
    pub(crate) fn reload(&self) -> Result<Vec<String>, Failure> {
        let log_level = self
            .log_level
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let shared = &self.monitor.shared;
        if shared.storage_is_failing() {
            // The settings are still worth reloading if this fails.
            if let Err(cause) = shared.errands.reinstate() {
                tracing::error!("the state could not be written again: {cause}");
            }
        }
        let running = shared.settings.load_full();
        let loaded = config::load(&self.flags).and_then(|mut config| {
            let mut needs_restart = config.keep_restart_keys(&running.config);
            if shared.transfers.is_none() {
                needs_restart.extend(config.keep_transfers_off());
            }
            Ok((
                Settings::build(config, &self.monitor.listeners.endpoints(), Some(&running))?,
                needs_restart,
            ))
        });
        let (settings, needs_restart) = loaded.inspect_err(|failure| {
            tracing::error!(error = ?failure.to_string(), "reload failed; the old settings stay");
        })?;
        log_level.set(settings.config.log.level);
        let news = settings
            .notes
            .iter()
            .filter(|note| !running.notes.contains(note));
        news.for_each(|note| tracing::info!("{note}"));
        self.apply(settings);
        if !needs_restart.is_empty() {
            tracing::warn!(
                "these keys keep their old values until a restart: {}",
                needs_restart.join(", ")
            );
        }
        tracing::info!("settings reloaded");
        Ok(needs_restart.into_iter().map(String::from).collect())
    }

    /// Publishes the machine's present addresses for the engine's name. No file is read again.
    pub(crate) fn follow_addresses(&self) {
        let _no_reload = self.log_level.lock();
        let running = self.monitor.shared.settings.load_full();
        if let Some(settings) = running.with_addresses(&self.monitor.listeners.endpoints()) {
            tracing::info!(addresses = ?settings.server_addresses, "the engine's addresses have changed");
            self.apply(settings);
        }
    }

    fn apply(&self, settings: Settings) {
        let shared = &self.monitor.shared;
        let changes_zone = settings.zone_digest != shared.settings.load().zone_digest;
        shared.settings.store(Arc::new(settings));
        if changes_zone && shared.storage.is_some() {
            shared.errands.announce_new_zone();
        } else if changes_zone && !shared.orders_changes() {
            shared.registry.advance_serial();
        }
        if let Some(transfers) = &shared.transfers {
            transfers.feed.wake();
        }
    }

    /// The name relative to the apex, and the host that holds it.
    fn find(&self, text: &str) -> Result<(NameBuf, Host), Failure> {
        let shared = &self.monitor.shared;
        let asked: NameBuf = text
            .parse()
            .map_err(|error| Failure::Settings(format!("{text:?} is not a name: {error}")))?;
        let name = shared
            .settings
            .load()
            .rules
            .zone
            .locate(asked.as_name())
            .map_or(asked.as_name(), |(name, _)| name);
        let host = shared.registry.holder(name).ok_or_else(|| {
            Failure::Run(format!(
                "no key holds {name}; `srp-engine hosts` lists the hosts"
            ))
        })?;
        Ok((NameBuf::join(&[name]).unwrap_or_default(), host))
    }

    fn evict(&self, text: &str) -> Result<Evicted, Failure> {
        let shared = &self.monitor.shared;
        let deadline = Instant::now() + EVICTION_TIME_LIMIT;
        loop {
            let (name, holder) = self.find(text)?;
            let (done, outcome) = sync_channel(1);
            let event = Event::Evict {
                name: Box::new(name.clone()),
                holder: holder.clone(),
                done,
            };
            shared.inboxes[shared.owner_of(holder.view().key.route())].post(event);
            match outcome.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(Eviction::Done) => {
                    let (host, origin) = (
                        holder.view(),
                        shared.settings.load().config.zone.name.clone(),
                    );
                    let freed = host.names().filter(|held| {
                        host.name.matches(name.as_name()) || held.matches(name.as_name())
                    });
                    let evicted: Vec<String> = freed
                        .map(|freed| full_name(freed, origin.0.as_name()))
                        .collect();
                    tracing::info!(name = %full_name(name.as_name(), origin.0.as_name()), "evicted by the operator");
                    return Ok(Evicted {
                        evicted,
                        engine: Some(self.identity()),
                    });
                }
                Ok(Eviction::StorageFailed) => {
                    return Err(Failure::Run(
                        "storage is failing, so nothing was evicted; see the engine's log".into(),
                    ));
                }
                Ok(Eviction::TryAgain) if Instant::now() < deadline => {
                    std::thread::sleep(Duration::from_millis(1))
                }
                _ => {
                    return Err(Failure::Run(
                        "the engine has not confirmed the eviction; check with `srp-engine show`"
                            .into(),
                    ));
                }
            }
        }
    }
}

fn respond<T: Serialize>(out: &mut impl Write, result: Result<T, Failure>) -> io::Result<()> {
    let response = result.map_or_else(
        |failure| Response::Error {
            message: failure.to_string(),
            is_settings: matches!(failure, Failure::Settings(_)),
        },
        Response::Ok,
    );
    Ok(serde_json::to_writer(out, &response)?)
}
