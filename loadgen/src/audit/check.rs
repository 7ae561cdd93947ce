//! One query of the audit, and how its answer is judged.

use hickory_proto::op::Message;
use hickory_proto::rr::{Name, RData, Record, RecordType};

use crate::dns::presentation;
use crate::results::Audit;

/// Servers cut long browse answers short, some without saying so. One with this many records proves
/// nothing about those that it lacks.
const POSSIBLY_CUT_SHORT: usize = 64;

/// One question and its right answer.
pub(super) struct Check {
    pub(super) name: Name,
    pub(super) kind: RecordType,
    pub(super) current: Vec<RData>,
    /// Only for PTR records, whose sets are shared with strangers. Elsewhere all but `current` is stale.
    pub(super) former: Vec<RData>,
}

impl Check {
    pub(super) fn new(record: &Record) -> Self {
        Self {
            name: record.name.clone(),
            kind: record.record_type(),
            current: Vec::new(),
            former: Vec::new(),
        }
    }

    pub(super) fn judge(&self, reply: &Message, audit: &mut Audit) {
        let Self {
            name,
            kind,
            current,
            former,
        } = self;
        let is_ours = |record: &&Record| record.record_type() == *kind && record.name == *name;
        let mut found: Vec<&RData> = reply
            .answers
            .iter()
            .filter(is_ours)
            .map(|record| &record.data)
            .collect();
        let shared = *kind == RecordType::PTR;
        let suspiciously_long = shared && found.len() >= POSSIBLY_CUT_SHORT;
        let whole = !reply.metadata.truncation && !suspiciously_long;
        if !whole && !shared {
            return self.unanswered("truncated, and TCP did not help", audit);
        }
        // Long lists are all PTR records, which sort by their target.
        fn target(data: &RData) -> Option<&Name> {
            if let RData::PTR(pointer) = data {
                Some(&pointer.0)
            } else {
                None
            }
        }
        found.sort_by_key(|data| target(data));
        let holds = |data: &RData| {
            if shared {
                found
                    .binary_search_by_key(&target(data), |data| target(data))
                    .is_ok()
            } else {
                found.contains(&data)
            }
        };

        for data in current {
            let present = holds(data);
            audit.checked += u64::from(present || whole);
            if !present && whole {
                audit.missing += 1;
                audit.find(|| format!("missing: {}", presentation::record(name, data)));
            }
        }
        let stale: Vec<&RData> = if shared {
            former.iter().filter(|data| holds(data)).collect()
        } else {
            found
                .iter()
                .copied()
                .filter(|data| !current.contains(data))
                .collect()
        };
        let ruled_out = if shared {
            former.len()
        } else {
            usize::from(current.is_empty())
        };
        audit.checked += stale.len().max(if whole { ruled_out } else { 0 }) as u64;
        for data in stale {
            audit.stale += 1;
            audit.find(|| format!("stale: {}", presentation::record(name, data)));
        }
    }

    pub(super) fn unanswered(&self, cause: &str, audit: &mut Audit) {
        audit.unanswered += 1;
        audit.find(|| {
            format!(
                "unanswered: {} {} ({cause})",
                presentation::name(&self.name),
                self.kind
            )
        });
    }
}
