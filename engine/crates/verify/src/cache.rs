//! The bounded cache of comb tables.
//!
//! Tables are made of equal blocks from one pool. While there is room, every key gets the widest
//! table. As more keys arrive, tables give up blocks, down to one each. After that, new keys are
//! refused until an old one expires. Devices renew in a repeating order, so evicting the least
//! recently used key would give no hits at all once they outnumber the slots.
//!
//! The cache's clock counts valid signatures, and keys expire only while the cache is short of
//! room. The pool has no gaps: the last block takes the place of one that is freed. So the memory
//! of keys that have gone returns to the system.

use std::hash::{BuildHasher, RandomState};

use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::P256Job;
use crate::huge_pages::HugePool;
use crate::p256::comb::{Block, MAX_WIDTH};
use crate::simd::prefetch;
use crate::verifier::Batch;

/// The null link. A link holds an index plus one, so that empty buckets are zero and their pages
/// stay untouched.
const END: u32 = 0;
/// Marks the positions of an entry's `blocks` that are not in use.
const NO_BLOCK: u32 = u32::MAX;

/// The memory of one slot: a block, and the entry, bucket, queue item and owner that it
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

/// One call of [`Cache::next_unsaved`] looks at no more entries than this.
const MAX_UNSAVED_SCAN: usize = 1024;

const HUGE_PAGE_BYTES: usize = 2 << 20;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable)]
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
    /// The table has been saved if this is [`Cache::saving_round`].
    saved_in: u32,
    /// The number of blocks in the table; 0 while there is none.
    width: u8,
    ttl_doublings: u8,
    padding: [u8; 2],
}

/// Identifies a key in the cache. It is valid until the next call of [`Cache::expire`] or
/// [`Cache::remove`].
#[derive(Clone, Copy)]
pub(crate) struct KeyId(usize);

pub(crate) struct Cache {
    /// The capacity in blocks, which is also the capacity in keys.
    slots: usize,
    hasher: RandomState,
    buckets: Vec<u32>,
    entries: HugePool<Entry, HUGE_PAGE_BYTES>,
    /// Linux before 6.7 does not align a mapping, so a segment of one huge page would get none.
    blocks: HugePool<Block, { 4 * HUGE_PAGE_BYTES }>,
    /// The entry that each block belongs to.
    owners: HugePool<u32, { HUGE_PAGE_BYTES / 8 }>,
    /// The entries that wait for a table, or for a wider one.
    queue: Vec<u32>,
    clock: u64,
    admissions: u64,
    tables: usize,
    unsaved_tables: usize,
    saving_round: u32,
    save_cursor: usize,
    narrow_cursor: usize,
    expire_cursor: usize,
}

impl Cache {
    /// A cache that takes memory only as it fills. Past what the system gives, it takes no more keys.
    pub(crate) fn new(bytes: usize) -> Self {
        let slots = (bytes / SLOT_BYTES).min(MAX_SLOTS);
        Self {
            slots,
            hasher: RandomState::new(),
            buckets: vec![END; slots],
            entries: HugePool::with_capacity(slots),
            blocks: HugePool::with_capacity(slots),
            owners: HugePool::with_capacity(slots),
            queue: Vec::with_capacity(slots),
            clock: 0,
            admissions: 0,
            tables: 0,
            unsaved_tables: 0,
            saving_round: 1,
            save_cursor: 0,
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
        self.blocks.len() * size_of::<Block>()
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
        if self.entries.len() == 0 {
            return jobs.iter().map(|_| None).collect();
        }
        let buckets = jobs.iter().map(|job| &self.buckets[self.bucket(job.key)]);
        let buckets: Batch<&u32> = buckets.inspect(|&bucket| prefetch(bucket)).collect();
        for index in buckets.iter().filter_map(|link| link.checked_sub(1)) {
            let entry = &self.entries[index as usize];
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
        if found.is_some() || self.is_full() || self.entries.reserve(1).is_err() {
            return found;
        }
        let bucket = self.bucket(key);
        self.admissions += 1;
        self.entries.push(&Entry {
            key: *key,
            last_seen: self.clock,
            blocks: [NO_BLOCK; MAX_WIDTH],
            next: self.buckets[bucket],
            width: 0,
            ttl_doublings: self.admissions.trailing_zeros().min(MAX_TTL_DOUBLINGS) as u8,
            queue_link: END,
            saved_in: 0,
            padding: [0; 2],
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
        // The margin keeps tables from being rebuilt again and again when the number
        // of keys is near the boundary between two widths.
        if self.width(id) < self.fair_width(self.entries.len() / 32) {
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
        let has_memory = self
            .blocks
            .reserve(width)
            .and_then(|()| self.owners.reserve(width));
        if width <= self.width(id) || has_memory.is_err() {
            return;
        }
        self.narrow(id.0, 0);
        // The loop ends, because every key's share fits once no table is wider than the fair width.
        while self.slots - self.blocks.len() < width {
            let index = advance(&mut self.narrow_cursor, self.entries.len());
            self.narrow(index, fair);
        }
        for (i, block) in table.iter().step_by(table.len() / width).enumerate() {
            self.entries[id.0].blocks[i * MAX_WIDTH / width] = self.blocks.len() as u32;
            self.blocks.push(block);
            self.owners.push(&(id.0 as u32));
        }
        self.entries[id.0].width = width as u8;
        self.entries[id.0].saved_in = 0;
        self.tables += 1;
        self.unsaved_tables += 1;
    }

    /// Frees the blocks of a table beyond `width`.
    fn narrow(&mut self, index: usize, width: usize) {
        let old_width = self.width(KeyId(index));
        if old_width <= width {
            return;
        }
        if width == 0 {
            self.mark_saved(KeyId(index));
            self.tables -= 1;
        }
        for i in (0..MAX_WIDTH).step_by(MAX_WIDTH / old_width) {
            if width == 0 || i % (MAX_WIDTH / width) != 0 {
                let freed = std::mem::replace(&mut self.entries[index].blocks[i], NO_BLOCK);
                self.free_block(freed);
            }
        }
        self.entries[index].width = width as u8;
    }

    fn free_block(&mut self, freed: u32) {
        let last = self.blocks.len() - 1;
        let owner = &mut self.entries[self.owners[last] as usize];
        if let Some(moved) = owner
            .blocks
            .iter_mut()
            .find(|block| **block as usize == last)
        {
            *moved = freed;
        }
        self.blocks.swap_remove(freed as usize);
        self.owners.swap_remove(freed as usize);
    }

    pub(crate) fn unsaved_tables(&self) -> usize {
        self.unsaved_tables
    }

    /// A key whose table has not been saved, if a short search finds one.
    pub(crate) fn next_unsaved(&mut self) -> Option<KeyId> {
        let scan = if self.unsaved_tables == 0 {
            0
        } else {
            MAX_UNSAVED_SCAN
        };
        let indexes = (0..scan).map(|_| advance(&mut self.save_cursor, self.entries.len()));
        let is_unsaved = |entry: &Entry| entry.width > 0 && entry.saved_in != self.saving_round;
        indexes
            .map(KeyId)
            .find(|id| is_unsaved(&self.entries[id.0]))
    }

    /// The key must have a table.
    pub(crate) fn mark_saved(&mut self, id: KeyId) {
        let before = std::mem::replace(&mut self.entries[id.0].saved_in, self.saving_round);
        self.unsaved_tables -= usize::from(before != self.saving_round);
    }

    pub(crate) fn mark_all_unsaved(&mut self) {
        self.saving_round = self.saving_round.wrapping_add(1).max(1);
        self.unsaved_tables = self.tables;
    }

    /// Advances the clock by `signatures`, and checks as many keys for expiry.
    pub(crate) fn expire(&mut self, signatures: usize) {
        self.clock += signatures as u64;
        for _ in 0..signatures {
            if self.entries.len() == 0 || self.fair_width(self.entries.len() / 2) == MAX_WIDTH {
                return;
            }
            let index = advance(&mut self.expire_cursor, self.entries.len());
            let entry = &self.entries[index];
            let ttl = (TTL_FACTOR * self.slots as u64) << entry.ttl_doublings;
            if self.clock - entry.last_seen > ttl {
                self.remove(KeyId(index));
            }
        }
    }

    pub(crate) fn remove(&mut self, KeyId(index): KeyId) {
        self.narrow(index, 0);
        self.set_queued(KeyId(index), false);
        self.relink(index, self.entries[index].next);
        let last = self.entries.len() - 1;
        if index != last {
            self.relink(last, index as u32 + 1);
            if let Some(place) = self.entries[last].queue_link.checked_sub(1) {
                self.queue[place as usize] = index as u32;
            }
            for block in self.entries[last]
                .blocks
                .into_iter()
                .filter(|&block| block != NO_BLOCK)
            {
                self.owners[block as usize] = index as u32;
            }
        }
        self.entries.swap_remove(index);
        self.entries.shrink();
        self.blocks.shrink();
        self.owners.shrink();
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
