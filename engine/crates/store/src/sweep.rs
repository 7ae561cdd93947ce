//! Walks the journal from its oldest end and copies the records that are still live into a commit.
//!
//! Going strictly in order means that a deletion can be dropped when it is reached: every record that
//! it hides lies before it.

use std::io;

use crate::batch::{Batch, KEPT_BUFFER_BYTES};
use crate::error::DiskError;
use crate::format::{Cursor, Kind, Record, RecordError, segment_name};
use crate::index::{Index, Place};
use crate::journal::Journal;

/// Where one sweep ends. Either amount may be passed by one record.
#[derive(Clone, Copy)]
pub(crate) struct Plan<'a> {
    pub(crate) read_bytes: u64,
    pub(crate) move_bytes: u64,
    /// Records that the commit itself replaces, sorted. They need not move.
    pub(crate) replaced: &'a [Place],
    /// The last commit's closing record, which holds the only current `meta`.
    pub(crate) stop: Cursor,
}

pub(crate) struct Sweeper {
    /// Nothing before this is live.
    pub(crate) cursor: Cursor,
    chunk_bytes: usize,
    buffer: Vec<u8>,
}

impl Sweeper {
    pub(crate) fn new(cursor: Cursor, chunk_bytes: u64) -> Self {
        Self {
            cursor,
            chunk_bytes: chunk_bytes as usize,
            buffer: Vec::new(),
        }
    }

    /// Adds live records to the empty `batch`, and returns what `cursor` may become once that is durable.
    pub(crate) fn sweep(
        &mut self,
        journal: &Journal,
        index: &Index,
        plan: Plan<'_>,
        batch: &mut Batch,
    ) -> Result<Cursor, DiskError> {
        let mut at = self.cursor;
        let outcome = self.advance(&mut at, journal, index, plan, batch);
        if self.buffer.len() > KEPT_BUFFER_BYTES {
            self.buffer = Vec::new();
        }
        outcome
            .map(|()| at)
            .map_err(|cause| journal.disk.failed("compact", &segment_name(at.segment))(cause))
    }

    fn advance(
        &mut self,
        at: &mut Cursor,
        journal: &Journal,
        index: &Index,
        plan: Plan<'_>,
        batch: &mut Batch,
    ) -> io::Result<()> {
        let mut read_bytes = 0;
        let mut wanted = self.chunk_bytes;
        while *at != plan.stop {
            let left = (journal.segment_bytes(at.segment) - at.offset) as usize;
            if left == 0 && at.segment < journal.end.segment {
                *at = Cursor::segment_start(journal.manifest.store_id, at.segment + 1);
                continue;
            }
            if read_bytes >= plan.read_bytes {
                break;
            }
            let chunk_start = at.offset;
            let chunk = self.read(journal, *at, wanted.min(left))?;
            wanted = loop {
                let used = (at.offset - chunk_start) as usize;
                if *at == plan.stop || (used > 0 && used == chunk.len()) {
                    break 0;
                }
                let mut next = *at;
                let record = match Record::decode(&mut next, &chunk[used..]) {
                    Ok(record) => record,
                    Err(RecordError::Incomplete(bytes)) if used + bytes <= left => break bytes,
                    Err(_) => return Err(rotten(*at)),
                };
                if record.kind == Kind::Put {
                    let key = index.fingerprint(record.key);
                    let place = Place::new(*at, record.encoded_bytes());
                    if index.get(key) == Some(place) && plan.replaced.binary_search(&place).is_err()
                    {
                        if batch.bytes().len() as u64 >= plan.move_bytes {
                            return Ok(());
                        }
                        batch.push(key, record);
                    }
                }
                *at = next;
            };
            wanted = wanted.max(self.chunk_bytes);
            read_bytes += u64::from(at.offset - chunk_start);
        }
        Ok(())
    }

    fn read(&mut self, journal: &Journal, at: Cursor, bytes: usize) -> io::Result<&[u8]> {
        let file = journal.file(at.segment);
        if self.buffer.len() < bytes {
            self.buffer.resize(bytes, 0);
        }
        file.read(at.offset.into(), &mut self.buffer[..bytes])?;
        Ok(&self.buffer[..bytes])
    }
}

fn rotten(at: Cursor) -> io::Error {
    let message = format!(
        "the record at byte {} fails its check, and the next start will refuse the file",
        at.offset
    );
    io::Error::new(io::ErrorKind::InvalidData, message)
}
