//! Arrays on huge pages.
//!
//! One verification reads about fifty different table entries, spread over many megabytes. On 4 KiB
//! pages most of those reads miss the TLB, and every second new key causes a page fault.

use std::io;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Index, IndexMut};

use memmap2::{Advice, MmapMut};
use zerocopy::{FromBytes, Immutable, IntoBytes};

/// A type that can be stored in a memory mapping. Its alignment must not exceed a page's.
pub(crate) trait Plain: FromBytes + IntoBytes + Immutable {}

impl<T: FromBytes + IntoBytes + Immutable> Plain for T {}

/// A vector of fixed capacity, whose memory is touched only as it fills.
pub(crate) struct HugeVec<T> {
    memory: MmapMut,
    used_bytes: usize,
    items: PhantomData<T>,
}

impl<T: Plain> HugeVec<T> {
    pub(crate) fn with_capacity(capacity: usize) -> io::Result<Self> {
        Self::with_bytes(capacity.saturating_mul(size_of::<T>()))
    }

    fn with_bytes(bytes: usize) -> io::Result<Self> {
        let memory = MmapMut::map_anon(bytes)?;
        // If the kernel refuses huge pages, normal pages still work.
        let _ = memory.advise(Advice::HugePage);
        Ok(Self {
            memory,
            used_bytes: 0,
            items: PhantomData,
        })
    }

    /// Panics if the vector is full.
    pub(crate) fn push(&mut self, item: &T) {
        self.memory[self.used_bytes..][..size_of::<T>()].copy_from_slice(item.as_bytes());
        self.used_bytes += size_of::<T>();
    }

    fn drop_last(&mut self) {
        self.used_bytes -= size_of::<T>();
    }
}

impl<T: Plain> Deref for HugeVec<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        <[T]>::ref_from_bytes(&self.memory[..self.used_bytes]).unwrap_or_default()
    }
}

impl<T: Plain> DerefMut for HugeVec<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        <[T]>::mut_from_bytes(&mut self.memory[..self.used_bytes]).unwrap_or_default()
    }
}

/// A vector that maps memory one segment at a time, and unmaps it as it shrinks. No item ever moves.
pub(crate) struct HugePool<T, const SEGMENT_BYTES: usize> {
    segments: Vec<HugeVec<T>>,
    capacity: usize,
    len: usize,
}

impl<T: Plain + Copy, const SEGMENT_BYTES: usize> HugePool<T, SEGMENT_BYTES> {
    const SEGMENT_LEN: usize = SEGMENT_BYTES / size_of::<T>();

    pub(crate) fn with_capacity(capacity: usize) -> Self {
        Self {
            segments: Vec::with_capacity(capacity.div_ceil(Self::SEGMENT_LEN)),
            capacity,
            len: 0,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.len
    }

    /// Makes sure that `more` items can be pushed. It fails if the system refuses the memory.
    pub(crate) fn reserve(&mut self, more: usize) -> io::Result<()> {
        let mapped = self.segments.len() * Self::SEGMENT_LEN;
        if self.len + more > mapped && mapped < self.capacity {
            let left = (self.capacity - mapped) * size_of::<T>();
            self.segments
                .push(HugeVec::with_bytes(left.min(SEGMENT_BYTES))?);
        }
        Ok(())
    }

    /// Panics if the room has not been reserved.
    pub(crate) fn push(&mut self, item: &T) {
        self.segments[self.len / Self::SEGMENT_LEN].push(item);
        self.len += 1;
    }

    /// Moves the last item to `index`, in place of the one there.
    pub(crate) fn swap_remove(&mut self, index: usize) {
        self[index] = self[self.len - 1];
        self.len -= 1;
        self.segments[self.len / Self::SEGMENT_LEN].drop_last();
    }

    /// Unmaps the last segment if it is unused. The margin keeps a pool whose length hovers at a
    /// segment's start from mapping it again and again.
    pub(crate) fn shrink(&mut self) {
        let last_start = self.segments.len().saturating_sub(1) * Self::SEGMENT_LEN;
        if self.len == 0 || self.len + Self::SEGMENT_LEN / 16 <= last_start {
            self.segments.pop();
        }
    }

    #[cfg(test)]
    pub(crate) fn segments(&self) -> usize {
        self.segments.len()
    }
}

impl<T: Plain + Copy, const SEGMENT_BYTES: usize> Index<usize> for HugePool<T, SEGMENT_BYTES> {
    type Output = T;

    fn index(&self, index: usize) -> &T {
        &self.segments[index / Self::SEGMENT_LEN][index % Self::SEGMENT_LEN]
    }
}

impl<T: Plain + Copy, const SEGMENT_BYTES: usize> IndexMut<usize> for HugePool<T, SEGMENT_BYTES> {
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.segments[index / Self::SEGMENT_LEN][index % Self::SEGMENT_LEN]
    }
}
