//! The engines that have appended lately, and the time on which their clocks agree.

use srp_registry::Millis;
use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::batch::{BEAT, Header};

/// A member is silent once another has sent between this many beats and twice as many since its
/// last batch. Beats are counted and not timed, so no jump of a clock can silence the others.
const BEATS_TO_SILENCE: u8 = 3;

/// One run of one engine. Its layout is part of the log's format.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Member {
    session: U64,
    sequence: U64,
    clock: U64,
    /// The position after its last batch.
    heard_at: U64,
    /// The position at which it began to count `beats`.
    counting_since: U64,
    beats: u8,
}

#[derive(Default)]
pub(super) struct Members {
    /// In the order of their first batches.
    pub all: Vec<Member>,
    /// Whoever was last heard before this position is silent.
    pub silent_before: u64,
}

impl Members {
    /// Whether this batch, or a later one of its session, has been applied.
    pub(super) fn has_seen(&self, header: &Header) -> bool {
        let is_past = |member: &Member| {
            member.session == header.session && header.sequence.get() <= member.sequence.get()
        };
        self.all.iter().any(is_past)
    }

    /// Notes a batch that has brought the log to `position`.
    pub(super) fn hear(&mut self, header: &Header, position: u64) {
        let known = (self.all.iter()).position(|member| member.session == header.session);
        let index = known.unwrap_or_else(|| {
            self.all.push(Member {
                session: header.session,
                counting_since: position.into(),
                ..Member::new_zeroed()
            });
            self.all.len() - 1
        });
        let member = &mut self.all[index];
        member.sequence = header.sequence;
        member.clock = header.clock;
        member.heard_at = position.into();
        member.beats = member.beats.saturating_add(header.is(BEAT).into());
        if member.beats >= BEATS_TO_SILENCE {
            self.silent_before = self.silent_before.max(member.counting_since.get());
            member.counting_since = position.into();
            member.beats = 0;
        }
    }

    pub(super) fn forget_heard_before(&mut self, position: u64) {
        self.all.retain(|member| member.heard_at.get() >= position);
    }

    /// The latest time that more than half of the live members' clocks have reached.
    pub(super) fn agreed_time(&self) -> Option<Millis> {
        let mut clocks: Vec<Millis> = self.live().map(|member| member.clock.get()).collect();
        clocks.sort_unstable();
        clocks.get(clocks.len().checked_sub(1)? / 2).copied()
    }

    /// The sessions that are not silent, the oldest first.
    pub(super) fn live_sessions(&self) -> impl Iterator<Item = u64> {
        self.live().map(|member| member.session.get())
    }

    fn live(&self) -> impl Iterator<Item = &Member> {
        (self.all.iter()).filter(|member| member.heard_at.get() >= self.silent_before)
    }
}
