//! A portable model of eight AVX-512 IFMA lanes, so that their algorithm is tested on every CPU.

use std::array::from_fn;

use super::field::MAX_LANES;
use super::limbs::Lanes;
use super::modular::Words;
use super::radix52::Multiply52;

const LOW_52: u64 = (1 << 52) - 1;

#[derive(Clone, Copy)]
pub(crate) struct Model(pub(super) [u64; 8]);

impl Model {
    #[inline(never)]
    fn multiply_add(self, a: Self, b: Self, shift: u32) -> Self {
        Self(from_fn(|i| {
            let product = u128::from(a.0[i] & LOW_52) * u128::from(b.0[i] & LOW_52);
            // The real instruction wraps. No column may overflow, so the model uses an addition
            // that panics in debug builds.
            self.0[i] + ((product >> shift) as u64 & LOW_52)
        }))
    }
}

impl Multiply52 for Model {
    fn add_low(self, a: Self, b: Self) -> Self {
        self.multiply_add(a, b, 0)
    }

    fn add_high(self, a: Self, b: Self) -> Self {
        self.multiply_add(a, b, 52)
    }
}

impl Lanes for Model {
    const COUNT: usize = 8;
    const INLINE: bool = false;

    fn with_features<R>(work: impl FnOnce() -> R) -> R {
        work()
    }

    fn transpose<'a>(lane: impl Fn(usize) -> &'a Words) -> [Self; 4] {
        from_fn(|word| Self(from_fn(|i| lane(i)[word])))
    }

    fn to_array(self) -> [u64; MAX_LANES] {
        self.0
    }

    fn mask(set: impl Fn(usize) -> bool) -> Self {
        Self(from_fn(|i| if set(i) { u64::MAX } else { 0 }))
    }

    fn splat(value: u64) -> Self {
        Self([value; 8])
    }

    fn add(self, other: Self) -> Self {
        Self(from_fn(|i| self.0[i].wrapping_add(other.0[i])))
    }

    fn sub(self, other: Self) -> Self {
        Self(from_fn(|i| self.0[i].wrapping_sub(other.0[i])))
    }

    fn and(self, other: Self) -> Self {
        Self(from_fn(|i| self.0[i] & other.0[i]))
    }

    fn shl(self, bits: usize) -> Self {
        Self(self.0.map(|lane| lane << bits))
    }

    fn shr(self, bits: usize) -> Self {
        Self(self.0.map(|lane| lane >> bits))
    }
}
