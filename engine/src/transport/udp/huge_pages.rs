//! When the process may take new huge pages.
//!
//! They make a large registry about a tenth faster, but the first touch of one stalls its thread:
//! for milliseconds where the kernel must compact memory, or a hypervisor supply it. So they are
//! taken only while throughput matters more than latency: at start-up, and in a storm.

use std::sync::{Arc, Mutex, PoisonError};

use nix::sys::prctl::{get_thp_disable, set_thp_disable};
use srp_registry::Millis;

/// A shard that has been behind for this long is not just catching up after a pause.
const STORM_MILLIS: Millis = 20;

/// Each shard has a clone. Huge pages are allowed while any of them is in a storm.
#[derive(Clone)]
pub(crate) struct HugePages {
    /// How many shards are in a storm; `None` if the operator has turned huge pages off.
    storms: Option<Arc<Mutex<usize>>>,
    behind_since: Option<Millis>,
    is_in_storm: bool,
}

impl HugePages {
    /// Call this at the end of the start-up. It turns huge pages off until a storm.
    pub(crate) fn for_storms_only() -> Self {
        let is_ours = get_thp_disable() == Ok(false) && set_thp_disable(true).is_ok();
        Self {
            storms: is_ours.then(Arc::default),
            behind_since: None,
            is_in_storm: false,
        }
    }

    /// Call after each batch, with whether updates are still waiting.
    pub(super) fn note(&mut self, is_behind: bool, now: Millis) {
        self.behind_since = is_behind.then(|| self.behind_since.unwrap_or(now));
        let is_in_storm = self
            .behind_since
            .is_some_and(|since| now.saturating_sub(since) >= STORM_MILLIS);
        if std::mem::replace(&mut self.is_in_storm, is_in_storm) != is_in_storm
            && let Some(storms) = &self.storms
        {
            let mut storms = storms.lock().unwrap_or_else(PoisonError::into_inner);
            *storms = if is_in_storm {
                *storms + 1
            } else {
                *storms - 1
            };
            // A failure costs only speed.
            let _ = set_thp_disable(*storms == 0);
        }
    }
}

#[test]
fn huge_pages_are_allowed_only_while_a_shard_stays_behind() {
    let are_allowed = || get_thp_disable() == Ok(false);
    if !are_allowed() {
        return srp_testkit::say_skipped("huge pages are turned off for this process");
    }
    let mut first = HugePages::for_storms_only();
    let mut second = first.clone();
    for (is_behind, now) in [(true, 0), (true, 19), (false, 20), (true, 21), (true, 40)] {
        first.note(is_behind, now);
        assert!(!are_allowed(), "at {now} ms");
    }
    first.note(true, 41);
    assert!(are_allowed());
    second.note(true, 41);
    second.note(true, 61);
    first.note(false, 62);
    assert!(are_allowed());
    second.note(false, 63);
    assert!(!are_allowed());

    let mut turned_off = HugePages::for_storms_only();
    turned_off.note(true, 0);
    turned_off.note(true, 1000);
    assert!(!are_allowed());
}
