//! Probing for unique names, and the conflicts over them (RFC 6762 §8.1, §8.2 and §9).

use std::collections::BTreeSet;
use std::time::Duration;

use hickory_proto::op::MessageType;
use hickory_proto::rr::Record;
use hickory_proto::serialize::binary::BinEncodable;

use super::catalog::{Catalog, NameId};
use super::message::Packet;

const PROBES: u8 = 3;
const PROBE_GAP: Duration = Duration::from_millis(250);
/// After this many fresh starts, each further one waits [`SLOW_RESTART`].
const QUICK_RESTARTS: u8 = 15;
const SLOW_RESTART: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum State {
    Probing { sent: u8 },
    Held,
    GivenUp,
}

pub(super) struct Claims {
    /// Each name's state, with the time of its next step.
    states: Vec<(State, Duration)>,
    due: BTreeSet<(Duration, NameId)>,
    restarts: u8,
}

/// Whether `theirs` beats `ours` when both probe for a name at once.
pub(super) fn loses_tie<'a>(ours: &[Record], theirs: impl Iterator<Item = &'a Record>) -> bool {
    fn sorted<'a>(records: impl Iterator<Item = &'a Record>) -> BTreeSet<(u16, Vec<u8>)> {
        let data = |record: &Record| record.data.to_bytes().unwrap_or_default();
        records
            .map(|record| (record.record_type().into(), data(record)))
            .collect()
    }
    sorted(ours.iter()) < sorted(theirs)
}

impl Claims {
    pub(super) fn new(names: usize, start: Duration) -> Self {
        Self {
            states: vec![(State::Probing { sent: 0 }, start); names],
            due: (0..names).map(|id| (start, id)).collect(),
            restarts: 0,
        }
    }

    pub(super) fn state(&self, id: NameId) -> State {
        self.states[id].0
    }

    fn set(&mut self, id: NameId, state: State, due: Duration) {
        self.due.remove(&(self.states[id].1, id));
        self.states[id] = (state, due);
        if matches!(state, State::Probing { .. }) {
            self.due.insert((due, id));
        }
    }

    pub(super) fn restart(&mut self, id: NameId, at: Duration) {
        self.restarts = self.restarts.saturating_add(1);
        let wait = SLOW_RESTART * u32::from(self.restarts > QUICK_RESTARTS);
        self.set(id, State::Probing { sent: 0 }, at + wait);
    }

    pub(super) fn give_up(&mut self, id: NameId) {
        self.set(id, State::GivenUp, Duration::ZERO);
    }

    pub(super) fn next_due(&self) -> Option<Duration> {
        self.due.first().map(|(due, _)| *due)
    }

    /// Returns a packet of the probes that are due, and the names that nobody has defended.
    pub(super) fn advance(&mut self, catalog: &Catalog, now: Duration) -> (Packet, Vec<NameId>) {
        let mut packet = Packet::new(MessageType::Query);
        let mut won = Vec::new();
        while let Some(&(due, id)) = self.due.first()
            && due <= now
        {
            match self.state(id) {
                State::Probing {
                    sent: sent @ ..PROBES,
                } => {
                    if !catalog.names[id].add_probe_to(&mut packet) {
                        break;
                    }
                    self.set(id, State::Probing { sent: sent + 1 }, now + PROBE_GAP);
                }
                _ => {
                    self.set(id, State::Held, now);
                    won.push(id);
                }
            }
        }
        (packet, won)
    }
}
