//! Turns the stream of a snapshot into a state directory.

use std::fs::{self, Permissions};
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::{NewFiles, STREAM_MAGIC, copy_records, read_exactly};
use crate::OpenError;
use crate::directory::Directory;
use crate::disk::Disk;
use crate::format::{
    HeaderError, MANIFEST_BYTES, Manifest, NAME_PREFIX, SEGMENT_HEADER_BYTES, SegmentHeader,
};
use crate::limits::MAX_FILE_BYTES;

/// Writes the stream of [`Snapshot::write_to`](crate::Snapshot::write_to) into `dir`, which must have no
/// `hosts.*` files, and returns the size of the new files. All are synced when it returns `Ok`.
///
/// A new or empty directory gets mode 0700. On an error the files are removed again, and so is `dir` if
/// it was new. Nothing is read past the end of the stream.
pub fn receive(mut input: impl Read, dir: &Path) -> Result<u64, OpenError> {
    let is_new = !dir.exists();
    let directory = Directory::lock(dir)?;
    let outcome = receive_into(&mut input, &directory);
    if outcome.is_err() && is_new {
        let _ = fs::remove_dir(dir);
    }
    outcome
}

fn receive_into(input: &mut impl Read, disk: &dyn Disk) -> Result<u64, OpenError> {
    let path = || disk.path().to_owned();
    let names = disk.list().map_err(disk.failed("list", ""))?;
    if names.iter().any(|name| name.starts_with(NAME_PREFIX)) {
        return Err(OpenError::Occupied { path: path() });
    }
    if names.is_empty() {
        // A failure is ignored: the files themselves are private, so a directory of another owner
        // may keep its mode.
        let _ = fs::set_permissions(disk.path(), Permissions::from_mode(0o700));
    }
    let broken = |cause| OpenError::BadStream {
        path: path(),
        cause,
    };
    let invalid = |reason| broken(io::Error::new(io::ErrorKind::InvalidData, reason));
    let bad_header = |error| match error {
        HeaderError::Newer(found) => OpenError::NewerFormat {
            path: path(),
            found,
        },
        HeaderError::Invalid(reason) => invalid(reason),
    };

    let mut magic = [0; STREAM_MAGIC.len()];
    read_exactly(input, &mut magic).map_err(broken)?;
    if magic != STREAM_MAGIC {
        return Err(invalid("it does not begin like the copy of a store"));
    }
    let mut head = [0; MANIFEST_BYTES];
    read_exactly(input, &mut head).map_err(broken)?;
    let manifest = Manifest::decode(&head).map_err(bad_header)?;

    let mut new_files = NewFiles::new(disk);
    let mut total = MANIFEST_BYTES as u64;
    let mut previous = None;
    for number in manifest.start.segment..=manifest.last_segment {
        let mut head = [0; SEGMENT_HEADER_BYTES as usize];
        read_exactly(input, &mut head).map_err(broken)?;
        let header = SegmentHeader::decode(&head).map_err(bad_header)?;
        let start = manifest.start_of(number);
        let end = header.synced_bytes;
        let fits = (header.store_id, header.number) == (manifest.store_id, number)
            && previous.is_none_or(|bytes| bytes == header.previous_bytes)
            && (start.offset.into()..MAX_FILE_BYTES).contains(&end.into());
        if !fits {
            return Err(invalid("its segments do not fit together"));
        }
        new_files.add_segment(header, start, |write| {
            copy_records(&mut *input, start, end, broken, write)
        })?;
        total += u64::from(end);
        previous = Some(end);
    }
    new_files.add_manifest(&manifest)?;
    new_files.finish()?;
    Ok(total)
}
