//! 256-bit integers, and Montgomery arithmetic modulo the field prime and the group order.

use super::inverse::inverse;
use crate::verifier::Batch;

/// A 256-bit integer, least significant word first.
pub(crate) type Words = [u64; 4];

/// The field prime, 2^256 − 2^224 + 2^192 + 2^96 − 1.
pub(crate) const P: Modulus = Modulus::new([u64::MAX, 0xffff_ffff, 0, 0xffff_ffff_0000_0001]);

/// The order of the group.
pub(crate) const N: Modulus = Modulus::new([
    0xf3b9_cac2_fc63_2551,
    0xbce6_faad_a717_9e84,
    u64::MAX,
    0xffff_ffff_0000_0000,
]);

/// Reads the big-endian integer in the 32 bytes from `32 * index` on.
pub(crate) fn from_be_bytes(bytes: &[u8], index: usize) -> Words {
    let (words, _) = bytes.as_chunks();
    std::array::from_fn(|i| u64::from_be_bytes(words[4 * index + 3 - i]))
}

/// The sum modulo 2^256, and the carry.
#[inline(always)]
pub(crate) fn add(a: &Words, b: &Words) -> (Words, bool) {
    let mut sum = [0; 4];
    let mut carry = false;
    for i in 0..4 {
        (sum[i], carry) = a[i].carrying_add(b[i], carry);
    }
    (sum, carry)
}

/// The difference modulo 2^256, and the borrow.
#[inline(always)]
pub(crate) fn sub(a: &Words, b: &Words) -> (Words, bool) {
    let mut difference = [0; 4];
    let mut borrow = false;
    for i in 0..4 {
        (difference[i], borrow) = a[i].borrowing_sub(b[i], borrow);
    }
    (difference, borrow)
}

/// Chooses without a branch, because the CPU cannot predict these conditions.
#[inline(always)]
pub(crate) fn select(condition: bool, yes: &Words, no: &Words) -> Words {
    std::array::from_fn(|i| std::hint::select_unpredictable(condition, yes[i], no[i]))
}

/// An odd modulus above 2^255. Unless stated otherwise, operands and results are below it.
pub(crate) struct Modulus {
    pub(crate) words: Words,
    /// −1 / modulus, modulo 2^64.
    pub(super) negated_inverse: u64,
}

impl Modulus {
    const fn new(words: Words) -> Self {
        // Each Newton step doubles the number of correct bits.
        let mut inverse = 1u64;
        while inverse.wrapping_mul(words[0]) != 1 {
            inverse = inverse.wrapping_mul(2u64.wrapping_sub(inverse.wrapping_mul(words[0])));
        }
        Self {
            words,
            negated_inverse: inverse.wrapping_neg(),
        }
    }

    /// 2^exponent, for constants.
    pub(crate) const fn power_of_two(&self, mut exponent: u32) -> Words {
        const fn join(low: u64, high: u64) -> u128 {
            (high as u128) << 64 | low as u128
        }
        let m = self.words;
        let m_low = join(m[0], m[1]);
        let m_high = join(m[2], m[3]);
        let mut low = 1u128;
        let mut high = 0u128;
        while exponent > 0 {
            let overflow = high >> 127 == 1;
            (low, high) = (low << 1, high << 1 | low >> 127);
            if overflow || high > m_high || (high == m_high && low >= m_low) {
                high = high
                    .wrapping_sub(m_high)
                    .wrapping_sub((low < m_low) as u128);
                low = low.wrapping_sub(m_low);
            }
            exponent -= 1;
        }
        [
            low as u64,
            (low >> 64) as u64,
            high as u64,
            (high >> 64) as u64,
        ]
    }

    /// Whether `value`, which may be any 256-bit integer, is below the modulus.
    #[inline(always)]
    pub(crate) fn exceeds(&self, value: &Words) -> bool {
        sub(value, &self.words).1
    }

    /// Reduces `value` + 2^256·`overflow`, which is below twice the modulus.
    #[inline(always)]
    pub(crate) fn reduce_once(&self, value: &Words, overflow: bool) -> Words {
        let (reduced, borrow) = sub(value, &self.words);
        select(borrow & !overflow, value, &reduced)
    }

    #[inline(always)]
    pub(crate) fn add(&self, a: &Words, b: &Words) -> Words {
        let (sum, carry) = add(a, b);
        self.reduce_once(&sum, carry)
    }

    #[inline(always)]
    pub(crate) fn sub(&self, a: &Words, b: &Words) -> Words {
        let (difference, borrow) = sub(a, b);
        let mask = u64::from(borrow).wrapping_neg();
        add(&difference, &self.words.map(|word| word & mask)).0
    }

    /// a·b / 2^256. One operand may be any 256-bit value.
    #[inline(always)]
    pub(crate) fn mul(&self, a: &Words, b: &Words) -> Words {
        #[inline(always)]
        fn add_product(sum: &Words, a: &Words, factor: u64) -> (Words, u64) {
            let mut result = [0; 4];
            let mut carry = 0;
            for i in 0..4 {
                (result[i], carry) = a[i].carrying_mul_add(factor, sum[i], carry);
            }
            (result, carry)
        }

        let mut sum = [0; 4];
        let mut overflow = false;
        for &factor in b {
            let (low, high) = add_product(&sum, a, factor);
            let (low, more) =
                add_product(&low, &self.words, low[0].wrapping_mul(self.negated_inverse));
            let top;
            (top, overflow) = high.carrying_add(more, overflow);
            sum = [low[1], low[2], low[3], top];
        }
        self.reduce_once(&sum, overflow)
    }

    /// Replaces each value v of a batch with `numerator` / (v·2^256), at the price
    /// of one inversion. No value may be zero.
    #[inline(always)]
    pub(crate) fn invert_all(&self, values: &mut [Words], numerator: &Words) {
        debug_assert!(!values.contains(&[0; 4]));
        let Some((first, rest)) = values.split_first_mut() else {
            return;
        };
        let mut prefixes = Batch::new();
        let mut product = *first;
        for value in rest.iter() {
            prefixes.push(product);
            product = self.mul(&product, value);
        }
        let mut quotient = self.mul(&inverse(&product, self), numerator);
        for (value, prefix) in rest.iter_mut().zip(&prefixes).rev() {
            (*value, quotient) = (self.mul(&quotient, prefix), self.mul(&quotient, value));
        }
        *first = quotient;
    }
}
