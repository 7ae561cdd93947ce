//! A commit that is being assembled: its bytes, and the changes that it will make to the index.

use crate::format::{Cursor, Kind, Record};
use crate::index::{Fingerprint, Index, Location};

/// A buffer that has grown past this size is freed instead of reused. A small store keeps little.
pub(crate) fn retained_bytes(index: &Index) -> usize {
    index.live_bytes().clamp(256 << 10, 8 << 20) as usize
}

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
    pub(crate) fn apply(&mut self, index: &mut Index) {
        // In this short loop the cache misses overlap, which they would not in the next.
        let known = self.updates.iter().filter_map(|&(key, _)| index.get(key));
        std::hint::black_box(known.count());
        for &(key, location) in &self.updates {
            index.set(key, location);
        }
        if self.bytes.capacity() > retained_bytes(index) {
            *self = Self::new(self.end);
        }
    }
}
