//! Receive buffers that can cross threads without a copy.
//!
//! Each buffer has one owner at a time: the free list, the kernel, one [`Packet`], or the queue of
//! returned buffers. Every unsafe block here relies on that rule.

use std::cmp::Reverse;
use std::io;
use std::ops::Range;
use std::ptr::NonNull;

use crossbeam::queue::ArrayQueue;
use memmap2::{Advice, MmapMut};

use super::heap_pages::page_bytes;

/// How many buffers may be with the kernel or in the current burst. They are in addition to
/// [`Buffers::kept`].
pub(super) const IN_FLIGHT_BUFFERS: usize = 256;
/// Waiting updates may not use these buffers, so that the socket can always be read.
const RESERVED_BUFFERS: usize = 2 * IN_FLIGHT_BUFFERS;
/// The first two huge pages of the pool, which are in use all the time.
const HOT_BYTES: usize = 4 << 20;
const RELEASES_PER_STEP: usize = 1024;
const CACHE_LINE_BYTES: usize = 64;

/// The size of a receiver's pool.
#[derive(Clone, Copy)]
pub(crate) struct Buffers {
    /// How many packets the shard may hold on to at once.
    pub kept: usize,
    /// The length of the longest datagram that fits a buffer.
    pub message_bytes: u16,
}

/// The memory of all buffers. It is never freed, because the kernel may still write to it while
/// an io_uring is being torn down.
struct Pool {
    memory: NonNull<u8>,
    /// The distance in bytes from the start of one buffer to the start of the next.
    stride: usize,
    /// The buffers of dropped packets, which wait here until the free list reclaims them.
    returned: ArrayQueue<u16>,
}

// SAFETY: the pointer itself never changes, and only a buffer's one owner accesses that buffer.
// Passing through the queue orders one owner's accesses before those of the next.
unsafe impl Sync for Pool {}

impl Pool {
    fn start_of(&self, index: u16) -> *mut u8 {
        self.memory
            .as_ptr()
            .wrapping_add(usize::from(index) * self.stride)
    }
}

/// The free buffers of a pool. The list belongs to the thread that receives into the pool.
pub(super) struct FreeList {
    pool: &'static Pool,
    /// This is a stack, so that a lightly loaded engine touches few pages.
    free: Vec<u16>,
    buffer_bytes: usize,
    /// The buffers that [`Self::release_some`] has yet to look at.
    unreleased: Range<usize>,
}

impl FreeList {
    /// Allocates a pool in which each buffer has room for `prefix_bytes` in front of the message.
    pub(super) fn new(buffers: Buffers, prefix_bytes: usize) -> io::Result<Self> {
        let count = (buffers.kept + IN_FLIGHT_BUFFERS + RESERVED_BUFFERS).min(u16::MAX.into());
        let buffer_bytes = prefix_bytes + usize::from(buffers.message_bytes);
        // A stride of an odd number of cache lines spreads the buffers' starts over all cache sets.
        let stride = (buffer_bytes.div_ceil(CACHE_LINE_BYTES) | 1) * CACHE_LINE_BYTES;
        // Rounding up is free, because untouched pages take no memory. It makes the kernel align
        // the mapping to a huge page.
        let bytes = (count * stride).next_multiple_of(HOT_BYTES);
        let mapping = Box::leak(Box::new(MmapMut::map_anon(bytes)?));
        // A backlog touches new buffers quickly and uses little of each. Zeroing huge pages for
        // them would slow the shard just when it is behind.
        let _ = mapping.advise(Advice::NoHugePage);
        let _ = mapping.advise_range(Advice::HugePage, 0, HOT_BYTES);
        // The hot pages are faulted in now, so that no request waits for them.
        let _ = mapping.advise_range(Advice::PopulateWrite, 0, HOT_BYTES);
        let memory = NonNull::from(&mut mapping[..]).cast();
        let pool = Box::leak(Box::new(Pool {
            memory,
            stride,
            returned: ArrayQueue::new(count),
        }));
        Ok(Self {
            pool,
            free: (0..count as u16).rev().collect(),
            buffer_bytes,
            unreleased: 0..0,
        })
    }

    /// Takes back the buffers of packets that have been dropped.
    pub(super) fn reclaim(&mut self) {
        self.free
            .extend(std::iter::from_fn(|| self.pool.returned.pop()));
        debug_assert!(self.free.len() <= self.pool.returned.capacity());
    }

    pub(super) fn is_low(&self) -> bool {
        self.free.len() < IN_FLIGHT_BUFFERS
    }

    /// Takes a buffer for the kernel to fill, and returns its index, start and length.
    pub(super) fn lend(&mut self) -> Option<(u16, *mut u8, usize)> {
        self.free
            .pop()
            .map(|index| (index, self.pool.start_of(index), self.buffer_bytes))
    }

    /// Starts to give back the memory of the free buffers that only a backlog reaches.
    pub(super) fn begin_release(&mut self) {
        self.reclaim();
        self.free.sort_unstable_by_key(|&index| Reverse(index));
        self.unreleased = HOT_BYTES.div_ceil(self.pool.stride)..self.pool.returned.capacity();
    }

    /// Does a short step of that. Returns whether there was one left.
    pub(super) fn release_some(&mut self) -> bool {
        let Range { start, end } = self.unreleased;
        if start >= end {
            return false;
        }
        self.unreleased.start += RELEASES_PER_STEP;
        let step = start..start + RELEASES_PER_STEP;
        let free = self.free.iter().map(|&index| usize::from(index));
        let mut free = Vec::from_iter(free.filter(|index| step.contains(index)));
        free.sort_unstable();
        let page = page_bytes();
        for run in free.chunk_by(|a, b| a + 1 == *b) {
            let first = (run[0] * self.pool.stride).next_multiple_of(page);
            let end = (run[0] + run.len()) * self.pool.stride / page * page;
            if first < end {
                let pages = self.pool.memory.as_ptr().wrapping_add(first).cast();
                // SAFETY: these pages lie wholly in buffers that the free list owns. They stay
                // mapped, and read as zeros from now on.
                unsafe { libc::madvise(pages, end - first, libc::MADV_DONTNEED) };
            }
        }
        true
    }

    /// Makes a packet of the first `len` bytes of a buffer that the kernel has filled.
    ///
    /// # Safety
    ///
    /// `index` must come from [`Self::lend`] and must not have been passed here since. The kernel
    /// must have finished writing to the buffer.
    pub(super) unsafe fn packet(&self, index: u16, len: usize) -> Packet {
        debug_assert!(usize::from(index) < self.pool.returned.capacity());
        Packet {
            pool: self.pool,
            index,
            start: 0,
            len: len.min(self.buffer_bytes) as u32,
        }
    }
}

/// Received bytes, still in their buffer. Dropping the packet on any thread returns the buffer to
/// the pool.
pub(crate) struct Packet {
    pool: &'static Pool,
    index: u16,
    start: u16,
    len: u32,
}

impl Packet {
    pub(crate) fn bytes(&self) -> &[u8] {
        let start = self
            .pool
            .start_of(self.index)
            .wrapping_add(self.start.into());
        // SAFETY: `FreeList::packet` and `narrow` keep the range inside this buffer, which is
        // initialised and never freed. This packet is its only owner, so nothing writes to it.
        unsafe { std::slice::from_raw_parts(start, self.len as usize) }
    }

    /// Shrinks the packet to `range`. The packet becomes empty if the range is out of bounds.
    pub(super) fn narrow(&mut self, range: Range<usize>) {
        let start = u16::try_from(usize::from(self.start) + range.start).ok();
        (self.start, self.len) = match (start, self.bytes().get(range)) {
            (Some(start), Some(part)) => (start, part.len() as u32),
            _ => (0, 0),
        };
    }
}

impl Drop for Packet {
    fn drop(&mut self) {
        let pushed = self.pool.returned.push(self.index);
        debug_assert!(pushed.is_ok(), "the queue has room for every buffer");
    }
}

#[test]
fn a_release_clears_the_free_buffers_and_none_that_is_lent() {
    let buffers = Buffers {
        kept: 3000,
        message_bytes: 9000,
    };
    let mut list = FreeList::new(buffers, 0).unwrap();
    let mut packets = Vec::new();
    while let Some((index, start, len)) = list.lend() {
        // SAFETY: the test stands in for the kernel, to which the buffer has just been lent.
        packets.push(unsafe {
            start.write_bytes(1, len);
            list.packet(index, len)
        });
    }
    packets.retain(|packet| packet.index % 100 == 0);
    list.begin_release();
    while list.release_some() {}
    assert!(packets.iter().all(|packet| packet.bytes() == [1; 9000]));
    let lent = std::iter::from_fn(|| list.lend()).collect::<Vec<_>>();
    // SAFETY: each buffer has just been lent, and is initialised.
    let cleared = lent
        .iter()
        .filter(|(_, start, _)| unsafe { start.read() } == 0);
    assert!(cleared.count() > 3000);
}
