//! What each commit stores beside the hosts. It is part of the storage format.

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::clock::Reading;

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Meta {
    pub serial: U32,
    engine: U64,
    wall: U64,
    /// Of the settings that shaped the zone at this serial. It may be absent, which reads as 0.
    zone_digest: U64,
}

impl Meta {
    pub(super) fn new(serial: u32, zone_digest: u64, at: Reading) -> Self {
        Self {
            serial: serial.into(),
            engine: at.engine.into(),
            wall: at.wall.into(),
            zone_digest: zone_digest.into(),
        }
    }

    pub(super) fn read(bytes: &[u8]) -> Option<Self> {
        let without_digest = || Self::read_from_bytes(&[bytes, U64::ZERO.as_bytes()].concat()).ok();
        Self::read_from_bytes(bytes).ok().or_else(without_digest)
    }

    pub(super) fn zone_digest(&self) -> Option<u64> {
        Some(self.zone_digest.get()).filter(|&digest| digest != 0)
    }

    pub(super) fn written_at(&self) -> Reading {
        Reading {
            engine: self.engine.get(),
            wall: self.wall.get(),
        }
    }
}
