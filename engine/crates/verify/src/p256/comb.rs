//! Comb tables for public keys, and the signed digits that index them.
//!
//! An odd scalar is a sum of ±2^i for every i below 256. Digit j collects the four signs at
//! j, j + 64, j + 128 and j + 192, and picks one of the eight points of a [`Block`] or its
//! negative. With one block, the 64 digits need 63 doublings. A second block that holds 2^32 times
//! the first halves that, and so on. Dropping every other block leaves a valid, narrower table.

use super::field::Field;
use super::modular::{self, N, Words};
use super::point::{Affine, Doubler, Exceptional, Inverter, Point};

/// The number of comb digits in a scalar.
pub(super) const DIGITS: usize = 64;

/// The number of blocks in the widest table. A table's width is this or a smaller power of two.
pub(crate) const MAX_WIDTH: usize = 4;

/// The number of signs that one digit collects.
const TEETH: usize = 4;

/// Entry i is T3 ± T2 ± T1 ± T0, where tooth Tk is 2^(64·k)·T0 and bit k of i means plus.
pub(crate) type Block = [Point; 8];

/// A scalar as a sign for each bit: a set bit i stands for +2^i, a clear one for −2^i.
#[derive(Clone, Copy)]
pub(super) struct SignedBits {
    bits: [u64; 5],
    negated: bool,
}

impl SignedBits {
    /// Recodes `scalar`, which is below n, as `length` signs (256 to 320).
    pub(super) fn new(scalar: &Words, length: usize) -> Self {
        debug_assert!(N.exceeds(scalar) && (256..=320).contains(&length));
        // Only odd numbers have this form. One of k and n − k is odd, so an even k is recoded as
        // the negative of n − k.
        let negated = scalar[0] & 1 == 0;
        let [a, b, c, d] = modular::select(negated, &modular::sub(&N.words, scalar).0, scalar);
        let mut bits = [
            a >> 1 | b << 63,
            b >> 1 | c << 63,
            c >> 1 | d << 63,
            d >> 1,
            0,
        ];
        bits[(length - 1) / 64] |= 1 << ((length - 1) % 64);
        Self { bits, negated }
    }

    /// For each digit, the entry of a [`Block`], and a bit that says whether to negate it.
    #[inline(always)]
    pub(super) fn comb(&self) -> ([u8; DIGITS], u64) {
        // Blocks hold the entries whose top sign is plus; the others are their negatives.
        let [t0, t1, t2, t3, _] = self.bits;
        let [t0, t1, t2] = [t0, t1, t2].map(|tooth| (tooth ^ !t3).to_le_bytes());
        let mut indexes = [0; DIGITS];
        for (i, eight) in indexes.as_chunks_mut().0.iter_mut().enumerate() {
            *eight = (spread(t0[i]) | spread(t1[i]) << 1 | spread(t2[i]) << 2).to_le_bytes();
        }
        (indexes, if self.negated { t3 } else { !t3 })
    }

    /// The `count` signs from `start` add up to ±(2i + 1). Returns i, and whether the sum is
    /// negative.
    #[inline(always)]
    pub(super) fn window(&self, start: usize, count: usize) -> (usize, bool) {
        let pair = u128::from(self.bits[start / 64 + 1]) << 64 | u128::from(self.bits[start / 64]);
        let signs = (pair >> (start % 64)) as usize;
        let negative = signs >> (count - 1) & 1 == 0;
        let index = (signs ^ usize::from(negative).wrapping_neg()) & ((1 << (count - 1)) - 1);
        (index, negative != self.negated)
    }
}

/// Moves bit i to the lowest bit of byte i.
#[inline(always)]
pub(super) fn spread(bits: u8) -> u64 {
    const ONES: u64 = u64::from_ne_bytes([1; 8]);
    let isolated = (u64::from(bits) * ONES) & 0x8040_2010_0804_0201;
    (isolated + 0x7f * ONES) >> 7 & ONES
}

/// Fills `blocks` with `width` blocks for each key in turn.
pub(super) fn build<F: Field>(
    keys: &[Point],
    width: usize,
    blocks: &mut [Block],
    points: &mut Vec<Affine<F>>,
    inverter: &mut Inverter<F>,
) -> Result<(), Exceptional> {
    compute_teeth(keys, width, points, inverter)?;
    F::with_features(
        #[inline(always)]
        || {
            // Each block's T0, T1, T2, T3 become T1 − T0, T1 + T0, T3 − T2, T3 + T2.
            inverter.values.clear();
            for [low, high] in points.as_chunks().0 {
                inverter.values.push(low.x.minus(&high.x));
            }
            inverter.invert()?;
            for (pair, inverse) in points.as_chunks_mut().0.iter_mut().zip(&inverter.values) {
                let [low, high] = &*pair;
                *pair = [high.subtract(low, inverse), high.add(low, inverse)];
            }

            inverter.values.clear();
            let (halves, _) = points.as_chunks::<TEETH>();
            for half in halves {
                for i in 0..4 {
                    inverter
                        .values
                        .push(half[i % 2].x.minus(&half[2 + i / 2].x));
                }
            }
            inverter.invert()?;
            for (index, inverse) in inverter.values.iter().enumerate() {
                let half = &halves[index / 4];
                let i = index % 4;
                let low = &half[i % 2];
                let high = &half[2 + i / 2];
                let group = index / 4 / width;
                let block = index / 4 % width;
                let blocks = &mut blocks[group * F::LANES * width + block..];
                // Subtracting flips the signs of both T1 and T0.
                let plus = i / 2 * 4 + 2 + i % 2;
                let sums = [high.add(low, inverse), high.subtract(low, inverse)];
                for (sum, entry) in sums.iter().zip([plus, plus ^ 3]) {
                    let x = sum.x.store();
                    let y = sum.y.store();
                    for (lane, block) in blocks.iter_mut().step_by(width).take(F::LANES).enumerate()
                    {
                        block[entry] = Point {
                            x: x[lane],
                            y: y[lane],
                        };
                    }
                }
            }
            Ok(())
        },
    )
}

/// Sets `points` to the four teeth of each block of each group of keys.
fn compute_teeth<F: Field>(
    keys: &[Point],
    width: usize,
    points: &mut Vec<Affine<F>>,
    inverter: &mut Inverter<F>,
) -> Result<(), Exceptional> {
    F::with_features(
        #[inline(always)]
        || {
            points.clear();
            inverter.values.clear();
            for group in keys.chunks(F::LANES) {
                let key = Affine::<F>::load(|lane| &group[lane.min(group.len() - 1)]);
                let start = points.len();
                points.resize(start + TEETH * width, key);
                inverter.values.resize(start + TEETH * width, key.x);
                let mut doubler = Doubler::new(&key);
                for step in 0..TEETH * width {
                    for _ in 0..if step == 0 { 0 } else { DIGITS / width } {
                        doubler.double();
                    }
                    let index = start + step % width * TEETH + step / width;
                    (points[index], inverter.values[index]) = doubler.point();
                }
            }
            inverter.invert()?;
            for (point, z_inverse) in points.iter_mut().zip(&inverter.values) {
                point.normalize(z_inverse);
            }
            Ok(())
        },
    )
}
