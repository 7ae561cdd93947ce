//! Which shard owns which key.

/// The shard that owns every host of the key whose hash is `route`.
pub(crate) fn shard_of(route: u64, shards: usize) -> usize {
    ((u128::from(route) * shards as u128) >> 64) as usize
}
