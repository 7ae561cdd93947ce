//! Opens all files of a directory as they were at one moment, without a lock.
//!
//! A running store writes its manifest before it appends to a new segment or removes an old one. So
//! files that were opened between two equal reads of the manifest are consistent.

use std::collections::BTreeMap;
use std::io;

use rustix::io::Errno;

use crate::OpenError;
use crate::disk::{Disk, DiskFile, SharedFile};
use crate::format::{
    MANIFEST_BYTES, MANIFEST_NAME, SEGMENT_HEADER_BYTES, segment_name, segment_number,
};
use crate::limits::MAX_VIEW_ATTEMPTS;

pub(super) struct OpenFile {
    pub(super) file: SharedFile,
    /// The header, or why it cannot be read.
    pub(super) head: Result<Vec<u8>, String>,
    /// The file's length. It is read after the header, so it is at least the header's synced
    /// length.
    pub(super) bytes: u64,
}

/// A file, or why it cannot be opened.
pub(super) type Entry = Result<OpenFile, String>;

pub(super) struct View {
    pub(super) manifest: Option<Result<Vec<u8>, String>>,
    pub(super) segments: BTreeMap<u64, Entry>,
}

impl View {
    pub(super) fn take(disk: &dyn Disk) -> Result<Self, OpenError> {
        for _ in 0..MAX_VIEW_ATTEMPTS {
            let manifest = read_manifest(disk)?;
            let mut segments = BTreeMap::new();
            let names = disk.list().map_err(disk.failed("list", ""))?;
            for number in names.iter().filter_map(|name| segment_number(name)) {
                let entry = open(disk, &segment_name(number), SEGMENT_HEADER_BYTES as usize)?;
                segments.extend(entry.map(|entry| (number, entry)));
            }
            if read_manifest(disk)? == manifest {
                return Ok(Self { manifest, segments });
            }
        }
        Err(OpenError::Changing {
            path: disk.path().to_owned(),
        })
    }
}

pub(super) fn read_manifest(disk: &dyn Disk) -> Result<Option<Result<Vec<u8>, String>>, OpenError> {
    // One byte more than expected is enough to tell that the file is too long.
    let entry = open(disk, MANIFEST_NAME, MANIFEST_BYTES + 1)?;
    Ok(entry.map(|entry| entry?.head))
}

fn open(disk: &dyn Disk, name: &str, head_bytes: usize) -> Result<Option<Entry>, OpenError> {
    let opened = disk.open(name).and_then(|file| {
        let head = read_head(&*file, head_bytes)
            .map_err(|cause| format!("its header cannot be read: {cause}"));
        Ok(OpenFile {
            head,
            bytes: file.len()?,
            file,
        })
    });
    let cause = match opened {
        Ok(file) => return Ok(Some(Ok(file))),
        Err(cause) => cause,
    };
    match Errno::from_io_error(&cause) {
        // The file is absent only if it is not listed either. A dangling symlink is listed, and a
        // start fails on it.
        Some(Errno::NOENT)
            if !disk
                .peek_list()
                .is_ok_and(|names| names.iter().any(|listed| listed == name)) =>
        {
            Ok(None)
        }
        // These errors are the process's, and do not show that the file is damaged.
        Some(Errno::ACCESS | Errno::PERM | Errno::MFILE | Errno::NFILE | Errno::NOMEM) => {
            Err(disk.failed("open", name)(cause).into())
        }
        _ => Ok(Some(Err(format!("it cannot be opened: {cause}")))),
    }
}

/// Reads a header. One that fails its checksum is read again, because the read may have raced with
/// a write.
fn read_head(file: &dyn DiskFile, head_bytes: usize) -> io::Result<Vec<u8>> {
    let mut head = vec![0; file.len()?.min(head_bytes as u64) as usize];
    for _ in 0..MAX_VIEW_ATTEMPTS {
        file.read(0, &mut head)?;
        if head
            .split_last_chunk()
            .is_none_or(|(body, sum)| crc32fast::hash(body).to_le_bytes() == *sum)
        {
            break;
        }
        std::thread::yield_now();
    }
    Ok(head)
}
