//! The node's end of the feed, and the serial that this engine serves.

use srp_registry::Change;

use super::ledger::{Ledger, is_before};
use crate::feed::{Feed, InTransit, ZoneVersion};
use crate::settings::LiveSettings;

pub(super) struct Publication {
    feed: Feed,
    pub settings: LiveSettings,
    /// The last serial that was served. It never goes back, even if the log does.
    pub serial: u32,
    /// The digest of the settings for which the log has given a serial.
    pub zone_digest: Option<u64>,
    unpublished: Vec<Change>,
    transit: Option<InTransit>,
}

impl Publication {
    pub(super) fn new(feed: Feed, settings: LiveSettings, ledger: &Ledger) -> Self {
        let publication = Self {
            feed,
            settings,
            serial: ledger.serial,
            zone_digest: None,
            unpublished: Vec::new(),
            transit: None,
        };
        // This engine's own records may differ from those that it last served under this serial.
        publication.announce(ledger, true);
        publication
    }

    /// Takes the changes that the ledger is about to make, if anybody reads the feed.
    pub(super) fn collector(&mut self) -> impl FnMut(&Change) {
        if self.transit.is_none() {
            self.transit = self.feed.begin_transit();
        }
        |change| {
            if self.transit.is_some() {
                self.unpublished.push(change.clone());
            }
        }
    }

    /// Changes stay unpublished while the log's serial is not past the last one served, as happens
    /// after etcd was restored from a backup. This engine's next batch then asks for one that is.
    pub(super) fn publish(&mut self, ledger: &Ledger) {
        if is_before(self.serial, ledger.serial) {
            self.serial = ledger.serial;
            self.announce(ledger, false);
            self.unpublished.clear();
        } else if self.serial != ledger.serial || !self.unpublished.is_empty() {
            self.zone_digest = None;
            return;
        }
        self.transit = None;
    }

    fn announce(&self, ledger: &Ledger, is_reused: bool) {
        let version = ZoneVersion {
            serial: self.serial,
            settings: self.settings.load_full(),
            is_reused,
        };
        // The feed comes before the SOA, so that a secondary that has seen a serial can transfer it.
        self.feed.publish(&version, self.unpublished.iter());
        ledger.registry.set_serial(self.serial);
    }

    pub(super) fn needs_serial(&self) -> bool {
        self.zone_digest != Some(self.settings.load().zone_digest)
    }
}
