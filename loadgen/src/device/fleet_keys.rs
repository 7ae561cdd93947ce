//! Throwaway P-256 keys for a fleet, cheap to make and to sign with.
//!
//! **These keys protect nothing.** They follow from the seed, and they share a pool of nonces, so two
//! signatures can reveal a key. The signatures are valid all the same, and cost a verifier as much as
//! any other. `register` does not use this module.
//!
//! Keys and nonces are both arithmetic progressions, so each costs one point addition in place of a
//! scalar multiplication, and a signature costs three multiplications modulo the group order.

use aws_lc_rs::digest::{SHA256, digest};
use p256::elliptic_curve::ff::BatchInverter;
use p256::elliptic_curve::ops::Reduce;
use p256::elliptic_curve::point::{AffineCoordinates, BatchNormalize};
use p256::{AffinePoint, FieldBytes, ProjectivePoint, Scalar};

use super::message::{PublicKey, Signature};

const NONCES: usize = 256;
/// This many points share one field inversion when they are made affine.
const BATCH: usize = 1024;

pub(crate) struct FleetKeys {
    secrets: Progression,
    public: Vec<PublicKey>,
    nonces: Vec<Nonce>,
}

struct Nonce {
    r: Scalar,
    inverse: Scalar,
}

/// The scalars `first + i * step`.
struct Progression {
    first: Scalar,
    step: Scalar,
}

impl Progression {
    fn new(seed: u64, purpose: &str) -> Self {
        let scalar =
            |part: &str| hash_to_scalar(format!("srp-loadgen {purpose} {part} {seed}").as_bytes());
        Self {
            first: scalar("first"),
            step: scalar("step"),
        }
    }

    fn at(&self, index: u32) -> Scalar {
        self.first + self.step * Scalar::from(index)
    }

    /// The first `count` terms times the generator.
    fn points(&self, count: usize) -> impl Iterator<Item = AffinePoint> {
        let step = (ProjectivePoint::GENERATOR * self.step).to_affine();
        let mut next = ProjectivePoint::GENERATOR * self.first;
        (0..count).step_by(BATCH).flat_map(move |start| {
            let advance = |_| {
                let point = next;
                next += step;
                point
            };
            let batch: Vec<ProjectivePoint> =
                (start..count.min(start + BATCH)).map(advance).collect();
            ProjectivePoint::batch_normalize(batch.as_slice())
        })
    }
}

fn hash_to_scalar(data: &[u8]) -> Scalar {
    let mut bytes = FieldBytes::default();
    bytes.copy_from_slice(digest(&SHA256, data).as_ref());
    Scalar::reduce(&bytes)
}

fn join(left: &[u8], right: &[u8]) -> [u8; 64] {
    let mut both = [0; 64];
    both[..32].copy_from_slice(left);
    both[32..].copy_from_slice(right);
    both
}

impl FleetKeys {
    /// Key `i` depends on the seed and `i` only, not on `count`.
    pub(crate) fn new(seed: u64, count: u32) -> Self {
        let secrets = Progression::new(seed, "key");
        let mut public = Vec::with_capacity(count as usize);
        public.extend(
            secrets
                .points(count as usize)
                .map(|point| join(&point.x(), &point.y())),
        );

        let pool = Progression::new(seed, "nonce");
        let mut inverses: Vec<Scalar> = (0..NONCES as u32).map(|index| pool.at(index)).collect();
        BatchInverter::invert_with_external_scratch(&mut inverses, &mut [Scalar::ZERO; NONCES]);
        let nonce = |(point, inverse): (AffinePoint, Scalar)| Nonce {
            r: Scalar::reduce(&point.x()),
            inverse,
        };
        let nonces = pool.points(NONCES).zip(inverses).map(nonce).collect();
        Self {
            secrets,
            public,
            nonces,
        }
    }

    pub(crate) fn public(&self, index: u32) -> &PublicKey {
        &self.public[index as usize]
    }

    /// The hash picks the nonce, so the same data gets the same signature. A retransmission can
    /// then be rebuilt and need not be stored.
    pub(crate) fn sign(&self, index: u32, data: &[u8]) -> Signature {
        let hash = hash_to_scalar(data);
        let nonce = &self.nonces[usize::from(hash.to_bytes()[31]) % NONCES];
        let s = nonce.inverse * (hash + nonce.r * self.secrets.at(index));
        join(&nonce.r.to_bytes(), &s.to_bytes())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};

    use super::*;

    #[test]
    fn keys_are_distinct_and_aws_lc_accepts_their_signatures() {
        let count = 2 * BATCH as u32 + 3;
        let keys = FleetKeys::new(7, count);
        let mut nonces = HashSet::new();
        for index in 0..count {
            let data = index.to_be_bytes();
            let signature = keys.sign(index, &data);
            let key = UnparsedPublicKey::new(
                &ECDSA_P256_SHA256_FIXED,
                [&[4], &keys.public(index)[..]].concat(),
            );
            key.verify(&data, &signature).unwrap();
            nonces.insert(signature[..32].to_vec());
        }
        assert_eq!(nonces.len(), NONCES, "every nonce was exercised");
        assert_eq!(
            keys.public.iter().collect::<HashSet<_>>().len(),
            count as usize
        );
        assert_eq!(FleetKeys::new(7, 5).public(4), keys.public(4));
        assert_ne!(FleetKeys::new(8, 5).public(4), keys.public(4));
    }
}
