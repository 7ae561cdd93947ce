//! The settings that hold for every phase of a run.

use super::impairment::Impairment;
use crate::device::strategy::Strategy;
use crate::net::endpoint::Endpoint;

#[derive(Clone)]
pub(crate) struct Settings {
    pub(crate) endpoint: Endpoint,
    /// The servers after the first, which share its zone.
    pub(crate) other_servers: Vec<Endpoint>,
    /// For each server.
    pub(crate) sockets: u32,
    pub(crate) threads: u32,
    pub(crate) strategy: Strategy,
    pub(crate) ras_code: u16,
    pub(crate) lease_s: u32,
    pub(crate) key_lease_s: u32,
    /// The time from when an update is due until its device gives it up.
    pub(crate) timeout: u64,
    pub(crate) mix: TrafficMix,
    /// Shifts all message IDs. It is random and not from the seed, so that a repeated run does not
    /// look like a replay.
    pub(crate) id_shift: u16,
}

impl Settings {
    pub(crate) fn servers(&self) -> impl Iterator<Item = &Endpoint> {
        std::iter::once(&self.endpoint).chain(&self.other_servers)
    }
}

/// The faults and queries that measured phases add to the updates.
#[derive(Clone, Copy, Default)]
pub(crate) struct TrafficMix {
    pub(crate) impairment: Impairment,
    pub(crate) bad_signatures: f64,
    pub(crate) conflicts: f64,
    pub(crate) browses_per_update: f64,
    pub(crate) resolves_per_update: f64,
}
