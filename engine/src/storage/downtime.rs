//! Follows the wall clock while the engine runs, and takes back downtime that a step disproves.

use std::sync::atomic::Ordering::Relaxed;

use srp_registry::{Run, Timeline};

use crate::clock::{ClockLog, Reading, is_large_jump, signed_span};
use crate::context::Shared;
use crate::shard::Event;

/// The runs as the shards know them.
pub(super) struct Downtime(Vec<Run>);

impl Downtime {
    pub(super) fn new(log: &ClockLog, shared: &Shared) -> Self {
        let downtime = Self(log.runs());
        downtime.report(shared);
        downtime
    }

    /// Notes a step of the wall clock in `log`, and returns whether there was one.
    ///
    /// A step never adds downtime, so it ends no lease.
    pub(super) fn follow(&mut self, log: &mut ClockLog, now: Reading, shared: &Shared) -> bool {
        let Some(step) = log.note_step(now) else {
            return false;
        };
        let mut is_revised = false;
        for revised in log.runs() {
            if let Ok(index) = self.0.binary_search_by_key(&revised.began, |run| run.began) {
                let believed = &mut self.0[index].downtime;
                is_revised |= revised.downtime < *believed;
                *believed = revised.downtime.min(*believed);
            }
        }
        if is_revised {
            let grace = shared.settings.load().config.leases.grace.millis();
            for inbox in &shared.inboxes {
                inbox.post(Event::Timeline(Box::new(Timeline::new(&self.0, grace))));
            }
            self.report(shared);
            tracing::info!(step = %signed_span(step), "the wall clock stepped, and fits an earlier reading; what its jump had hidden is listed again");
        } else if is_large_jump(step) {
            tracing::warn!(step = %signed_span(step), "the wall clock stepped; no lease changes");
        }
        true
    }

    fn report(&self, shared: &Shared) {
        if let (Some(health), Some(present)) = (&shared.storage, self.0.last()) {
            health.downtime_millis.store(present.downtime, Relaxed);
        }
    }
}
