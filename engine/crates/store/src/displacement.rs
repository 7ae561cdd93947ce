//! Checks that the store's path still leads to the files that it has open, and that they are its own.
//!
//! Files are compared by inode, length and header. Their times are ignored, so that `touch` or a
//! change of owner stops no commit.

use std::io;

use crate::FORMAT_VERSION;
use crate::disk::{DiskFile, FileId, Stat};
use crate::error::{DiskError, Displacement};
use crate::format::{
    MANIFEST_BYTES, MANIFEST_NAME, Manifest, SEGMENT_HEADER_BYTES, SegmentHeader, segment_name,
    segment_number,
};
use crate::journal::{Journal, Segment};

const GONE: &str = "was deleted or moved away";
const REPLACED: &str = "was replaced";
const OVERWRITTEN: &str = "was overwritten or cut short";
const FOREIGN: &str = "was put among the store's files";

impl Journal {
    /// The check before each commit. An append can harm only the last segment. So if the previous
    /// check passed and the manifest needs no write, only that segment's content is checked.
    pub(crate) fn check_before_commit(&mut self) -> Result<(), DiskError> {
        let is_append_only = self.checked.is_some()
            && !self.dirty.manifest
            && self.manifest.format == FORMAT_VERSION;
        if is_append_only && self.check_last_content(self.end.offset).is_ok() {
            return Ok(());
        }
        self.check_quickly(self.end.offset)
    }

    /// The check after each append and before any other write. `end` is the expected length of the
    /// last segment. The other segments are checked only if the directory's modification time has
    /// changed, which it does whenever a file is added or removed.
    pub(crate) fn check_quickly(&mut self, end: u32) -> Result<(), DiskError> {
        let checked = self.checked.take();
        let directory = self.check_path("", self.disk.file_id())?;
        self.check_path(&segment_name(self.end.segment), self.last_file.file_id())?;
        self.check_last_content(end)?;
        self.check_manifest_content()?;
        if checked != Some(directory) {
            self.check_other_files()?;
        }
        self.checked = Some(directory);
        Ok(())
    }

    pub(crate) fn check_completely(&mut self) -> Result<(), DiskError> {
        self.checked = None;
        self.check_quickly(self.end.offset)
    }

    /// Whether writing is safe. It is not once the manifest or the last segment is known to hold
    /// foreign bytes.
    pub(crate) fn may_write(&self) -> bool {
        let checks = [
            self.check_last_content(self.end.offset),
            self.check_manifest_content(),
        ];
        let mut errors = checks.into_iter().filter_map(Result::err);
        !errors.any(|error| error.displacement().is_some())
    }

    fn check_other_files(&self) -> Result<(), DiskError> {
        self.check_path(MANIFEST_NAME, self.manifest_file.file_id())?;
        for segment in &self.sealed {
            self.check_path(&segment_name(segment.header.number), segment.file.file_id())?;
            self.check_sealed_content(segment)?;
        }
        // A start refuses a segment that is newer than the manifest.
        for name in self
            .disk
            .peek_list()
            .map_err(self.disk.failed("list", ""))?
        {
            if let Some(number) = segment_number(&name).filter(|&number| number > self.end.segment)
            {
                let found = self
                    .disk
                    .stat(&name)
                    .map_err(self.disk.failed("find", &name))?;
                if !self.manifest.is_unfinished_roll(number, found.bytes) {
                    return Err(self.displaced(&name, FOREIGN));
                }
            }
        }
        Ok(())
    }

    /// Checks that `name`, looked up through the store's path, is the file `file_id`.
    fn check_path(&self, name: &str, file_id: FileId) -> Result<Stat, DiskError> {
        use io::ErrorKind::{NotADirectory, NotFound};
        match self.disk.stat(name) {
            Ok(found) if found.file_id == file_id => Ok(found),
            Ok(_) => Err(self.displaced(name, REPLACED)),
            Err(cause) if matches!(cause.kind(), NotFound | NotADirectory) => {
                Err(self.displaced(name, GONE))
            }
            Err(cause) => Err(self.disk.failed("find", name)(cause)),
        }
    }

    pub(crate) fn check_last_content(&self, end: u32) -> Result<(), DiskError> {
        let name = segment_name(self.end.segment);
        self.check_content(&name, &*self.last_file, |head: &SegmentHead, bytes| {
            let is_own = head[..] == self.last_header.encode()
                || (self.header_in_doubt && is_same_segment(head, self.last_header));
            is_own && (bytes == end.into() || (self.dirty.tail && bytes > end.into()))
        })
    }

    pub(crate) fn check_sealed_content(&self, segment: &Segment) -> Result<(), DiskError> {
        let name = segment_name(segment.header.number);
        self.check_content(&name, &*segment.file, |head, bytes| {
            bytes == segment.bytes.into() && is_same_segment(head, segment.header)
        })
    }

    pub(crate) fn check_manifest_content(&self) -> Result<(), DiskError> {
        let file = &*self.manifest_file;
        self.check_content(MANIFEST_NAME, file, |head: &[u8; MANIFEST_BYTES], bytes| {
            let is_own = if self.dirty.manifest {
                Manifest::decode(head).is_ok_and(|found| found.store_id == self.manifest.store_id)
            } else {
                head[..] == self.manifest.encode()
            };
            is_own && bytes == MANIFEST_BYTES as u64
        })
    }

    fn check_content<const HEAD: usize>(
        &self,
        name: &str,
        file: &dyn DiskFile,
        is_own: impl FnOnce(&[u8; HEAD], u64) -> bool,
    ) -> Result<(), DiskError> {
        let mut head = [0; HEAD];
        match file.peek(&mut head) {
            Ok(bytes) if is_own(&head, bytes) => Ok(()),
            Err(cause) if cause.kind() != io::ErrorKind::UnexpectedEof => {
                Err(self.disk.failed("read", name)(cause))
            }
            _ => Err(self.displaced(name, OVERWRITTEN)),
        }
    }

    fn displaced(&self, name: &str, reason: &'static str) -> DiskError {
        self.disk.failed("use", name)(io::Error::other(Displacement(reason)))
    }
}

type SegmentHead = [u8; SEGMENT_HEADER_BYTES as usize];

/// Compares headers apart from the synced length, because the write that updates it may have been
/// lost.
fn is_same_segment(head: &SegmentHead, own: SegmentHeader) -> bool {
    SegmentHeader::decode(head).is_ok_and(|found| {
        own == SegmentHeader {
            synced_bytes: own.synced_bytes,
            ..found
        }
    })
}
