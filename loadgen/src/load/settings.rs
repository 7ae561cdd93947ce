//! The settings that hold for every phase of a run.

use super::impairment::Impairment;
use crate::device::strategy::Strategy;
use crate::net::endpoint::Endpoint;

/// What holds for a whole run.
#[derive(Clone)]
pub(crate) struct Settings {
    pub(crate) endpoint: Endpoint,
    pub(crate) sockets: u32,
    pub(crate) threads: u32,
    pub(crate) strategy: Strategy,
    pub(crate) ras_code: u16,
    pub(crate) lease_s: u32,
    pub(crate) key_lease_s: u32,
    /// From an update's scheduled time until its device gives up.
    pub(crate) timeout: u64,
    pub(crate) mix: TrafficMix,
    /// Shifts all message IDs. It is not seeded: a repeated run must not look like a replay.
    pub(crate) id_shift: u16,
}

/// What measured phases add to the plain load.
#[derive(Clone, Copy, Default)]
pub(crate) struct TrafficMix {
    pub(crate) impairment: Impairment,
    pub(crate) bad_signatures: f64,
    pub(crate) conflicts: f64,
    pub(crate) browses_per_update: f64,
    pub(crate) resolves_per_update: f64,
}
