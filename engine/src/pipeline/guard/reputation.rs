//! Which sources have lately sent bad signatures.
//!
//! Only the share of bad signatures counts, never the volume: a border router
//! that relays a whole site keeps a good reputation even with some broken
//! devices behind it. Where an address has lost its reputation, each key behind it is judged alone.

use std::hash::{BuildHasher, Hash};
use std::hint::black_box;
use std::net::IpAddr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::quality::RandomState;
use smallvec::SmallVec;
use srp_registry::Millis;

use super::network::network;

/// Each table has this many entries. A source that loses its entry to another is simply unknown again.
const ENTRIES: usize = 1 << 16;
/// One burst of datagrams has no more sources than this.
const MAX_WARMED: usize = 256;
const FORGET_AFTER_SECONDS: u32 = 60;
/// With a good signature worth 1, the score sinks once more than a third are bad.
const BAD_SIGNATURE_COST: i8 = 2;
const SCORE_LIMIT: i8 = 32;
const SUSPECT_SCORE: i8 = -8;

/// In what order a source is served when there is more work than time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reputation {
    Good,
    /// The source is unknown, and its network keeps sending bad signatures.
    Doubtful,
    /// The source keeps sending bad signatures.
    Suspect,
}

#[derive(Default)]
pub(crate) struct Reputations {
    sources: Table,
    networks: Table,
    /// The keys behind sources whose own score is not above zero.
    keys: Table,
}

impl Reputations {
    pub(crate) fn of_source(&self, source: IpAddr, now: Millis) -> Reputation {
        match self.sources.entry(source).score(now) {
            1.. => Reputation::Good,
            ..=SUSPECT_SCORE => Reputation::Suspect,
            _ if self.networks.entry(network(source, 64)).score(now) <= SUSPECT_SCORE => {
                Reputation::Doubtful
            }
            _ => Reputation::Good,
        }
    }

    /// Loads the entries of these sources together, so that their cache misses overlap.
    pub(crate) fn warm(&self, sources: impl Iterator<Item = IpAddr>) {
        let mut previous = None;
        let changing = sources.filter(|&source| previous.replace(source) != Some(source));
        let slots = changing
            .take(MAX_WARMED)
            .map(|source| self.sources.entry(source).slot);
        let slots = SmallVec::<[_; MAX_WARMED]>::from_iter(slots);
        black_box((slots.iter()).fold(0, |all, [good, _]| all ^ good.load(Relaxed)));
    }

    /// Notes the verdicts on a run of signatures from one source, and returns its score.
    pub(crate) fn note(&self, source: IpAddr, good: usize, bad: usize, now: Millis) -> i8 {
        let change = good as i64 - bad as i64 * i64::from(BAD_SIGNATURE_COST);
        self.networks.entry(network(source, 64)).add(change, now);
        self.sources.entry(source).add(change, now)
    }

    /// Whether a key is served first although its source is not. Its own score must be above zero,
    /// or be zero for a key that is registered.
    pub(crate) fn is_key_good(
        &self,
        source: IpAddr,
        route: u64,
        now: Millis,
        is_registered: impl FnOnce() -> bool,
    ) -> bool {
        let score = self.keys.entry((source, route)).score(now);
        score > 0 || score == 0 && is_registered()
    }

    /// Notes the verdict on one key's signature from a source whose score is not above zero.
    pub(crate) fn note_key(&self, source: IpAddr, route: u64, is_good: bool, now: Millis) {
        let change = if is_good {
            1
        } else {
            -i64::from(BAD_SIGNATURE_COST)
        };
        self.keys.entry((source, route)).add(change, now);
    }
}

/// Scores by hash. Every slot has one word for a good score and one for a bad score, so that a forger
/// who changes address or key crowds out only other forgers.
struct Table {
    /// Each word holds a tag of 24 bits, a score of 8 and the second of its last change.
    slots: Box<[[AtomicU64; 2]]>,
    hasher: RandomState,
}

impl Default for Table {
    fn default() -> Self {
        Self {
            slots: (0..ENTRIES).map(|_| Default::default()).collect(),
            hasher: RandomState::default(),
        }
    }
}

impl Table {
    fn entry(&self, of: impl Hash) -> Entry<'_> {
        let hash = self.hasher.hash_one(of);
        Entry {
            slot: &self.slots[hash as usize % ENTRIES],
            tag: hash >> 40,
        }
    }
}

struct Entry<'a> {
    slot: &'a [AtomicU64; 2],
    tag: u64,
}

impl Entry<'_> {
    fn score(&self, now: Millis) -> i8 {
        let is_fresh = |word: u64| second(now).abs_diff(word as u32) < FORGET_AFTER_SECONDS;
        (self.slot.iter().map(|word| word.load(Relaxed)))
            .find(|&word| word >> 40 == self.tag && is_fresh(word))
            .map_or(0, |word| (word >> 32) as i8)
    }

    /// Two shards may overwrite each other's change; the score is only a hint.
    fn add(&self, change: i64, now: Millis) -> i8 {
        let score =
            (i64::from(self.score(now)) + change).clamp((-SCORE_LIMIT).into(), SCORE_LIMIT.into());
        let word = self.tag << 40 | u64::from(score as u8) << 32 | u64::from(second(now));
        let [good, bad] = self.slot;
        let (place, other) = if score > 0 { (good, bad) } else { (bad, good) };
        // An honest source sits at the limit, so its cache line is written once a second.
        if place.load(Relaxed) != word {
            place.store(word, Relaxed);
        }
        if other.load(Relaxed) >> 40 == self.tag {
            other.store(0, Relaxed);
        }
        score as i8
    }
}

fn second(now: Millis) -> u32 {
    (now / 1000) as u32
}
