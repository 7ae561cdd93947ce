//! What a receiver hands to its shard.

use super::path::Path;
use super::pool::Packet;

/// One received datagram.
pub(crate) struct Datagram {
    pub packet: Packet,
    pub path: Path,
    /// The datagram was longer than the buffer, so the kernel truncated it (`MSG_TRUNC`).
    pub is_cut: bool,
    /// Few buffers are free, so keeping this packet could stop queries from being read.
    pub buffers_are_low: bool,
}
