//! The files of the journal, and the order of writes and syncs that keeps them recoverable.
//!
//! After a failed write or sync the disk may hold the old state or the new one, and Linux does not
//! retry the write at the next sync. So whatever is uncertain is noted in `Debts`, and written again
//! in full before anything is built on it.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use crate::FORMAT_VERSION;
use crate::disk::{Disk, Identity, SharedFile, Status};
use crate::error::DiskError;
use crate::format::{
    Cursor, MANIFEST_BYTES, MANIFEST_NAME, Manifest, RECORD_HEADER_BYTES, SEGMENT_HEADER_BYTES,
    SegmentHeader, segment_name,
};

/// What the disk must confirm before the next append.
#[derive(Default)]
pub(crate) struct Debts {
    /// The directory's entries may not be durable.
    pub(crate) entries: bool,
    /// The manifest on disk may differ from the one in memory.
    pub(crate) manifest: bool,
    /// The last segment may go on past its last commit.
    pub(crate) excess: bool,
    /// The end of the last segment: whole commits found at start that may be in the page cache only.
    pub(crate) unconfirmed: Vec<u8>,
}

/// A segment, which stays open so that it can be read whatever becomes of its name.
#[derive(Clone)]
pub(crate) struct Segment {
    pub(crate) header: SegmentHeader,
    pub(crate) file: SharedFile,
    /// Where its last commit ends.
    pub(crate) bytes: u32,
}

/// A segment before the start that is still to be removed.
pub(crate) struct Obsolete {
    pub(crate) number: u64,
    pub(crate) bytes: u64,
    pub(crate) identity: Identity,
}

pub(crate) struct Journal {
    pub(crate) disk: Box<dyn Disk>,
    pub(crate) manifest: Manifest,
    pub(crate) manifest_file: SharedFile,
    /// The segments before the last, oldest first.
    pub(crate) sealed: VecDeque<Segment>,
    pub(crate) last_header: SegmentHeader,
    pub(crate) last_file: SharedFile,
    /// After a failed sync, the header on disk may have an older synced length than `last_header`.
    pub(crate) note_in_doubt: bool,
    /// Where the last commit ends.
    pub(crate) end: Cursor,
    pub(crate) debts: Debts,
    pub(crate) obsolete: Vec<Obsolete>,
    /// The directory as it was before the last complete check, if that and all checks since have passed.
    pub(crate) checked: Option<Status>,
    /// How much of the first segment has been given back to the file system.
    pub(crate) hole_bytes: u64,
}

impl Journal {
    /// Pays all debts. Does no I/O when there are none.
    pub(crate) fn settle(&mut self) -> Result<(), DiskError> {
        if self.debts.excess || !self.debts.unconfirmed.is_empty() {
            self.settle_last_segment()?;
        }
        if self.debts.entries {
            self.disk.sync_entries()?;
            self.debts.entries = false;
        }
        if self.debts.manifest {
            let (file, disk) = (&self.manifest_file, &self.disk);
            file.write(0, &self.manifest.encode())
                .map_err(disk.failed("write", MANIFEST_NAME))?;
            file.sync().map_err(disk.failed("sync", MANIFEST_NAME))?;
            self.debts.manifest = false;
        }
        Ok(())
    }

    /// Makes older releases refuse the store, before it holds anything that they would misread.
    pub(crate) fn upgrade(&mut self) -> Result<(), DiskError> {
        self.debts.manifest |= self.manifest.format != FORMAT_VERSION;
        self.manifest.format = FORMAT_VERSION;
        self.settle()
    }

    fn settle_last_segment(&mut self) -> Result<(), DiskError> {
        let end = u64::from(self.end.offset);
        if self.debts.excess
            && let Err(cause) = self.last_file.truncate(end)
        {
            // Spoiling the first record hides the rest from the next start just as well.
            let _ = self.last_file.write(end, &[0; RECORD_HEADER_BYTES]);
            let _ = self.sync_last_segment();
            return Err(self.last_failed("truncate", cause));
        }
        let unconfirmed = &self.debts.unconfirmed;
        if !unconfirmed.is_empty() {
            let written = self
                .last_file
                .write(end - unconfirmed.len() as u64, unconfirmed);
            written.map_err(|cause| self.last_failed("write", cause))?;
        }
        self.sync_last_segment()?;
        self.debts.excess = false;
        self.debts.unconfirmed = Vec::new();
        self.mark_synced();
        Ok(())
    }

    fn sync_last_segment(&mut self) -> Result<(), DiskError> {
        let synced = self.last_file.sync();
        self.note_in_doubt |= synced.is_err();
        synced.map_err(|cause| self.last_failed("sync", cause))
    }

    /// Makes `bytes`, which lead from the present end to `end`, durable, or takes them back.
    /// The journal must be settled.
    pub(crate) fn append(&mut self, bytes: &[u8], end: Cursor) -> Result<(), DiskError> {
        let outcome = match self.last_file.write(self.end.offset.into(), bytes) {
            Ok(()) => self.sync_last_segment(),
            Err(cause) => Err(self.last_failed("write", cause)),
        };
        // The files may have gone during the sync.
        let outcome = outcome.and_then(|()| self.check_quickly(end.offset));
        if outcome.is_ok() {
            self.end = end;
            self.mark_synced();
        } else {
            self.debts.excess = true;
            // The first error is the one to report; the debt stays if this fails too.
            if self.may_write() {
                let _ = self.settle();
            }
        }
        outcome
    }

    /// Notes in the header that everything up to the end is synced. The note needs no sync of its own:
    /// it survives a killed process at once, and a power loss after the next commit or writeback.
    /// If it is lost, the commits past the older note are still found, so an error costs no data.
    fn mark_synced(&mut self) {
        let header = SegmentHeader {
            synced_bytes: self.end.offset,
            ..self.last_header
        };
        if self.last_file.write(0, &header.encode()).is_ok() {
            self.last_header = header;
            self.note_in_doubt = false;
        }
    }

    /// Finds out how many of `bytes` more the disk takes, by writing zeros and taking them back. After a
    /// crash they are a torn write. The journal must be settled.
    pub(crate) fn probe(&mut self, bytes: u64) -> Result<u64, DiskError> {
        let end = u64::from(self.end.offset);
        self.debts.excess = true;
        let _ = self.last_file.write(end, &vec![0; bytes as usize]);
        let reached = self
            .last_file
            .len()
            .map_err(|cause| self.last_failed("read", cause));
        self.settle()?;
        Ok(reached?.saturating_sub(end))
    }

    /// Starts the next segment. The journal must be settled.
    pub(crate) fn roll(&mut self) -> Result<(), DiskError> {
        // The new name must not be that of someone else's file.
        self.check_completely()?;
        let header = SegmentHeader {
            format: FORMAT_VERSION,
            store_id: self.manifest.store_id,
            number: self.end.segment + 1,
            previous_bytes: self.end.offset,
            synced_bytes: SEGMENT_HEADER_BYTES,
        };
        let file = self
            .disk
            .create_synced(&segment_name(header.number), &header.encode())?;
        self.disk.sync_entries()?;

        self.sealed.push_back(self.last_segment());
        self.end = Cursor::segment_start(header.store_id, header.number);
        self.last_header = header;
        self.last_file = file;
        self.manifest.last_segment = header.number;
        self.debts.manifest = true;
        self.settle()
    }

    /// Declares everything before `start` dead, and removes the segments that lie wholly before it.
    pub(crate) fn release(&mut self, start: Cursor) -> Result<(), DiskError> {
        if start != self.manifest.start {
            self.check_completely()?;
        }
        while let Some(passed) = self
            .sealed
            .pop_front_if(|first| first.header.number < start.segment)
        {
            self.obsolete.push(Obsolete {
                number: passed.header.number,
                bytes: u64::from(passed.bytes) - std::mem::take(&mut self.hole_bytes),
                identity: passed.file.identity(),
            });
        }
        self.debts.manifest |= start != self.manifest.start;
        self.manifest.start = start;
        self.settle()?;
        while let Some(obsolete) = self.obsolete.last() {
            let name = segment_name(obsolete.number);
            let removed = self.disk.status(&name).and_then(|found| {
                if found.identity == obsolete.identity {
                    self.disk.remove(&name)?;
                }
                Ok(())
            });
            match removed {
                Err(cause) if cause.kind() != io::ErrorKind::NotFound => {
                    return Err(self.disk.failed("remove", &name)(cause));
                }
                _ => self.obsolete.pop(),
            };
        }
        Ok(())
    }

    /// Frees the blocks of the first segment between its header and the start, where the file system
    /// can. The journal must be settled.
    pub(crate) fn punch_released(&mut self, block_bytes: u64) -> Result<(), DiskError> {
        let start = self.manifest.start;
        let hole_bytes = (u64::from(start.offset) / block_bytes).saturating_sub(1) * block_bytes;
        let file = self.file(start.segment);
        // A snapshot that shares the file may have yet to read that range.
        if hole_bytes > self.hole_bytes && Arc::strong_count(file) == 1 {
            let name = segment_name(start.segment);
            match file.punch(block_bytes, hole_bytes) {
                Ok(()) => self.hole_bytes = hole_bytes,
                Err(cause) if cause.kind() == io::ErrorKind::Unsupported => {}
                Err(cause) => return Err(self.disk.failed("free space in", &name)(cause)),
            }
        }
        Ok(())
    }

    /// The length of a segment between the start and the end.
    pub(crate) fn segment_bytes(&self, number: u64) -> u32 {
        self.sealed_segment(number)
            .map_or(self.end.offset, |segment| segment.bytes)
    }

    /// The file of a segment between the start and the end.
    pub(crate) fn file(&self, number: u64) -> &SharedFile {
        self.sealed_segment(number)
            .map_or(&self.last_file, |segment| &segment.file)
    }

    fn sealed_segment(&self, number: u64) -> Option<&Segment> {
        self.sealed
            .get((number - self.manifest.start.segment) as usize)
    }

    fn last_segment(&self) -> Segment {
        Segment {
            header: self.last_header,
            file: self.last_file.clone(),
            bytes: self.end.offset,
        }
    }

    /// All segments as they are now, oldest first.
    pub(crate) fn segments(&self) -> Vec<Segment> {
        let sealed = self.sealed.iter().cloned();
        sealed.chain([self.last_segment()]).collect()
    }

    /// The bytes from `cursor` to the end.
    pub(crate) fn bytes_from(&self, cursor: Cursor) -> u64 {
        let segments = cursor.segment..=self.end.segment;
        segments
            .map(|number| u64::from(self.segment_bytes(number)))
            .sum::<u64>()
            - u64::from(cursor.offset)
    }

    pub(crate) fn disk_bytes(&self) -> u64 {
        let start = self.manifest.start;
        let obsolete: u64 = self.obsolete.iter().map(|obsolete| obsolete.bytes).sum();
        let segments = self.bytes_from(start) + u64::from(start.offset) - self.hole_bytes;
        MANIFEST_BYTES as u64 + obsolete + segments
    }

    fn last_failed(&self, action: &'static str, cause: io::Error) -> DiskError {
        self.disk.failed(action, &segment_name(self.end.segment))(cause)
    }
}

impl Drop for Journal {
    /// A last try at taking back a failed commit, and a sync for the header's note.
    fn drop(&mut self) {
        if self.may_write() {
            let _ = self.settle();
            let _ = self.last_file.sync();
        }
    }
}
