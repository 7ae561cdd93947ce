//! A question that waits for its answer.

use std::net::SocketAddr;

use foldhash::HashMap;
use srp_registry::Millis;

use crate::Family;
use crate::heard::Types;
use crate::name::OwnedName;
use crate::record::{Record, RecordId};

/// Past this many known answers to one question, the asker may be told what it knows.
const MAX_KNOWN_ANSWERS: usize = 4096;

pub(crate) struct Question {
    pub name: OwnedName,
    pub rtypes: Types,
    pub asker: SocketAddr,
    pub wants_unicast: bool,
    /// Whether the asker wants the name for itself.
    pub is_probe: bool,
    pub received: Millis,
    /// The answer may join another one from this time on.
    pub earliest: Millis,
    pub due: Millis,
    pub known: KnownAnswers,
}

/// The records that an asker has, each with the TTL that it has left (RFC 6762 §7.1).
#[derive(Default, PartialEq)]
pub(crate) struct KnownAnswers(HashMap<RecordId, u32>);

impl Question {
    pub(crate) fn family(&self) -> Family {
        Family::of(self.asker.ip())
    }

    /// Takes those of `records` that answer this question as known.
    pub(crate) fn learn(&mut self, records: &[Record]) {
        let room = MAX_KNOWN_ANSWERS.saturating_sub(self.known.0.len());
        let own = records.iter().filter(|record| record.owner == self.name);
        (self.known.0).extend(own.take(room).map(|record| (record.id, record.ttl)));
    }

    /// Whether one answer serves both questions.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        let essence = |one: &Self| (one.name.id, one.family(), one.is_probe);
        essence(self) == essence(other)
            && self.rtypes == other.rtypes
            && !(self.wants_unicast || other.wants_unicast)
            && self.known == other.known
    }
}

impl KnownAnswers {
    /// Whether the asker has the record, with at least half of its TTL.
    pub(crate) fn has(&self, record: &Record) -> bool {
        (self.0.get(&record.id)).is_some_and(|&ttl| ttl >= record.ttl.div_ceil(2))
    }

    /// Keeps only what another asker knows too.
    pub(crate) fn keep_common(&mut self, other: &Self) {
        self.0.retain(|id, ttl| {
            let theirs = other.0.get(id);
            theirs.inspect(|&&theirs| *ttl = theirs.min(*ttl)).is_some()
        });
    }
}
