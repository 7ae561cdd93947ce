//! A state on one clock, as it passes between a state directory and a cluster.

use std::path::Path;
use std::sync::Arc;

use srp_registry::{Host, Owner, Registry, Timeline};
use srp_store::Snapshot;

use super::Inspection;
use super::clock_log::ClockLog;
use super::meta::Meta;
use super::salvage::write_state;
use crate::base::clock::{self, Reading};

/// No settings have this digest, so the engine that opens the directory moves the serial.
const UNKNOWN_ZONE: u64 = 1;

pub(crate) struct PlainState {
    /// Their lease ends are on the clock of `stopped_at`.
    pub hosts: Vec<Host>,
    pub stopped_at: Reading,
    pub serial: u32,
}

impl Inspection {
    /// The hosts as the last run served them. The directory must not be damaged.
    pub(crate) fn into_state(self, grace_millis: u64) -> PlainState {
        let wall = clock::wall();
        let Some(meta) = self.meta else {
            return PlainState {
                hosts: Vec::new(),
                stopped_at: Reading { engine: wall, wall },
                serial: (wall / 1000) as u32,
            };
        };
        let registry = Arc::new(Registry::new(0));
        let mut owner = Owner::new(registry.clone());
        owner.set_timeline(Timeline::new(&meta.clock_log.runs(), grace_millis));
        for host in self.hosts {
            let is_restored = owner.restore(host);
            debug_assert!(is_restored, "no two inspected hosts hold one name");
        }
        PlainState {
            hosts: registry.hosts(),
            stopped_at: meta.written_at,
            serial: meta.serial,
        }
    }
}

impl PlainState {
    /// Writes a state directory into `dir`, which must hold no state yet.
    pub(crate) fn write_into(&self, dir: &Path) -> Result<(), String> {
        write_state(dir, &self.hosts, &self.meta()).map(drop)
    }

    /// Does that, and returns the copy that `backup` sends.
    pub(crate) fn snapshot_in(&self, dir: &Path) -> Result<Snapshot, String> {
        let mut store = write_state(dir, &self.hosts, &self.meta())?;
        store.snapshot().map_err(|error| error.to_string())
    }

    fn meta(&self) -> Meta {
        Meta {
            serial: self.serial,
            written_at: self.stopped_at,
            zone_digest: Some(UNKNOWN_ZONE),
            clock_log: ClockLog::new(self.stopped_at),
        }
    }
}
