//! One query of the audit, and how its answer is judged.

use std::time::Duration;

use hickory_proto::op::Message;
use hickory_proto::rr::{Name, RData, Record, RecordType};

use crate::dns::presentation;
use crate::results::Audit;

/// Servers cut long browse answers short, some without setting TC. So a record that is absent from
/// an answer of this length may still be in the zone.
const POSSIBLY_CUT_SHORT: usize = 64;

/// One question and the answer that it must get.
pub(super) struct Check {
    pub(super) name: Name,
    pub(super) record_type: RecordType,
    /// The records that must be present.
    pub(super) current: Vec<RData>,
    /// The PTR records of earlier boots, which must be gone. Other types need no such list.
    pub(super) former: Vec<RData>,
}

impl Check {
    pub(super) fn new(record: &Record) -> Self {
        Self {
            name: record.name.clone(),
            record_type: record.record_type(),
            current: Vec::new(),
            former: Vec::new(),
        }
    }

    pub(super) fn judge(&self, reply: &Message, audit: &mut Audit) {
        let found: Vec<&RData> = reply
            .answers
            .iter()
            .filter(|record| record.record_type() == self.record_type && record.name == self.name)
            .map(|record| &record.data)
            .collect();
        let is_truncated = reply.metadata.truncation;
        if self.record_type == RecordType::PTR {
            let is_complete = !is_truncated && found.len() < POSSIBLY_CUT_SHORT;
            self.judge_shared(found, is_complete, audit);
        } else if is_truncated {
            self.unanswered("truncated, and TCP did not help", audit);
        } else {
            self.judge_unique(&found, audit);
        }
    }

    /// Judges an RRset that belongs to one device, so that any unexpected record in it is stale.
    fn judge_unique(&self, found: &[&RData], audit: &mut Audit) {
        debug_assert!(self.former.is_empty());
        for data in self.current.iter().filter(|data| !found.contains(data)) {
            self.missing(data, audit);
        }
        let mut stale = 0;
        for data in found.iter().filter(|data| !self.current.contains(data)) {
            self.stale(data, audit);
            stale += 1;
        }
        // Finding that a whole RRset is gone counts as checking one record.
        audit.checked += (self.current.len() + stale).max(1) as u64;
    }

    /// Judges a PTR RRset, in which the records of other hosts are no fault.
    fn judge_shared(&self, mut found: Vec<&RData>, is_complete: bool, audit: &mut Audit) {
        found.sort_by_key(|data| ptr_target(data));
        let is_present = |data: &RData| {
            found
                .binary_search_by_key(&ptr_target(data), |data| ptr_target(data))
                .is_ok()
        };
        for data in &self.current {
            let is_present = is_present(data);
            audit.checked += u64::from(is_present || is_complete);
            if !is_present && is_complete {
                self.missing(data, audit);
            }
        }
        for data in &self.former {
            let is_present = is_present(data);
            audit.checked += u64::from(is_present || is_complete);
            if is_present {
                self.stale(data, audit);
            }
        }
    }

    fn missing(&self, data: &RData, audit: &mut Audit) {
        audit.missing += 1;
        audit.add_finding(|| format!("missing: {}", presentation::record(&self.name, data)));
    }

    fn stale(&self, data: &RData, audit: &mut Audit) {
        audit.stale += 1;
        audit.add_finding(|| format!("stale: {}", presentation::record(&self.name, data)));
    }

    pub(super) fn timed_out(&self, waited: Duration, audit: &mut Audit) {
        audit.unanswered += 1;
        audit.timed_out += 1;
        audit.add_finding(|| {
            format!(
                "no answer in time: {} {} (waited {} s)",
                presentation::name(&self.name),
                self.record_type,
                waited.as_secs()
            )
        });
    }

    pub(super) fn unanswered(&self, cause: &str, audit: &mut Audit) {
        audit.unanswered += 1;
        audit.add_finding(|| {
            format!(
                "unanswered: {} {} ({cause})",
                presentation::name(&self.name),
                self.record_type
            )
        });
    }
}

fn ptr_target(data: &RData) -> Option<&Name> {
    match data {
        RData::PTR(target) => Some(&target.0),
        _ => None,
    }
}
