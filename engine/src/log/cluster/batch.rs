//! One value of the log: a header, new terms if it has any, and the entries of one engine.

use srp_registry::Millis;
use srp_registry::replication::{Entry, Terms};
use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::terms::StoredTerms;

/// The format that this release writes, and the newest that it reads. It covers the layout of
/// batches, checkpoints and hosts, and also what applying a batch does.
pub(super) const FORMAT: u8 = 1;

/// The origin sends one such batch each second, by which the silence of others is measured.
pub(super) const BEAT: u8 = 1;
/// The origin's settings have changed the zone, so the serial must move past `Header::serial`.
pub(super) const NEW_ZONE: u8 = 2;
/// New terms follow the header. Such a batch comes from a command, which has no clock to offer.
pub(super) const NEW_TERMS: u8 = 4;

#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Header {
    /// Every format begins with this byte.
    pub format: u8,
    pub flags: u8,
    /// A random number that stands for one run of one engine.
    pub session: U64,
    /// It counts the session's batches from 1, so that a repeat is known.
    pub sequence: U64,
    /// The position of the log that the origin had applied.
    pub base: U64,
    /// The origin's lease clock.
    pub clock: U64,
    /// The origin's wall clock, in Unix milliseconds. No lease depends on it.
    pub wall: U64,
    /// The last serial that the origin has served.
    pub serial: U32,
    pub entries: U32,
}

pub(super) struct Batch<'a> {
    pub header: Header,
    pub terms: Option<Terms>,
    pub entries: Vec<Entry<'a>>,
    pub bytes: usize,
}

/// Why a value cannot be applied. An engine stops there, because to skip it could part its state
/// from that of the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Unreadable {
    #[error("has format {0}, and this engine reads up to {FORMAT}; upgrade it")]
    Newer(u8),
    #[error("is malformed")]
    Malformed,
}

impl Header {
    pub(super) fn is(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    pub(super) fn clock(&self) -> Millis {
        self.clock.get()
    }
}

impl<'a> Batch<'a> {
    /// Decodes all of a value, so that none is ever applied in part.
    pub(super) fn read(value: &'a [u8]) -> Result<Self, Unreadable> {
        match value.first() {
            Some(&FORMAT) => Self::read_known(value).ok_or(Unreadable::Malformed),
            Some(&newer) if newer > FORMAT => Err(Unreadable::Newer(newer)),
            _ => Err(Unreadable::Malformed),
        }
    }

    fn read_known(value: &'a [u8]) -> Option<Self> {
        let (header, mut rest) = Header::read_from_prefix(value).ok()?;
        let mut terms = None;
        if header.is(NEW_TERMS) {
            let (stored, after) = StoredTerms::read_from_prefix(rest).ok()?;
            (terms, rest) = (Some(stored.into()), after);
        }
        let count = header.entries.get() as usize;
        let mut entries = Vec::with_capacity(count.min(rest.len() / 64));
        for _ in 0..count {
            entries.push(Entry::take(&mut rest)?);
        }
        let is_whole = rest.is_empty() && header.flags & !(BEAT | NEW_ZONE | NEW_TERMS) == 0;
        is_whole.then_some(Self {
            header,
            terms,
            entries,
            bytes: value.len(),
        })
    }
}
