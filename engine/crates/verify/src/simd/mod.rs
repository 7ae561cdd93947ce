//! The crate's only unsafe code: thin wrappers around instructions that not every CPU has.
//!
//! Each submodule keeps its type private, and exposes it only as a kernel, after it has detected
//! the CPU features. So a method of such a type runs only on a CPU that has them.

#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
pub(crate) mod adx;
#[cfg(target_arch = "x86_64")]
pub(crate) mod avx2;
#[cfg(target_arch = "x86_64")]
pub(crate) mod avx512;
#[cfg(target_arch = "x86_64")]
mod radix29;

#[cfg(not(target_arch = "x86_64"))]
pub(crate) mod unsupported {
    pub(crate) fn kernel() -> Option<Box<dyn crate::p256::kernel::Kernel>> {
        None
    }

    pub(crate) use kernel as ifma_kernel;

    pub(crate) fn hasher() -> Option<crate::sha256::Hasher> {
        None
    }
}
#[cfg(not(target_arch = "x86_64"))]
pub(crate) use {unsupported as adx, unsupported as avx2, unsupported as avx512};

/// Whether the CPU has instructions for SHA-256, which aws-lc-rs uses.
pub(crate) fn has_sha_instructions() -> bool {
    #[cfg(target_arch = "x86_64")]
    return is_x86_feature_detected!("sha");
    #[cfg(not(target_arch = "x86_64"))]
    false
}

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
