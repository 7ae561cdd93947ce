//! Whether the log's commits succeed, and in time.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

/// A log that has not finished a commit in this time counts as failing.
pub(crate) const MAX_COMMIT_TIME: Duration = Duration::from_secs(10);

/// The log's thread writes it, and any thread may read it.
#[derive(Default)]
pub(crate) struct Health(Mutex<Condition>);

#[derive(Default)]
struct Condition {
    /// Why the last commit failed.
    error: Option<String>,
    /// When the commit that is under way began.
    writing_since: Option<Instant>,
}

impl Health {
    pub(crate) fn is_failing(&self) -> bool {
        let condition = self.condition();
        condition.error.is_some() || condition.is_stalled()
    }

    /// Why the last commit failed, if it did.
    pub(super) fn error(&self) -> Option<String> {
        self.condition().error.clone()
    }

    /// Whether the disk neither finishes nor fails the commit that is under way.
    pub(super) fn is_stalled(&self) -> bool {
        self.condition().is_stalled()
    }

    pub(super) fn note_writing(&self, since: Instant) {
        self.condition().writing_since = Some(since);
    }

    /// Notes how a commit ended, and returns whether the one before ended the other way.
    pub(super) fn note_outcome(&self, error: Option<String>) -> bool {
        let mut condition = self.condition();
        let has_changed = condition.error.is_some() != error.is_some();
        *condition = Condition {
            error,
            writing_since: None,
        };
        has_changed
    }

    fn condition(&self) -> MutexGuard<'_, Condition> {
        let condition = self.0.lock();
        condition.unwrap_or_else(PoisonError::into_inner)
    }
}

impl Condition {
    fn is_stalled(&self) -> bool {
        self.writing_since
            .is_some_and(|since| since.elapsed() >= MAX_COMMIT_TIME)
    }
}

#[test]
fn a_commit_that_never_ends_is_a_failure_until_it_does() {
    let health = Health::default();
    health.note_writing(Instant::now() - MAX_COMMIT_TIME);
    assert!(health.is_failing() && health.is_stalled());
    health.note_outcome(None);
    assert!(!health.is_failing());
}
