//! Random values that are derived from the run's seed by hashing, with no generator state. A value
//! depends only on what it is for, so a run repeats whatever the order of its events.

/// A well-mixed 64-bit value from which others are derived.
#[derive(Clone, Copy)]
pub(crate) struct Seed(u64);

/// What a value decides. Values for different purposes are independent. The numbers go into the
/// hash, so changing them changes the fleet of every seed.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Device = 1,
    Fabric,
    Node,
    Boot,
    Address,
    MessageId,
    Jitter,
    Flaw,
    RequestLoss,
    ReplyLoss,
    Duplicate,
    Delay,
    Browse,
    Resolve,
    Renewal,
}

/// A seed for a run that names none. Twelve digits are few enough to retype, and enough that two
/// runs do not get the same fleet.
pub(crate) fn random() -> u64 {
    rand::random_range(0..1_000_000_000_000)
}

impl Seed {
    pub(crate) fn new(seed: u64) -> Self {
        Self(0).with(seed)
    }

    /// Mixes `value` in with the SplitMix64 finaliser. Distinct values give distinct results.
    pub(crate) fn with(self, value: impl Into<u64>) -> Self {
        let mut x = (self.0 ^ value.into()).wrapping_add(0x9e37_79b9_7f4a_7c15);
        x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        Self(x ^ (x >> 31))
    }

    pub(crate) fn of(self, purpose: Purpose) -> Self {
        self.with(purpose as u64)
    }

    pub(crate) fn bits(self) -> u64 {
        self.0
    }

    /// A uniform value in `0..bound`, or 0 if `bound` is 0.
    pub(crate) fn below(self, bound: u64) -> u64 {
        ((u128::from(self.0) * u128::from(bound)) >> 64) as u64
    }

    /// A uniform value in `[0, 1)`.
    pub(crate) fn fraction(self) -> f64 {
        (self.0 >> 11) as f64 / (1u64 << 53) as f64
    }
}
