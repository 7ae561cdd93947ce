//! Writes the files of a store into a directory, and takes them back unless all are written.

use super::WriteChunk;
use crate::disk::{Disk, SharedFile};
use crate::error::DiskError;
use crate::format::{
    Cursor, DRAFT_MANIFEST_NAME, MANIFEST_NAME, Manifest, SegmentHeader, segment_name,
};

/// The manifest comes last, so a start refuses what a crash leaves of a draft.
pub(crate) struct Draft<'a> {
    disk: &'a dyn Disk,
    created: Vec<String>,
}

impl<'a> Draft<'a> {
    pub(crate) fn new(disk: &'a dyn Disk) -> Self {
        Self {
            disk,
            created: Vec::new(),
        }
    }

    /// `records` supplies the bytes from `start` on. What lies before that is left as a hole.
    pub(crate) fn add_segment<E: From<DiskError>>(
        &mut self,
        header: SegmentHeader,
        start: Cursor,
        records: impl FnOnce(WriteChunk<'_, E>) -> Result<(), E>,
    ) -> Result<SharedFile, E> {
        let (disk, name) = (self.disk, segment_name(header.number));
        let file = disk.create(&name).map_err(disk.failed("create", &name))?;
        self.created.push(name.clone());
        let mut offset = u64::from(start.offset);
        // The length comes first, because a lone header would pass for the beginnings of a new store.
        file.truncate(header.synced_bytes.into())
            .and_then(|()| file.write(0, &header.encode()))
            .map_err(disk.failed("write", &name))?;
        records(&mut |chunk| {
            file.write(offset, chunk)
                .map_err(disk.failed("write", &name))?;
            offset += chunk.len() as u64;
            Ok(())
        })?;
        file.sync().map_err(disk.failed("sync", &name))?;
        Ok(file)
    }

    pub(crate) fn add_manifest(&mut self, manifest: &Manifest) -> Result<SharedFile, DiskError> {
        let disk = self.disk;
        self.created.push(DRAFT_MANIFEST_NAME.to_owned());
        let file = disk.create_synced(DRAFT_MANIFEST_NAME, &manifest.encode())?;
        disk.sync_entries()?;
        disk.rename(DRAFT_MANIFEST_NAME, MANIFEST_NAME)
            .map_err(disk.failed("create", MANIFEST_NAME))?;
        self.created.push(MANIFEST_NAME.to_owned());
        Ok(file)
    }

    pub(crate) fn finish(mut self) -> Result<(), DiskError> {
        self.disk.sync_entries()?;
        self.created.clear();
        Ok(())
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        for name in self.created.iter().rev() {
            let _ = self.disk.remove(name);
        }
    }
}
