//! Where a receiving thread takes each message.

use std::sync::Arc;

use crate::base::Recorder;
use crate::base::clock::Clock;
use crate::pipeline::{Inboxes, Intake};
use crate::publish::transfer::Primary;
use crate::settings::{Context, LiveSettings, Settings};

/// Each shard and each stream worker has its own, and uses all of it for every message.
pub(crate) struct Frontend {
    /// Every message goes here first.
    pub intake: Intake,
    /// Updates go on to their owners through these.
    pub inboxes: Inboxes,
    /// The queries of secondaries go on to this.
    pub primary: Arc<Primary>,
    pub settings: LiveSettings,
    pub clock: Clock,
    pub recorder: Arc<Recorder>,
}

impl Frontend {
    /// The context of this moment. The caller holds `settings`, which it has loaded from [`Self::settings`].
    pub(super) fn context<'a>(&'a self, settings: &'a Settings) -> Context<'a> {
        Context {
            settings,
            now: self.clock.now(),
            recorder: &self.recorder,
        }
    }
}
