//! Compares the fields with big-integer arithmetic, on random values and at their bounds.

use num_bigint::BigUint;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::field::{Field, Lazy, OneLane, Portable, STORED_ONE};
use super::generator;
use super::inverse::inverse;
use super::limbs::{LimbMultiplier, Limbs};
use super::model::Model;
use super::modular::{N, P, Words};
use super::point::{Exceptional, Inverter};

/// Reports that a test cannot run on this CPU. It writes to stderr directly, because the test
/// harness captures `eprintln!`.
#[cfg(target_arch = "x86_64")]
pub(crate) fn skip(what: &str) {
    let note = format!("SKIPPED {what}: this CPU cannot run it\n");
    std::io::Write::write_all(&mut std::io::stderr(), note.as_bytes()).unwrap();
}

fn big(limbs: &[u64], bits: usize) -> BigUint {
    limbs
        .iter()
        .rev()
        .fold(BigUint::ZERO, |sum, &limb| (sum << bits) + limb)
}

/// A value that is likely to cause long carry chains.
fn edge_case_words(rng: &mut StdRng) -> Words {
    const EDGES: [u64; 7] = [0, 1, 1 << 32, 1 << 63, 0xffff_ffff, !0xffff_ffff, u64::MAX];
    match rng.random_range(0..5) {
        0 => rng.random(),
        1 => [rng.random_range(0..3), 0, 0, 0],
        2 => {
            let modulus = if rng.random() { P.words } else { N.words };
            super::modular::sub(&modulus, &[rng.random_range(1..4), 0, 0, 0]).0
        }
        _ => std::array::from_fn(|_| *EDGES.choose(rng).unwrap()),
    }
}

#[test]
fn modular_arithmetic_matches_big_integers() {
    let mut rng = StdRng::seed_from_u64(1);
    for modulus in [&P, &N] {
        let m = big(&modulus.words, 64);
        assert_eq!(
            big(&modulus.power_of_two(777), 64),
            (BigUint::from(1u8) << 777) % &m
        );
        for _ in 0..5000 {
            let any = edge_case_words(&mut rng);
            let value = modulus.reduce_once(&edge_case_words(&mut rng), false);
            let product = big(&modulus.mul(&any, &value), 64);
            assert!(product < m);
            assert_eq!((product << 256) % &m, big(&any, 64) * big(&value, 64) % &m);
            let inverse = big(&inverse(&value, modulus), 64);
            assert!(inverse < m);
            assert_eq!(
                inverse * big(&value, 64) % &m,
                u8::from(value != [0; 4]).into()
            );
        }
    }
}

/// Checks each operation, and the largest sums that [`Lazy`] allows. `stored` holds the stored
/// forms of each lane's operands, modulo p.
fn check_operations<F: Field>(a: F, b: F, stored: &[(BigUint, BigUint)]) {
    let results = F::with_features(
        #[inline(always)]
        || {
            let product = a.lazy_mul(&b);
            let square = a.lazy_square();
            [
                a,
                a.mul(&b),
                a.square(),
                a.minus(&b),
                (product + product + square).reduce(),
                (a.lazy() + a.lazy() + b.lazy()).reduce(),
                (square - b - b - b - b - b - b - b - b).reduce(),
            ]
        },
    );
    let results = results.map(|result| result.store());
    let p = big(&P.words, 64);
    let unscale = big(&inverse(&STORED_ONE, &P), 64);
    for (lane, (a, b)) in stored.iter().enumerate() {
        let product = a * b * &unscale;
        let square = a * a * &unscale;
        let minus_b = &p - b % &p;
        let expected = [
            a.clone(),
            product.clone(),
            square.clone(),
            a + &minus_b,
            product * 2u8 + &square,
            a * 2u8 + b,
            square + minus_b * 8u8,
        ];
        for (operation, (result, expected)) in results.iter().zip(expected).enumerate() {
            assert_eq!(
                big(&result[lane], 64),
                expected % &p,
                "operation {operation}: {a:x} {b:x}"
            );
        }
    }
}

pub(crate) fn check_field<F: Field>() {
    // Whichever field comes first builds the table for all.
    assert!(generator::build::<F>().unwrap()[..] == *generator::table::<OneLane<Portable>>());
    let mut rng = StdRng::seed_from_u64(2);
    for _ in 0..4000 / F::LANES {
        let mut element = || P.reduce_once(&edge_case_words(&mut rng), false);
        let lanes: Vec<_> = (0..F::LANES).map(|_| (element(), element())).collect();
        let stored: Vec<_> = lanes
            .iter()
            .map(|(a, b)| (big(a, 64), big(b, 64)))
            .collect();
        check_operations(F::load(|i| &lanes[i].0), F::load(|i| &lanes[i].1), &stored);

        let negate: Vec<bool> = lanes
            .iter()
            .map(|(a, _)| *a != [0; 4] && rng.random())
            .collect();
        let signed = F::load_signed(|i| &lanes[i].0, |i| negate[i]).store();
        for (i, (a, _)) in lanes.iter().enumerate() {
            assert_eq!(signed[i], if negate[i] { P.sub(&[0; 4], a) } else { *a });
        }
    }
}

/// Checks operands whose limbs are at the stated bounds, which no loaded value reaches.
pub(crate) fn check_limb_bounds<V: LimbMultiplier<L>, const L: usize>() {
    let bits = Limbs::<V, L>::BITS;
    let top = Limbs::<V, L>::TOP;
    let mut rng = StdRng::seed_from_u64(3);
    let p = big(&P.words, 64);
    let to_stored = if bits * L == 260 {
        1u8.into()
    } else {
        (&p + 1u8) / 2u8
    };
    for round in 0..4000 / V::COUNT {
        // The first four rounds try each pairing of an all-zero operand and an all-largest one.
        let mut operand = |side: usize| {
            let mut limb = |i: usize| {
                let largest = (1 << if i < L - 1 { bits } else { top + 2 }) - 1;
                let choices = [
                    0,
                    largest,
                    largest,
                    largest - 1,
                    1,
                    rng.random_range(0..largest),
                ];
                choices[if round < 4 {
                    round >> side & 1
                } else {
                    rng.random_range(0..6)
                }]
            };
            let lanes: Vec<[u64; L]> = (0..V::COUNT)
                .map(|_| std::array::from_fn(&mut limb))
                .collect();
            let vector = |i: usize| {
                let words: Vec<Words> = lanes.iter().map(|limbs| [limbs[i], 0, 0, 0]).collect();
                V::transpose(|lane| &words[lane])[0]
            };
            let values: Vec<_> = lanes
                .iter()
                .map(|limbs| big(limbs, bits) * &to_stored)
                .collect();
            (Limbs::<V, L>(std::array::from_fn(vector)), values)
        };
        let (a, a_values) = operand(0);
        let (b, b_values) = operand(1);
        check_operations(
            a,
            b,
            &a_values.into_iter().zip(b_values).collect::<Vec<_>>(),
        );
    }
}

#[test]
fn portable_field_matches_big_integers() {
    check_field::<OneLane<Portable>>();
}

#[test]
fn ifma_model_matches_big_integers() {
    check_field::<Limbs<Model, 5>>();
    check_limb_bounds::<Model, 5>();
}

#[test]
#[cfg(debug_assertions)]
#[should_panic(expected = "limb out of bounds")]
fn debug_builds_check_limb_bounds() {
    let mut limbs = [Model([0; 8]); 5];
    limbs[4].0[7] = 1 << 51;
    Limbs(limbs).square();
}

#[test]
fn a_zero_in_any_lane_fails_a_shared_inversion() {
    type F = Limbs<Model, 5>;
    for zero in 0..=24 {
        let lanes: Vec<Words> = (0..24)
            .map(|i| [if i == zero { 0 } else { i + 1 }; 4])
            .collect();
        let values: Vec<F> = lanes
            .chunks(8)
            .map(|lanes| F::load(|i| &lanes[i]))
            .collect();
        let mut inverter = Inverter::with_capacity(3);
        inverter.values.extend(&values);
        if zero < 24 {
            assert_eq!(inverter.invert(), Err(Exceptional));
            continue;
        }
        assert_eq!(inverter.invert(), Ok(()));
        for (value, inverse) in values.iter().zip(&inverter.values) {
            assert_eq!(value.mul(inverse).store(), [STORED_ONE; 8]);
        }
    }
}
