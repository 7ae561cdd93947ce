//! The buffer ring, through which an io_uring is provided with empty receive buffers.

use std::io;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU16, Ordering};

use io_uring::IoUring;
use io_uring::types::BufRingEntry;

use super::pool::{FreeList, IN_FLIGHT_BUFFERS};

/// The ID by which a request selects this buffer ring.
pub(super) const BUFFER_GROUP: u16 = 0;
const ENTRIES: usize = IN_FLIGHT_BUFFERS;
/// The kernel requires the buffer ring to start on a page boundary, and pages may be 64 KiB.
const ALIGN_BYTES: usize = 64 << 10;

// The kernel requires this, and it keeps positions right when the 16-bit tail wraps.
const _: () = assert!(ENTRIES.is_power_of_two());

pub(super) struct BufferRing {
    /// The start of `ENTRIES` entries, which are never freed.
    entries: NonNull<BufRingEntry>,
    tail: u16,
    /// How many buffers the kernel owns.
    provided: usize,
}

impl BufferRing {
    /// Allocates an empty buffer ring, and registers it with `ring`.
    pub(super) fn register(ring: &IoUring) -> io::Result<Self> {
        let memory = vec![0u8; ALIGN_BYTES + ENTRIES * size_of::<BufRingEntry>()].leak();
        let padding = memory.as_ptr().addr().wrapping_neg() % ALIGN_BYTES;
        let entries = NonNull::from(&mut memory[padding..]).cast::<BufRingEntry>();
        debug_assert!(entries.addr().get().is_multiple_of(ALIGN_BYTES));
        // SAFETY: the entries are aligned, zeroed and never freed, and there are `ENTRIES` of them.
        unsafe {
            ring.submitter().register_buf_ring_with_flags(
                entries.as_ptr() as u64,
                ENTRIES as u16,
                BUFFER_GROUP,
                0,
            )?
        };
        Ok(Self {
            entries,
            tail: 0,
            provided: 0,
        })
    }

    /// Lends the kernel buffers until the ring is full or the free list is empty.
    pub(super) fn refill(&mut self, free_list: &mut FreeList) {
        free_list.reclaim();
        while self.provided < ENTRIES
            && let Some((index, start, len)) = free_list.lend()
        {
            // SAFETY: the position is inside the ring. The kernel owns fewer than `ENTRIES`
            // buffers, so it has already consumed this entry. The kernel may read the tail, which
            // overlays a part of the first entry, but the setters leave those bytes alone.
            let entry = unsafe { self.entries.add(usize::from(self.tail) % ENTRIES).as_mut() };
            entry.set_addr(start as u64);
            entry.set_len(len as u32);
            entry.set_bid(index);
            self.tail = self.tail.wrapping_add(1);
            self.provided += 1;
        }
        // SAFETY: the tail is an aligned `u16` inside the ring, and this is our only access to it.
        let tail =
            unsafe { AtomicU16::from_ptr(BufRingEntry::tail(self.entries.as_ptr()).cast_mut()) };
        tail.store(self.tail, Ordering::Release);
    }

    /// Records that a completion has handed one buffer back. `refill` then reuses an entry, so
    /// this must be called only once for each such completion.
    pub(super) fn mark_consumed(&mut self) {
        debug_assert!(
            self.provided > 0,
            "the kernel returns only buffers that it was lent"
        );
        self.provided -= 1;
    }
}
