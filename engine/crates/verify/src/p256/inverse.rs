//! Modular inversion by the division steps of Bernstein and Yang, in variable time.

use super::modular::{Modulus, Words};

/// A signed integer in base 2^62. Only the last limb carries a sign.
type Signed = [i64; 5];

const MASK: i64 = (1 << 62) - 1;

/// 1 / `value`, or 0 for 0. The modulus must be prime.
pub(super) fn inverse(value: &Words, modulus: &Modulus) -> Words {
    let m = to_signed(&modulus.words);
    // Throughout, d·value = f and e·value = g modulo m. When g reaches 0, f is the gcd: ±1.
    let mut f = m;
    let mut g = to_signed(value);
    let mut d = [0; 5];
    let mut e = [1, 0, 0, 0, 0];
    let mut eta = -1;
    while g != [0; 5] {
        let [top, bottom] = division_steps(&mut eta, f[0], g[0]);
        (f, g) = (combine(top, &f, &g, 0, &m), combine(bottom, &f, &g, 0, &m));
        // Adding a multiple of m makes the division exact. It grows d and e by at most m / 2
        // in each of at most 12 rounds, for which the limbs have ample room.
        let modular = |row: [i64; 2]| {
            let low = row[0]
                .wrapping_mul(d[0])
                .wrapping_add(row[1].wrapping_mul(e[0]));
            let multiple = low.wrapping_mul(modulus.negated_inverse as i64) << 2 >> 2;
            combine(row, &d, &e, multiple, &m)
        };
        (d, e) = (modular(top), modular(bottom));
    }
    if f[4] < 0 {
        d = add_multiple(&[0; 5], -1, &d);
    }
    while d[4] >= 0 {
        d = add_multiple(&d, -1, &m);
    }
    while d[4] < 0 {
        d = add_multiple(&d, 1, &m);
    }
    std::array::from_fn(|i| (d[i] as u64) >> (2 * i) | (d[i + 1] as u64) << (62 - 2 * i))
}

fn to_signed(words: &Words) -> Signed {
    let [a, b, c, d] = *words;
    [
        a,
        a >> 62 | b << 2,
        b >> 60 | c << 4,
        c >> 58 | d << 6,
        d >> 56,
    ]
    .map(|x| x as i64 & MASK)
}

/// Runs 62 steps on the low bits of f and g, and returns their matrix, scaled by 2^62.
#[inline(always)]
fn division_steps(eta: &mut i64, mut f: i64, mut g: i64) -> [[i64; 2]; 2] {
    let mut top = [1i64, 0];
    let mut bottom = [0i64, 1];
    let mut left = 62;
    loop {
        let zeros = i64::from((g | -1 << left).trailing_zeros());
        g >>= zeros;
        top = top.map(|x| x << zeros);
        *eta -= zeros;
        left -= zeros;
        if left == 0 {
            return [top, bottom];
        }
        if *eta < 0 {
            *eta = -*eta;
            (f, g) = (g, f.wrapping_neg());
            (top, bottom) = (bottom, top.map(i64::wrapping_neg));
        }
        // f·(f² − 2) is −1 / f modulo 64, so one addition clears up to six bits of g.
        let bits = (*eta + 1).min(left).min(6);
        let factor = f
            .wrapping_mul(f)
            .wrapping_sub(2)
            .wrapping_mul(f.wrapping_mul(g));
        let factor = factor & ((1 << bits) - 1);
        g = g.wrapping_add(f.wrapping_mul(factor));
        bottom = [bottom[0] + top[0] * factor, bottom[1] + top[1] * factor];
    }
}

/// (row[0]·a + row[1]·b + multiple·m) / 2^62, where the division is exact.
#[inline(always)]
fn combine(row: [i64; 2], a: &Signed, b: &Signed, multiple: i64, m: &Signed) -> Signed {
    let wide = |x: i64, y: i64| i128::from(x) * i128::from(y);
    let column = |i: usize| wide(row[0], a[i]) + wide(row[1], b[i]) + wide(multiple, m[i]);
    debug_assert_eq!(column(0) as i64 & MASK, 0);
    let mut result = [0; 5];
    let mut carry = column(0) >> 62;
    for i in 1..5 {
        carry += column(i);
        result[i - 1] = carry as i64 & MASK;
        carry >>= 62;
    }
    result[4] = carry as i64;
    result
}

/// a + sign·b, for a sign of ±1.
fn add_multiple(a: &Signed, sign: i64, b: &Signed) -> Signed {
    debug_assert_eq!(sign.abs(), 1);
    let mut result: Signed = std::array::from_fn(|i| a[i] + sign * b[i]);
    for i in 0..4 {
        result[i + 1] += result[i] >> 62;
        result[i] &= MASK;
    }
    result
}
