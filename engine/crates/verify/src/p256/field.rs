//! The field interface that the curve code is written over, and its one-lane implementation.

use std::marker::PhantomData;
use std::ops::{Add, Sub};

use super::modular::{self, P, Words};

/// The most lanes that any [`Field`] has.
pub(crate) const MAX_LANES: usize = 8;

/// The stored form of 1. Every field loads and stores a value x as x·2^260 mod p, below p, so
/// that all of them can share tables.
pub(crate) const STORED_ONE: Words = P.power_of_two(260);

/// The stored form of any 256-bit integer.
pub(crate) fn to_stored(value: &Words) -> Words {
    Portable::mul(value, &const { P.power_of_two(256 + 260) })
}

/// [`Self::LANES`] independent elements of the P-256 field.
pub(crate) trait Field: Copy + Send + 'static {
    const LANES: usize;

    /// An unreduced sum, which [`Lazy::reduce`] turns into an element.
    type Lazy: Lazy<Self>;

    /// Runs `work` with the CPU features of this field enabled. The closure and all that it calls
    /// must be `#[inline(always)]`, or each vector instruction becomes a function call.
    fn with_features<R>(work: impl FnOnce() -> R) -> R;

    /// Loads lane i from the stored form `lane(i)`.
    fn load<'a>(lane: impl Fn(usize) -> &'a Words) -> Self;

    /// Like [`Self::load`], but negates lane i if `negate(i)`. A negated lane must not be zero.
    fn load_signed<'a>(lane: impl Fn(usize) -> &'a Words, negate: impl Fn(usize) -> bool) -> Self;

    /// The stored form of each lane, padded with zeros.
    fn store(&self) -> [Words; MAX_LANES];

    fn mul(&self, other: &Self) -> Self;
    fn square(&self) -> Self;
    fn lazy(&self) -> Self::Lazy;
    fn lazy_mul(&self, other: &Self) -> Self::Lazy;
    fn lazy_square(&self) -> Self::Lazy;

    /// Sets self to a·b. This and [`Self::scale`] let a large element be written in place, where an
    /// assignment would copy it.
    #[inline(always)]
    fn set_product(&mut self, a: &Self, b: &Self) {
        *self = a.mul(b);
    }

    /// Multiplies self by `factor`.
    #[inline(always)]
    fn scale(&mut self, factor: &Self) {
        *self = self.mul(factor);
    }

    #[inline(always)]
    fn minus(&self, other: &Self) -> Self {
        (self.lazy() - *other).reduce()
    }
}

/// An unreduced sum. It may add at most three products or elements, and subtract at most eight
/// elements.
pub(crate) trait Lazy<F>: Copy + Add<Output = Self> + Sub<F, Output = Self> {
    fn reduce(self) -> F;
}

/// Montgomery multiplication modulo p on four 64-bit words: a·b / 2^256, fully reduced.
pub(crate) trait WordMultiplier: Copy + Send + 'static {
    fn mul(a: &Words, b: &Words) -> Words;
    fn square(a: &Words) -> Words;
}

/// The multiplier for any CPU.
#[derive(Clone, Copy)]
pub(crate) struct Portable;

impl WordMultiplier for Portable {
    #[inline(never)]
    fn mul(a: &Words, b: &Words) -> Words {
        P.mul(a, b)
    }

    #[inline(always)]
    fn square(a: &Words) -> Words {
        Self::mul(a, a)
    }
}

/// One element x, held as x·2^256 mod p, below p.
#[derive(Clone, Copy)]
pub(crate) struct OneLane<M>(Words, PhantomData<M>);

impl<M> OneLane<M> {
    #[inline(always)]
    fn new(words: Words) -> Self {
        debug_assert!(P.exceeds(&words));
        Self(words, PhantomData)
    }
}

impl<M: WordMultiplier> Field for OneLane<M> {
    const LANES: usize = 1;
    type Lazy = Self;

    #[inline(always)]
    fn with_features<R>(work: impl FnOnce() -> R) -> R {
        work()
    }

    #[inline(always)]
    fn load<'a>(lane: impl Fn(usize) -> &'a Words) -> Self {
        // p is −1 modulo 16, so adding (low four bits)·p allows an exact division by 16.
        let stored = lane(0);
        let mut sum = [0; 5];
        for i in 0..4 {
            (sum[i], sum[4]) = P.words[i].carrying_mul_add(stored[0] & 15, stored[i], sum[4]);
        }
        Self::new(std::array::from_fn(|i| sum[i] >> 4 | sum[i + 1] << 60))
    }

    #[inline(always)]
    fn load_signed<'a>(lane: impl Fn(usize) -> &'a Words, negate: impl Fn(usize) -> bool) -> Self {
        let value = Self::load(lane).0;
        Self::new(modular::select(
            negate(0),
            &modular::sub(&P.words, &value).0,
            &value,
        ))
    }

    #[inline(always)]
    fn store(&self) -> [Words; MAX_LANES] {
        let mut lanes = [[0; 4]; MAX_LANES];
        lanes[0] = M::mul(&self.0, &STORED_ONE);
        lanes
    }

    #[inline(always)]
    fn mul(&self, other: &Self) -> Self {
        Self::new(M::mul(&self.0, &other.0))
    }

    #[inline(always)]
    fn square(&self) -> Self {
        Self::new(M::square(&self.0))
    }

    #[inline(always)]
    fn lazy(&self) -> Self {
        *self
    }

    #[inline(always)]
    fn lazy_mul(&self, other: &Self) -> Self {
        self.mul(other)
    }

    #[inline(always)]
    fn lazy_square(&self) -> Self {
        self.square()
    }
}

impl<M: WordMultiplier> Lazy<Self> for OneLane<M> {
    #[inline(always)]
    fn reduce(self) -> Self {
        self
    }
}

impl<M> Add for OneLane<M> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::new(P.add(&self.0, &other.0))
    }
}

impl<M> Sub for OneLane<M> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self::new(P.sub(&self.0, &other.0))
    }
}
