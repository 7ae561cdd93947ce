//! Follows the wall clock while the engine runs, and takes back downtime that a step disproves.

use std::sync::atomic::Ordering::Relaxed;

use srp_registry::Timeline;

use crate::clock::{ClockLog, Reading, is_large_jump, signed_span};
use crate::context::Shared;
use crate::shard::Event;

/// Notes a step of the wall clock in `log`, and returns whether there was one.
pub(super) fn follow(log: &mut ClockLog, now: Reading, shared: &Shared) -> bool {
    let Some(finding) = log.note_step(now) else {
        return false;
    };
    let step = signed_span(finding.jump);
    if finding.is_revision {
        let grace = shared.settings.load().config.leases.grace.millis();
        let timeline = Box::new(Timeline::new(&log.runs(), grace));
        for inbox in &shared.inboxes {
            inbox.post(Event::Timeline(timeline.clone()));
        }
        report(log, shared);
        tracing::info!(%step, "the wall clock stepped, and fits an earlier reading; what its jump had hidden is listed again");
    } else if is_large_jump(finding.jump) {
        tracing::warn!(%step, "the wall clock stepped; no lease changes");
    }
    true
}

/// Shows the downtime before the present run in `status` and the metrics.
pub(super) fn report(log: &ClockLog, shared: &Shared) {
    if let (Some(health), Some(present)) = (&shared.storage, log.runs().last()) {
        health.downtime_millis.store(present.downtime, Relaxed);
    }
}
