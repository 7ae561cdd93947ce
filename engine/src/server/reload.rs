//! Replaces the settings in force, after a reload or when the machine's addresses change.

use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::admin::Monitor;
use crate::admin::logging::LevelControl;
use crate::base::Failure;
use crate::config::{self, Flags};
use crate::log::Log;
use crate::publish::transfer::Primary;
use crate::settings::{LiveSettings, Settings};
use crate::transport::network::Listeners;

/// It is the only writer of the settings.
pub(super) struct Reloader {
    /// The flags of the start, which go on overriding the file.
    flags: Flags,
    /// Its lock also keeps two changes of the settings apart.
    log_level: Mutex<LevelControl>,
    settings: LiveSettings,
    listeners: Arc<Listeners>,
    log: Arc<dyn Log>,
    primary: Arc<Primary>,
}

impl Reloader {
    pub(super) fn new(flags: Flags, log_level: LevelControl, monitor: &Monitor) -> Self {
        Self {
            flags,
            log_level: Mutex::new(log_level),
            settings: monitor.settings.clone(),
            listeners: monitor.listeners.clone(),
            log: monitor.log.clone(),
            primary: monitor.primary.clone(),
        }
    }

    pub(super) fn config_file(&self) -> Option<&Path> {
        self.flags.config.as_deref()
    }

    /// Swaps in new settings, or keeps all of the old. Returns the changed keys that need a restart.
    pub(super) fn reload(&self) -> Result<Vec<String>, Failure> {
        let log_level = self.lock();
        // The settings are still worth reloading if the repair fails.
        if self.log.status().is_failing()
            && let Err(cause) = self.log.repair()
        {
            tracing::error!("the state could not be written again: {cause}");
        }
        let running = self.settings.load_full();
        let (settings, needs_restart) = self.read_again(&running).inspect_err(|failure| {
            tracing::error!(error = ?failure.to_string(), "reload failed; the old settings stay");
        })?;
        log_level.set(settings.config.log.level);
        for note in &settings.notes {
            if !running.notes.contains(note) {
                tracing::info!("{note}");
            }
        }
        self.swap(settings);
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
    pub(super) fn follow_addresses(&self) {
        let _no_reload = self.lock();
        let running = self.settings.load_full();
        if let Some(settings) = config::with_addresses(&running, &self.listeners.endpoints()) {
            tracing::info!(addresses = ?settings.server_addresses, "the engine's addresses have changed");
            self.swap(settings);
        }
    }

    fn read_again(&self, running: &Settings) -> Result<(Settings, Vec<&'static str>), Failure> {
        let mut config = config::load(&self.flags)?;
        let mut needs_restart = config::keep_restart_keys(&mut config, &running.config);
        if !self.primary.is_enabled() {
            needs_restart.extend(config::keep_transfers_off(&mut config));
        }
        let settings = config::build_settings(config, &self.listeners.endpoints(), Some(running))?;
        Ok((settings, needs_restart))
    }

    fn swap(&self, settings: Settings) {
        let changes_zone = settings.zone_digest != self.settings.load().zone_digest;
        self.settings.store(Arc::new(settings));
        if changes_zone {
            self.log.zone_changed();
        }
        self.primary.settings_changed();
    }

    fn lock(&self) -> MutexGuard<'_, LevelControl> {
        self.log_level
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}
