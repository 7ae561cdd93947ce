//! Arrays on huge pages.
//!
//! One verification reads about fifty different table entries, spread over many megabytes. On 4 KiB
//! pages most of those reads miss the TLB, and every second new key causes a page fault.

use std::io;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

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
        let memory = MmapMut::map_anon(capacity.saturating_mul(size_of::<T>()))?;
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
