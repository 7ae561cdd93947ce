//! The files of the journal, and the order of writes and syncs that keeps them recoverable.
//!
//! After a failed write or sync the disk may hold the old state or the new one, and Linux does not
//! retry the write at the next sync. So whatever is uncertain is noted in `Debts`, and written again
//! in full before anything is built on it.

use std::collections::VecDeque;
use std::io;

use crate::disk::{Disk, DiskFile};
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

pub(crate) struct Journal {
    pub(crate) disk: Box<dyn Disk>,
    pub(crate) manifest: Manifest,
    pub(crate) manifest_file: Box<dyn DiskFile>,
    /// The lengths of the segments before the last, oldest first.
    pub(crate) sealed_bytes: VecDeque<u32>,
    pub(crate) last_header: SegmentHeader,
    pub(crate) last_file: Box<dyn DiskFile>,
    /// Where the last commit ends.
    pub(crate) end: Cursor,
    pub(crate) debts: Debts,
    /// Number and length of segments before the start that are still to be removed.
    pub(crate) obsolete: Vec<(u64, u64)>,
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

    fn settle_last_segment(&mut self) -> Result<(), DiskError> {
        let end = u64::from(self.end.offset);
        if self.debts.excess
            && let Err(cause) = self.last_file.truncate(end)
        {
            // Spoiling the first record hides the rest from the next start just as well.
            let _ = self.last_file.write(end, &[0; RECORD_HEADER_BYTES]);
            let _ = self.last_file.sync();
            return Err(self.last_failed("truncate", cause));
        }
        let unconfirmed = &self.debts.unconfirmed;
        if !unconfirmed.is_empty() {
            let written = self
                .last_file
                .write(end - unconfirmed.len() as u64, unconfirmed);
            written.map_err(|cause| self.last_failed("write", cause))?;
        }
        self.last_file
            .sync()
            .map_err(|cause| self.last_failed("sync", cause))?;
        self.debts.excess = false;
        self.debts.unconfirmed = Vec::new();
        self.mark_synced();
        Ok(())
    }

    /// Makes `bytes`, which lead from the present end to `end`, durable, or takes them back.
    /// The journal must be settled.
    pub(crate) fn append(&mut self, bytes: &[u8], end: Cursor) -> Result<(), DiskError> {
        let outcome = match self.last_file.write(self.end.offset.into(), bytes) {
            Ok(()) => self
                .last_file
                .sync()
                .map_err(|cause| self.last_failed("sync", cause)),
            Err(cause) => Err(self.last_failed("write", cause)),
        };
        if outcome.is_ok() {
            self.end = end;
            self.mark_synced();
        } else {
            self.debts.excess = true;
            // The first error is the one to report; the debt stays if this fails too.
            let _ = self.settle();
        }
        outcome
    }

    /// Notes in the header that everything up to the end is synced. The note needs no sync of its own:
    /// it survives a killed process at once, and a power loss after the next commit or writeback.
    /// If it is lost, the commits past the older note are still found, so an error costs no data.
    fn mark_synced(&mut self) {
        self.last_header.synced_bytes = self.end.offset;
        let _ = self.last_file.write(0, &self.last_header.encode());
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
        let header = SegmentHeader {
            store_id: self.manifest.store_id,
            number: self.end.segment + 1,
            previous_bytes: self.end.offset,
            synced_bytes: SEGMENT_HEADER_BYTES,
        };
        let file = self
            .disk
            .create_synced(&segment_name(header.number), &header.encode())?;
        self.disk.sync_entries()?;

        self.sealed_bytes.push_back(self.end.offset);
        self.end = Cursor::segment_start(header.store_id, header.number);
        self.last_header = header;
        self.last_file = file;
        self.manifest.last_segment = header.number;
        self.debts.manifest = true;
        self.settle()
    }

    /// Declares everything before `start` dead, and removes the segments that lie wholly before it.
    pub(crate) fn release(&mut self, start: Cursor) -> Result<(), DiskError> {
        for number in self.manifest.start.segment..start.segment {
            let bytes = self.sealed_bytes.pop_front().map_or(0, u64::from);
            self.obsolete
                .push((number, bytes - std::mem::take(&mut self.hole_bytes)));
        }
        self.debts.manifest |= start != self.manifest.start;
        self.manifest.start = start;
        self.settle()?;
        while let Some(&(number, _)) = self.obsolete.last() {
            let name = segment_name(number);
            match self.disk.remove(&name) {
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
        if hole_bytes > self.hole_bytes {
            let name = segment_name(start.segment);
            match self
                .disk
                .open(&name)
                .and_then(|file| file.punch(block_bytes, hole_bytes))
            {
                Ok(()) => self.hole_bytes = hole_bytes,
                Err(cause) if cause.kind() == io::ErrorKind::Unsupported => {}
                Err(cause) => return Err(self.disk.failed("free space in", &name)(cause)),
            }
        }
        Ok(())
    }

    /// The length of a segment between the start and the end.
    pub(crate) fn segment_bytes(&self, number: u64) -> u32 {
        let position = (number - self.manifest.start.segment) as usize;
        self.sealed_bytes
            .get(position)
            .copied()
            .unwrap_or(self.end.offset)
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
        let obsolete: u64 = self.obsolete.iter().map(|&(_, bytes)| bytes).sum();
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
        let _ = self.settle();
        let _ = self.last_file.sync();
    }
}
