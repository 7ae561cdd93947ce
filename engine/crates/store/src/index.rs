//! Maps each key to the location of its live record, so that compaction can tell live records from
//! dead ones.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasherDefault, Hash, Hasher};

use siphasher::sip128::SipHasher13;

use crate::format::Cursor;

/// The index is split into this many hash tables, because growing a single one of a million entries
/// would stall a commit.
const TABLES: usize = 256;

/// A key's 128-bit SipHash, under a secret that is drawn at each start. Storing it in place of the
/// key avoids an allocation. Among a million keys, the chance of any collision is 2^-89.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Fingerprint([u8; 16]);

impl Fingerprint {
    fn table(self) -> usize {
        usize::from(self.0[0])
    }
}

impl Hash for Fingerprint {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64((u128::from_le_bytes(self.0) >> 64) as u64);
    }
}

/// A hasher that passes its input through, because a fingerprint is a hash already.
#[derive(Default)]
struct PassThrough(u64);

impl Hasher for PassThrough {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes
            .iter()
            .fold(self.0, |hash, &byte| hash.rotate_left(8) ^ u64::from(byte));
    }

    fn write_u64(&mut self, hash: u64) {
        self.0 = hash;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// The position and the encoded size of a record.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Location {
    /// The low 32 bits of the segment number, which are unique among the segments that exist at one
    /// time.
    segment: u32,
    offset: u32,
    pub(crate) bytes: u32,
}

impl Location {
    pub(crate) fn new(at: Cursor, bytes: usize) -> Self {
        Self {
            segment: at.segment as u32,
            offset: at.offset,
            bytes: bytes as u32,
        }
    }
}

pub(crate) struct Index {
    hasher: SipHasher13,
    tables: Vec<HashMap<Fingerprint, Location, BuildHasherDefault<PassThrough>>>,
    live_bytes: u64,
    /// The number of live records in each segment that has any.
    live_records: BTreeMap<u32, usize>,
}

impl Index {
    pub(crate) fn new(secret: [u64; 2]) -> Self {
        Self {
            hasher: SipHasher13::new_with_keys(secret[0], secret[1]),
            tables: vec![HashMap::default(); TABLES],
            live_bytes: 0,
            live_records: BTreeMap::new(),
        }
    }

    pub(crate) fn fingerprint(&self, key: &[u8]) -> Fingerprint {
        Fingerprint(self.hasher.hash(key).as_bytes())
    }

    pub(crate) fn get(&self, key: Fingerprint) -> Option<Location> {
        self.tables[key.table()].get(&key).copied()
    }

    /// Sets the key's location, or removes the key if `location` is `None`.
    pub(crate) fn set(&mut self, key: Fingerprint, location: Option<Location>) {
        let table = &mut self.tables[key.table()];
        let old = match location {
            Some(location) => table.insert(key, location),
            None => table.remove(&key),
        };
        if location.is_none() && table.len() < table.capacity() / 8 {
            table.shrink_to(table.len() * 2);
        }
        self.live_bytes += location.map_or(0, |location| u64::from(location.bytes));
        self.live_bytes -= old.map_or(0, |location| u64::from(location.bytes));
        if let Some(location) = location {
            *self.live_records.entry(location.segment).or_default() += 1;
        }
        if let Some(old) = old
            && let Entry::Occupied(mut count) = self.live_records.entry(old.segment)
        {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }

    pub(crate) fn has_live_records(&self, segment: u64) -> bool {
        self.live_records.contains_key(&(segment as u32))
    }

    /// The encoded size of all live records.
    pub(crate) fn live_bytes(&self) -> u64 {
        self.live_bytes
    }
}
