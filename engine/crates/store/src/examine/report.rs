//! Turns findings, newest first, into visits and an `Examination`.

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
    /// The storage format, unless no header is left to tell it.
    pub format: Option<u32>,
    /// Empty exactly when [`Store::open`](crate::Store::open) would accept the files. At most 1,000.
    pub faults: Vec<Fault>,
    /// How many more faults there are.
    pub faults_left_off: u64,
    /// The `meta` of the last intact commit.
    pub meta: Option<Vec<u8>>,
    /// How many records `visit` accepted.
    pub records: u64,
    /// Keys whose latest record cannot be kept. No older state of them was visited. At most 10,000.
    pub lost: Vec<Vec<u8>>,
    /// How many more keys are known to be lost.
    pub lost_left_off: u64,
    /// Damaged or missing stretches whose keys cannot be told. A key whose latest record lay in one is
    /// missing, or was visited in an older state, even if that record deleted it.
    pub unidentified: u64,
}

/// One damaged or missing file, or a stretch of one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    /// The file.
    pub path: PathBuf,
    /// Where the stretch begins; `None` for the file as a whole.
    pub offset: Option<u64>,
    /// The length of the stretch.
    pub bytes: Option<u64>,
    /// What is wrong.
    pub reason: String,
}

pub(super) struct Report<'a> {
    pub(super) found: Examination,
    dir: &'a Path,
    visit: Visit<'a>,
    /// Keys whose latest record has been met.
    settled: HashSet<Box<[u8]>>,
    /// Keys as they read in damaged records, each with how often it counts as unidentified. One is
    /// believed when an older record has it too.
    doubtful: HashMap<Box<[u8]>, u64>,
}

impl<'a> Report<'a> {
    pub(super) fn new(dir: &'a Path, visit: Visit<'a>) -> Self {
        Self {
            found: Examination::default(),
            dir,
            visit,
            settled: HashSet::new(),
            doubtful: HashMap::new(),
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

    /// A fault that takes records with it, whose keys cannot be told.
    pub(super) fn gap(
        &mut self,
        name: &str,
        range: Option<Range<usize>>,
        reason: impl Into<String>,
    ) {
        self.found.unidentified += 1;
        self.fault(name, range, reason);
    }

    pub(super) fn take(&mut self, name: &str, at: usize, finding: Finding<'_>) {
        match finding {
            Finding::Intact(record) => self.take_intact(name, at, record),
            Finding::Hit(Kind::Commit, _) => {}
            // A deletion whose key is known has done all that it was for.
            Finding::Hit(kind, key) => {
                if self.settle(&key) && kind == Kind::Put {
                    self.lose(&key);
                }
            }
            Finding::Doubtful(key) if self.settled.contains(key) => {}
            Finding::Doubtful(key) => {
                self.found.unidentified += 1;
                *self.doubtful.entry(key.into()).or_default() += 1;
            }
            Finding::Unknown(key) => {
                self.found.unidentified += 1;
                if let Some(key) = key {
                    self.doubtful.entry(key.into()).or_default();
                }
            }
        }
    }

    fn take_intact(&mut self, name: &str, at: usize, record: Record<'_>) {
        if record.kind == Kind::Commit {
            self.found.meta.get_or_insert_with(|| record.value.to_vec());
        } else if self.settle(record.key) && record.kind == Kind::Put {
            match (self.visit)(record.key, record.value) {
                Ok(()) => self.found.records += 1,
                Err(reason) => {
                    let range = at..at + record.encoded_bytes();
                    self.fault(
                        name,
                        Some(range),
                        format!("the record is not valid: {reason}"),
                    );
                    self.lose(record.key);
                }
            }
        }
    }

    /// Whether a record of `key` that is met now is its latest.
    fn settle(&mut self, key: &[u8]) -> bool {
        if !self.settled.insert(key.into()) {
            return false;
        }
        if self.doubtful.is_empty() {
            return true;
        }
        let Some(counted) = self.doubtful.remove(key) else {
            return true;
        };
        self.found.unidentified -= counted;
        self.lose(key);
        false
    }

    fn lose(&mut self, key: &[u8]) {
        if self.found.lost.len() < MAX_LISTED_KEYS {
            self.found.lost.push(key.to_vec());
        } else {
            self.found.lost_left_off += 1;
        }
    }
}
