//! Walks the journal from its oldest end and copies the records that are still live into a commit.
//!
//! Compaction goes strictly in order, so it can drop a deletion when it reaches it: every record
//! that the deletion hides lies before it.

use std::io;

use crate::batch::{Batch, retained_bytes};
use crate::error::DiskError;
use crate::format::{Cursor, Kind, Record, RecordError, segment_name};
use crate::index::{Index, Location};
use crate::journal::Journal;

/// The limits of one compaction step. Either amount may be exceeded by one record.
#[derive(Clone, Copy)]
pub(crate) struct CompactionPlan<'a> {
    pub(crate) read_bytes: u64,
    pub(crate) move_bytes: u64,
    /// The records that the commit itself replaces, sorted. They need not be copied.
    pub(crate) replaced: &'a [Location],
    /// The last commit record. Compaction stops there, because it holds the only current `meta`.
    pub(crate) stop: Cursor,
}

pub(crate) struct Compactor {
    /// No record before this position is live.
    pub(crate) cursor: Cursor,
    chunk_bytes: usize,
    buffer: Vec<u8>,
}

impl Compactor {
    pub(crate) fn new(cursor: Cursor, chunk_bytes: u64) -> Self {
        Self {
            cursor,
            chunk_bytes: chunk_bytes as usize,
            buffer: Vec::new(),
        }
    }

    /// Adds live records to `batch`. Returns the position that `cursor` may move to once the batch
    /// is durable.
    pub(crate) fn compact(
        &mut self,
        journal: &Journal,
        index: &Index,
        plan: CompactionPlan<'_>,
        batch: &mut Batch,
    ) -> Result<Cursor, DiskError> {
        debug_assert!(batch.bytes().is_empty() && plan.replaced.is_sorted());
        let mut at = self.cursor;
        let outcome = self.advance(&mut at, journal, index, plan, batch);
        if self.buffer.len() > retained_bytes(index) {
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
        plan: CompactionPlan<'_>,
        batch: &mut Batch,
    ) -> io::Result<()> {
        let mut read_bytes = 0;
        let mut wanted = self.chunk_bytes;
        while *at != plan.stop {
            let left = (journal.segment_bytes(at.segment) - at.offset) as usize;
            // A fleet renews within a lease, so an old segment is often dead and need not be read.
            let is_dead = at.segment < plan.stop.segment && !index.has_live_records(at.segment);
            if left == 0 && at.segment < journal.end.segment || is_dead && plan.read_bytes > 0 {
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
                    Err(_) => return Err(damaged_record(*at)),
                };
                if record.kind == Kind::Put {
                    let key = index.fingerprint(record.key);
                    let location = Location::new(*at, record.encoded_bytes());
                    if index.get(key) == Some(location)
                        && plan.replaced.binary_search(&location).is_err()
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

fn damaged_record(at: Cursor) -> io::Error {
    let message = format!(
        "the record at byte {} fails its check, and the next start will refuse the file",
        at.offset
    );
    io::Error::new(io::ErrorKind::InvalidData, message)
}
