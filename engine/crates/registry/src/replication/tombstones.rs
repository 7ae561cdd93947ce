//! The replay histories of hosts that hold no name any more, the same on every engine.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use siphasher::sip128::SipHasher13;
use srp_wire::Name;
use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::version_of;
use crate::replay::History;
use crate::{Key, Millis};

/// The most tombstones that a cluster keeps, about 20 MiB. Past it, the oldest is dropped early.
const MAX_TOMBSTONES: usize = 100_000;

/// Identifies a host name as used by one key. Unlike a name's identifier, it is the same in every
/// process.
pub(super) type Identity = [u8; 16];

/// Its layout is part of the log's format.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Tombstone {
    pub identity: Identity,
    pub until: U64,
    pub history: History,
}

/// The replica writes it, and the proposers read it.
#[derive(Clone, Default)]
pub(super) struct SharedTombstones(Arc<RwLock<Tombstones>>);

#[derive(Default)]
pub(super) struct Tombstones {
    by_identity: HashMap<Identity, Tombstone>,
    /// The order depends on the contents alone, so every engine drops the same ones.
    by_end: BTreeSet<(Millis, Identity)>,
}

pub(super) fn identity_of(name: Name<'_>, key: Key<'_>) -> Identity {
    let mut bytes = smallvec::SmallVec::<[u8; 256]>::from_slice(name.as_bytes());
    bytes.make_ascii_lowercase();
    // No label is empty, so a zero ends the name.
    bytes.push(0);
    bytes.extend_from_slice(key.identity());
    let hash = SipHasher13::new().hash(&bytes);
    (u128::from(hash.h1) << 64 | u128::from(hash.h2)).to_le_bytes()
}

pub(super) fn version_of_history(history: Option<History>) -> u64 {
    version_of(history.as_ref().map(IntoBytes::as_bytes))
}

impl SharedTombstones {
    pub(super) fn read(&self) -> RwLockReadGuard<'_, Tombstones> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn write(&self) -> RwLockWriteGuard<'_, Tombstones> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Tombstones {
    pub(super) fn history(&self, identity: &Identity) -> Option<History> {
        Some(self.by_identity.get(identity)?.history)
    }

    pub(super) fn insert(&mut self, tombstone: Tombstone) {
        if let Some(old) = self.by_identity.insert(tombstone.identity, tombstone) {
            self.by_end.remove(&(old.until.get(), old.identity));
        }
        (self.by_end).insert((tombstone.until.get(), tombstone.identity));
    }

    /// Drops those that have ended by `now`, and those past the limit.
    pub(super) fn prune(&mut self, now: Millis) {
        while let Some(&(until, identity)) = self.by_end.first()
            && (until <= now || self.by_end.len() > MAX_TOMBSTONES)
        {
            self.by_end.pop_first();
            self.by_identity.remove(&identity);
        }
    }

    pub(super) fn in_order(&self) -> impl Iterator<Item = &Tombstone> {
        (self.by_end.iter()).filter_map(|(_, identity)| self.by_identity.get(identity))
    }
}
