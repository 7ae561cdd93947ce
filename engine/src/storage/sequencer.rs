//! Stands in for the committer in an ephemeral engine that serves transfers.
//!
//! Nothing remembers its serial, and the next run starts from the date again. So the serial moves
//! at most once a second and never passes the clock, or a secondary would see it go back.

use std::sync::Arc;
use std::time::Duration;

use crossbeam::channel::{Receiver, RecvTimeoutError};
use srp_registry::{Change, Millis};

use super::Submission;
use crate::context::Shared;
use crate::shard::Event;

pub(crate) struct Sequencer {
    shared: Arc<Shared>,
    /// Those of the present second, which have no serial yet.
    held: Vec<Change>,
    zone_digest: u64,
}

impl Sequencer {
    /// Waits for the next second, because the last run may have used this one's serial.
    pub(crate) fn start(shared: Arc<Shared>) -> Self {
        std::thread::sleep(until_next_second(shared.clock.read().engine));
        let mut sequencer = Self {
            shared,
            held: Vec::new(),
            zone_digest: 0,
        };
        sequencer.publish(sequencer.second());
        sequencer
    }

    /// Passes changes on until every shard has gone.
    pub(crate) fn run(mut self, submissions: &Receiver<Submission>) {
        loop {
            match submissions.recv_timeout(until_next_second(self.shared.clock.read().engine)) {
                Ok(Submission { shard, changes, .. }) => {
                    let changes = changes.into_iter();
                    self.held
                        .extend(changes.filter(|change| change.changes_records));
                    self.shared.inboxes[shard].post(Event::Stored(true));
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            let has_news = !self.held.is_empty()
                || self.zone_digest != self.shared.settings.load().zone_digest;
            let second = self.second();
            if has_news && second != self.shared.registry.serial() {
                self.publish(second);
            }
        }
    }

    /// With no stored state the engine's clock starts at the date, and it never steps.
    fn second(&self) -> u32 {
        (self.shared.clock.read().engine / 1000) as u32
    }

    fn publish(&mut self, serial: u32) {
        let (settings, held) = (
            self.shared.settings.load_full(),
            std::mem::take(&mut self.held),
        );
        if let Some(transfers) = &self.shared.transfers {
            transfers.feed.push(serial, &settings, held.iter());
        }
        self.zone_digest = settings.zone_digest;
        self.shared.registry.set_serial(serial);
    }
}

fn until_next_second(now: Millis) -> Duration {
    Duration::from_millis(1000 - now % 1000)
}
