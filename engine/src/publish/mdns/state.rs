//! What the mDNS threads change, and the operator's commands read.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use srp_mdns::{Conflict, Output, Proxy};
use srp_registry::{Millis, Now, Registry};
use tokio::sync::Notify;

use super::sockets::Sockets;
use super::status::{ConflictStatus, InterfaceStatus};
use crate::base::clock::Clock;
use crate::base::{NetworkLink, Recorder, Topic};
use crate::settings::{Context, LiveSettings, Settings};

pub(super) struct Shared {
    pub registry: Arc<Registry>,
    pub settings: LiveSettings,
    pub clock: Clock,
    /// Wakes the thread that has the timers and the waiting requests.
    pub driver: Notify,
    recorder: Arc<Recorder>,
    state: Mutex<State>,
}

pub(super) struct State {
    pub proxy: Proxy,
    pub output: Output,
    pub sockets: Sockets,
    /// When the driver will next poll the proxy, if nothing wakes it.
    pub poll_at: Option<Millis>,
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
        recorder: Arc<Recorder>,
        seed: u64,
    ) -> Self {
        let state = State {
            proxy: Proxy::new(seed),
            output: Output::default(),
            sockets: Sockets::default(),
            poll_at: None,
            links: Vec::new(),
            interfaces: Vec::new(),
            send_failures: 0,
            feed_overflows: 0,
        };
        Self {
            registry,
            settings,
            clock,
            driver: Notify::new(),
            recorder,
            state: Mutex::new(state),
        }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn engine_context<'a>(&'a self, settings: &'a Settings, now: Now) -> Context<'a> {
        Context {
            settings,
            now,
            recorder: &self.recorder,
        }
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
    /// Sends the packets that the proxy has asked for.
    pub(super) fn send_datagrams(&mut self, clock: Clock, cx: &Context<'_>) {
        if self.output.datagrams.is_empty() {
            return;
        }
        for datagram in self.output.datagrams.drain(..) {
            if let Err(error) = self.sockets.send(&datagram) {
                self.send_failures += 1;
                if let Some(suppressed) = cx.may_log(Topic::SendFailure) {
                    tracing::warn!(to = %datagram.to, suppressed, "an mDNS packet was not sent: {error}");
                }
            }
        }
        self.proxy.note_sent(cx.now.engine, clock.lease_time());
    }

    /// Whether the proxy has results to hand out, or work that is due before the driver's timer.
    pub(super) fn needs_driver(&self) -> bool {
        let Output {
            verdicts,
            findings,
            conflicts,
            ..
        } = &self.output;
        let is_sooner = |due| self.poll_at.is_none_or(|planned| due < planned);
        !(verdicts.is_empty() && findings.is_empty() && conflicts.is_empty())
            || self.proxy.next_due().is_some_and(is_sooner)
    }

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
