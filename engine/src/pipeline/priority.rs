//! Decides which updates go first under overload, by the signatures that their sources and keys have sent.

use std::net::IpAddr;
use std::sync::Arc;

use srp_registry::{Host, Millis, Registry};

use super::Request;
use super::guard::{Reputation, Reputations};
use super::signatures::{UNCHECKED, Verdict};
use crate::settings::Context;

pub(super) struct Priorities {
    reputations: Arc<Reputations>,
    registry: Arc<Registry>,
}

impl Priorities {
    pub(super) fn new(reputations: Arc<Reputations>, registry: Arc<Registry>) -> Self {
        Self {
            reputations,
            registry,
        }
    }

    /// An update has the reputation of its source, unless its key has a better one. Many devices
    /// may share one address.
    pub(super) fn of(&self, request: &Request, cx: &Context<'_>) -> Reputation {
        let source = request.reply.source().ip();
        let now = cx.now.engine;
        let reputation = self.reputations.of_source(source, now);
        let is_registered = || {
            let holder = self.holder(request, cx);
            holder.is_some_and(|host| host.view().key.route() == request.route)
        };
        if reputation != Reputation::Good
            && (self.reputations).is_key_good(source, request.route, now, is_registered)
        {
            return Reputation::Good;
        }
        reputation
    }

    pub(super) fn warm(&self, sources: impl Iterator<Item = IpAddr>) {
        self.reputations.warm(sources);
    }

    /// Updates the reputations with the verdicts on a batch.
    pub(super) fn note(&self, batch: &[Request], mut verdicts: &[Verdict], now: Millis) {
        debug_assert_eq!(batch.len(), verdicts.len());
        self.warm(batch.iter().map(|request| request.reply.source().ip()));
        for run in batch.chunk_by(|a, b| a.reply.source().ip() == b.reply.source().ip()) {
            let source = run[0].reply.source().ip();
            let of_run = verdicts.split_off(..run.len()).unwrap_or_default();
            let checked = (run.iter().zip(of_run))
                .filter(|(_, verdict)| **verdict != UNCHECKED)
                .map(|(request, verdict)| (request.route, verdict.is_ok()));
            let good = checked.clone().filter(|&(_, is_good)| is_good).count();
            let bad = checked.clone().count() - good;
            if self.reputations.note(source, good, bad, now) <= 0 {
                for (route, is_good) in checked {
                    self.reputations.note_key(source, route, is_good, now);
                }
            }
        }
    }

    /// The host that holds the owner name of the update's first KEY, or else the signer's name.
    fn holder(&self, request: &Request, cx: &Context<'_>) -> Option<Host> {
        let message = request.message();
        let owner = message.first_key().map(|key| key.owner);
        let name = owner.or_else(|| Some(message.sig0()?.signer()))?.unpack();
        let (name, _) = cx.settings.rules.zone.locate(name.as_name())?;
        self.registry.holder(name)
    }
}
