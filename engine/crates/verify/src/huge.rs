//! Arrays on huge pages.
//!
//! A signature reads some fifty table entries from all over many megabytes. On small pages nearly
//! each is a TLB miss, and every second new key a page fault.

use std::io;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use memmap2::{Advice, MmapMut};
use zerocopy::{FromBytes, Immutable, IntoBytes};

/// What can lie in a mapping. Its alignment must not exceed a page's.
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
        // Small pages are slower, but work.
        let _ = memory.advise(Advice::HugePage);
        Ok(Self {
            memory,
            used_bytes: 0,
            items: PhantomData,
        })
    }

    /// The caller stays within the capacity.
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
