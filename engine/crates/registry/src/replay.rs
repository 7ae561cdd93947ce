//! The replay guard. It remembers a host's recent updates, so that a replayed one cannot undo a
//! newer one.

use std::collections::{BTreeMap, VecDeque};

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::names::NameId;
use crate::time::is_before;
use crate::{Millis, Now, Refusal, Timeline, Update};

/// How many updates before the latest a host remembers.
const SUPERSEDED_KEPT: usize = 4;
/// The value of [`History::layout`] in the present storage format. Each earlier format has one less.
const LAYOUT: u8 = 2;
/// The default replay window, from which receipt times are inferred for format 1.
const FORMAT_1_WINDOW: Millis = 120_000;

/// The most tombstones that one shard keeps, about 12 MiB. Past it, the oldest is dropped early.
const MAX_TOMBSTONES: usize = 50_000;

/// The first eight bytes of the SHA-256 digest of what an update's signature covers.
///
/// The signature itself could not identify an update, because anyone can turn an ECDSA signature
/// into a second valid one.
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
    /// Milliseconds from its receipt to that of the latest update.
    earlier_by: U32,
}

/// A host's recent updates. It is all zeros for a host that has had none.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct History {
    latest: Digest,
    /// The latest update's inception, if `is_timed` is not 0.
    inception: U32,
    is_timed: u8,
    received: U64,
    /// Newest first.
    superseded: [Superseded; SUPERSEDED_KEPT],
    unused: [u8; 10],
    /// Tells the layouts of a host apart: in format 1 this is the top byte of a time, and so 0.
    layout: u8,
}

/// The same bytes in storage format 1.
#[derive(FromBytes)]
#[repr(C)]
struct Format1 {
    latest: Digest,
    inception: U32,
    expiration: U32,
    superseded: [Format1Superseded; SUPERSEDED_KEPT],
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
struct Format1Superseded {
    digest: Digest,
    refused_until: U64,
}

impl History {
    /// Returns the history with this update added, or refuses the update as a replay.
    pub(crate) fn admit(
        mut self,
        digest: Digest,
        update: &Update<'_>,
        window: u32,
        now: Now,
        timeline: &Timeline,
    ) -> Result<Self, Refusal> {
        let inception = update.sig0.validity().map(|(inception, _)| inception);
        let is_retransmission = digest == self.latest;
        // A retransmission of a timed update keeps the first receipt time. Otherwise copies could
        // prolong the window in which earlier inceptions are refused.
        if is_retransmission && inception.is_some() {
            return Ok(self);
        }
        let received = self.received(timeline);
        let latest_age = now.engine.checked_sub(received).unwrap_or(Millis::MAX);
        let age = |old: &Superseded| latest_age.saturating_add(old.earlier_by.get().into());
        let window = Millis::from(window) * 1000;
        let is_superseded =
            (self.superseded.iter()).any(|old| old.digest == digest && age(old) < window);
        let is_older = self.is_timed != 0
            && latest_age < window
            && inception.is_some_and(|inception| is_before(inception, self.inception.get()));
        if update.is_guarded && !is_retransmission && (is_superseded || is_older) {
            return Err(Refusal::Replay);
        }
        if !is_retransmission && self.latest != Digest::new_zeroed() {
            self.superseded.rotate_right(1);
            self.superseded[0] = Superseded {
                digest: self.latest,
                earlier_by: U32::ZERO,
            };
        }
        Ok(Self {
            latest: digest,
            inception: inception.unwrap_or_default().into(),
            is_timed: inception.is_some().into(),
            received: now.engine.into(),
            superseded: self.superseded.map(|old| Superseded {
                earlier_by: saturated(age(&old)),
                ..old
            }),
            ..self
        })
    }

    /// When the latest update was received, on the clock of this run.
    pub(crate) fn received(&self, timeline: &Timeline) -> Millis {
        timeline.lease_end(self.received.get())
    }

    pub(crate) fn has_present_layout(&self) -> bool {
        self.layout == LAYOUT
    }

    /// Marks the history's host as being in the present layout.
    pub(crate) fn marked(self) -> Self {
        Self {
            layout: LAYOUT,
            ..self
        }
    }

    /// The same history in the present layout; `None` if it is in no known layout.
    pub(crate) fn upgraded(self) -> Option<Self> {
        if self.layout != 0 || self.latest == Digest::new_zeroed() {
            return (self.layout <= LAYOUT).then(|| self.marked());
        }
        // Format 1 stored when each refusal ends, which is one window after the update was
        // superseded. Using the time it was superseded as its receipt time keeps that end.
        let old: Format1 = zerocopy::transmute!(self);
        let last_end = old.superseded[0].refused_until.get();
        Some(Self {
            latest: old.latest,
            inception: old.inception,
            is_timed: ((old.inception, old.expiration) != (U32::ZERO, U32::ZERO)).into(),
            received: last_end.saturating_sub(FORMAT_1_WINDOW).into(),
            superseded: old.superseded.map(|old| Superseded {
                digest: old.digest,
                earlier_by: saturated(last_end.saturating_sub(old.refused_until.get())),
            }),
            unused: [0; 10],
            layout: LAYOUT,
        })
    }
}

/// Saturates at 49 days.
fn saturated(millis: Millis) -> U32 {
    u32::try_from(millis).unwrap_or(u32::MAX).into()
}

/// The last history of a host that holds no name any more. `id` identifies its name and its key.
pub(crate) struct Tombstone {
    pub id: NameId,
    pub history: History,
}

/// The histories of hosts whose names were released.
///
/// A device without SRP-RAS removes itself and then registers. A late copy of that removal must
/// still be recognised as a replay.
#[derive(Default)]
pub(crate) struct Tombstones {
    /// A tree never pauses to grow, and gives its memory back as it empties.
    histories: BTreeMap<NameId, (History, Millis)>,
    order: VecDeque<(NameId, Millis)>,
}

impl Tombstones {
    pub(crate) fn history(&self, id: NameId, now: Now) -> History {
        let kept = self
            .histories
            .get(&id)
            .filter(|(_, until)| now.engine < *until);
        kept.map_or_else(History::new_zeroed, |(history, _)| *history)
    }

    pub(crate) fn insert(&mut self, tombstone: &Tombstone, until: Millis) {
        if self.order.len() >= MAX_TOMBSTONES {
            self.drop_oldest();
        }
        self.histories
            .insert(tombstone.id, (tombstone.history, until));
        self.order.push_back((tombstone.id, until));
    }

    /// Drops up to `most` tombstones that have ended. Returns whether it dropped any.
    pub(crate) fn drop_ended(&mut self, most: usize, now: Millis) -> bool {
        let ended = self
            .order
            .iter()
            .take(most)
            .take_while(|(_, end)| *end <= now)
            .count();
        (0..ended).for_each(|_| self.drop_oldest());
        if self.order.is_empty() {
            self.order = VecDeque::new();
        }
        ended > 0
    }

    fn drop_oldest(&mut self) {
        if let Some((oldest, end)) = self.order.pop_front()
            && (self.histories.get(&oldest)).is_some_and(|(_, latest_end)| *latest_end == end)
        {
            self.histories.remove(&oldest);
        }
    }
}
