//! A host's entries in the lists of its types and subtypes.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::lease_list::{Chunk, End, Handle};
use crate::snapshot::prefetch;

/// One item for each type and subtype of a host, in the order of its index keys. It is `None` where
/// the host is a subtype's inline member.
pub(crate) type HandleList = SmallVec<[Option<Handle>; 12]>;

/// A [`HandleList`] in three words, so that a slot fills one cache line.
pub(crate) enum Handles {
    /// Most hosts have one type and one subtype. Past the list's end there are no chunks.
    Few([Option<Arc<Chunk>>; 2], [u16; 2]),
    Many(Box<[Option<Handle>]>),
}

impl Default for Handles {
    fn default() -> Self {
        Self::Few([None, None], [0; 2])
    }
}

impl Handles {
    pub(crate) fn new(list: HandleList) -> Self {
        if list.len() > 2 {
            return Self::Many(list.into_iter().collect());
        }
        let mut list = list.into_iter();
        let mut next = || list.next().flatten().map(Handle::into_parts).unzip();
        let (first, second) = (next(), next());
        let indexes = [first.1, second.1].map(Option::unwrap_or_default);
        Self::Few([first.0, second.0], indexes)
    }

    /// The list, perhaps with `None` appended.
    pub(crate) fn into_list(self) -> HandleList {
        match self {
            Self::Few(chunks, indexes) => (chunks.into_iter().zip(indexes))
                .map(|(chunk, index)| Some(Handle::from_parts(chunk?, index)))
                .collect(),
            Self::Many(list) => list.into_iter().collect(),
        }
    }

    /// Visits each item that is not `None`, with its position in the list.
    #[inline(always)]
    pub(crate) fn for_each(&self, mut visit: impl FnMut(usize, End<'_>)) {
        match self {
            Self::Few(chunks, indexes) => {
                for (position, (chunk, &index)) in chunks.iter().zip(indexes).enumerate() {
                    (chunk.iter()).for_each(|chunk| visit(position, End { chunk, index }));
                }
            }
            Self::Many(list) => {
                for (position, handle) in list.iter().enumerate() {
                    (handle.iter()).for_each(|handle| visit(position, handle.end()));
                }
            }
        }
    }

    /// Starts to load what [`Self::for_each`] reads.
    pub(crate) fn prefetch_list(&self) {
        if let Self::Many(list) = self {
            prefetch(list.as_ptr().cast(), 2);
        }
    }

    /// Starts to load what setting the ends writes.
    pub(crate) fn prefetch_ends(&self) {
        self.for_each(|_, end| end.prefetch());
    }
}
