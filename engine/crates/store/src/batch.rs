//! One commit while it is put together: its bytes, and what they will change in the index.

use crate::format::{Cursor, Kind, Record};
use crate::index::{Fingerprint, Index, Place};

/// A buffer that one huge commit or record has grown past this is given back.
pub(crate) const KEPT_BUFFER_BYTES: usize = 8 << 20;

pub(crate) struct Batch {
    bytes: Vec<u8>,
    updates: Vec<(Fingerprint, Option<Place>)>,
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
        if self.bytes.len() > KEPT_BUFFER_BYTES {
            *self = Self::new(at);
        }
        self.bytes.clear();
        self.updates.clear();
        self.end = at;
    }

    pub(crate) fn push(&mut self, key: Fingerprint, record: Record<'_>) {
        let place =
            (record.kind == Kind::Put).then(|| Place::new(self.end, record.encoded_bytes()));
        self.updates.push((key, place));
        record.encode(&mut self.end, &mut self.bytes);
    }

    /// Ends the commit, and returns where its closing record begins.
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

    /// To be called once the bytes are durable.
    pub(crate) fn apply(&self, index: &mut Index) {
        for &(key, place) in &self.updates {
            index.set(key, place);
        }
    }
}
