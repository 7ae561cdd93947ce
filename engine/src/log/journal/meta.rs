//! What each commit stores beside the hosts. It is part of the storage format.

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::clock_log::ClockLog;
use crate::base::clock::Reading;

/// The clock log follows this header, except in format 1.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Header {
    serial: U32,
    engine: U64,
    wall: U64,
    /// Format 1 may lack this field, which then reads as 0.
    zone_digest: U64,
}

#[derive(Clone)]
pub(crate) struct Meta {
    pub serial: u32,
    pub written_at: Reading,
    /// The digest of the settings that shaped the zone at this serial. `None` in a new store.
    pub zone_digest: Option<u64>,
    pub clock_log: ClockLog,
}

impl Meta {
    pub(super) fn encode(&self) -> Vec<u8> {
        let header = Header {
            serial: self.serial.into(),
            engine: self.written_at.engine.into(),
            wall: self.written_at.wall.into(),
            zone_digest: self.zone_digest.unwrap_or_default().into(),
        };
        [header.as_bytes(), self.clock_log.as_bytes()].concat()
    }

    pub(super) fn read(bytes: &[u8]) -> Option<Self> {
        let lacks_digest = bytes.len() + size_of::<U64>() == size_of::<Header>();
        let padding = if lacks_digest { &[0; 8][..] } else { &[] };
        let bytes = [bytes, padding].concat();
        let (header, log) = Header::ref_from_prefix(&bytes).ok()?;
        let written_at = Reading {
            engine: header.engine.get(),
            wall: header.wall.get(),
        };
        Some(Self {
            serial: header.serial.get(),
            written_at,
            zone_digest: Some(header.zone_digest.get()).filter(|&digest| digest != 0),
            clock_log: match log {
                [] => ClockLog::new(written_at),
                log => ClockLog::read(log)?,
            },
        })
    }
}
