//! Writes the files of a store into a directory, all or none.

use super::WriteChunk;
use crate::disk::{Disk, SharedFile};
use crate::error::DiskError;
use crate::format::{
    Cursor, MANIFEST_NAME, Manifest, SegmentHeader, TEMP_MANIFEST_NAME, segment_name,
};

/// Files that are removed on drop, unless [`Self::finish`] succeeds. The caller adds the manifest
/// last, so that a start refuses whatever a crash leaves behind.
pub(crate) struct NewFiles<'a> {
    disk: &'a dyn Disk,
    created: Vec<String>,
}

impl<'a> NewFiles<'a> {
    pub(crate) fn new(disk: &'a dyn Disk) -> Self {
        Self {
            disk,
            created: Vec::new(),
        }
    }

    /// Writes a segment. `records` supplies the bytes from `start` on, and the range between the
    /// header and `start` is left as a hole.
    pub(crate) fn add_segment<E: From<DiskError>>(
        &mut self,
        header: SegmentHeader,
        start: Cursor,
        records: impl FnOnce(WriteChunk<'_, E>) -> Result<(), E>,
    ) -> Result<SharedFile, E> {
        let disk = self.disk;
        let name = segment_name(header.number);
        let file = disk.create(&name).map_err(disk.failed("create", &name))?;
        self.created.push(name.clone());
        let mut offset = u64::from(start.offset);
        // The length is set first, because a start would take a file with only a header for an
        // unfinished new store.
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
        self.created.push(TEMP_MANIFEST_NAME.to_owned());
        let file = disk.create_synced(TEMP_MANIFEST_NAME, &manifest.encode())?;
        disk.sync_directory()?;
        disk.rename(TEMP_MANIFEST_NAME, MANIFEST_NAME)
            .map_err(disk.failed("create", MANIFEST_NAME))?;
        self.created.push(MANIFEST_NAME.to_owned());
        Ok(file)
    }

    pub(crate) fn finish(mut self) -> Result<(), DiskError> {
        self.disk.sync_directory()?;
        self.created.clear();
        Ok(())
    }
}

impl Drop for NewFiles<'_> {
    fn drop(&mut self) {
        for name in self.created.iter().rev() {
            let _ = self.disk.remove(name);
        }
    }
}
