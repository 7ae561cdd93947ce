//! What the threads share, and what one of them sees during one turn of its loop.

use std::net::SocketAddr;
use std::sync::Arc;

use arc_swap::ArcSwap;
use srp_registry::{Now, Refusal, Registry};
use srp_wire::Message;

use crate::clock::Clock;
use crate::config::Settings;
use crate::guard::{AnswerLimiter, Reputations};
use crate::logging::Throttles;
use crate::metrics::Recorder;
use crate::network::FullTables;
use crate::shard::Inbox;
use crate::storage::{Errands, Health};
use crate::transfer::Transfers;

pub(crate) struct Shared {
    pub registry: Arc<Registry>,
    pub settings: ArcSwap<Settings>,
    pub clock: Clock,
    /// One for each shard.
    pub inboxes: Vec<Inbox>,
    pub reputations: Reputations,
    pub large_answers: AnswerLimiter,
    pub full_tables: FullTables,
    pub log: Throttles,
    /// `None` when ephemeral.
    pub storage: Option<Health>,
    /// `None` if the engine started with transfers off.
    pub transfers: Option<Transfers>,
    pub errands: Errands,
}

impl Shared {
    pub(crate) fn new(
        registry: Arc<Registry>,
        settings: Settings,
        clock: Clock,
        shards: usize,
        durable: bool,
    ) -> std::io::Result<Self> {
        Ok(Self {
            registry,
            transfers: settings.config.transfer.is_on().then(Transfers::default),
            errands: Errands::default(),
            inboxes: (0..shards)
                .map(|_| Inbox::new())
                .collect::<Result<_, _>>()?,
            settings: ArcSwap::from_pointee(settings),
            clock,
            reputations: Reputations::default(),
            large_answers: AnswerLimiter::default(),
            full_tables: FullTables::default(),
            log: Throttles::default(),
            storage: durable.then(Health::default),
        })
    }

    /// The shard that owns every host of a key.
    pub(crate) fn owner_of(&self, route: u64) -> usize {
        shard_of(route, self.inboxes.len())
    }

    /// Whether one thread orders all changes and gives them their serials. Else each shard does.
    pub(crate) fn orders_changes(&self) -> bool {
        self.storage.is_some() || self.transfers.is_some()
    }

    pub(crate) fn storage_is_failing(&self) -> bool {
        self.storage.as_ref().is_some_and(Health::is_failing)
    }
}

pub(crate) fn shard_of(route: u64, shards: usize) -> usize {
    ((u128::from(route) * shards as u128) >> 64) as usize
}

/// One set of settings and one time, so that a message is judged by one policy from start to end.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub shared: &'a Shared,
    pub settings: &'a Settings,
    pub recorder: &'a Recorder,
    pub now: Now,
}

impl Context<'_> {
    /// Counts and logs a failed request.
    pub(crate) fn note_refusal(
        &self,
        refusal: Refusal,
        is_update: bool,
        source: SocketAddr,
        message: Option<&Message<'_>>,
    ) {
        self.recorder.count_refusal(refusal, is_update);
        self.log_refusal(refusal, is_update, source, || {
            message.map(crate::logging::Device::in_message)
        });
    }
}
