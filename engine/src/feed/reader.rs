//! A reader's end of the feed.

use std::collections::HashMap;
use std::sync::Arc;

use srp_registry::{Host, Registry};

use super::News;
use super::backlog::{Position, Subscription};
use super::in_transit::Tracker;
use crate::base::record::{Folded, fold};

/// Dropping it ends the subscription.
pub(crate) struct Reader {
    subscription: Arc<Subscription>,
    registry: Arc<Registry>,
    in_transit: Arc<Tracker>,
}

impl Reader {
    pub(super) fn new(
        subscription: Arc<Subscription>,
        registry: Arc<Registry>,
        in_transit: Arc<Tracker>,
    ) -> Self {
        Self {
            subscription,
            registry,
            in_transit,
        }
    }

    /// Completes when the log has published. It may complete for news that was taken already.
    pub(crate) async fn published(&self) {
        self.subscription.published.notified().await;
    }

    /// Everything that was published since the last call. The first news is always a restart.
    ///
    /// A restart reads the whole registry and waits for the shards, so no shard may call this.
    pub(crate) fn take(&mut self) -> Option<News> {
        let mut backlog = self.subscription.lock();
        let version = backlog.version.clone().filter(|_| backlog.has_news)?;
        if backlog.position == Position::Following {
            backlog.has_news = false;
            let hosts = std::mem::take(&mut backlog.hosts);
            return Some(News::Changes { version, hosts });
        }
        backlog.position = Position::Restarting;
        drop(backlog);
        self.restart()
    }

    /// `None` if the reader has fallen behind again meanwhile. Its next call tries again.
    fn restart(&self) -> Option<News> {
        // What was published before the restart is not in the backlog, so it must be in the registry.
        self.in_transit.wait_for_present();
        let by_name = |host: Host| (fold(host.view().name), host);
        let hosts = self.registry.hosts().into_iter().map(by_name);
        let mut hosts: HashMap<Folded, Host> = hosts.collect();
        // The shards went on meanwhile. Whatever of their work was seen must be in the backlog.
        self.in_transit.wait_for_present();

        let mut backlog = self.subscription.lock();
        if backlog.position == Position::Behind {
            return None;
        }
        backlog.position = Position::Following;
        backlog.has_news = false;
        let version = backlog.version.clone()?;
        let changes = std::mem::take(&mut backlog.hosts);
        drop(backlog);
        for (name, change) in changes {
            match change.after {
                Some(host) => hosts.insert(name, host),
                None => hosts.remove(&name),
            };
        }
        Some(News::Restart { version, hosts })
    }
}
