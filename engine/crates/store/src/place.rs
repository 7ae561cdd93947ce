//! Checks that the store's path still leads to the files that it has open, and that they are its own.
//!
//! Files are judged by identity, length and header. Their times are ignored, so that `touch` or a
//! change of owner stops no commit.

use std::io;

use crate::FORMAT_VERSION;
use crate::disk::{DiskFile, Identity, Status};
use crate::error::{DiskError, Displacement};
use crate::format::{
    MANIFEST_BYTES, MANIFEST_NAME, Manifest, SEGMENT_HEADER_BYTES, SegmentHeader, segment_name,
    segment_number,
};
use crate::journal::{Journal, Segment};

const GONE: &str = "was deleted or moved away";
const REPLACED: &str = "was replaced";
const OVERWRITTEN: &str = "was overwritten or cut short";
const INTRUDED: &str = "was put among the store's files";

impl Journal {
    /// The check before each commit. An append alone can harm only the last segment, so while all
    /// was in place after the commit before and no debt needs other writes, that is all it looks at.
    pub(crate) fn check_before_commit(&mut self) -> Result<(), DiskError> {
        let is_plain = self.checked.is_some()
            && !self.debts.manifest
            && self.manifest.format == FORMAT_VERSION;
        if is_plain && self.check_last_content(self.end.offset).is_ok() {
            return Ok(());
        }
        self.check_quickly(self.end.offset)
    }

    /// The check after each append and before any other write, when the last segment should end at `end`. A file
    /// cannot come or go without a new time on the directory, and that brings on the complete check.
    pub(crate) fn check_quickly(&mut self, end: u32) -> Result<(), DiskError> {
        let checked = self.checked.take();
        let directory = self.find("", self.disk.identity())?;
        self.find(&segment_name(self.end.segment), self.last_file.identity())?;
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

    /// False once the manifest or the last segment is known to hold someone else's bytes.
    pub(crate) fn may_write(&self) -> bool {
        let checks = [
            self.check_last_content(self.end.offset),
            self.check_manifest_content(),
        ];
        let mut errors = checks.into_iter().filter_map(Result::err);
        !errors.any(|error| error.displacement().is_some())
    }

    fn check_other_files(&self) -> Result<(), DiskError> {
        self.find(MANIFEST_NAME, self.manifest_file.identity())?;
        for segment in &self.sealed {
            self.find(
                &segment_name(segment.header.number),
                segment.file.identity(),
            )?;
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
                    .status(&name)
                    .map_err(self.disk.failed("find", &name))?;
                if !self.manifest.is_unfinished_roll(number, found.bytes) {
                    return Err(self.displaced(&name, INTRUDED));
                }
            }
        }
        Ok(())
    }

    fn find(&self, name: &str, identity: Identity) -> Result<Status, DiskError> {
        use io::ErrorKind::{NotADirectory, NotFound};
        match self.disk.status(name) {
            Ok(found) if found.identity == identity => Ok(found),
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
                || (self.note_in_doubt && is_same_segment(head, self.last_header));
            is_own && (bytes == end.into() || (self.debts.excess && bytes > end.into()))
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
            let is_own = if self.debts.manifest {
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

/// The synced length is left out, since that note may be lost.
fn is_same_segment(head: &SegmentHead, own: SegmentHeader) -> bool {
    SegmentHeader::decode(head).is_ok_and(|found| {
        own == SegmentHeader {
            synced_bytes: own.synced_bytes,
            ..found
        }
    })
}
