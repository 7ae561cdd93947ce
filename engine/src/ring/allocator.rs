//! Decides which thread gives the allocator's free memory back to the system.
//!
//! Left to itself, mimalloc does that in whichever thread next frees a page. That would stall a
//! shard for milliseconds, and an idle engine would never give anything back.

use libmimalloc_sys::{mi_collect, mi_option_set_default, mi_option_t};

/// `mi_option_purge_delay` in `mimalloc.h`, which the crate does not name.
const PURGE_DELAY: mi_option_t = 15;
const ONE_HOUR_MILLIS: libc::c_long = 3_600_000;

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
fn the_option_that_is_set_is_the_purge_delay() {
    // SAFETY: the call only reads a number.
    let default = unsafe { libmimalloc_sys::mi_option_get(PURGE_DELAY) };
    assert_eq!(default, 1000, "no other option has this default");
}
