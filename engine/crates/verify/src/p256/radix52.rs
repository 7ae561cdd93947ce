//! Montgomery products on five 52-bit limbs.
//!
//! Since p is −1 modulo 2^96, the multiple of p that clears a column is the column's own low
//! limb m. Adding m·p is then dropping that limb and adding m·(p + 1), which has few limbs.

use super::limbs::{Lanes, LimbMultiplier, carry, run_operation};
use super::unroll;

/// Lanes with the 52-bit multiply-add of AVX-512 IFMA. Both read the low 52 bits of `a` and `b`.
pub(crate) trait Multiply52: Lanes {
    /// self + (a·b mod 2^52)
    fn add_low(self, a: Self, b: Self) -> Self;
    /// self + ⌊a·b / 2^52⌋
    fn add_high(self, a: Self, b: Self) -> Self;
}

#[inline(always)]
fn accumulate<V: Multiply52>(columns: &mut [V; 10], index: usize, a: V, b: V) {
    columns[index] = columns[index].add_low(a, b);
    columns[index + 1] = columns[index + 1].add_high(a, b);
}

/// Montgomery reduction. A column sums at most 16 terms below 2^52 and a carry, so it stays below
/// 2^57.
#[inline(always)]
fn reduce<V: Multiply52>(mut columns: [V; 10]) -> [V; 5] {
    unroll!(i < 5 => {
        let m = columns[i];
        accumulate(&mut columns, i + 1, m, V::splat(1 << 44));
        accumulate(&mut columns, i + 3, m, V::splat(1 << 36));
        accumulate(&mut columns, i + 4, m, V::splat(0xffff_ffff_0000));
        columns[i + 1] = columns[i + 1].add(m.shr(52));
    });
    let [_, _, _, _, _, high @ ..] = columns;
    high
}

#[inline(always)]
fn product<V: Multiply52>(a: &[V; 5], b: &[V; 5]) -> [V; 5] {
    let mut columns = [V::splat(0); 10];
    unroll!(i < 5 => {
        unroll!(j < 5 => {
            accumulate(&mut columns, i + j, a[i], b[j]);
        });
    });
    reduce(columns)
}

#[inline(always)]
fn square<V: Multiply52>(a: &[V; 5]) -> [V; 5] {
    let mut columns = [V::splat(0); 10];
    unroll!(i < 5 => {
        unroll!(j < i => {
            accumulate(&mut columns, i + j, a[i], a[j]);
        });
    });
    unroll!(i < 9 => {
        columns[i] = columns[i].add(columns[i]);
    });
    unroll!(i < 5 => {
        accumulate(&mut columns, 2 * i, a[i], a[i]);
    });
    reduce(columns)
}

impl<V: Multiply52> LimbMultiplier<5> for V {
    #[inline(always)]
    fn product<const SQUARE: bool, const CARRY: bool>(a: &[V; 5], b: &[V; 5]) -> [V; 5] {
        run_operation::<V, _>(
            #[inline(always)]
            || {
                let limbs = if SQUARE { square(a) } else { product(a, b) };
                if CARRY { carry(limbs) } else { limbs }
            },
        )
    }
}
