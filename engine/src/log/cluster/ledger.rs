//! The state that follows from the log alone: the registry, the time, the serial and the members.
//!
//! Nothing here reads a clock or a setting. Engines that have applied the same batches hold the same
//! state, whichever checkpoint they started from.

use std::sync::Arc;

use srp_registry::replication::{Replica, Terms, Verdict};
use srp_registry::{Change, Millis, Registry};

use super::batch::{Batch, Header, NEW_ZONE, Unreadable};
use super::checkpoint::{Checkpoint, Head};
use super::members::Members;
use crate::base::clock::Reading;

/// A batch moves the log's position by its length and this much more, for what a key costs etcd.
const BATCH_OVERHEAD: u64 = 1024;
/// A batch is void if the log has moved this far since its origin built it. So a member that is
/// further back can be forgotten, and the log can be trimmed without asking who is still sending.
pub(crate) const MAX_LAG: u64 = 16 << 20;
/// An entry is void if it was staged further than this from the log's time. This is the most by
/// which a wrong clock can lengthen or shorten a lease.
pub(super) const MAX_SKEW: Millis = 15_000;
/// This many entries' hosts are read ahead together.
const WARM_ENTRIES: usize = 16;

pub(crate) struct Ledger {
    pub(super) replica: Replica,
    pub(super) registry: Arc<Registry>,
    pub(super) members: Members,
    pub position: u64,
    pub time: Millis,
    /// The clocks of the last batch that agreed with the log's time.
    pub(super) last_reading: Reading,
    pub serial: u32,
}

/// What a batch has done.
pub(crate) struct Applied {
    pub(super) header: Header,
    /// One for each entry; `None` if the batch was a repeat or came too late, and did nothing.
    pub verdicts: Option<Vec<Verdict>>,
}

impl Ledger {
    /// A ledger that must be [reset](Self::reset) before it applies anything.
    pub(crate) fn new(registry: Arc<Registry>, terms: Terms) -> Self {
        Self {
            replica: Replica::new(registry.clone(), terms),
            registry,
            members: Members::default(),
            position: 0,
            time: 0,
            last_reading: Reading::default(),
            serial: 0,
        }
    }

    /// Applies the log's next value. `changed` gets each change of records.
    pub(crate) fn apply(
        &mut self,
        value: &[u8],
        mut changed: impl FnMut(&Change),
    ) -> Result<Applied, Unreadable> {
        let batch = Batch::read(value)?;
        let header = batch.header;
        let lag = self.position.checked_sub(header.base.get());
        if lag.is_none_or(|lag| lag > MAX_LAG) || self.members.has_seen(&header) {
            let verdicts = None;
            return Ok(Applied { header, verdicts });
        }
        self.note(&batch);

        let mut moves_serial = false;
        let changed = &mut |change: &Change| {
            if change.changes_records {
                moves_serial = true;
                changed(change);
            }
        };
        self.replica.advance(self.time, changed);
        let mut verdicts = Vec::with_capacity(batch.entries.len());
        for entries in batch.entries.chunks(WARM_ENTRIES) {
            self.replica.warm(entries);
            for entry in entries {
                let is_timely = entry.staged_at().abs_diff(self.time) <= MAX_SKEW;
                verdicts.push(match is_timely {
                    true => self.replica.apply(entry, changed),
                    false => Verdict::Void,
                });
            }
        }
        if header.is(NEW_ZONE) && is_before(self.serial, header.serial.get()) {
            self.serial = header.serial.get();
        }
        if moves_serial || header.is(NEW_ZONE) {
            self.serial = self.serial.wrapping_add(1);
        }
        let verdicts = Some(verdicts);
        Ok(Applied { header, verdicts })
    }

    /// Moves the position and the time, and takes on any new terms.
    fn note(&mut self, batch: &Batch<'_>) {
        let header = &batch.header;
        self.position = (self.position).saturating_add(batch.bytes as u64 + BATCH_OVERHEAD);
        if let Some(terms) = batch.terms {
            return self.replica.set_terms(terms);
        }
        self.members.hear(header, self.position);
        (self.members).forget_heard_before(self.position.saturating_sub(MAX_LAG));
        self.time = self.time.max(self.members.agreed_time().unwrap_or(0));
        if header.clock().abs_diff(self.time) <= MAX_SKEW {
            self.last_reading = Reading {
                engine: header.clock(),
                wall: header.wall.get(),
            };
        }
    }

    /// The whole state. The hosts' bytes are shared with the registry.
    pub(crate) fn checkpoint(&self) -> Checkpoint {
        Checkpoint {
            head: Head {
                position: self.position.into(),
                time: self.time.into(),
                last_clock: self.last_reading.engine.into(),
                last_wall: self.last_reading.wall.into(),
                silent_before: self.members.silent_before.into(),
                serial: self.serial.into(),
                terms: self.replica.terms().into(),
            },
            members: self.members.all.clone(),
            tombstones: self.replica.tombstones(),
            hosts: self.replica.hosts(),
        }
    }

    /// Takes on a checkpoint's state. `changed` gets each change of records.
    pub(crate) fn reset(
        &mut self,
        checkpoint: Checkpoint,
        mut changed: impl FnMut(&Change),
    ) -> Result<(), Unreadable> {
        let changed = &mut |change: &Change| {
            if change.changes_records {
                changed(change);
            }
        };
        if !(self.replica).reset(checkpoint.hosts, &checkpoint.tombstones, changed) {
            return Err(Unreadable::Malformed);
        }
        let head = checkpoint.head;
        self.replica.set_terms(head.terms.into());
        self.members = Members {
            all: checkpoint.members,
            silent_before: head.silent_before.get(),
        };
        self.position = head.position.get();
        self.time = head.time.get();
        self.last_reading = Reading {
            engine: head.last_clock.get(),
            wall: head.last_wall.get(),
        };
        self.serial = head.serial.get();
        Ok(())
    }
}

/// Serial number arithmetic (RFC 1982).
pub(super) fn is_before(earlier: u32, later: u32) -> bool {
    (later.wrapping_sub(earlier) as i32) > 0
}
