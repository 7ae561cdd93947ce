//! Snapshots: the store at one point in time, copied as a stream.
//!
//! The stream is `SRPHCOPY`, the manifest, and then each segment. A segment is sent as its header,
//! with the synced length set to its whole length, and then those of its records that are part of
//! the journal. Both ends verify every record.

mod new_files;
mod receive;

use std::fmt;
use std::io::{self, Read, Write};

pub(crate) use new_files::NewFiles;
pub use receive::receive;

use crate::disk::DiskFile;
use crate::format::{Cursor, Kind, Manifest, Record, RecordError, SegmentHeader, segment_name};
use crate::journal::{Journal, Segment};
use crate::limits::COPY_CHUNK_BYTES;

const STREAM_MAGIC: [u8; 8] = *b"SRPHCOPY";

/// The commits that were acknowledged before [`Store::snapshot`](crate::Store::snapshot). It shares the
/// store's descriptors, and keeps removed segments on the disk until it is dropped.
pub struct Snapshot {
    manifest: Manifest,
    segments: Vec<Segment>,
}

impl Snapshot {
    pub(crate) fn of(journal: &Journal) -> Self {
        Self {
            manifest: journal.manifest,
            segments: journal.segments(),
        }
    }

    /// Writes the stream that [`receive`] reads, and flushes. It fails on a damaged record, so that no
    /// backup is made that would not open.
    pub fn write_to(&self, mut out: impl Write) -> io::Result<()> {
        out.write_all(&STREAM_MAGIC)?;
        out.write_all(&self.manifest.encode())?;
        for Segment {
            header,
            file,
            bytes,
        } in &self.segments
        {
            out.write_all(
                &SegmentHeader {
                    synced_bytes: *bytes,
                    ..*header
                }
                .encode(),
            )?;
            let start = self.manifest.start_of(header.number);
            let unreadable = |cause: io::Error| {
                let name = segment_name(header.number);
                io::Error::new(cause.kind(), format!("cannot copy {name}: {cause}"))
            };
            let input = FileStream::new(&**file, start);
            copy_records(input, start, *bytes, unreadable, &mut |chunk| {
                out.write_all(chunk)
            })?;
        }
        out.flush()
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot")
            .field("segments", &self.segments.len())
            .finish_non_exhaustive()
    }
}

/// Reads a shared file sequentially, keeping its own offset.
pub(crate) struct FileStream<'a> {
    file: &'a dyn DiskFile,
    offset: u64,
}

impl<'a> FileStream<'a> {
    pub(crate) fn new(file: &'a dyn DiskFile, start: Cursor) -> Self {
        Self {
            file,
            offset: start.offset.into(),
        }
    }
}

impl Read for FileStream<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.file.read(self.offset, buffer)?;
        self.offset += buffer.len() as u64;
        Ok(buffer.len())
    }
}

pub(crate) type WriteChunk<'a, E> = &'a mut dyn FnMut(&[u8]) -> Result<(), E>;

/// Verifies and copies the records from `at` up to the offset `end`, where a commit must end. It
/// reads nothing beyond `end`.
pub(crate) fn copy_records<E>(
    mut input: impl Read,
    mut at: Cursor,
    end: u32,
    bad_input: impl Fn(io::Error) -> E,
    write: WriteChunk<'_, E>,
) -> Result<(), E> {
    let invalid = |at: Cursor| {
        let message = format!("the record at byte {} fails its check", at.offset);
        bad_input(io::Error::new(io::ErrorKind::InvalidData, message))
    };
    let mut buffer = Vec::new();
    let mut needed = 0;
    let mut closed = true;
    while at.offset < end {
        let held = buffer.len();
        let left = (end - at.offset) as usize;
        if needed > left {
            return Err(invalid(at));
        }
        buffer.resize(needed.max(COPY_CHUNK_BYTES).min(left), 0);
        read_exactly(&mut input, &mut buffer[held..]).map_err(&bad_input)?;
        let mut used = 0;
        needed = loop {
            match Record::decode(&mut at, &buffer[used..]) {
                Ok(record) => {
                    used += record.encoded_bytes();
                    closed = record.kind == Kind::Commit;
                }
                Err(RecordError::Incomplete(bytes)) => break bytes,
                Err(RecordError::Invalid) => return Err(invalid(at)),
            }
        };
        write(&buffer[..used])?;
        buffer.drain(..used);
    }
    if closed { Ok(()) } else { Err(invalid(at)) }
}

fn read_exactly(input: &mut impl Read, buffer: &mut [u8]) -> io::Result<()> {
    input
        .read_exact(buffer)
        .map_err(|cause| match cause.kind() {
            io::ErrorKind::UnexpectedEof => io::Error::new(cause.kind(), "it is cut short"),
            _ => cause,
        })
}
