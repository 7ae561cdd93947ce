//! A commit that is being assembled: its bytes, and the changes that it will make to the index.

use crate::format::{Cursor, Kind, Record};
use crate::index::{Fingerprint, Index, Location};

/// A buffer that a huge commit or record has grown past this size is freed instead of reused.
pub(crate) const MAX_RETAINED_BUFFER_BYTES: usize = 8 << 20;

pub(crate) struct Batch {
    bytes: Vec<u8>,
    updates: Vec<(Fingerprint, Option<Location>)>,
    end: Cursor,
}

impl Batch {
    pub(crate) fn new(at: Cursor) -> Self {
        Self {
            bytes: Vec::new(),
            updates: Vec::new(),
            end: at,
        }
    }

    /// Empties the batch for a commit that will be written at `at`.
    pub(crate) fn restart(&mut self, at: Cursor) {
        if self.bytes.len() > MAX_RETAINED_BUFFER_BYTES {
            *self = Self::new(at);
        }
        self.bytes.clear();
        self.updates.clear();
        self.end = at;
    }

    pub(crate) fn push(&mut self, key: Fingerprint, record: Record<'_>) {
        let location =
            (record.kind == Kind::Put).then(|| Location::new(self.end, record.encoded_bytes()));
        self.updates.push((key, location));
        record.encode(&mut self.end, &mut self.bytes);
    }

    /// Appends the commit record, and returns where that record begins.
    pub(crate) fn close(&mut self, meta: &[u8]) -> Cursor {
        let at = self.end;
        Record {
            kind: Kind::Commit,
            key: &[],
            value: meta,
        }
        .encode(&mut self.end, &mut self.bytes);
        at
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn end(&self) -> Cursor {
        self.end
    }

    /// Updates the index. Call it only once the bytes are durable.
    pub(crate) fn apply(&self, index: &mut Index) {
        for &(key, location) in &self.updates {
            index.set(key, location);
        }
    }
}
