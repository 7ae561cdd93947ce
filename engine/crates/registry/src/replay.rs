//! The replay guard: a host's recent updates, so that an old one cannot wipe a newer.

use std::collections::{HashMap, VecDeque};

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::names::{NameId, WordHashing};
use crate::time::is_before;
use crate::{Millis, Now, Refusal};

const SUPERSEDED_KEPT: usize = 4;

/// Histories that one shard keeps for hosts that have gone: about 12 MiB at most.
/// Past it the oldest is forgotten early.
const MAX_DEPARTED: usize = 50_000;

/// The start of the SHA-256 of the bytes that an update's signature covers.
///
/// The signature itself would not do: anyone can turn it into a second valid one.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned,
)]
#[repr(transparent)]
pub struct Digest([u8; 8]);

impl From<&[u8; 32]> for Digest {
    fn from(sha256: &[u8; 32]) -> Self {
        Self(sha256.first_chunk().copied().unwrap_or_default())
    }
}

#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct Superseded {
    digest: Digest,
    refused_until: U64,
}

/// All zeros for a host that has seen no update.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct History {
    latest: Digest,
    /// The latest update's signature times; both 0 if it had none.
    inception: U32,
    expiration: U32,
    /// Newest first.
    superseded: [Superseded; SUPERSEDED_KEPT],
}

impl History {
    /// The history once this update is accepted, or its refusal as a replay.
    pub(crate) fn admit(
        mut self,
        digest: Digest,
        validity: Option<(u32, u32)>,
        window: u32,
        now: Now,
    ) -> Result<Self, Refusal> {
        if digest == self.latest {
            return Ok(self);
        }
        let is_repeat = self
            .superseded
            .iter()
            .any(|old| old.digest == digest && now.engine < old.refused_until.get());
        let latest_is_open = (self.inception, self.expiration) != (U32::ZERO, U32::ZERO)
            && !is_before(self.expiration.get(), now.unix);
        let is_older = latest_is_open
            && validity.is_some_and(|(inception, _)| is_before(inception, self.inception.get()));
        if window > 0 && (is_repeat || is_older) {
            return Err(Refusal::Replay);
        }
        if self.latest != Digest::new_zeroed() {
            self.superseded.rotate_right(1);
            self.superseded[0] = Superseded {
                digest: self.latest,
                refused_until: now.after(window).into(),
            };
        }
        let (inception, expiration) = validity.unwrap_or_default();
        Ok(Self {
            latest: digest,
            inception: inception.into(),
            expiration: expiration.into(),
            ..self
        })
    }
}

/// A host's last history, under the identifier of its name and key.
pub(crate) struct Departure {
    pub id: NameId,
    pub history: History,
}

/// Histories of hosts whose names were freed.
///
/// A device without SRP-RAS removes itself and then registers. A late copy of
/// that removal must still be known for what it is.
#[derive(Default)]
pub(crate) struct Departed {
    histories: HashMap<NameId, (History, Millis), WordHashing>,
    order: VecDeque<(NameId, Millis)>,
}

impl Departed {
    pub(crate) fn history(&self, id: NameId, now: Now) -> History {
        let kept = self
            .histories
            .get(&id)
            .filter(|(_, until)| now.engine < *until);
        kept.map_or_else(History::new_zeroed, |(history, _)| *history)
    }

    pub(crate) fn keep(&mut self, departure: &Departure, until: Millis, now: Millis) {
        let Departure { id, history } = *departure;
        while let Some(&(oldest, end)) = self.order.front()
            && (end <= now || self.order.len() >= MAX_DEPARTED)
        {
            self.order.pop_front();
            if self
                .histories
                .get(&oldest)
                .is_some_and(|(_, latest_end)| *latest_end == end)
            {
                self.histories.remove(&oldest);
            }
        }
        self.histories.insert(id, (history, until));
        self.order.push_back((id, until));
    }
}
