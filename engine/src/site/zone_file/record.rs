//! A record as the parser returns it.

use srp_wire::{Name, NameBuf};

/// RDATA of this size fits a 64 KiB message together with any owner, a question and a TSIG record.
pub(super) const MAX_DATA_BYTES: usize = 60_000;

/// A record whose names are all absolute.
pub(super) struct Record {
    pub owner: NameBuf,
    pub rtype: u16,
    pub ttl: u32,
    /// The RDATA in wire format, without name compression.
    pub data: Vec<u8>,
    /// The RDATA in canonical form (RFC 4034 §6.2), by which a secondary tells records apart.
    pub canonical: Vec<u8>,
    /// Whether the RDATA was written in the generic form, `\# LENGTH HEX` (RFC 3597).
    pub is_generic: bool,
}

/// Converts a name in wire format to a [`Name`], which has no root label.
pub(super) fn without_root(wire: &[u8]) -> Name<'_> {
    Name::from_labels(wire.strip_suffix(&[0]).unwrap_or(wire))
}
