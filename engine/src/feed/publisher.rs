//! The log's end of the feed.

use std::sync::{Arc, Weak};

use srp_registry::{Change, Registry};

use super::backlog::{Position, Subscription};
use super::in_transit::Tracker;
use super::{ChangeReader, InTransit, Reader, ZoneVersion};

/// Readers subscribe first. Then the log takes the feed, and is its only publisher.
pub(crate) struct Feed {
    registry: Arc<Registry>,
    subscriptions: Vec<Weak<Subscription>>,
    in_transit: Arc<Tracker>,
}

impl Feed {
    pub(crate) fn new(registry: Arc<Registry>) -> Self {
        Self {
            registry,
            subscriptions: Vec::new(),
            in_transit: Arc::default(),
        }
    }

    /// Adds a reader. If more than `max_hosts` changed hosts wait for it, it must start again.
    pub(crate) fn subscribe(&mut self, max_hosts: usize) -> Reader {
        let subscription = self.add(Subscription::new(max_hosts, Position::Behind));
        Reader::new(subscription, self.registry.clone(), self.in_transit.clone())
    }

    /// Adds a reader that keeps no copy of the zone. Past `max_hosts` waiting hosts, it misses them.
    pub(crate) fn subscribe_to_changes(&mut self, max_hosts: usize) -> ChangeReader {
        ChangeReader(self.add(Subscription::new(max_hosts, Position::Following)))
    }

    fn add(&mut self, subscription: Subscription) -> Arc<Subscription> {
        let subscription = Arc::new(subscription);
        self.subscriptions.push(Arc::downgrade(&subscription));
        subscription
    }

    pub(crate) fn has_readers(&self) -> bool {
        self.subscriptions.iter().any(|one| one.strong_count() > 0)
    }

    /// The log calls this before it publishes changes or tells a shard that they are stored. It keeps
    /// the result until it has published them, and so does the shard until it has committed them.
    pub(crate) fn begin_transit(&self) -> Option<InTransit> {
        self.has_readers().then(|| self.in_transit.begin())
    }

    /// Takes whole transactions, in order, that lead to `version`.
    ///
    /// A reader holds its lock only to swap its backlog for an empty one, so this never waits long.
    pub(crate) fn publish<'a>(
        &self,
        version: &ZoneVersion,
        changes: impl Iterator<Item = &'a Change> + Clone,
    ) {
        for subscription in self.subscriptions.iter().filter_map(Weak::upgrade) {
            let changes = changes.clone().filter(|change| change.changes_records);
            subscription.lock().add(version.clone(), changes);
            subscription.published.notify_one();
        }
    }
}
