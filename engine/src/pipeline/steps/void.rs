//! What a shard does with transactions that a shared log has not applied.

use std::time::Duration;

use srp_registry::Refusal;

use super::Pipeline;
use crate::base::Count;
use crate::pipeline::admission::readmit;
use crate::pipeline::outcome::{Waiter, refuse_update};
use crate::pipeline::signatures::Verified;
use crate::pipeline::{EvictionOutcome, Request, shed};
use crate::ring::Outbox;
use crate::settings::Context;

/// An update that is still void this long after it came is shed. Its device has sent it again by then.
const MAX_AGE: Duration = Duration::from_secs(10);

impl Pipeline {
    /// Stages the oldest pending updates again, against the state that made them void.
    pub(super) fn restage(&mut self, count: usize, cx: &Context<'_>, outbox: &mut Outbox) {
        for _ in 0..count {
            let Some((request, verified)) = self.withdraw(cx).map(|kept| *kept) else {
                continue;
            };
            let is_settled = request.reply.received.elapsed() < MAX_AGE && {
                let admission = readmit(&request, &self.registry, cx);
                self.try_stage(&request, &admission, None, verified, cx, outbox)
                    || self.deferred.push(&request, verified, cx.now.engine)
            };
            if !is_settled {
                shed(&request, Count::DroppedBusy, cx, outbox);
            }
        }
        self.deferred.retry_at_once();
    }

    /// Refuses the oldest pending updates, for which the registry had no room.
    pub(super) fn refuse_full(&mut self, count: usize, cx: &Context<'_>, outbox: &mut Outbox) {
        for _ in 0..count {
            if let Some((request, _)) = self.withdraw(cx).as_deref() {
                let (registry, samples) = (&self.registry, &mut self.samples);
                refuse_update(
                    request,
                    Refusal::RegistryFull,
                    registry,
                    samples,
                    cx,
                    outbox,
                );
            }
        }
        self.deferred.retry_at_once();
    }

    /// Drops the oldest pending transaction, and returns the request that it came from.
    fn withdraw(&mut self, cx: &Context<'_>) -> Option<Box<(Request, Verified)>> {
        let (transaction, waiter) = self.pending.pop(cx.now.engine)?;
        self.owner.abort(transaction, cx.now);
        match waiter {
            Waiter::Device { kept, .. } => kept,
            Waiter::Operator(done) => {
                let _ = done.try_send(EvictionOutcome::TryAgain);
                None
            }
            Waiter::Expiry => None,
        }
    }
}
