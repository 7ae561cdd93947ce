//! Reads all that is intact in a directory, without changing or locking anything.

mod checksum;
mod layout;
mod report;
mod scan;
mod view;

use std::io;
use std::path::Path;

use layout::Layout;
use report::Report;
pub use report::{Examination, Fault};
use scan::{Extent, Finding, Scan, scan};
use view::{OpenFile, View};

use crate::OpenError;
use crate::directory::Directory;
use crate::disk::Disk;
use crate::format::{Manifest, segment_name};
use crate::limits::{MAX_FILE_BYTES, Tuning};
use crate::load::Visit;

/// Calls `visit(key, value)` once for each key's latest record, if that is intact and live, newest
/// first. An `Err(reason)` from `visit` counts as damage of that record.
///
/// Damage is not an error here, but part of the [`Examination`]. Beside a running store this reads
/// the state of one moment, or fails with [`OpenError::Changing`]. A directory without a store is
/// [`OpenError::NoStore`]. On an error, discard what was visited.
pub fn examine(
    dir: &Path,
    mut visit: impl FnMut(&[u8], &[u8]) -> Result<(), String>,
) -> Result<Examination, OpenError> {
    let directory = Directory::read_only(dir).map_err(|error| match error.cause.kind() {
        io::ErrorKind::NotFound => OpenError::NoStore { path: error.path },
        _ => error.into(),
    })?;
    examine_on(&directory, Tuning::REAL, &mut visit)
}

pub(crate) fn examine_on(
    disk: &dyn Disk,
    tuning: Tuning,
    visit: Visit<'_>,
) -> Result<Examination, OpenError> {
    let view = View::take(disk)?;
    let mut report = Report::new(disk.path(), visit);
    let layout = Layout::of(disk, &view, &mut report)?;
    let first = layout.manifest.start.segment;
    let last = layout.manifest.last_segment;
    let mut reader = Reader {
        disk,
        layout,
        report,
        block_bytes: tuning.block_bytes as usize,
    };

    // The oldest segment that has been handled so far.
    let mut done = None;
    let mut is_past_start = false;
    for (&number, entry) in view.segments.range(first..=last).rev() {
        let expected = done.map_or(last, |done: u64| done - 1);
        is_past_start |= reader.layout.is_inferred && number < expected;
        if is_past_start {
            let reason =
                "it was left out, since only a current manifest could tell whether it is dead";
            reader.report.gap(&segment_name(number), None, reason);
            continue;
        }
        if number < expected {
            reader.missing(number + 1, expected);
        }
        match entry {
            Ok(file) => is_past_start = reader.read_segment(number, file)?,
            Err(_) => reader.report.found.unidentified += 1,
        }
        done = Some(number);
    }
    let expected = done.map_or(last, |done| done - 1);
    if first <= expected && (done.is_none() || !reader.layout.is_inferred) {
        reader.missing(first, expected);
    }
    Ok(reader.report.found)
}

struct Reader<'a> {
    disk: &'a dyn Disk,
    layout: Layout,
    report: Report<'a>,
    block_bytes: usize,
}

impl Reader<'_> {
    fn missing(&mut self, first: u64, last: u64) {
        let reason = if first == last {
            "it is missing".to_owned()
        } else {
            format!("it is missing, as are all up to {}", segment_name(last))
        };
        self.report.gap(&segment_name(first), None, reason);
    }

    /// Reports a segment's records and faults. Returns whether it has a punched hole, which shows
    /// that the journal starts in it.
    fn read_segment(&mut self, number: u64, file: &OpenFile) -> Result<bool, OpenError> {
        let name = segment_name(number);
        let manifest = self.layout.manifest;
        let is_own = |number: u64| {
            let header = self.layout.headers.get(&number);
            header.filter(|header| (header.store_id, header.number) == (manifest.store_id, number))
        };
        let header = is_own(number);
        if header.is_none() && self.layout.headers.contains_key(&number) {
            self.report.gap(
                &name,
                None,
                "it belongs to another store or has been renamed",
            );
            return Ok(false);
        }
        let is_last = number == manifest.last_segment;
        let synced = header.map(|header| header.synced_bytes as usize);
        let next = number.checked_add(1).filter(|_| !is_last).and_then(is_own);
        let sealed = next.map(|next| next.previous_bytes as usize);

        let length = file.bytes.min(MAX_FILE_BYTES) as usize;
        if file.bytes >= MAX_FILE_BYTES || sealed.is_some_and(|sealed| length > sealed) {
            let reason = format!("its {} bytes are more than were written", file.bytes);
            self.report.fault(&name, None, reason);
        }
        let wanted = match synced {
            Some(synced) if file.bytes >= MAX_FILE_BYTES => sealed.unwrap_or(synced),
            _ => sealed.unwrap_or(length),
        };
        let bytes = self.read(&name, file, wanted.min(length))?;

        let start = manifest.start_of(number);
        let offset = start.offset as usize;
        let known = sealed.or(if is_last {
            synced
        } else {
            synced.max(Some(length))
        });
        let written = known.unwrap_or(0).max(offset);
        if bytes.len() < written {
            let reason = format!("it has {} bytes where {written} were written", bytes.len());
            self.report.fault(&name, Some(bytes.len()..written), reason);
        }
        let extent = known.map_or(Extent::Unknown, |_| Extent::Synced(written));
        let mut scan = scan(&bytes, offset, start.chain, extent);
        // A cut between two records leaves no damaged record to be counted.
        let ends_unknown = matches!(scan.findings.last(), Some((_, Finding::Unknown(_))));
        self.report.found.unidentified += u64::from(bytes.len() < written && !ends_unknown);

        // Records before a punched hole are dead, and the deletions that hid them may have been in it.
        let has_hole = self.layout.is_inferred && self.has_punched_hole(&bytes, &scan);
        if has_hole {
            scan.findings.retain(|(at, _)| *at >= self.block_bytes);
            self.report.found.unidentified += 1;
        }
        self.report_scan(number, scan)?;
        Ok(has_hole)
    }

    /// Whether the second block, where the store begins a hole, is all zeros and scanned as damage.
    fn has_punched_hole(&self, bytes: &[u8], scan: &Scan<'_>) -> bool {
        let block = self.block_bytes..2 * self.block_bytes;
        bytes
            .get(block.clone())
            .is_some_and(|block| block.iter().all(|&byte| byte == 0))
            && scan
                .damage
                .iter()
                .any(|damage| damage.start < block.end && damage.end > block.start)
    }

    fn report_scan(&mut self, number: u64, scan: Scan<'_>) -> Result<(), OpenError> {
        let name = segment_name(number);
        if let Some(damage) = scan.damage.first() {
            self.check_not_released(number, damage.start)?;
        }
        for damage in scan.damage {
            self.report
                .fault(&name, Some(damage), "its records fail their check");
        }
        for (at, finding) in scan.findings.into_iter().rev() {
            self.report.add_finding(&name, at, finding);
        }
        Ok(())
    }

    /// Fails if the damage at `offset` is a hole that a running store punched after the files were
    /// opened.
    fn check_not_released(&self, number: u64, offset: usize) -> Result<(), OpenError> {
        let head = view::read_manifest(self.disk)?.and_then(Result::ok);
        let start = head
            .and_then(|head| Manifest::decode(&head).ok())
            .map(|now| now.start);
        let is_released =
            start.is_some_and(|start| (number, offset) < (start.segment, start.offset as usize));
        if is_released && !self.layout.is_inferred {
            return Err(OpenError::Changing {
                path: self.disk.path().to_owned(),
            });
        }
        Ok(())
    }

    /// Reads the first `length` bytes. Blocks that cannot be read are faults, and read as zeros.
    fn read(&mut self, name: &str, file: &OpenFile, length: usize) -> Result<Vec<u8>, OpenError> {
        let mut bytes = Vec::new();
        let reserved = bytes.try_reserve_exact(length).map_err(io::Error::from);
        reserved.map_err(self.disk.failed("read", name))?;
        bytes.resize(length, 0);
        if file.file.read(0, &mut bytes).is_ok() {
            return Ok(bytes);
        }
        let mut unreadable: Vec<(std::ops::Range<usize>, io::Error)> = Vec::new();
        for at in (0..length).step_by(self.block_bytes) {
            let end = length.min(at + self.block_bytes);
            let Err(cause) = file.file.read(at as u64, &mut bytes[at..end]) else {
                continue;
            };
            if cause.kind() == io::ErrorKind::UnexpectedEof {
                // A running store has taken back a failed write. What is left of the block was read.
                bytes.truncate(end);
                break;
            }
            bytes[at..end].fill(0);
            match unreadable.last_mut() {
                Some((range, _)) if range.end == at => range.end = end,
                _ => unreadable.push((at..end, cause)),
            }
        }
        for (range, cause) in unreadable {
            self.report
                .fault(name, Some(range), format!("it cannot be read: {cause}"));
        }
        Ok(bytes)
    }
}
