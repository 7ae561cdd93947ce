//! The changes that one reader has not taken yet, merged by host.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::{Mutex, MutexGuard, PoisonError};

use srp_registry::Change;
use tokio::sync::Notify;

use super::{HostChange, ZoneVersion};
use crate::base::record::{Folded, fold};

/// What the publisher and one reader share.
pub(super) struct Subscription {
    backlog: Mutex<Backlog>,
    pub published: Notify,
}

pub(super) struct Backlog {
    /// The latest version. `None` until the log has published one.
    pub version: Option<ZoneVersion>,
    pub has_news: bool,
    pub hosts: HashMap<Folded, HostChange>,
    pub position: Position,
    max_hosts: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Position {
    /// The reader must start from the registry, so no change is kept for it.
    Behind,
    /// The reader is reading the registry, and may see a host there in any of its states.
    Restarting,
    /// The reader knows each host as it was before the changes in the backlog.
    Following,
}

impl Subscription {
    pub(super) fn new(max_hosts: usize, position: Position) -> Self {
        let backlog = Backlog {
            version: None,
            has_news: false,
            hosts: HashMap::new(),
            position,
            max_hosts,
        };
        Self {
            backlog: Mutex::new(backlog),
            published: Notify::new(),
        }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Backlog {
    pub(super) fn add<'a>(
        &mut self,
        version: ZoneVersion,
        changes: impl Iterator<Item = &'a Change>,
    ) {
        self.version = Some(version);
        self.has_news = true;
        if self.position == Position::Behind {
            return;
        }
        changes.for_each(|change| self.merge(change));
        if self.hosts.len() > self.max_hosts {
            self.hosts = HashMap::new();
            self.position = Position::Behind;
        }
    }

    fn merge(&mut self, change: &Change) {
        let after = change.after.clone();
        match self.hosts.entry(fold(change.host_name())) {
            Entry::Occupied(mut entry) => {
                let was_seen = entry.get().before.is_some() || self.position != Position::Following;
                if after.is_some() || was_seen {
                    entry.get_mut().after = after;
                } else {
                    entry.remove();
                }
            }
            Entry::Vacant(entry) => {
                let before = change.before.clone();
                entry.insert(HostChange { before, after });
            }
        }
    }
}
