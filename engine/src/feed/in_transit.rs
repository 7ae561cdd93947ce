//! Tracks changes that have reached only one of the feed and the registry.
//!
//! The log publishes a change, and the shard that staged it commits it to the registry. Either may
//! come first. A reader that starts from the registry must wait for both, or it could miss a change.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

/// A shard commits within one turn of its loop, so the wait is short.
const POLL_INTERVAL: Duration = Duration::from_millis(1);

/// Some changes are in transit for as long as a clone of this exists.
#[derive(Clone)]
pub(crate) struct InTransit {
    _alive: Arc<()>,
}

#[derive(Default)]
pub(super) struct Tracker(Mutex<Vec<Weak<()>>>);

impl Tracker {
    pub(super) fn begin(&self) -> InTransit {
        let alive = Arc::new(());
        let mut all = self.lock();
        all.retain(|other| other.strong_count() > 0);
        all.push(Arc::downgrade(&alive));
        InTransit { _alive: alive }
    }

    /// Blocks until the changes that are in transit now have arrived. Later ones do not prolong it.
    pub(super) fn wait_for_present(&self) {
        let present = self.lock().clone();
        while present.iter().any(|one| one.strong_count() > 0) {
            std::thread::sleep(POLL_INTERVAL);
        }
        // Reading a count orders nothing by itself. This pairs with the release in each drop.
        std::sync::atomic::fence(std::sync::atomic::Ordering::Acquire);
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Weak<()>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
