//! Receive buffers that can cross threads without a copy.
//!
//! Each buffer has one holder at a time: the stock, the kernel, one [`Packet`],
//! or the queue of returned buffers. That is the whole safety argument.

use std::io;
use std::ops::Range;
use std::ptr::NonNull;

use crossbeam::queue::ArrayQueue;
use memmap2::{Advice, MmapMut};

use super::Buffers;

/// Buffers that may be with the kernel or in one burst, on top of those kept waiting.
pub(super) const IN_TRANSIT: usize = 256;
/// Kept back from waiting updates, so that the socket can always be read.
const RESERVE: usize = 2 * IN_TRANSIT;
/// The start of the pool, which is in use all the time: two huge pages.
const BUSY_BYTES: usize = 4 << 20;
const CACHE_LINE_BYTES: usize = 64;

/// It is never freed: the kernel may still write to it while a ring is being torn down.
struct Pool {
    memory: NonNull<u8>,
    stride: usize,
    returned: ArrayQueue<u16>,
}

// SAFETY: the pointer itself never changes, and each buffer behind it is only reached
// by its one holder. The queue's hand-over orders one holder's accesses before the next's.
unsafe impl Sync for Pool {}

impl Pool {
    fn start_of(&self, index: u16) -> *mut u8 {
        self.memory
            .as_ptr()
            .wrapping_add(usize::from(index) * self.stride)
    }
}

/// The free buffers of a pool, on the thread that receives into it.
pub(super) struct Stock {
    pool: &'static Pool,
    /// Last in, first out, so that a lightly loaded engine touches few pages.
    free: Vec<u16>,
    buffer_bytes: usize,
}

impl Stock {
    /// Each buffer has `prefix_bytes` in front of the message.
    pub(super) fn new(buffers: Buffers, prefix_bytes: usize) -> io::Result<Self> {
        let count = (buffers.kept + IN_TRANSIT + RESERVE).min(u16::MAX.into());
        let buffer_bytes = prefix_bytes + usize::from(buffers.message_bytes);
        // An odd number of lines keeps the buffers' starts out of each other's cache sets.
        let stride = (buffer_bytes.div_ceil(CACHE_LINE_BYTES) | 1) * CACHE_LINE_BYTES;
        // Only the pages used count, and the kernel aligns a mapping of whole huge pages.
        let bytes = (count * stride).next_multiple_of(BUSY_BYTES);
        let mapping = Box::leak(Box::new(MmapMut::map_anon(bytes)?));
        // A backlog reaches new buffers fast and uses little of each, so clearing huge pages for
        // them would slow the shard just when it is behind.
        let _ = mapping.advise(Advice::NoHugePage);
        let _ = mapping.advise_range(Advice::HugePage, 0, BUSY_BYTES);
        // Now, so that no request waits for them.
        let _ = mapping.advise_range(Advice::PopulateWrite, 0, BUSY_BYTES);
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
        })
    }

    /// Takes back the buffers of packets that have been dropped.
    pub(super) fn collect(&mut self) {
        self.free
            .extend(std::iter::from_fn(|| self.pool.returned.pop()));
    }

    pub(super) fn is_low(&self) -> bool {
        self.free.len() < IN_TRANSIT
    }

    /// A buffer for the kernel to fill: its index, start and length.
    pub(super) fn lend(&mut self) -> Option<(u16, *mut u8, usize)> {
        self.free
            .pop()
            .map(|index| (index, self.pool.start_of(index), self.buffer_bytes))
    }

    /// The packet in the first `len` bytes of a buffer.
    ///
    /// # Safety
    ///
    /// `index` came from [`Self::lend`], has not been passed here since, and the kernel is done with it.
    pub(super) unsafe fn filled(&self, index: u16, len: usize) -> Packet {
        Packet {
            pool: self.pool,
            index,
            start: 0,
            len: len.min(self.buffer_bytes) as u32,
        }
    }
}

/// Received bytes, in place. Dropping it on any thread returns the buffer.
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
        // SAFETY: `filled` and `narrow` keep the range inside this buffer, which is initialised
        // and never freed. This packet is its only holder, so nothing writes to it.
        unsafe { std::slice::from_raw_parts(start, self.len as usize) }
    }

    /// Keeps only a part of the bytes; nothing if the range is not inside them.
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
        // The queue has a place for every buffer.
        let _ = self.pool.returned.push(self.index);
    }
}
