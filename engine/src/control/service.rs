//! What each control command does inside the engine.

use std::io::{self, Write};
use std::sync::mpsc::sync_channel;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde::Serialize;
use srp_registry::Host;
use srp_wire::NameBuf;

use super::hosts::{HostDetail, HostList, full_name};
use super::{Evicted, Reloaded, Request, Response};
use crate::Failure;
use crate::cli::Flags;
use crate::config::{self, Settings};
use crate::logging::LevelControl;
use crate::metrics::Monitor;
use crate::shard::{Event, Eviction};

const EVICTION_TIME_LIMIT: Duration = Duration::from_secs(20);

pub(crate) struct Service {
    pub monitor: Arc<Monitor>,
    /// Those of the start, which go on overriding the file.
    pub flags: Flags,
    /// Its lock also keeps two reloads apart.
    pub log_level: Mutex<LevelControl>,
}

impl Service {
    pub(super) fn answer(&self, request: &[u8], out: &mut impl Write) -> io::Result<()> {
        match serde_json::from_slice(request) {
            Ok(Request::Status) => respond(out, Ok(self.monitor.status())),
            Ok(Request::Latency) => respond(out, Ok(self.monitor.latencies())),
            Ok(Request::Hosts) => respond(out, Ok(HostList::of(&self.monitor.shared))),
            Ok(Request::Show { name }) => respond(
                out,
                self.find(&name)
                    .map(|(_, host)| HostDetail::of(&host, &self.monitor.shared)),
            ),
            Ok(Request::Evict { name }) => respond(out, self.evict(&name)),
            Ok(Request::Reload) => respond(
                out,
                self.reload()
                    .map(|needs_restart| Reloaded { needs_restart }),
            ),
            Err(error) => respond::<()>(
                out,
                Err(Failure::Run(format!(
                    "the running engine does not know this request: {error}"
                ))),
            ),
        }
    }

    /// Swaps in new settings, or keeps the old whole. Returns the changed keys that need a restart.
    pub(crate) fn reload(&self) -> Result<Vec<String>, Failure> {
        let log_level = self
            .log_level
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        let shared = &self.monitor.shared;
        let running = shared.settings.load_full();
        let loaded = config::load(&self.flags).and_then(|mut config| {
            let mut needs_restart = config.keep_restart_keys(&running.config);
            if shared.transfers.is_none() {
                needs_restart.extend(config.keep_transfers_off());
            }
            Ok((
                Settings::build(config, &self.monitor.endpoints, Some(&running))?,
                needs_restart,
            ))
        });
        let (settings, needs_restart) = loaded.inspect_err(|failure| {
            tracing::error!(error = ?failure.to_string(), "reload failed; the old settings stay");
        })?;
        log_level.set(settings.config.log.level);
        let changes_zone = settings.zone_digest != running.zone_digest;
        shared.settings.store(Arc::new(settings));
        if changes_zone && shared.storage.is_some() {
            shared.zone_changes.announce();
        } else if changes_zone && !shared.orders_changes() {
            shared.registry.advance_serial();
        }
        if let Some(transfers) = &shared.transfers {
            transfers.feed.wake();
        }
        if !needs_restart.is_empty() {
            tracing::warn!(
                "these keys keep their old values until a restart: {}",
                needs_restart.join(", ")
            );
        }
        tracing::info!("settings reloaded");
        Ok(needs_restart.into_iter().map(String::from).collect())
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
                    return Ok(Evicted { evicted });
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
