//! What the audit asks, and how it judges an answer.

use std::collections::HashMap;

use hickory_proto::op::Message;
use hickory_proto::rr::{Name, RData, Record, RecordType};

use crate::device::description::Description;
use crate::device::fleet::Roster;
use crate::device::profile::Identity;
use crate::limits::{AUDITED_BOOTS, AUDITED_POINTERS};
use crate::net::presentation;
use crate::report::model::Audit;

/// Servers cut long browse answers short, some without saying so. One with this many records proves
/// nothing about those that it lacks.
const POSSIBLY_CUT_SHORT: usize = 64;

/// One question and its right answer.
pub(super) struct Check {
    pub(super) name: Name,
    pub(super) kind: RecordType,
    current: Vec<RData>,
    /// Only for PTR records, whose sets are shared with strangers. Elsewhere all but `current` is stale.
    former: Vec<RData>,
}

impl Check {
    fn new(record: &Record) -> Self {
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

/// Yields the checks device by device, and the browses last.
pub(super) struct Checks<'a> {
    roster: &'a Roster,
    registered: &'a dyn Fn(u32) -> Option<Identity>,
    pub(super) sample: u32,
    visited: u32,
    ready: Vec<Check>,
    browses: HashMap<Name, Check>,
    pointers: usize,
    description: Description,
}

impl<'a> Checks<'a> {
    pub(super) fn new(
        roster: &'a Roster,
        registered: &'a dyn Fn(u32) -> Option<Identity>,
        sample: u32,
    ) -> Self {
        Self {
            roster,
            registered,
            sample,
            visited: 0,
            ready: Vec::new(),
            browses: HashMap::new(),
            pointers: 0,
            description: Description::default(),
        }
    }

    pub(super) fn next(&mut self, audit: &mut Audit) -> Option<Check> {
        while self.ready.is_empty() && self.visited < self.sample {
            let index =
                u64::from(self.visited) * u64::from(self.roster.devices) / u64::from(self.sample);
            self.visited += 1;
            match (self.registered)(index as u32) {
                Some(identity) => {
                    audit.devices += 1;
                    self.add_device(identity);
                }
                None => audit.skipped += 1,
            }
        }
        if self.ready.is_empty() {
            self.ready
                .extend(std::mem::take(&mut self.browses).into_values());
        }
        self.ready.pop()
    }

    fn add_device(&mut self, identity: Identity) {
        let browse = self.pointers < AUDITED_POINTERS;
        let mut seen: Vec<Record> = Vec::new();
        for boot in (identity.boot.saturating_sub(AUDITED_BOOTS)..=identity.boot).rev() {
            self.roster
                .describe(Identity { boot, ..identity }, &mut self.description);
            // The roster has checked that every name fits.
            for record in self
                .description
                .records(&self.roster.zone, 0)
                .unwrap_or_default()
            {
                let is_current = boot == identity.boot;
                if record.record_type() != RecordType::PTR {
                    self.expect(record, is_current);
                } else if browse && !seen.contains(&record) {
                    let check = self
                        .browses
                        .entry(record.name.clone())
                        .or_insert_with(|| Check::new(&record));
                    (if is_current {
                        &mut check.current
                    } else {
                        &mut check.former
                    })
                    .push(record.data.clone());
                    self.pointers += 1;
                    seen.push(record);
                }
            }
        }
    }

    fn expect(&mut self, record: Record, is_current: bool) {
        let known = self
            .ready
            .iter()
            .position(|check| check.kind == record.record_type() && check.name == record.name);
        let position = known.unwrap_or_else(|| {
            self.ready.push(Check::new(&record));
            self.ready.len() - 1
        });
        if is_current {
            self.ready[position].current.push(record.data);
        }
    }
}
