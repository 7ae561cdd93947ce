//! Tells when most of a large fleet has gone for good.

/// A smaller fleet leaves too little memory behind to matter.
const LARGE_FLEET: usize = 10_000;

#[derive(Default)]
pub(super) struct FleetSize {
    peak: usize,
    /// The last three counts, by which the shards have had time to free what they held.
    recent: [usize; 3],
}

impl FleetSize {
    /// Call this about once a second. It is true once, when the fleet has stopped falling at under
    /// a quarter of its peak.
    pub(super) fn has_shrunk(&mut self, hosts: usize) -> bool {
        let is_steady = self.recent.iter().all(|&earlier| earlier <= hosts);
        self.recent = [self.recent[1], self.recent[2], hosts];
        let has_shrunk = is_steady && self.peak >= LARGE_FLEET && hosts < self.peak / 4;
        self.peak = if has_shrunk {
            hosts
        } else {
            self.peak.max(hosts)
        };
        has_shrunk
    }
}

#[test]
fn a_fleet_has_shrunk_once_it_has_stopped_falling() {
    let mut fleet = FleetSize::default();
    let counts = [9000, 0, 0, 0, 0, 50_000, 9000, 7, 7, 7, 7, 7];
    let at = counts.map(|hosts| fleet.has_shrunk(hosts));
    assert_eq!(at.iter().position(|&has| has), Some(10));
    assert!(!at[11]);
}
