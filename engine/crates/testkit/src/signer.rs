//! The key pairs with which emulated devices sign their updates (SIG(0), RFC 2931).

use std::sync::Arc;

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair};

/// A freshly generated key pair. Clones share the key.
#[derive(Clone)]
pub struct Signer {
    /// The DNSSEC algorithm number.
    pub algorithm: u8,
    pair: Arc<Pair>,
}

enum Pair {
    Ecdsa(EcdsaKeyPair),
    Ed25519(Ed25519KeyPair),
}

impl Signer {
    pub fn p256() -> Self {
        Self::ecdsa(13, &signature::ECDSA_P256_SHA256_FIXED_SIGNING)
    }

    pub fn p384() -> Self {
        Self::ecdsa(14, &signature::ECDSA_P384_SHA384_FIXED_SIGNING)
    }

    pub fn ed25519() -> Self {
        Self {
            algorithm: 15,
            pair: Arc::new(Pair::Ed25519(Ed25519KeyPair::generate().unwrap())),
        }
    }

    fn ecdsa(algorithm: u8, kind: &'static signature::EcdsaSigningAlgorithm) -> Self {
        Self {
            algorithm,
            pair: Arc::new(Pair::Ecdsa(EcdsaKeyPair::generate(kind).unwrap())),
        }
    }

    /// Returns the data of the key's KEY record: flags, protocol, algorithm and public key.
    pub fn key_data(&self) -> Vec<u8> {
        let public = match &*self.pair {
            // DNS leaves out the first byte, which marks the point as uncompressed (RFC 6605 §4).
            Pair::Ecdsa(pair) => &pair.public_key().as_ref()[1..],
            Pair::Ed25519(pair) => pair.public_key().as_ref(),
        };
        [&[2, 1, 3, self.algorithm], public].concat()
    }

    /// Returns the fingerprint that the engine prints: the SHA-256 of algorithm and public key, in hex.
    pub fn fingerprint(&self) -> String {
        let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, &self.key_data()[3..]);
        digest
            .as_ref()
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect()
    }

    pub fn sign(&self, bytes: &[u8]) -> Vec<u8> {
        match &*self.pair {
            Pair::Ecdsa(pair) => pair
                .sign(&SystemRandom::new(), bytes)
                .unwrap()
                .as_ref()
                .into(),
            Pair::Ed25519(pair) => pair.sign(bytes).as_ref().into(),
        }
    }
}
