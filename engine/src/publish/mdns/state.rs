//! What the mDNS thread changes, and the operator's commands read.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use srp_mdns::{Conflict, Output, Proxy};
use srp_registry::{Millis, Registry};

use super::status::{ConflictStatus, InterfaceStatus};
use crate::base::NetworkLink;
use crate::base::clock::Clock;
use crate::settings::{LiveSettings, Settings};

pub(super) struct Shared {
    pub registry: Arc<Registry>,
    pub settings: LiveSettings,
    pub clock: Clock,
    state: Mutex<State>,
}

pub(super) struct State {
    pub proxy: Proxy,
    pub output: Output,
    pub links: Vec<NetworkLink>,
    pub interfaces: Vec<InterfaceStatus>,
    pub send_failures: u64,
    /// How often more hosts have changed than the feed keeps for this reader.
    pub feed_overflows: u64,
}

impl Shared {
    pub(super) fn new(
        registry: Arc<Registry>,
        settings: LiveSettings,
        clock: Clock,
        seed: u64,
    ) -> Self {
        let state = State {
            proxy: Proxy::new(seed),
            output: Output::default(),
            links: Vec::new(),
            interfaces: Vec::new(),
            send_failures: 0,
            feed_overflows: 0,
        };
        Self {
            registry,
            settings,
            clock,
            state: Mutex::new(state),
        }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn context<'a>(
        &'a self,
        settings: &'a Settings,
        now: Millis,
    ) -> srp_mdns::Context<'a> {
        let mdns = &settings.config.mdns;
        srp_mdns::Context {
            registry: &self.registry,
            rules: &settings.rules,
            settings: srp_mdns::Settings {
                packets_per_second: mdns.packets_per_second,
                records_per_ttl: mdns.records_per_ttl,
                tsr_option: mdns.tsr_option,
            },
            now,
        }
    }
}

impl State {
    pub(super) fn describe(&self, conflict: &Conflict) -> ConflictStatus {
        let link = self
            .links
            .iter()
            .find(|link| link.index == conflict.interface);
        ConflictStatus {
            name: format!("{}.local.", conflict.name.as_name()),
            rival: conflict.rival,
            interface: link
                .map_or_else(|| conflict.interface.to_string(), |link| link.name.clone()),
        }
    }
}
