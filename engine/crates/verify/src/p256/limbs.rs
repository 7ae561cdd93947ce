//! The field on vectors: each element is `N` limbs, and each limb is one vector of lanes.
//!
//! With B bits a limb (29 for nine limbs, 52 for five), x is held as x·2^(B·N) mod p.
//! These bounds hold in every lane, and debug builds check them:
//!
//! | Type | Limbs | Value |
//! |---|---|---|
//! | [`Limbs`] | below 2^B | below 2^258 |
//! | a product | below 2^63 / 3 | below p + 2^516 / 2^(B·N), so below 2^257 |
//! | [`Sum`] plus the bias of 64·p | from 0 to 2^63 | below 2^263 |

use std::ops::{Add, Sub};

use super::field::{Field, Lazy, MAX_LANES};
use super::modular::{self, P, Words};
use super::unroll;

/// A vector of 64-bit lanes. Arithmetic wraps.
pub(crate) trait Lanes: Copy + Send + 'static {
    const COUNT: usize;

    /// Whether to inline field operations. Debug builds do not, because they then compile far
    /// faster.
    const INLINE: bool = !cfg!(debug_assertions);

    /// See [`Field::with_features`].
    fn with_features<R>(work: impl FnOnce() -> R) -> R;

    /// Word i of `lane(j)` becomes lane j of vector i.
    fn transpose<'a>(lane: impl Fn(usize) -> &'a Words) -> [Self; 4];

    /// The lanes, padded with zeros.
    fn to_array(self) -> [u64; MAX_LANES];

    /// All ones in lane i if `set(i)`, and zero otherwise.
    fn mask(set: impl Fn(usize) -> bool) -> Self;

    fn splat(value: u64) -> Self;
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn and(self, other: Self) -> Self;
    fn shl(self, bits: usize) -> Self;
    fn shr(self, bits: usize) -> Self;
}

/// Lanes that can multiply numbers of `N` limbs.
pub(crate) trait LimbMultiplier<const N: usize>: Lanes {
    /// a·b / 2^(B·N) mod p. `SQUARE` promises that b equals a. Without `CARRY`, the limbs of the
    /// result may exceed B bits.
    fn product<const SQUARE: bool, const CARRY: bool>(a: &[Self; N], b: &[Self; N]) -> [Self; N];

    /// Sets `out` to the product, with its carries, of `b` and either `a` or `out` itself.
    #[inline(always)]
    fn product_into(out: &mut [Self; N], a: Option<&[Self; N]>, b: &[Self; N]) {
        *out = Self::product::<false, true>(a.unwrap_or(out), b);
    }
}

/// Runs one field operation, either inlined or as a function of its own.
#[inline(always)]
pub(super) fn run_operation<V: Lanes, R>(work: impl FnOnce() -> R) -> R {
    if V::INLINE {
        work()
    } else {
        outlined::<V, R>(work)
    }
}

#[inline(never)]
fn outlined<V: Lanes, R>(work: impl FnOnce() -> R) -> R {
    V::with_features(work)
}

const fn limb_bits(limbs: usize) -> usize {
    260usize.div_ceil(limbs)
}

/// Carries the bits of each limb above B into the next limb.
#[inline(always)]
pub(super) fn carry<V: Lanes, const N: usize>(mut limbs: [V; N]) -> [V; N] {
    unroll!(i < N - 1 => {
        limbs[i + 1] = limbs[i + 1].add(limbs[i].shr(limb_bits(N)));
        limbs[i] = limbs[i].and(V::splat((1 << limb_bits(N)) - 1));
    });
    limbs
}

/// One element in each lane.
#[derive(Clone, Copy)]
pub(crate) struct Limbs<V, const N: usize>(pub(super) [V; N]);

/// Limb-wise sums and differences in two's complement.
#[derive(Clone, Copy)]
pub(crate) struct Sum<V, const N: usize>([V; N]);

/// The limbs of `value`·2^`shift`.
const fn split<const N: usize>(value: &Words, shift: usize, bits: usize) -> [u64; N] {
    let mut limbs = [0; N];
    let mut bit = 0;
    while bit < 256 {
        let limb = if bit + shift < bits * N {
            (bit + shift) / bits
        } else {
            N - 1
        };
        limbs[limb] |= (value[bit / 64] >> (bit % 64) & 1) << (bit + shift - bits * limb);
        bit += 1;
    }
    limbs
}

impl<V: LimbMultiplier<N>, const N: usize> Limbs<V, N> {
    pub(super) const BITS: usize = limb_bits(N);
    const MASK: u64 = (1 << Self::BITS) - 1;
    /// How far the stored form is shifted left on loading. It is 1 for nine limbs, which scale by
    /// 2^261, and 0 for five.
    const SHIFT: usize = Self::BITS * N - 260;
    /// Where bit 256 falls in the last limb.
    pub(super) const TOP: usize = 256 - Self::BITS * (N - 1);

    /// 2^`shift`·p, written so that `room` full limbs can be subtracted from each limb without a
    /// borrow.
    const fn biased(shift: usize, room: u64) -> [u64; N] {
        let mut limbs = split(&P.words, shift, Self::BITS);
        let mut i = 0;
        while i < N - 1 {
            limbs[i] += (room + 1) << Self::BITS;
            i += 1;
        }
        while i > 0 {
            limbs[i] -= room + 1;
            i -= 1;
        }
        limbs
    }

    #[inline(always)]
    fn checked(limbs: [V; N]) -> Self {
        check_bounds(&limbs, 1 << Self::BITS, 4 << Self::TOP);
        Self(limbs)
    }

    #[inline(always)]
    fn checked_product(limbs: [V; N]) -> [V; N] {
        check_bounds(&limbs, (1 << 63) / 3, 2 << Self::TOP);
        limbs
    }

    #[inline(always)]
    fn unpacked(words: [V; 4]) -> Self {
        let shift = Self::SHIFT;
        let mut limbs = [words[0].shl(shift); N];
        unroll!(i < N => {
                    if i > 0 {
        let word = (Self::BITS * i - shift) / 64;
        let bit = (Self::BITS * i - shift) % 64;
                        limbs[i] = words[word].shr(bit);
                        if bit + Self::BITS > 64 && word < 3 {
                            limbs[i] = limbs[i].add(words[word + 1].shl(64 - bit));
                        }
                    }
                    limbs[i] = limbs[i].and(V::splat(Self::MASK));
                });
        Self::checked(limbs)
    }

    #[inline(always)]
    fn reduced(mut limbs: [V; N]) -> Self {
        let bias = const { Self::biased(6, 15) };
        unroll!(i < N => {
            limbs[i] = limbs[i].add(V::splat(bias[i]));
        });
        check_bounds(&limbs, 1 << 63, 128 << Self::TOP);
        if N == 9 {
            // A product of nine limbs leaves its highest bits in the last limb but one.
            limbs[N - 1] = limbs[N - 1].add(limbs[N - 2].shr(Self::BITS));
            limbs[N - 2] = limbs[N - 2].and(V::splat(Self::MASK));
        }
        // Fold the bits from 256 up, using 2^256 = 2^224 − 2^192 − 2^96 + 1 (mod p). The two
        // subtractions cannot underflow, because those limbs still hold their bias.
        let excess = limbs[N - 1].shr(Self::TOP);
        limbs[N - 1] = limbs[N - 1].and(V::splat((1 << Self::TOP) - 1));
        let bits = Self::BITS;
        limbs[0] = limbs[0].add(excess);
        limbs[96 / bits] = limbs[96 / bits].sub(excess.shl(96 % bits));
        limbs[192 / bits] = limbs[192 / bits].sub(excess.shl(192 % bits));
        limbs[224 / bits] = limbs[224 / bits].add(excess.shl(224 % bits));
        check_bounds(&limbs, 1 << 63, 2 << Self::TOP);
        Self::checked(carry(limbs))
    }
}

/// Asserts in debug builds that the last limb is below `last_bound`, and the others below `bound`.
#[inline(always)]
fn check_bounds<V: Lanes, const N: usize>(limbs: &[V; N], bound: u64, last_bound: u64) {
    #[inline(always)]
    fn within<V: Lanes>(limbs: &[V], bound: u64) -> bool {
        // A lane's top bit stays set only if every limb is at least 0 and below the bound.
        let ones = V::splat(u64::MAX);
        let mut flags = ones;
        for &limb in limbs {
            flags = flags.and(limb.sub(V::splat(bound))).and(ones.sub(limb));
        }
        flags.to_array()[..V::COUNT]
            .iter()
            .all(|lane| lane >> 63 == 1)
    }

    debug_assert!(
        outlined::<V, _>(
            #[inline(always)]
            || within(&limbs[..N - 1], bound) && within(&limbs[N - 1..], last_bound)
        ),
        "limb out of bounds"
    );
}

impl<V: LimbMultiplier<N>, const N: usize> Field for Limbs<V, N> {
    const LANES: usize = V::COUNT;
    type Lazy = Sum<V, N>;

    #[inline(always)]
    fn with_features<R>(work: impl FnOnce() -> R) -> R {
        V::with_features(work)
    }

    #[inline(always)]
    fn load<'a>(lane: impl Fn(usize) -> &'a Words) -> Self {
        let words = V::transpose(lane);
        run_operation::<V, _>(
            #[inline(always)]
            || Self::unpacked(words),
        )
    }

    #[inline(always)]
    fn load_signed<'a>(lane: impl Fn(usize) -> &'a Words, negate: impl Fn(usize) -> bool) -> Self {
        let multiple = const { Self::biased(Self::SHIFT + 1, 1) };
        let mut limbs = Self::load(lane).0;
        let mask = V::mask(negate);
        unroll!(i < N => {
            let change = V::splat(multiple[i]).sub(limbs[i]).sub(limbs[i]);
            limbs[i] = limbs[i].add(change.and(mask));
        });
        Self::checked(carry(limbs))
    }

    #[inline(never)]
    fn store(&self) -> [Words; MAX_LANES] {
        V::with_features(
            #[inline(always)]
            || {
                // The factor is below 2^229, so the product is below p + 2^227.
                let factor = const { split::<N>(&super::field::STORED_ONE, 0, Self::BITS) };
                let mut limbs = self.0;
                unroll!(i < N => {
                    limbs[i] = V::splat(factor[i]);
                });
                let limbs = self.mul(&Self(limbs)).0;
                let mut words = [V::splat(0); 5];
                unroll!(i < N => {
                let word = Self::BITS * i / 64;
                let bit = Self::BITS * i % 64;
                                    words[word] = words[word].add(limbs[i].shl(bit));
                                    if bit + Self::BITS > 64 {
                                        words[word + 1] = words[word + 1].add(limbs[i].shr(64 - bit));
                                    }
                                });
                let mut columns = [[0; MAX_LANES]; 5];
                unroll!(i < 5 => {
                    columns[i] = words[i].to_array();
                });
                let mut lanes = [[0; 4]; MAX_LANES];
                for (lane, value) in lanes.iter_mut().enumerate().take(V::COUNT) {
                    *value = std::array::from_fn(|i| columns[i][lane]);
                    if columns[4][lane] != 0 || !P.exceeds(value) {
                        *value = modular::sub(value, &P.words).0;
                    }
                }
                lanes
            },
        )
    }

    #[inline(always)]
    fn mul(&self, other: &Self) -> Self {
        Self::checked(V::product::<false, true>(&self.0, &other.0))
    }

    #[inline(always)]
    fn set_product(&mut self, a: &Self, b: &Self) {
        V::product_into(&mut self.0, Some(&a.0), &b.0);
        check_bounds(&self.0, 1 << Self::BITS, 4 << Self::TOP);
    }

    #[inline(always)]
    fn scale(&mut self, factor: &Self) {
        V::product_into(&mut self.0, None, &factor.0);
        check_bounds(&self.0, 1 << Self::BITS, 4 << Self::TOP);
    }

    #[inline(always)]
    fn square(&self) -> Self {
        Self::checked(V::product::<true, true>(&self.0, &self.0))
    }

    #[inline(always)]
    fn lazy(&self) -> Sum<V, N> {
        Sum(self.0)
    }

    #[inline(always)]
    fn lazy_mul(&self, other: &Self) -> Sum<V, N> {
        Sum(Self::checked_product(V::product::<false, false>(
            &self.0, &other.0,
        )))
    }

    #[inline(always)]
    fn lazy_square(&self) -> Sum<V, N> {
        Sum(Self::checked_product(V::product::<true, false>(
            &self.0, &self.0,
        )))
    }
}

impl<V: LimbMultiplier<N>, const N: usize> Lazy<Limbs<V, N>> for Sum<V, N> {
    #[inline(always)]
    fn reduce(self) -> Limbs<V, N> {
        run_operation::<V, _>(
            #[inline(always)]
            || Limbs::reduced(self.0),
        )
    }
}

impl<V: Lanes, const N: usize> Add for Sum<V, N> {
    type Output = Self;

    #[inline(always)]
    fn add(mut self, other: Self) -> Self {
        unroll!(i < N => {
            self.0[i] = self.0[i].add(other.0[i]);
        });
        self
    }
}

impl<V: Lanes, const N: usize> Sub<Limbs<V, N>> for Sum<V, N> {
    type Output = Self;

    #[inline(always)]
    fn sub(mut self, other: Limbs<V, N>) -> Self {
        unroll!(i < N => {
            self.0[i] = self.0[i].sub(other.0[i]);
        });
        self
    }
}
