//! Hashing, and the algorithms that are verified one signature at a time.

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING, ECDSA_P384_SHA384_FIXED_SIGNING, ED25519, EcdsaKeyPair,
    Ed25519KeyPair, KeyPair, UnparsedPublicKey,
};
use num_bigint::BigUint;
use srp_verify::{Algorithm, Choice, P256Job, Verifier, sha256, verify_single};

/// A new key and its signature, in DNSSEC format.
fn sign(algorithm: Algorithm, message: &[u8]) -> (Vec<u8>, Vec<u8>) {
    let curve = match algorithm {
        Algorithm::P256 => &ECDSA_P256_SHA256_FIXED_SIGNING,
        Algorithm::P384 => &ECDSA_P384_SHA384_FIXED_SIGNING,
        Algorithm::Ed25519 => {
            let pair = Ed25519KeyPair::generate().expect("a key");
            return (
                pair.public_key().as_ref().to_vec(),
                pair.sign(message).as_ref().to_vec(),
            );
        }
    };
    let pair = EcdsaKeyPair::generate(curve).expect("a key");
    let signature = pair
        .sign(&SystemRandom::new(), message)
        .expect("a signature");
    (
        pair.public_key().as_ref()[1..].to_vec(),
        signature.as_ref().to_vec(),
    )
}

#[test]
fn sha256_of_parts_is_that_of_the_whole() {
    let message: Vec<u8> = (0..70_000).map(|i| (i % 251) as u8).collect();
    for len in [0, 1, 64, 767, 768, 769, 2047, 2048, 2049, 70_000] {
        let (head, tail) = message[..len].split_at(len / 3);
        assert_eq!(
            sha256(&[head, &[], tail]),
            digest(&SHA256, &message[..len]).as_ref()
        );
    }
}

#[test]
fn only_three_algorithm_numbers_are_known() {
    let known: Vec<_> = (0..=255)
        .filter_map(|n| Some((n, Algorithm::from_number(n)?)))
        .collect();
    assert_eq!(
        known,
        [
            (13, Algorithm::P256),
            (14, Algorithm::P384),
            (15, Algorithm::Ed25519)
        ]
    );
}

#[test]
fn each_algorithm_accepts_only_what_was_signed() {
    for algorithm in [Algorithm::P256, Algorithm::P384, Algorithm::Ed25519] {
        for len in [40, 1000, 5000] {
            let message = vec![7; len];
            let (key, signature) = sign(algorithm, &message);
            let parts = [&message[..18], &message[18..]];
            assert!(verify_single(algorithm, &key, &parts, &signature));
            assert!(!verify_single(algorithm, &key, &parts[1..], &signature));
            assert!(!verify_single(
                algorithm,
                &sign(algorithm, &message).0,
                &parts,
                &signature
            ));
            for wrong in [&[], &key[1..], &[&[4], &key[..]].concat(), &[0; 300]] {
                assert!(!verify_single(algorithm, wrong, &parts, &signature));
            }
            for wrong in [&[], &signature[1..], &[&signature[..], &[0]].concat()] {
                assert!(!verify_single(algorithm, &key, &parts, wrong));
            }
        }
    }
}

#[test]
fn the_batch_verifier_accepts_what_aws_lc_signs() {
    let (key, signature) = sign(Algorithm::P256, b"an update");
    let job = P256Job {
        key: key.as_slice().try_into().unwrap(),
        digest: sha256(&[b"an ", b"update"]),
        signature: signature.as_slice().try_into().unwrap(),
    };
    let mut verdict = [false];
    Verifier::new(Choice::Auto, 0).verify_p256(&[job], &mut verdict);
    assert_eq!(verdict, [true]);
}

#[test]
fn ed25519_keys_of_small_order_are_refused() {
    let p: BigUint = (BigUint::from(1u8) << 255) - 19u8;
    let order_8 = b"05fc536d880238b13933c6d305acdfd5f098eff289f4c345b027b2c28f95e826";
    let order_8 = BigUint::parse_bytes(order_8, 16).unwrap();
    // R is the neutral element and S is 0. For these keys, one message in eight or more matches.
    let mut signature = [0; 64];
    signature[0] = 1;
    let mut accepted_by_aws_lc = 0;
    for y in [
        0u8.into(),
        1u8.into(),
        &p - 1u8,
        p.clone(),
        &p + 1u8,
        &p - &order_8,
        order_8,
    ] {
        for sign_bit in [0, 0x80] {
            let mut key = BigUint::to_bytes_le(&y);
            key.resize(32, 0);
            key[31] |= sign_bit;
            let plain = UnparsedPublicKey::new(&ED25519, &key);
            let message = (0..=255)
                .map(|byte| [byte])
                .find(|m| plain.verify(m, &signature).is_ok());
            if let Some(message) = message {
                accepted_by_aws_lc += 1;
                assert!(!verify_single(
                    Algorithm::Ed25519,
                    &key,
                    &[&message],
                    &signature
                ));
            }
        }
    }
    assert!(
        accepted_by_aws_lc >= 8,
        "the eight canonical keys at least need the check"
    );
}
