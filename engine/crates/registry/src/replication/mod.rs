//! One registry that several engines keep alike, by applying the same entries in the same order.
//!
//! A [`Proposer`] stages an update against the registry without changing anything, not even a
//! claim. The result, with what it was built on, is an entry of the shared log. A [`Replica`] is
//! the registry's only writer. It applies an [`Entry`] if its conditions still hold, and ends
//! leases by the log's time, so the registry is a function of the log alone.

mod entry;
mod name_changes;
mod patch;
mod proposer;
mod replica;
mod tombstones;

pub(crate) use entry::Conditions;
pub use entry::Entry;
pub(crate) use proposer::Basis;
pub use proposer::Proposer;
pub use replica::{Replica, Terms, Verdict};

use siphasher::sip::SipHasher13;

/// The version of a host or a tombstone that does not exist.
const ABSENT: u64 = 0;

/// Tells one stored state from another. The hash has no secret key, because every engine must get
/// the same value. A collision could only let a key overwrite its own host.
fn version_of(bytes: Option<&[u8]>) -> u64 {
    bytes.map_or(ABSENT, |bytes| SipHasher13::new().hash(bytes) | 1)
}
