//! The calls into aws-lc-rs: hashing, and verification of one signature at a time.

use aws_lc_rs::digest::{self, Context, Digest, SHA256, SHA384};
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED, ECDSA_P384_SHA384_FIXED, ED25519, EcdsaVerificationAlgorithm,
    UnparsedPublicKey,
};

use crate::P256Job;

/// A signature algorithm that SIG(0) records may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Algorithm {
    /// ECDSA on P-256 with SHA-256, DNSSEC algorithm 13.
    P256,
    /// ECDSA on P-384 with SHA-384, DNSSEC algorithm 14.
    P384,
    /// Ed25519, DNSSEC algorithm 15.
    Ed25519,
}

impl Algorithm {
    /// The algorithm with this DNSSEC number, if it is supported.
    pub const fn from_number(number: u8) -> Option<Self> {
        match number {
            13 => Some(Self::P256),
            14 => Some(Self::P384),
            15 => Some(Self::Ed25519),
            _ => None,
        }
    }

    /// The length of the public key field of a KEY record.
    pub const fn key_len(self) -> usize {
        match self {
            Self::P256 => 64,
            Self::P384 => 96,
            Self::Ed25519 => 32,
        }
    }

    /// The length of the signature field of a SIG record.
    pub const fn signature_len(self) -> usize {
        match self {
            Self::P256 | Self::Ed25519 => 64,
            Self::P384 => 96,
        }
    }
}

/// The SHA-256 digest of the concatenated `parts`. Up to 2,048 bytes take no heap memory.
pub fn sha256(parts: &[&[u8]]) -> [u8; 32] {
    let mut bytes = [0; 32];
    bytes.copy_from_slice(hash(&SHA256, parts).as_ref());
    bytes
}

/// The streaming context of aws-lc-rs allocates, so short input is joined on the stack instead.
fn hash(algorithm: &'static digest::Algorithm, parts: &[&[u8]]) -> Digest {
    fn joined<const N: usize>(algorithm: &'static digest::Algorithm, parts: &[&[u8]]) -> Digest {
        let mut buffer = [0; N];
        let mut len = 0;
        for part in parts {
            buffer[len..len + part.len()].copy_from_slice(part);
            len += part.len();
        }
        digest::digest(algorithm, &buffer[..len])
    }

    match parts.iter().map(|part| part.len()).sum::<usize>() {
        0..=768 => joined::<768>(algorithm, parts),
        769..=2048 => joined::<2048>(algorithm, parts),
        _ => {
            let mut context = Context::new(algorithm);
            parts.iter().for_each(|part| context.update(part));
            context.finish()
        }
    }
}

/// Checks one signature over the concatenated `parts`, with key and signature in DNSSEC format.
///
/// A key or signature of the wrong length is invalid. So is an Ed25519 key of small order: anyone
/// can sign for such a key, so it would not protect its names.
pub fn verify_single(algorithm: Algorithm, key: &[u8], parts: &[&[u8]], signature: &[u8]) -> bool {
    if key.len() != algorithm.key_len() || signature.len() != algorithm.signature_len() {
        return false;
    }
    match algorithm {
        Algorithm::P256 => ecdsa(
            &ECDSA_P256_SHA256_FIXED,
            key,
            &hash(&SHA256, parts),
            signature,
        ),
        Algorithm::P384 => ecdsa(
            &ECDSA_P384_SHA384_FIXED,
            key,
            &hash(&SHA384, parts),
            signature,
        ),
        Algorithm::Ed25519 => {
            !has_small_order(key)
                && UnparsedPublicKey::new(&ED25519, key)
                    .verify(&parts.concat(), signature)
                    .is_ok()
        }
    }
}

/// The verdict of aws-lc-rs, which every other P-256 path must match.
pub(crate) fn reference_p256(job: &P256Job<'_>) -> bool {
    Digest::import_less_safe(&job.digest, &SHA256)
        .is_ok_and(|digest| ecdsa(&ECDSA_P256_SHA256_FIXED, job.key, &digest, job.signature))
}

fn ecdsa(
    algorithm: &'static EcdsaVerificationAlgorithm,
    key: &[u8],
    digest: &Digest,
    signature: &[u8],
) -> bool {
    // SEC 1 puts a 4 before the coordinates; DNSSEC leaves it out.
    let mut point = [4; 1 + Algorithm::P384.key_len()];
    point[1..=key.len()].copy_from_slice(key);
    UnparsedPublicKey::new(algorithm, &point[..=key.len()])
        .verify_digest(digest, signature)
        .is_ok()
}

/// Whether a 32-byte Ed25519 key encodes, canonically or not, a point whose order divides 8.
fn has_small_order(key: &[u8]) -> bool {
    const ONES: u128 = u128::MAX >> 1;
    /// The y coordinates as (high, low) halves: 0, 1, p − 1, p, p + 1 and the two of order 8.
    const SMALL_ORDER_Y: [(u128, u128); 7] = [
        (0, 0),
        (0, 1),
        (ONES, u128::MAX - 19),
        (ONES, u128::MAX - 18),
        (ONES, u128::MAX - 17),
        (
            0x05fc536d880238b13933c6d305acdfd5,
            0xf098eff289f4c345b027b2c28f95e826,
        ),
        (
            0x7a03ac9277fdc74ec6cc392cfa53202a,
            0x0f67100d760b3cba4fd84d3d706a17c7,
        ),
    ];
    let ([low, high], []) = key.as_chunks() else {
        return false;
    };
    SMALL_ORDER_Y.contains(&(u128::from_le_bytes(*high) & ONES, u128::from_le_bytes(*low)))
}
