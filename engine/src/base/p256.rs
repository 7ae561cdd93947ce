//! The keys for which the verifier keeps tables.

use srp_registry::Key;
use srp_verify::Algorithm;

/// The key as the verifier takes it; `None` for any other algorithm.
pub(crate) fn p256_key(key: Key<'_>) -> Option<&[u8; 64]> {
    let is_p256 = Algorithm::from_number(key.algorithm()) == Some(Algorithm::P256);
    key.public().try_into().ok().filter(|_| is_p256)
}
