//! Rewrites files that have disappeared from the store's path, from their open descriptors.

use std::collections::HashSet;
use std::io;

use crate::CommitError;
use crate::disk::{Disk, SharedFile};
use crate::error::DiskError;
use crate::format::{MANIFEST_NAME, NAME_PREFIX, SegmentHeader, segment_name, segment_number};
use crate::journal::{Journal, Segment};
use crate::snapshot::{FileStream, NewFiles, copy_records};

impl Journal {
    pub(crate) fn reinstate(&mut self) -> Result<(), CommitError> {
        let relocked = self
            .disk
            .relock()
            .map_err(self.disk.failed("take over", ""))?;
        let disk = relocked.as_deref().unwrap_or(&*self.disk);
        let kept = self.own_files(disk)?;

        let mut new_files = NewFiles::new(disk);
        let mut segments = self.segments();
        for segment in &mut segments {
            if !kept.contains(&segment_name(segment.header.number)) {
                *segment = self.copy_segment(segment, &mut new_files)?;
            }
        }
        let manifest_file = if kept.contains(MANIFEST_NAME) {
            self.manifest_file.clone()
        } else {
            new_files.add_manifest(&self.manifest)?
        };
        new_files.finish()?;

        // The old files may only have been moved. Erase a failed commit from them too, in case they
        // are moved back.
        if self.may_write() && !kept.contains(&segment_name(self.end.segment)) {
            let _ = self.flush();
        }
        if let Some(last) = segments.pop() {
            (self.last_header, self.last_file) = (last.header, last.file);
        }
        self.sealed = segments.into();
        self.manifest_file = manifest_file;
        self.obsolete
            .retain(|obsolete| kept.contains(&segment_name(obsolete.number)));
        if let Some(disk) = relocked {
            self.disk = disk;
        }
        self.check_completely()?;
        Ok(self.flush()?)
    }

    /// The names of the store's files that are still there. Any other `hosts.*` file is an error.
    fn own_files(&self, disk: &dyn Disk) -> Result<HashSet<String>, CommitError> {
        let mut names = disk.list().map_err(disk.failed("list", ""))?;
        names.retain(|name| name.starts_with(NAME_PREFIX));
        for name in &names {
            let found = disk.stat(name).map_err(disk.failed("find", name))?;
            let is = |file: &SharedFile| file.file_id() == found.file_id;
            let is_own = match segment_number(name) {
                None => {
                    name == MANIFEST_NAME
                        && is(&self.manifest_file)
                        && self.check_manifest_content().is_ok()
                }
                Some(number) if number == self.end.segment => {
                    is(&self.last_file) && self.check_last_content(self.end.offset).is_ok()
                }
                Some(number) if number > self.end.segment => {
                    disk.file_id() == self.disk.file_id()
                        && self.manifest.is_unfinished_roll(number, found.bytes)
                }
                Some(number) => match self.sealed.iter().find(|own| own.header.number == number) {
                    Some(own) => is(&own.file) && self.check_sealed_content(own).is_ok(),
                    None => self.obsolete.iter().any(|own| own.file_id == found.file_id),
                },
            };
            if !is_own {
                return Err(CommitError::Occupied {
                    path: disk.path().join(name),
                });
            }
        }
        Ok(names.into_iter().collect())
    }

    fn copy_segment(
        &self,
        old: &Segment,
        new_files: &mut NewFiles<'_>,
    ) -> Result<Segment, DiskError> {
        let header = SegmentHeader {
            synced_bytes: old.bytes,
            ..old.header
        };
        let start = self.manifest.start_of(header.number);
        let name = segment_name(header.number);
        let unreadable = |cause: io::Error| {
            let reason = format!(
                "its content is lost ({cause}), so only a restart from a backup or a salvaged directory can go on"
            );
            self.disk.failed("reinstate", &name)(io::Error::other(reason))
        };
        let file = new_files.add_segment(header, start, |write| {
            copy_records(
                FileStream::new(&*old.file, start),
                start,
                old.bytes,
                unreadable,
                write,
            )
        })?;
        Ok(Segment {
            header,
            file,
            bytes: old.bytes,
        })
    }
}
