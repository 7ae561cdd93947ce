//! What a thread knows during one turn of its loop.

use srp_registry::Now;

use super::Settings;
use crate::base::{Recorder, Topic};

/// One set of settings and one time, so that a message is judged by one policy from start to end.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub settings: &'a Settings,
    pub now: Now,
    /// This thread's counters.
    pub recorder: &'a Recorder,
}

impl Context<'_> {
    /// `None` if a line on this topic must be suppressed. Else the number of lines that were.
    pub(crate) fn may_log(&self, topic: Topic) -> Option<u64> {
        let lines_per_second = self.settings.config.log.lines_per_second;
        let throttles = &self.recorder.shared.throttles;
        throttles.admit(topic, lines_per_second, self.now.engine)
    }
}
