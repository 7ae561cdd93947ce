//! Signatures at the edges of ECDSA and of the formulas, each with the verdict it must get.

use num_bigint::BigUint;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::{Case, N, P, Signer, bytes, halves, hex, pair, scalar, times_generator};

pub struct Constructed {
    pub name: &'static str,
    pub case: Case,
    pub valid: bool,
}

type Point = (BigUint, BigUint);

fn power(exponent: usize) -> BigUint {
    BigUint::from(1u8) << exponent
}

fn divide(a: &BigUint, b: &BigUint, modulus: &BigUint) -> BigUint {
    a * b.modinv(modulus).expect("a divisor other than 0") % modulus
}

/// The sum of two points that are not each other's negative.
fn add(a: &Point, b: &Point) -> Point {
    let p = &*P;
    let slope = match a == b {
        true => divide(&((&a.0 * &a.0 + p - 1u8) * 3u8), &(&a.1 * 2u8), p),
        false => divide(&(&b.1 + p - &a.1), &(&b.0 + p - &a.0), p),
    };
    let x = (&slope * &slope + p + p - &a.0 - &b.0) % p;
    let y = (slope * (&a.0 + p - &x) + p - &a.1) % p;
    (x, y)
}

/// The first point on the curve with an x of `start` or more.
fn point_from(start: BigUint) -> Point {
    let b = hex("5ac635d8aa3a93e7b3ebbd55769886bc651d06b0cc53b0f63bce3c3e27d2604b");
    let mut x = start;
    loop {
        let square = (&x * &x * &x + (&*P - &x) * 3u8 + &b) % &*P;
        let y = square.modpow(&((&*P + 1u8) / 4u8), &P);
        if &y * &y % &*P == square {
            return (x, y);
        }
        x += 1u8;
    }
}

/// The case in which a verifier computes u1·G + u2·Q and compares it with r.
fn with_scalars(key: [u8; 64], u1: &BigUint, u2: &BigUint, r: &BigUint) -> Case {
    let s = divide(r, u2, &N);
    Case {
        key,
        digest: bytes(&(u1 * &s % &*N)),
        signature: pair(r, &s),
    }
}

/// A valid signature that leads to these scalars.
fn signed_with_scalars(signer: &Signer, u1: &BigUint, u2: &BigUint) -> Case {
    let r = halves(&times_generator(&((u1 + u2 * &signer.secret) % &*N))).0 % &*N;
    with_scalars(signer.key, u1, u2, &r)
}

/// A case whose sum is the point `sum`, and which claims `r`.
fn with_sum(sum: &Point, r: &BigUint, rng: &mut StdRng) -> Case {
    let u1 = scalar(rng);
    let mut key = add(sum, &halves(&times_generator(&(&*N - &u1))));
    for _ in 0..3 {
        key = add(&key, &key);
    }
    with_scalars(
        pair(&key.0, &key.1),
        &u1,
        &divide(&power(0), &power(3), &N),
        r,
    )
}

#[derive(Default)]
struct Cases(Vec<Constructed>);

impl Cases {
    fn push(&mut self, name: &'static str, valid: bool, case: Case) {
        self.0.push(Constructed { name, case, valid });
    }

    fn ranges(&mut self, rng: &mut StdRng) {
        let signer = Signer::random(rng);
        let good = signer.sign(rng);
        let (r, s) = halves(&good.signature);
        let with = |r: &BigUint, s: &BigUint| Case {
            signature: pair(r, s),
            ..good.clone()
        };
        self.push("s as signed", true, with(&r, &s));
        self.push("the other of high and low s", true, with(&r, &(&*N - &s)));
        for bad in [
            BigUint::ZERO,
            N.clone(),
            &*N + 1u8,
            P.clone(),
            power(256) - 1u8,
        ] {
            self.push("r out of range", false, with(&bad, &s));
            self.push("s out of range", false, with(&r, &bad));
            self.push("r and s out of range", false, with(&bad, &bad));
        }

        let k = scalar(rng);
        let r = halves(&times_generator(&k)).0 % &*N;
        let case = |digest: &BigUint, s: &BigUint| Case {
            key: signer.key,
            digest: bytes(digest),
            signature: pair(&r, s),
        };
        for s in [power(0), power(1), power(128), &*N - 1u8] {
            let digest = (&s * &k + (&*N - &r) * &signer.secret) % &*N;
            self.push("s at an edge", true, case(&digest, &s));
            if s < power(200) {
                self.push("n added to a valid s", false, case(&digest, &(s + &*N)));
            }
        }
        for digest in [
            BigUint::ZERO,
            N.clone(),
            power(0),
            &*N + 1u8,
            power(256) - 1u8,
        ] {
            let s = divide(&(&digest + &r * &signer.secret), &k, &N);
            self.push("a digest of 0, n or above", true, case(&digest, &s));
            self.push(
                "a digest of 0, n or above, wrong s",
                false,
                case(&digest, &(s + 1u8)),
            );
        }
    }

    fn keys(&mut self) {
        // With u1 = 0 and u2 = 1 the sum is the key itself, so only the validation of the key can
        // reject these.
        let own_x = |x: &BigUint, y: &BigUint| {
            with_scalars(pair(x, y), &BigUint::ZERO, &power(0), &(x % &*P % &*N))
        };
        let (x, y) = point_from(power(0));
        self.push("a key with a small x", true, own_x(&x, &y));
        self.push("x above p", false, own_x(&(&x + &*P), &y));
        for y in [&y + 1u8, BigUint::ZERO, P.clone()] {
            self.push("a key off the curve", false, own_x(&x, &y));
        }
        let x = hex("d7325d7646cd60d80a92738ceb345f844cffaf35841022cab176f692de8de1d7");
        self.push("a key with y = 5", true, own_x(&x, &5u8.into()));
        self.push("y above p", false, own_x(&x, &(&*P + 5u8)));
        for key in [[0; 64], [0xff; 64]] {
            self.push(
                "a blank key",
                false,
                Case {
                    key,
                    ..own_x(&x, &y)
                },
            );
        }
    }

    fn keys_with_full_limbs(&mut self, rng: &mut StdRng) {
        let patterns = [
            power(255) - 1u8,
            &*P - 99u8,
            power(208) - 1u8,
            power(232),
            power(0),
        ];
        for pattern in patterns {
            // The fields scale x by one of these powers of two.
            for scale in [0, 256, 260, 261] {
                let step = divide(&power(0), &power(scale), &P);
                let key = (0..99u8)
                    .map(|i| (&pattern + i) * &step % &*P)
                    .find_map(|x| Some(point_from(x.clone())).filter(|point| point.0 == x))
                    .expect("half of all x are on the curve");
                let u1 = scalar(rng);
                let r = add(&add(&key, &key), &halves(&times_generator(&u1))).0 % &*N;
                let case = with_scalars(pair(&key.0, &key.1), &u1, &power(1), &r);
                self.push("a key with limbs at their bounds", true, case);
            }
        }
    }

    fn wrapped_x(&mut self, rng: &mut StdRng) {
        for sum in [point_from(&*N + 1u8), point_from(&*P - 50u8)] {
            let r = &sum.0 - &*N;
            self.push("x(R) above n", true, with_sum(&sum, &r, rng));
            self.push(
                "x(R) above n, wrong r",
                false,
                with_sum(&sum, &(&r + 1u8), rng),
            );
            let mut case = with_sum(&sum, &r, rng);
            case.signature[..32].copy_from_slice(&bytes(&sum.0));
            self.push("x(R) above n, r not reduced", false, case);
        }
        let sum = point_from(power(0));
        self.push("a small x(R)", true, with_sum(&sum, &sum.0, rng));
        for modulus in [P.clone(), power(256)] {
            let r = &sum.0 + modulus - &*N;
            self.push(
                "r + n meets x(R) only by wrapping",
                false,
                with_sum(&sum, &r, rng),
            );
        }
    }

    fn related_points(&mut self, rng: &mut StdRng) {
        let secrets = [
            power(0),
            power(1),
            &*N - 1u8,
            power(13),
            power(64),
            scalar(rng),
        ];
        for signer in secrets.map(Signer::new) {
            self.push("a key close to G", true, signer.sign(rng));
            for u2 in [power(0), scalar(rng)] {
                let u1 = &u2 * &signer.secret % &*N;
                let doubled = signed_with_scalars(&signer, &u1, &u2);
                let r = halves(&doubled.signature).0;
                self.push("u1·G = u2·Q", true, doubled);
                let wrong = with_scalars(signer.key, &u1, &u2, &scalar(rng));
                self.push("u1·G = u2·Q, wrong r", false, wrong);
                self.push(
                    "u1·G = −u2·Q",
                    false,
                    with_scalars(signer.key, &(&*N - u1), &u2, &r),
                );
            }
        }
        let signer = Signer::random(rng);
        let edges = [
            power(0),
            power(1),
            power(64) - 1u8,
            power(255),
            &*N - 2u8,
            &*N - 1u8,
        ];
        for u1 in &edges {
            for u2 in &edges {
                self.push(
                    "scalars at an edge",
                    true,
                    signed_with_scalars(&signer, u1, u2),
                );
            }
        }
    }

    /// Chooses the secret so that the running sum equals the next term or its negative. This
    /// mirrors the kernel's order of additions, and `equal_points_go_to_aws_lc` checks that it
    /// still does.
    fn collisions(&mut self, rng: &mut StdRng) {
        let n = &*N;
        for columns in [64, 32, 16] {
            let scaled_u1 = scalar(rng) | power(0);
            let u2 = scalar(rng) | power(0);
            let u1 = (&scaled_u1 << (columns - 1)) % n;
            let column = |j: usize| signed_bits(&u2, 256, (j..256).step_by(columns), j);

            // In each collision, `generator`·G + `key`·Q is the point at infinity.
            let mut collisions = Vec::new();
            let mut windows: Vec<BigUint> = (0..20)
                .map(|i| signed_bits(&scaled_u1, 260, 13 * i..13 * i + 13, 0))
                .collect();
            while windows.len() > 1 {
                let middle = windows.len() / 2;
                let before: BigUint = windows[..middle].iter().sum();
                for next in [windows[middle].clone(), n - &windows[middle] % n] {
                    collisions.push((
                        "equal points among the windows",
                        &before + next,
                        column(columns - 1),
                    ));
                }
                let upper = windows.split_off(windows.len() - middle);
                windows
                    .iter_mut()
                    .zip(upper)
                    .for_each(|(window, other)| *window += other);
            }
            let mut generator = scaled_u1;
            let mut key = column(columns - 1);
            for j in (0..columns - 1).rev() {
                if [columns - 2, columns / 2, 1].contains(&j) {
                    let name = "equal points in the middle of the comb";
                    collisions.push((name, generator.clone(), &key + column(j)));
                    collisions.push((name, generator.clone(), &key + n - column(j)));
                    collisions.push((name, &generator * 2u8, &key * 2u8 + column(j)));
                }
                (generator, key) = (generator * 2u8, key * 2u8 + column(j));
            }

            for (name, generator, key) in collisions {
                if &key % n != BigUint::ZERO {
                    let signer = Signer::new(n - divide(&generator, &key, n));
                    self.push(name, true, signed_with_scalars(&signer, &u1, &u2));
                    if rng.random_ratio(1, 3) {
                        self.push(
                            name,
                            false,
                            with_scalars(signer.key, &u1, &u2, &scalar(rng)),
                        );
                    }
                }
            }
        }
    }
}

/// Writes the odd `scalar` as `length` terms ±2^i, and sums some of them over 2^`shift`, modulo n.
fn signed_bits(
    scalar: &BigUint,
    length: usize,
    bits: impl Iterator<Item = usize>,
    shift: usize,
) -> BigUint {
    let term = |i: usize| match i == length - 1 || scalar.bit(i as u64 + 1) {
        true => power(i - shift),
        false => &*N - power(i - shift) % &*N,
    };
    bits.map(term).sum::<BigUint>() % &*N
}

pub fn all() -> Vec<Constructed> {
    let rng = &mut StdRng::seed_from_u64(7);
    let mut cases = Cases::default();
    cases.ranges(rng);
    cases.keys();
    cases.keys_with_full_limbs(rng);
    cases.wrapped_x(rng);
    cases.related_points(rng);
    cases.collisions(rng);
    cases.0
}
