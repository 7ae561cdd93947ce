//! What waits for the mirror's thread: durable changes, and transfers to be planned.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use srp_registry::{Change, Host};
use tokio::sync::{Notify, oneshot};

use super::mirror::Plan;
use super::record::{Folded, fold};
use crate::config::Settings;

/// Whole commits, merged. It has at most one entry for each host, however late the mirror is.
pub(super) struct Batch {
    pub serial: u32,
    /// Those that the serial was stored with.
    pub settings: Arc<Settings>,
    pub hosts: HashMap<Folded, Latest>,
    /// A serial that a secondary may have other records for, so that no IXFR may start from it.
    pub distrusted: Option<u32>,
}

/// A host's newest state.
pub(super) struct Latest {
    pub host: Option<Host>,
    /// The mirror has never seen it, so it can go without a trace.
    is_new: bool,
}

/// A transfer that waits for its plan. Each holds one of the places for running transfers.
pub(super) struct Order {
    /// The secondary's serial, for IXFR.
    pub since: Option<u32>,
    pub reply: oneshot::Sender<Plan>,
}

#[derive(Default)]
pub(crate) struct Feed {
    waiting: Mutex<(Option<Batch>, Vec<Order>)>,
    distrusted: OnceLock<u32>,
    pub(super) changed: Notify,
    pub(super) ordered: Notify,
}

impl Feed {
    /// Takes whole transactions, in order, that lead to `serial`. It never waits for the mirror.
    pub(crate) fn push<'a>(
        &self,
        serial: u32,
        settings: &Arc<Settings>,
        changes: impl Iterator<Item = &'a Change>,
    ) {
        let mut waiting = self.lock();
        let mut hosts = waiting.0.take().map(|old| old.hosts).unwrap_or_default();
        for change in changes {
            let host = change.after.clone();
            match hosts.entry(fold(change.host_name())) {
                Entry::Occupied(entry) if host.is_none() && entry.get().is_new => {
                    entry.remove();
                }
                Entry::Occupied(mut entry) => entry.get_mut().host = host,
                Entry::Vacant(place) => {
                    let is_new = change.before.is_none();
                    place.insert(Latest { host, is_new });
                }
            }
        }
        waiting.0 = Some(Batch {
            serial,
            settings: settings.clone(),
            hosts,
            distrusted: self.distrusted.get().copied(),
        });
        drop(waiting);
        self.changed.notify_one();
    }

    /// Says that the zone at this serial, the first of the run, is not the one that the last run had at it.
    pub(crate) fn distrust(&self, serial: u32) {
        let _ = self.distrusted.set(serial);
    }

    /// Has the mirror's thread look at the settings, which may name other secondaries.
    pub(crate) fn wake(&self) {
        self.changed.notify_one();
    }

    pub(super) fn order(&self, since: Option<u32>) -> oneshot::Receiver<Plan> {
        let (reply, plan) = oneshot::channel();
        self.lock().1.push(Order { since, reply });
        self.ordered.notify_one();
        plan
    }

    /// Both at once, so that a transfer has every change that was stored before it was asked for.
    pub(super) fn take(&self) -> (Option<Batch>, Vec<Order>) {
        std::mem::take(&mut self.lock())
    }

    fn lock(&self) -> MutexGuard<'_, (Option<Batch>, Vec<Order>)> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
