//! The allocator, and which thread gives its free memory back to the system.
//!
//! Left to itself, mimalloc does that in whichever thread next frees a page. That would stall a
//! shard for milliseconds, and an idle engine would never give anything back.

use std::alloc::{GlobalAlloc, Layout};

use libmimalloc_sys::{mi_collect, mi_malloc, mi_option_set_default, mi_option_t, mi_realloc};
use mimalloc::MiMalloc;

/// `mi_option_purge_delay` in `mimalloc.h`, which the crate does not name.
const PURGE_DELAY: mi_option_t = 15;
const ONE_HOUR_MILLIS: libc::c_long = 3_600_000;

/// Every block of mimalloc has this alignment.
const WORD_BYTES: usize = size_of::<usize>();

/// mimalloc, without the calls for alignment where none is needed. Those add padding, which moves a
/// small host from blocks of 384 bytes to blocks of 448.
pub struct Allocator;

// SAFETY: each call goes to mimalloc, whose blocks are word-aligned, and which frees and resizes a
// block whichever of its calls has made it.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the contract of `GlobalAlloc`, here and below.
        unsafe {
            match layout.align() {
                ..=WORD_BYTES => mi_malloc(layout.size()).cast(),
                _ => MiMalloc.alloc(layout),
            }
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        unsafe { MiMalloc.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        // SAFETY: as in `alloc`.
        unsafe {
            match layout.align() {
                ..=WORD_BYTES => mi_realloc(block.cast(), bytes).cast(),
                _ => MiMalloc.realloc(block, layout, bytes),
            }
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as in `alloc`.
        unsafe { MiMalloc.dealloc(block, layout) }
    }
}

/// From now on, free memory stays with the process until [`release_free_memory`]. Call it before
/// any other thread starts.
pub(crate) fn keep_free_memory() {
    // SAFETY: the call sets a number, and no other thread is using the options yet.
    unsafe { mi_option_set_default(PURGE_DELAY, ONE_HOUR_MILLIS) };
}

/// Frees this thread's empty pages, which it would otherwise keep for its next allocations.
pub(crate) fn free_own_pages() {
    // SAFETY: any thread may call this at any time, and it touches only memory that is free.
    unsafe { mi_collect(false) };
}

/// Gives back the pages that any thread has freed. Its time grows with their number.
pub(crate) fn release_free_memory() {
    // SAFETY: any thread may call this at any time, and it touches only memory that is free.
    unsafe { mi_collect(true) };
}

#[test]
fn a_block_is_aligned_as_asked_and_a_word_aligned_one_is_not_padded() {
    for (bytes, align) in [(1, 8), (384, 8), (384, 16), (384, 64), (65_536, 8)] {
        let layout = Layout::from_size_align(bytes, align).unwrap();
        // SAFETY: the size is not zero, and the block is freed once, with its layout.
        unsafe {
            let block = Allocator.alloc(layout);
            assert!(block.addr().is_multiple_of(align));
            let usable = libmimalloc_sys::mi_usable_size(block.cast());
            assert!(align > 8 || usable == bytes.max(8), "{usable} for {bytes}");
            Allocator.dealloc(block, layout);
        }
    }
}

#[test]
fn the_option_that_is_set_is_the_purge_delay() {
    // SAFETY: the call only reads a number.
    let default = unsafe { libmimalloc_sys::mi_option_get(PURGE_DELAY) };
    assert_eq!(default, 1000, "no other option has this default");
}
