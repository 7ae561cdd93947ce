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
}

impl Meta {
    pub(super) fn new(serial: u32, at: Reading) -> Self {
        Self {
            serial: serial.into(),
            engine: at.engine.into(),
            wall: at.wall.into(),
        }
    }

    pub(super) fn written_at(&self) -> Reading {
        Reading {
            engine: self.engine.get(),
            wall: self.wall.get(),
        }
    }
}
