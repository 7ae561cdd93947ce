//! The files of the journal, and the order of writes and syncs that keeps them recoverable.
//!
//! After a failed write or sync the disk may hold the old state or the new one, and Linux does not
//! retry the write at the next sync. So whatever is uncertain is marked in `Dirty`, and written
//! again in full before anything is built on it.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use crate::FORMAT_VERSION;
use crate::disk::{Disk, FileId, SharedFile, Stat};
use crate::error::DiskError;
use crate::format::{
    Cursor, MANIFEST_BYTES, MANIFEST_NAME, Manifest, RECORD_HEADER_BYTES, SEGMENT_HEADER_BYTES,
    SegmentHeader, segment_name,
};

/// What [`Journal::flush`] must make durable before the next append.
#[derive(Default)]
pub(crate) struct Dirty {
    /// The directory's entries may not be durable.
    pub(crate) directory: bool,
    /// The manifest on disk may differ from the one in memory.
    pub(crate) manifest: bool,
    /// The last segment may have bytes after its last commit, which must be truncated.
    pub(crate) tail: bool,
    /// The final commits of the last segment, if they were found at start beyond its synced length.
    /// They may be only in the page cache, so they are written again.
    pub(crate) unconfirmed: Vec<u8>,
}

/// A segment. Its file stays open, so that it can be read even after it is unlinked or renamed.
#[derive(Clone)]
pub(crate) struct Segment {
    pub(crate) header: SegmentHeader,
    pub(crate) file: SharedFile,
    /// Where its last commit ends.
    pub(crate) bytes: u32,
}

/// A segment before the start of the journal that has not been removed yet.
pub(crate) struct Obsolete {
    pub(crate) number: u64,
    pub(crate) bytes: u64,
    pub(crate) file_id: FileId,
}

impl Dirty {
    fn is_clean(&self) -> bool {
        !self.directory && !self.manifest && !self.tail && self.unconfirmed.is_empty()
    }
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
    pub(crate) header_in_doubt: bool,
    /// Where the last commit ends.
    pub(crate) end: Cursor,
    pub(crate) dirty: Dirty,
    pub(crate) obsolete: Vec<Obsolete>,
    /// The directory's `stat` from before the last complete check. It is `None` once any check
    /// fails.
    pub(crate) checked: Option<Stat>,
    /// The size of the hole that has been punched in the first segment.
    pub(crate) hole_bytes: u64,
}

impl Journal {
    /// Makes everything in [`Dirty`] durable. It does no I/O if nothing is dirty.
    pub(crate) fn flush(&mut self) -> Result<(), DiskError> {
        if self.dirty.tail || !self.dirty.unconfirmed.is_empty() {
            self.flush_last_segment()?;
        }
        if self.dirty.directory {
            self.disk.sync_directory()?;
            self.dirty.directory = false;
        }
        if self.dirty.manifest {
            let file = &self.manifest_file;
            let disk = &self.disk;
            file.write(0, &self.manifest.encode())
                .map_err(disk.failed("write", MANIFEST_NAME))?;
            file.sync().map_err(disk.failed("sync", MANIFEST_NAME))?;
            self.dirty.manifest = false;
        }
        Ok(())
    }

    /// Writes the current format version to the manifest, so that older releases refuse the store
    /// before it holds anything that they would misread.
    pub(crate) fn upgrade(&mut self) -> Result<(), DiskError> {
        self.dirty.manifest |= self.manifest.format != FORMAT_VERSION;
        self.manifest.format = FORMAT_VERSION;
        self.flush()
    }

    fn flush_last_segment(&mut self) -> Result<(), DiskError> {
        let end = u64::from(self.end.offset);
        if self.dirty.tail
            && let Err(cause) = self.last_file.truncate(end)
        {
            // Zeroing the first record's header also hides the tail from the next start.
            let _ = self.last_file.write(end, &[0; RECORD_HEADER_BYTES]);
            let _ = self.sync_last_segment();
            return Err(self.last_segment_error("truncate", cause));
        }
        let unconfirmed = &self.dirty.unconfirmed;
        if !unconfirmed.is_empty() {
            let written = self
                .last_file
                .write(end - unconfirmed.len() as u64, unconfirmed);
            written.map_err(|cause| self.last_segment_error("write", cause))?;
        }
        self.sync_last_segment()?;
        self.dirty.tail = false;
        self.dirty.unconfirmed = Vec::new();
        self.mark_synced();
        Ok(())
    }

    fn sync_last_segment(&mut self) -> Result<(), DiskError> {
        let synced = self.last_file.sync();
        self.header_in_doubt |= synced.is_err();
        synced.map_err(|cause| self.last_segment_error("sync", cause))
    }

    /// Appends and syncs `bytes`, which end at `end`. On failure it tries to truncate them away.
    pub(crate) fn append(&mut self, bytes: &[u8], end: Cursor) -> Result<(), DiskError> {
        debug_assert!(self.dirty.is_clean());
        debug_assert_eq!(end.offset as usize, self.end.offset as usize + bytes.len());
        let outcome = match self.last_file.write(self.end.offset.into(), bytes) {
            Ok(()) => self.sync_last_segment(),
            Err(cause) => Err(self.last_segment_error("write", cause)),
        };
        // The files may have been deleted or moved during the sync.
        let outcome = outcome.and_then(|()| self.check_quickly(end.offset));
        if outcome.is_ok() {
            self.end = end;
            self.mark_synced();
        } else {
            self.dirty.tail = true;
            // The caller gets the first error. If this flush fails too, the tail stays dirty.
            if self.may_write() {
                let _ = self.flush();
            }
        }
        outcome
    }

    /// Writes the synced length to the segment's header. That write needs no sync of its own: it
    /// survives a killed process at once, and a power loss after the next commit or writeback. If
    /// it fails or is lost, a start still finds the commits beyond the older length.
    fn mark_synced(&mut self) {
        let header = SegmentHeader {
            synced_bytes: self.end.offset,
            ..self.last_header
        };
        if self.last_file.write(0, &header.encode()).is_ok() {
            self.last_header = header;
            self.header_in_doubt = false;
        }
    }

    /// Measures free space, up to `bytes`, by appending zeros and truncating them again. After a
    /// crash the zeros look like a torn write.
    pub(crate) fn probe(&mut self, bytes: u64) -> Result<u64, DiskError> {
        debug_assert!(self.dirty.is_clean());
        let end = u64::from(self.end.offset);
        self.dirty.tail = true;
        let _ = self.last_file.write(end, &vec![0; bytes as usize]);
        let reached = self
            .last_file
            .len()
            .map_err(|cause| self.last_segment_error("read", cause));
        self.flush()?;
        Ok(reached?.saturating_sub(end))
    }

    /// Seals the last segment and starts the next.
    pub(crate) fn roll(&mut self) -> Result<(), DiskError> {
        debug_assert!(self.dirty.is_clean());
        // The check makes sure that the new name is not taken by a foreign file.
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
        self.disk.sync_directory()?;

        self.sealed.push_back(self.last_segment());
        self.end = Cursor::segment_start(header.store_id, header.number);
        self.last_header = header;
        self.last_file = file;
        self.manifest.last_segment = header.number;
        self.dirty.manifest = true;
        self.flush()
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
                file_id: passed.file.file_id(),
            });
        }
        self.dirty.manifest |= start != self.manifest.start;
        self.manifest.start = start;
        self.flush()?;
        while let Some(obsolete) = self.obsolete.last() {
            let name = segment_name(obsolete.number);
            let removed = self.disk.stat(&name).and_then(|found| {
                if found.file_id == obsolete.file_id {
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

    /// Punches a hole in the first segment between its header and the start, if the file system
    /// supports holes.
    pub(crate) fn punch_released(&mut self, block_bytes: u64) -> Result<(), DiskError> {
        debug_assert!(self.dirty.is_clean());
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

    fn last_segment_error(&self, action: &'static str, cause: io::Error) -> DiskError {
        self.disk.failed(action, &segment_name(self.end.segment))(cause)
    }
}

impl Drop for Journal {
    /// Tries once more to erase a failed commit, and syncs the segment's header.
    fn drop(&mut self) {
        if self.may_write() {
            let _ = self.flush();
            let _ = self.last_file.sync();
        }
    }
}
