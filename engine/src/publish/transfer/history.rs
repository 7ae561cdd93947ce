//! The latest steps from one serial to the next, for IXFR.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use crate::base::record::Record;

/// The difference between two states of the zone. A record that goes and comes back is not in it.
pub(super) struct Delta {
    /// Whether each record is added or removed. `None` once it has outgrown the history.
    records: Option<HashMap<Record, bool>>,
    bytes: usize,
    max_bytes: usize,
}

struct Step {
    from: u32,
    /// As IXFR sends them: the old SOA, the removed records, the new SOA, the added records.
    records: Arc<[Record]>,
    bytes: usize,
}

#[derive(Default)]
pub(super) struct History {
    /// Oldest first, with no gap, and ending at the mirror's serial.
    steps: VecDeque<Step>,
    bytes: usize,
}

impl Delta {
    pub(super) fn new(max_bytes: usize) -> Self {
        Self {
            records: (max_bytes > 0).then(HashMap::new),
            bytes: 0,
            max_bytes,
        }
    }

    pub(super) fn replace(&mut self, before: &[Record], after: &[Record]) {
        let Some(records) = self.records.as_mut().filter(|_| before != after) else {
            return;
        };
        let removed = before.iter().map(|record| (record, false));
        for (record, is_added) in removed.chain(after.iter().map(|record| (record, true))) {
            match records.entry(record.clone()) {
                Entry::Occupied(opposite) => {
                    opposite.remove();
                    self.bytes -= record.memory_bytes();
                }
                Entry::Vacant(place) => {
                    place.insert(is_added);
                    self.bytes += record.memory_bytes();
                }
            }
        }
        if self.bytes > self.max_bytes {
            self.records = None;
        }
    }
}

impl History {
    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    /// Adds the step that leads from the serial `from`, and forgets the oldest to make room.
    pub(super) fn push(&mut self, from: u32, [old_soa, new_soa]: [Record; 2], delta: Delta) {
        let Some(changes) = delta.records else {
            *self = Self::default();
            return;
        };
        let bytes = delta.bytes + old_soa.memory_bytes() + new_soa.memory_bytes();
        let mut removed = vec![old_soa];
        let mut added = vec![new_soa];
        for (record, is_added) in changes {
            if is_added { &mut added } else { &mut removed }.push(record);
        }
        // The records of one name come together, which suits compression and the secondary.
        removed[1..].sort_unstable();
        added[1..].sort_unstable();
        self.bytes += bytes;
        self.steps.push_back(Step {
            from,
            records: removed.into_iter().chain(added).collect(),
            bytes,
        });
        while self.bytes > delta.max_bytes
            && let Some(oldest) = self.steps.pop_front()
        {
            self.bytes -= oldest.bytes;
        }
    }

    /// Every step since `serial`; `None` if it is not known.
    pub(super) fn since(&self, serial: u32) -> Option<Vec<Arc<[Record]>>> {
        let first = self.steps.iter().rposition(|step| step.from == serial)?;
        let steps = self.steps.range(first..);
        Some(steps.map(|step| step.records.clone()).collect())
    }
}
