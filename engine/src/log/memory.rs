//! The log of an ephemeral engine. It stores nothing, so nothing can fail.
//!
//! With no reader on the feed, each shard commits at once and moves the serial itself. With readers,
//! one thread puts the changes in order. Nothing remembers the serial, and the next run starts from
//! the date again. So that thread moves the serial at most once a second and never past the clock,
//! or a secondary would see it go back after a restart.

use std::sync::Arc;
use std::time::Duration;

use crossbeam::channel::RecvTimeoutError;
use srp_registry::{Change, Millis, Registry, Transaction};
use srp_store::Snapshot;

use super::queue::Queue;
use super::{Appended, Log, LogStatus, Parts, Report, Started, Writer};
use crate::base::clock::Clock;
use crate::feed::{Feed, InTransit, ZoneVersion};
use crate::ring::allocator;
use crate::settings::LiveSettings;

struct MemoryLog {
    registry: Arc<Registry>,
    /// Whether a [`Sequencer`] gives the serials.
    is_sequenced: bool,
}

struct DirectWriter(Arc<Registry>);

struct Sequencer {
    registry: Arc<Registry>,
    settings: LiveSettings,
    clock: Clock,
    feed: Feed,
    queue: Queue,
    /// The changes of the present second, which have no serial yet.
    unpublished: Vec<Change>,
    /// This keeps `unpublished` in transit.
    transit: Option<InTransit>,
    /// The digest of the settings that were last published.
    zone_digest: u64,
}

pub(super) fn start(parts: Parts) -> Started {
    let is_sequenced = parts.feed.has_readers();
    let log = Arc::new(MemoryLog {
        registry: parts.registry.clone(),
        is_sequenced,
    });
    if !is_sequenced {
        let writer = |_| -> Box<dyn Writer> { Box::new(DirectWriter(parts.registry.clone())) };
        return Started {
            log,
            writers: parts.wakers.iter().map(writer).collect(),
            proposers: Vec::new(),
            thread: None,
        };
    }
    let (queue, writers) = Queue::new(parts.wakers, &Arc::default());
    let mut sequencer = Sequencer {
        registry: parts.registry,
        settings: parts.settings,
        clock: parts.clock,
        feed: parts.feed,
        queue,
        unpublished: Vec::new(),
        transit: None,
        zone_digest: 0,
    };
    // The last run may have used the serial of the present second.
    std::thread::sleep(until_next_second(parts.clock.read().engine));
    sequencer.publish(sequencer.second());
    Started {
        log,
        writers,
        proposers: Vec::new(),
        thread: Some(Box::new(|| {
            sequencer.run();
            Ok(())
        })),
    }
}

impl Log for MemoryLog {
    fn status(&self) -> LogStatus {
        LogStatus::default()
    }

    fn zone_changed(&self) {
        // The sequencer looks at the settings every second by itself.
        if !self.is_sequenced {
            self.registry.advance_serial();
        }
    }

    fn snapshot(&self) -> Result<Snapshot, String> {
        Err("the engine is ephemeral, so it has no state to copy".into())
    }

    fn repair(&self) -> Result<(), String> {
        Ok(())
    }
}

impl Writer for DirectWriter {
    fn append(&mut self, transaction: &Transaction) -> Appended {
        if transaction.changes().any(|change| change.changes_records) {
            self.0.advance_serial();
        }
        Appended::Stored
    }

    fn flush(&mut self) {}

    fn next_report(&mut self) -> Option<Report> {
        None
    }

    fn is_failing(&self) -> bool {
        false
    }
}

impl Sequencer {
    fn run(mut self) {
        loop {
            let wait = until_next_second(self.clock.read().engine);
            match self.queue.submissions.recv_timeout(wait) {
                Ok(submission) => {
                    let receipt = submission.receipt();
                    let changes = submission.changes.into_iter();
                    self.unpublished
                        .extend(changes.filter(|change| change.changes_records));
                    if self.transit.is_none() && !self.unpublished.is_empty() {
                        self.transit = self.feed.begin_transit();
                    }
                    self.queue.report(receipt, true, self.transit.clone());
                }
                Err(RecvTimeoutError::Timeout) => allocator::free_own_pages(),
                Err(RecvTimeoutError::Disconnected) => return,
            }
            let has_news = !self.unpublished.is_empty()
                || self.zone_digest != self.settings.load().zone_digest;
            let second = self.second();
            if has_news && second != self.registry.serial() {
                self.publish(second);
            }
        }
    }

    /// With no stored state the engine's clock starts at the date, and it never steps.
    fn second(&self) -> u32 {
        (self.clock.read().engine / 1000) as u32
    }

    fn publish(&mut self, serial: u32) {
        let version = ZoneVersion {
            serial,
            settings: self.settings.load_full(),
            is_reused: false,
        };
        let changes = std::mem::take(&mut self.unpublished);
        self.feed.publish(&version, changes.iter());
        self.transit = None;
        self.zone_digest = version.settings.zone_digest;
        self.registry.set_serial(serial);
    }
}

fn until_next_second(now: Millis) -> Duration {
    Duration::from_millis(1000 - now % 1000)
}
