//! The feed's end for a reader that keeps no copy of the zone, and so never has to start again.

use std::sync::Arc;

use super::HostChange;
use super::backlog::{Position, Subscription};

/// Dropping it ends the subscription.
pub(crate) struct ChangeReader(pub(super) Arc<Subscription>);

impl ChangeReader {
    /// Completes when the log has published. It may complete for changes that were taken already.
    pub(crate) async fn published(&self) {
        self.0.published.notified().await;
    }

    /// The hosts that have changed since the last call, each once. `None` if there were too many
    /// to keep. A shard may commit a change a moment after it has been published.
    pub(crate) fn take(&mut self) -> Option<impl Iterator<Item = HostChange> + use<>> {
        let mut backlog = self.0.lock();
        let position = std::mem::replace(&mut backlog.position, Position::Following);
        let hosts = std::mem::take(&mut backlog.hosts);
        (position == Position::Following).then(|| hosts.into_values())
    }
}
