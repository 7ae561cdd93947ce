//! Reads the records of one segment, resuming after damage. It does no I/O.
//!
//! Devices choose the bytes of values, and can embed forged records in them whose checksums chain.
//! They cannot know a real checksum, which depends on the store ID. So a record is trusted only if
//! its chain connects to the start or the end of the segment, or is longer than a device can forge.

use std::collections::HashSet;
use std::ops::Range;

use super::checksum::{RangeChecksums, checksum_from, flipped_byte, is_one_byte};
use crate::format::{CHECKSUM_BYTES, Frame, Kind, RECORD_HEADER_BYTES, Record};
use crate::limits::TRUSTED_CHAIN_BYTES;

/// The searches for damaged bytes cover at most this many times the segment's length in all.
const SEARCH_FACTOR: usize = 4;

pub(super) enum Finding<'a> {
    Intact(Record<'a>),
    /// A record that cannot be kept, though its kind and key are known.
    Damaged(Kind, Vec<u8>),
    /// A damaged record with this key, which may itself be damaged.
    Uncertain(&'a [u8]),
    /// A damaged range of any number of records, with the apparent key of the first.
    Unknown(Option<&'a [u8]>),
}

#[derive(Default)]
pub(super) struct Scan<'a> {
    /// Each finding with its offset, in file order.
    pub(super) findings: Vec<(usize, Finding<'a>)>,
    pub(super) damage: Vec<Range<usize>>,
}

/// How much of a segment is known to consist of acknowledged commits.
#[derive(Clone, Copy)]
pub(super) enum Extent {
    /// The synced length. A bad record beyond it is a torn write.
    Synced(usize),
    /// The header of the last segment is lost, so a torn write cannot be told from damage.
    Unknown,
}

/// A finding, the offset of the next record, and the checksum that the next record continues from.
type Step<'a> = (Finding<'a>, usize, u32);

struct Scanner<'a> {
    bytes: &'a [u8],
    ranges: RangeChecksums<'a>,
    /// An offset at which a commit is known to end.
    commit_end: usize,
    /// What is left of the budget that [`SEARCH_FACTOR`] sets.
    search_bytes: usize,
    /// Offsets of records whose chain is known to break too early, so that no chain is followed
    /// twice.
    dead_ends: HashSet<usize>,
}

/// Scans from the offset `at`, where the previous record's checksum is `chain`.
pub(super) fn scan(bytes: &[u8], mut at: usize, mut chain: u32, extent: Extent) -> Scan<'_> {
    let (synced, commit_end) = match extent {
        Extent::Synced(synced) => (synced, synced),
        Extent::Unknown => (at, bytes.len()),
    };
    let mut scanner = Scanner {
        bytes,
        ranges: RangeChecksums::new(bytes),
        commit_end,
        search_bytes: SEARCH_FACTOR * bytes.len(),
        dead_ends: HashSet::new(),
    };
    let mut scan = Scan::default();
    let mut committed = at;
    while at < bytes.len() {
        let (finding, next, next_chain) = match scanner.intact(at, chain) {
            Some(step) => step,
            None if at >= commit_end => break,
            None => {
                let Some(step) = scanner.skip_damaged(at, chain) else {
                    let unknown = Finding::Unknown(scanner.apparent_key(at));
                    scan.findings.push((at, unknown));
                    let Some((first, step)) = scanner.resynchronise(at) else {
                        scan.damage.push(at..commit_end.min(bytes.len()));
                        break;
                    };
                    scan.damage.push(at..first);
                    scan.findings.push((first, step.0));
                    (at, chain) = (step.1, step.2);
                    continue;
                };
                scan.damage.push(at..step.1);
                step
            }
        };
        if let Finding::Intact(Record {
            kind: Kind::Commit, ..
        })
        | Finding::Damaged(Kind::Commit, _) = finding
        {
            committed = next;
        }
        scan.findings.push((at, finding));
        (at, chain) = (next, next_chain);
    }
    if committed < synced && synced <= bytes.len() && scan.damage.is_empty() {
        scan.damage.push(committed..synced);
    }
    // What follows the last commit record was never acknowledged, unless it is known to be synced.
    scan.findings.retain(|(at, finding)| {
        *at < committed.max(synced) || matches!(finding, Finding::Unknown(_))
    });
    scan
}

impl<'a> Scanner<'a> {
    /// The header at `at`, if its record lies within the file.
    fn frame(&self, at: usize) -> Option<Frame> {
        let frame = Frame::decode(self.bytes.get(at..)?).ok()?;
        (at + frame.record_bytes <= self.bytes.len()).then_some(frame)
    }

    fn checksum(&self, at: usize, frame: Frame, chain: u32) -> u32 {
        self.ranges
            .checksum_from(chain, at + CHECKSUM_BYTES..at + frame.record_bytes)
    }

    fn verified(&self, at: usize, chain: u32) -> Option<Frame> {
        self.frame(at)
            .filter(|&frame| self.checksum(at, frame, chain) == frame.checksum)
    }

    fn record(&self, at: usize, frame: Frame) -> Record<'a> {
        let body = &self.bytes[at + RECORD_HEADER_BYTES..at + frame.record_bytes];
        let (key, value) = body.split_at(frame.key_bytes);
        Record {
            kind: frame.kind,
            key,
            value,
        }
    }

    fn intact(&self, at: usize, chain: u32) -> Option<Step<'a>> {
        let frame = self.verified(at, chain)?;
        Some((
            Finding::Intact(self.record(at, frame)),
            at + frame.record_bytes,
            frame.checksum,
        ))
    }

    fn damaged(&self, at: usize, frame: Frame, chain: u32) -> Step<'a> {
        let key = self.record(at, frame).key.to_vec();
        (
            Finding::Damaged(frame.kind, key),
            at + frame.record_bytes,
            chain,
        )
    }

    fn apparent_key(&self, at: usize) -> Option<&'a [u8]> {
        let frame = Frame::decode(&self.bytes[at..])
            .ok()
            .filter(|frame| frame.kind != Kind::Commit)?;
        self.bytes[at + RECORD_HEADER_BYTES..].get(..frame.key_bytes)
    }

    /// Skips the damaged record at `at`, if its end can be determined.
    fn skip_damaged(&mut self, at: usize, chain: u32) -> Option<Step<'a>> {
        let Some(frame) = self.frame(at) else {
            return self.repair_frame(at, chain);
        };
        let end = at + frame.record_bytes;
        let actual = self.checksum(at, frame, chain);
        let record = self.record(at, frame);
        if self.verified(end, actual).is_some() {
            // Only the stored checksum is damaged: the next record continues from the computed one.
            return Some((Finding::Intact(record), end, actual));
        }
        let difference = actual ^ frame.checksum;
        let is_followed = self.verified(end, frame.checksum).is_some();
        if !is_followed {
            if let Some(step) = self.repair_frame(at, chain) {
                return Some(step);
            }
            if is_one_byte(difference) {
                return Some(self.damaged(at, frame, actual));
            }
            if end != self.commit_end && end != self.bytes.len() && self.frame(end).is_none() {
                return None;
            }
        }
        let finding = match self.repair_key(at, frame, difference) {
            Some(finding) => finding,
            None if !is_followed => return None,
            None if frame.kind == Kind::Commit => Finding::Damaged(Kind::Commit, Vec::new()),
            None => Finding::Uncertain(record.key),
        };
        Some((finding, end, frame.checksum))
    }

    /// Assumes that one byte of the kind or the lengths is damaged, and tries every other value of
    /// each.
    fn repair_frame(&self, at: usize, chain: u32) -> Option<Step<'a>> {
        let read: [u8; RECORD_HEADER_BYTES] = *self.bytes[at..].first_chunk()?;
        let mut flips = (CHECKSUM_BYTES..RECORD_HEADER_BYTES)
            .flat_map(|position| (1..=u8::MAX).map(move |bits| (position, bits)));
        flips.find_map(|(position, bits)| {
            let mut header = read;
            header[position] ^= bits;
            let frame = Frame::decode(&header).ok()?;
            let body = at + RECORD_HEADER_BYTES..at + frame.record_bytes;
            self.bytes.get(body.clone())?;
            let chain = checksum_from(chain, &header[CHECKSUM_BYTES..]);
            (self.ranges.checksum_from(chain, body) == frame.checksum)
                .then(|| self.damaged(at, frame, frame.checksum))
        })
    }

    /// Recovers the kind and the key of a record with one damaged byte that is not in a length. The
    /// value is not repaired: in a long one, wider damage can look like a single byte.
    fn repair_key(&mut self, at: usize, frame: Frame, difference: u32) -> Option<Finding<'a>> {
        self.search_bytes = self.search_bytes.checked_sub(frame.record_bytes)?;
        let (position, bits) = flipped_byte(difference, frame.record_bytes - CHECKSUM_BYTES)?;
        let mut head = self.bytes[at..at + RECORD_HEADER_BYTES + frame.key_bytes].to_vec();
        if let Some(byte) = head.get_mut(CHECKSUM_BYTES + position) {
            *byte ^= bits;
        }
        let repaired = Frame::decode(&head)
            .ok()
            .filter(|repaired| repaired.record_bytes == frame.record_bytes)?;
        Some(Finding::Damaged(
            repaired.kind,
            head.split_off(RECORD_HEADER_BYTES),
        ))
    }

    /// Finds the first record after the damage at `damaged` from which a trusted chain continues.
    fn resynchronise(&mut self, damaged: usize) -> Option<(usize, Step<'a>)> {
        let stored = u32::from_le_bytes(*self.bytes[damaged..].first_chunk()?);
        (damaged..self.commit_end.min(self.bytes.len())).find_map(|at| {
            let frame = self.frame(at)?;
            let end = at + frame.record_bytes;
            let is_last_commit = frame.kind == Kind::Commit && end == self.commit_end;
            let is_continued = self.is_trusted_chain(end, frame.checksum)
                || (is_last_commit && self.verified(end, frame.checksum).is_some());
            // The record itself can be checked only if the checksum before it has survived.
            match self
                .intact(at, stored)
                .filter(|_| is_continued || is_last_commit)
            {
                Some(step) => Some((at, step)),
                None => is_continued.then(|| (at, self.damaged(at, frame, frame.checksum))),
            }
        })
    }

    fn is_trusted_chain(&mut self, start: usize, mut chain: u32) -> bool {
        let mut at = start;
        let mut run = Vec::new();
        while let Some(frame) = self
            .verified(at, chain)
            .filter(|_| !self.dead_ends.contains(&at))
        {
            run.push(at);
            (at, chain) = (at + frame.record_bytes, frame.checksum);
            if (at == self.commit_end && frame.kind == Kind::Commit)
                || at - start >= TRUSTED_CHAIN_BYTES
            {
                return true;
            }
        }
        self.dead_ends.extend(run);
        false
    }
}
