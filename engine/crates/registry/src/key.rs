//! A requester's public key.

use crate::names::keyed_hash;

/// The data of a KEY record: flags, protocol, algorithm and public key.
#[derive(Clone, Copy, Debug, Default)]
pub struct Key<'a>(pub(crate) &'a [u8]);

impl<'a> Key<'a> {
    /// The record data as it was sent.
    pub fn record_data(self) -> &'a [u8] {
        self.0
    }

    /// The algorithm number and the public key, which is all that ownership compares.
    pub fn identity(self) -> &'a [u8] {
        self.0.get(3..).unwrap_or_default()
    }

    /// The DNSSEC algorithm number.
    pub fn algorithm(self) -> u8 {
        self.identity().first().copied().unwrap_or_default()
    }

    /// The algorithm's mnemonic.
    pub fn algorithm_name(self) -> &'static str {
        crate::refusal::algorithm_name(self.algorithm())
    }

    /// The public key in its DNSSEC format.
    pub fn public(self) -> &'a [u8] {
        self.0.get(4..).unwrap_or_default()
    }

    /// A keyed hash of the identity, which selects the owning shard. It differs between runs of the
    /// engine.
    pub fn route(self) -> u64 {
        keyed_hash(self.identity())[0]
    }
}

impl PartialEq for Key<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.identity() == other.identity()
    }
}
