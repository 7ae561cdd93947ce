//! Where each key's live record lies. Only the sweep asks, to tell live records from dead ones.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hash, Hasher};

use siphasher::sip128::SipHasher13;

use crate::format::Cursor;

/// Growing one table of a million entries would hold up a commit; growing a 256th of it does not.
const TABLES: usize = 256;

/// Stands in for a key: 128 bits of SipHash under a secret drawn at each start. Among a million keys
/// two collide with a chance of 2^-89, and no key needs an allocation.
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

/// Fingerprints are hashes already.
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

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    /// The low half of the number, which is unique among the segments that exist at one time.
    segment: u32,
    offset: u32,
    pub(crate) bytes: u32,
}

impl Place {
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
    tables: Vec<HashMap<Fingerprint, Place, BuildHasherDefault<PassThrough>>>,
    live_bytes: u64,
}

impl Index {
    pub(crate) fn new(secret: [u64; 2]) -> Self {
        Self {
            hasher: SipHasher13::new_with_keys(secret[0], secret[1]),
            tables: vec![HashMap::default(); TABLES],
            live_bytes: 0,
        }
    }

    pub(crate) fn fingerprint(&self, key: &[u8]) -> Fingerprint {
        Fingerprint(self.hasher.hash(key).as_bytes())
    }

    pub(crate) fn get(&self, key: Fingerprint) -> Option<Place> {
        self.tables[key.table()].get(&key).copied()
    }

    /// `None` removes the key.
    pub(crate) fn set(&mut self, key: Fingerprint, place: Option<Place>) {
        let table = &mut self.tables[key.table()];
        let old = match place {
            Some(place) => table.insert(key, place),
            None => table.remove(&key),
        };
        if place.is_none() && table.len() < table.capacity() / 8 {
            table.shrink_to(table.len() * 2);
        }
        self.live_bytes += place.map_or(0, |place| u64::from(place.bytes));
        self.live_bytes -= old.map_or(0, |place| u64::from(place.bytes));
    }

    /// The encoded size of all live records.
    pub(crate) fn live_bytes(&self) -> u64 {
        self.live_bytes
    }
}
