//! Collects findings, newest first, into calls of the visitor and an [`Examination`].

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::scan::Finding;
use crate::format::{Kind, Record};
use crate::limits::{MAX_LISTED_FAULTS, MAX_LISTED_KEYS};
use crate::load::Visit;

/// What [`examine`](crate::examine) found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Examination {
    /// The storage format, or `None` if no header is readable.
    pub format: Option<u32>,
    /// Empty exactly when [`Store::open`](crate::Store::open) would accept the files. At most 1,000.
    pub faults: Vec<Fault>,
    /// The number of faults beyond those listed.
    pub faults_left_off: u64,
    /// The `meta` of the last intact commit.
    pub meta: Option<Vec<u8>>,
    /// How many records `visit` accepted.
    pub records: u64,
    /// Keys whose latest record cannot be kept. No older state of them was visited. At most 10,000.
    pub lost: Vec<Vec<u8>>,
    /// The number of lost keys beyond those listed.
    pub lost_left_off: u64,
    /// The number of damaged or missing ranges whose keys are unknown. A key whose latest record
    /// lay in one is missing, or was visited in an older state, even if that record deleted it.
    pub unidentified: u64,
}

/// A damaged or missing file, or a damaged range of one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// The file.
    pub path: PathBuf,
    /// Where the range begins; `None` for the file as a whole.
    pub offset: Option<u64>,
    /// The length of the range.
    pub bytes: Option<u64>,
    /// What is wrong.
    pub reason: String,
}

pub(super) struct Report<'a> {
    pub(super) found: Examination,
    dir: &'a Path,
    visit: Visit<'a>,
    /// Keys whose latest record has been seen.
    seen: HashSet<Box<[u8]>>,
    /// Keys that were read from damaged records, each with the number of times that it is counted
    /// as unidentified. Such a key is confirmed as lost when an older record has it too.
    uncertain: HashMap<Box<[u8]>, u64>,
}

impl<'a> Report<'a> {
    pub(super) fn new(dir: &'a Path, visit: Visit<'a>) -> Self {
        Self {
            found: Examination::default(),
            dir,
            visit,
            seen: HashSet::new(),
            uncertain: HashMap::new(),
        }
    }

    pub(super) fn fault(
        &mut self,
        name: &str,
        range: Option<Range<usize>>,
        reason: impl Into<String>,
    ) {
        if self.found.faults.len() == MAX_LISTED_FAULTS {
            self.found.faults_left_off += 1;
            return;
        }
        self.found.faults.push(Fault {
            path: self.dir.join(name),
            offset: range.as_ref().map(|range| range.start as u64),
            bytes: range.map(|range| range.len() as u64),
            reason: reason.into(),
        });
    }

    /// Reports a fault that loses records whose keys are unknown.
    pub(super) fn gap(
        &mut self,
        name: &str,
        range: Option<Range<usize>>,
        reason: impl Into<String>,
    ) {
        self.found.unidentified += 1;
        self.fault(name, range, reason);
    }

    pub(super) fn add_finding(&mut self, name: &str, at: usize, finding: Finding<'_>) {
        match finding {
            Finding::Intact(record) => self.add_intact(name, at, record),
            Finding::Damaged(Kind::Commit, _) => {}
            // A damaged deletion loses nothing, because its key is all that it holds.
            Finding::Damaged(kind, key) => {
                if self.mark_seen(&key) && kind == Kind::Put {
                    self.note_lost(&key);
                }
            }
            Finding::Uncertain(key) if self.seen.contains(key) => {}
            Finding::Uncertain(key) => {
                self.found.unidentified += 1;
                *self.uncertain.entry(key.into()).or_default() += 1;
            }
            Finding::Unknown(key) => {
                self.found.unidentified += 1;
                if let Some(key) = key {
                    self.uncertain.entry(key.into()).or_default();
                }
            }
        }
    }

    fn add_intact(&mut self, name: &str, at: usize, record: Record<'_>) {
        if record.kind == Kind::Commit {
            self.found.meta.get_or_insert_with(|| record.value.to_vec());
        } else if self.mark_seen(record.key) && record.kind == Kind::Put {
            match (self.visit)(record.key, record.value) {
                Ok(()) => self.found.records += 1,
                Err(reason) => {
                    let range = at..at + record.encoded_bytes();
                    self.fault(
                        name,
                        Some(range),
                        format!("the record is not valid: {reason}"),
                    );
                    self.note_lost(record.key);
                }
            }
        }
    }

    /// Marks `key` as seen, and returns whether the record just found for it is its latest.
    fn mark_seen(&mut self, key: &[u8]) -> bool {
        if !self.seen.insert(key.into()) {
            return false;
        }
        if self.uncertain.is_empty() {
            return true;
        }
        let Some(counted) = self.uncertain.remove(key) else {
            return true;
        };
        self.found.unidentified -= counted;
        self.note_lost(key);
        false
    }

    fn note_lost(&mut self, key: &[u8]) {
        if self.found.lost.len() < MAX_LISTED_KEYS {
            self.found.lost.push(key.to_vec());
        } else {
            self.found.lost_left_off += 1;
        }
    }
}
