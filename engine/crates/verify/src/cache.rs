//! The bounded cache of comb tables.
//!
//! Tables are made of equal blocks from one pool. While there is room, every key gets the widest
//! table. As more keys arrive, tables give up blocks, down to one each. After that, new keys are
//! refused until an old one expires. Devices renew in a repeating order, so evicting the least
//! recently used key would give no hits at all once they outnumber the slots.
//!
//! The cache's clock counts valid signatures, and keys expire only while the cache is short of
//! room.

use std::hash::{BuildHasher, RandomState};

use crate::P256Job;
use crate::huge_pages::HugeVec;
use crate::p256::comb::{Block, MAX_WIDTH};
use crate::simd::prefetch;
use crate::verifier::Batch;

/// The null link. A link holds an index plus one, so that empty buckets are zero and their pages
/// stay untouched.
const END: u32 = 0;

/// The memory of one slot: a block, and the entry, bucket, queue item and free-list item that it
/// may need.
const SLOT_BYTES: usize = size_of::<Block>() + size_of::<Entry>() + 3 * size_of::<u32>();

/// A larger budget is cut to this many slots, which is about 10 GB for one shard.
const MAX_SLOTS: usize = 1 << 24;

/// A key's TTL, in valid signatures since it was last seen, is at least this many times the number
/// of slots.
const TTL_FACTOR: u64 = 4;

/// Every second key admitted gets twice the TTL, every fourth four times, and so on for this many
/// doublings. If devices renew less often than the shortest TTL, the keys with long TTLs gradually
/// fill the cache and still hit.
const MAX_TTL_DOUBLINGS: u32 = 5;

#[repr(C)]
struct Entry {
    key: [u8; 64],
    last_seen: u64,
    /// Indexes into the pool. Only the positions that are multiples of `MAX_WIDTH / width` are in
    /// use.
    blocks: [u32; MAX_WIDTH],
    /// A link to the next entry in the bucket.
    next: u32,
    /// A link to this entry's position in the queue, or [`END`] if it is not queued.
    queue_link: u32,
    /// The number of blocks in the table; 0 while there is none.
    width: u8,
    ttl_doublings: u8,
}

/// Identifies a key in the cache. It is valid until the next call of [`Cache::expire`].
#[derive(Clone, Copy)]
pub(crate) struct KeyId(usize);

pub(crate) struct Cache {
    /// The capacity in blocks, which is also the capacity in keys.
    slots: usize,
    hasher: RandomState,
    buckets: Vec<u32>,
    entries: Vec<Entry>,
    blocks: HugeVec<Block>,
    free_blocks: Vec<u32>,
    /// The entries that wait for a table, or for a wider one.
    queue: Vec<u32>,
    clock: u64,
    admissions: u64,
    tables: usize,
    narrow_cursor: usize,
    expire_cursor: usize,
}

impl Cache {
    /// Reserves address space for `bytes`, or for less if the system refuses that much.
    pub(crate) fn new(bytes: usize) -> Self {
        let mut slots = (bytes / SLOT_BYTES).min(MAX_SLOTS);
        let mut entries = Vec::new();
        let blocks = loop {
            match HugeVec::with_capacity(slots) {
                Ok(blocks) if entries.try_reserve_exact(slots).is_ok() => break blocks,
                _ if slots > 0 => slots /= 2,
                _ => std::alloc::handle_alloc_error(std::alloc::Layout::new::<Block>()),
            }
        };
        Self {
            slots,
            hasher: RandomState::new(),
            buckets: vec![END; slots],
            entries,
            blocks,
            free_blocks: Vec::with_capacity(slots),
            queue: Vec::with_capacity(slots),
            clock: 0,
            admissions: 0,
            tables: 0,
            narrow_cursor: 0,
            expire_cursor: 0,
        }
    }

    pub(crate) fn tables(&self) -> usize {
        self.tables
    }

    pub(crate) fn queued(&self) -> usize {
        self.queue.len()
    }

    pub(crate) fn bytes(&self) -> usize {
        (self.blocks.len() - self.free_blocks.len()) * size_of::<Block>()
            + self.entries.len() * (SLOT_BYTES - size_of::<Block>())
    }

    pub(crate) fn is_full(&self) -> bool {
        self.entries.len() == self.slots
    }

    /// The largest width at which the cached keys and `more` others all fit, and at least 1.
    pub(crate) fn fair_width(&self, more: usize) -> usize {
        1 << (self.slots / (self.entries.len() + more).max(1))
            .clamp(1, MAX_WIDTH)
            .ilog2()
    }

    fn bucket(&self, key: &[u8; 64]) -> usize {
        (((self.hasher.hash_one(key) >> 32) * self.slots as u64) >> 32) as usize
    }

    pub(crate) fn find(&self, key: &[u8; 64]) -> Option<KeyId> {
        self.find_in_chain(*self.buckets.get(self.bucket(key))?, key)
    }

    /// Looks up the key of each job, in three passes so that their cache misses overlap.
    pub(crate) fn find_all(&self, jobs: &[P256Job<'_>]) -> Batch<Option<KeyId>> {
        if self.entries.is_empty() {
            return jobs.iter().map(|_| None).collect();
        }
        let buckets = jobs.iter().map(|job| &self.buckets[self.bucket(job.key)]);
        let buckets: Batch<&u32> = buckets.inspect(|&bucket| prefetch(bucket)).collect();
        for entry in buckets
            .iter()
            .filter_map(|link| self.entries.get(link.checked_sub(1)? as usize))
        {
            prefetch(entry);
            prefetch(&entry.width);
        }
        buckets
            .iter()
            .zip(jobs)
            .map(|(&&link, job)| self.find_in_chain(link, job.key))
            .collect()
    }

    fn find_in_chain(&self, mut link: u32, key: &[u8; 64]) -> Option<KeyId> {
        while link != END {
            let entry = &self.entries[link as usize - 1];
            if entry.key == *key {
                return Some(KeyId(link as usize - 1));
            }
            link = entry.next;
        }
        None
    }

    /// Finds `key`, or adds it without a table if there is room.
    pub(crate) fn admit(&mut self, key: &[u8; 64]) -> Option<KeyId> {
        let found = self.find(key);
        if found.is_some() || self.is_full() {
            return found;
        }
        let bucket = self.bucket(key);
        self.admissions += 1;
        self.entries.push(Entry {
            key: *key,
            last_seen: self.clock,
            blocks: [0; MAX_WIDTH],
            next: self.buckets[bucket],
            width: 0,
            ttl_doublings: self.admissions.trailing_zeros().min(MAX_TTL_DOUBLINGS) as u8,
            queue_link: END,
        });
        self.buckets[bucket] = self.entries.len() as u32;
        Some(KeyId(self.entries.len() - 1))
    }

    pub(crate) fn key(&self, id: KeyId) -> &[u8; 64] {
        &self.entries[id.0].key
    }

    /// The number of blocks in the key's table; 0 if it has none.
    pub(crate) fn width(&self, id: KeyId) -> usize {
        self.entries[id.0].width.into()
    }

    /// The table of a key that has one. A narrow table repeats each block to fill the array.
    pub(crate) fn table(&self, id: KeyId) -> [&Block; MAX_WIDTH] {
        debug_assert!(self.width(id) > 0, "the key has a table");
        let own = !(MAX_WIDTH / self.width(id) - 1);
        std::array::from_fn(|i| &self.blocks[self.entries[id.0].blocks[i & own] as usize])
    }

    /// Notes a valid signature by this key, and queues the key if it could have a wider table.
    pub(crate) fn touch(&mut self, id: KeyId) {
        self.entries[id.0].last_seen = self.clock;
        // The margin of a quarter keeps tables from being rebuilt again and again when the number
        // of keys is near the boundary between two widths.
        if self.width(id) < self.fair_width(self.entries.len() / 4) {
            self.set_queued(id, true);
        }
    }

    pub(crate) fn set_queued(&mut self, id: KeyId, queued: bool) {
        let place = self.entries[id.0].queue_link;
        if queued && place == END {
            self.queue.push(id.0 as u32);
            self.entries[id.0].queue_link = self.queue.len() as u32;
        } else if !queued && place != END {
            self.queue.swap_remove(place as usize - 1);
            if let Some(&moved) = self.queue.get(place as usize - 1) {
                self.entries[moved as usize].queue_link = place;
            }
            self.entries[id.0].queue_link = END;
        }
    }

    /// The queued keys. They stay queued until [`Self::set_table`].
    pub(crate) fn next_queued(&self) -> impl Iterator<Item = KeyId> {
        self.queue.iter().rev().map(|&index| KeyId(index as usize))
    }

    /// Stores `table`, narrowed to the fair width. Wider tables give up blocks if the pool has too
    /// few.
    pub(crate) fn set_table(&mut self, id: KeyId, table: &[Block]) {
        debug_assert!(table.len().is_power_of_two() && table.len() <= MAX_WIDTH);
        self.set_queued(id, false);
        let fair = self.fair_width(0);
        let width = fair.min(table.len());
        if width <= self.width(id) {
            return;
        }
        self.narrow(id.0, 0);
        // The loop ends, because every key's share fits once no table is wider than the fair width.
        while self.slots - self.blocks.len() + self.free_blocks.len() < width {
            let index = advance(&mut self.narrow_cursor, self.entries.len());
            self.narrow(index, fair);
        }
        for (i, block) in table.iter().step_by(table.len() / width).enumerate() {
            let place = self.free_blocks.pop().unwrap_or(self.blocks.len() as u32);
            match self.blocks.get_mut(place as usize) {
                Some(free) => *free = *block,
                None => self.blocks.push(block),
            }
            self.entries[id.0].blocks[i * MAX_WIDTH / width] = place;
        }
        self.entries[id.0].width = width as u8;
        self.tables += 1;
    }

    /// Frees the blocks of a table beyond `width`.
    fn narrow(&mut self, index: usize, width: usize) {
        let entry = &mut self.entries[index];
        if usize::from(entry.width) <= width {
            return;
        }
        for i in (0..MAX_WIDTH).step_by(MAX_WIDTH / usize::from(entry.width)) {
            if width == 0 || i % (MAX_WIDTH / width) != 0 {
                self.free_blocks.push(entry.blocks[i]);
            }
        }
        entry.width = width as u8;
        self.tables -= usize::from(width == 0);
    }

    /// Advances the clock by `signatures`, and checks as many keys for expiry.
    pub(crate) fn expire(&mut self, signatures: usize) {
        self.clock += signatures as u64;
        for _ in 0..signatures {
            if self.entries.is_empty() || self.fair_width(self.entries.len() / 2) == MAX_WIDTH {
                return;
            }
            let index = advance(&mut self.expire_cursor, self.entries.len());
            let entry = &self.entries[index];
            let ttl = (TTL_FACTOR * self.slots as u64) << entry.ttl_doublings;
            if self.clock - entry.last_seen > ttl {
                self.remove(index);
            }
        }
    }

    fn remove(&mut self, index: usize) {
        self.narrow(index, 0);
        self.set_queued(KeyId(index), false);
        self.relink(index, self.entries[index].next);
        let last = self.entries.len() - 1;
        if index != last {
            self.relink(last, index as u32 + 1);
            if let Some(place) = self.entries[last].queue_link.checked_sub(1) {
                self.queue[place as usize] = index as u32;
            }
        }
        self.entries.swap_remove(index);
    }

    /// Points the link that leads to entry `index` at `target`.
    fn relink(&mut self, index: usize, target: u32) {
        let bucket = self.bucket(&self.entries[index].key);
        let mut link = &mut self.buckets[bucket];
        while *link as usize != index + 1 {
            let next = *link as usize - 1;
            link = &mut self.entries[next].next;
        }
        *link = target;
    }
}

/// Returns the cursor's index among `len` entries, and moves the cursor on, wrapping at the end.
fn advance(cursor: &mut usize, len: usize) -> usize {
    let index = if *cursor < len { *cursor } else { 0 };
    *cursor = index + 1;
    index
}

#[cfg(test)]
mod tests;
