//! The hash by which names, records and packets are told apart.

use std::hash::{BuildHasher, Hash};
use std::sync::LazyLock;

use foldhash::quality::RandomState;

/// It differs between runs, so that a device cannot pick a name that collides with another's.
pub(crate) fn hash_of(value: impl Hash) -> u64 {
    static STATE: LazyLock<RandomState> = LazyLock::new(RandomState::default);
    STATE.hash_one(value)
}
