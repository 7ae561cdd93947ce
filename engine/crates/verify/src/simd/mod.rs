//! The crate's only unsafe code: thin wrappers around instructions that not every CPU has.
//!
//! Each submodule keeps its type private, and exposes it only through `kernel`, which first detects
//! the CPU features. So a method of such a type runs only on a CPU that has them.

#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
pub(crate) mod adx;
#[cfg(target_arch = "x86_64")]
pub(crate) mod avx2;
#[cfg(target_arch = "x86_64")]
pub(crate) mod ifma;

#[cfg(not(target_arch = "x86_64"))]
pub(crate) mod unsupported {
    pub(crate) fn kernel() -> Option<Box<dyn crate::p256::kernel::Kernel>> {
        None
    }
}
#[cfg(not(target_arch = "x86_64"))]
pub(crate) use {unsupported as adx, unsupported as avx2, unsupported as ifma};

/// Starts to load the cache line of `value`.
#[inline(always)]
pub(crate) fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 CPU has SSE, and a prefetch has no effect that the program can see.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(value).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}
