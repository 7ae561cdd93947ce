//! Seeded signatures for the tests and examples, made without the code under test.

#![allow(
    dead_code,
    unreachable_pub,
    reason = "each test and example uses a part"
)]

pub mod constructed;

use std::io::Write;
use std::sync::LazyLock;

use aws_lc_rs::agreement::{ECDH_P256, PrivateKey};
use aws_lc_rs::digest::{Digest, SHA256};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};
use num_bigint::BigUint;
use rand::Rng;
use rand::rngs::StdRng;
use srp_verify::{P256Job, Path, Verifier};

pub static P: LazyLock<BigUint> =
    LazyLock::new(|| hex("ffffffff00000001000000000000000000000000ffffffffffffffffffffffff"));
pub static N: LazyLock<BigUint> =
    LazyLock::new(|| hex("ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551"));

pub fn hex(text: &str) -> BigUint {
    BigUint::parse_bytes(text.as_bytes(), 16).expect("hex digits")
}

pub fn bytes(value: &BigUint) -> [u8; 32] {
    let digits = value.to_bytes_be();
    let mut padded = [0; 32];
    padded[32 - digits.len()..].copy_from_slice(&digits);
    padded
}

pub fn pair(first: &BigUint, second: &BigUint) -> [u8; 64] {
    let mut both = [0; 64];
    both[..32].copy_from_slice(&bytes(first));
    both[32..].copy_from_slice(&bytes(second));
    both
}

pub fn halves(both: &[u8; 64]) -> (BigUint, BigUint) {
    (
        BigUint::from_bytes_be(&both[..32]),
        BigUint::from_bytes_be(&both[32..]),
    )
}

/// A number in 1..n.
pub fn scalar(rng: &mut StdRng) -> BigUint {
    BigUint::from_bytes_be(&rng.random::<[u8; 32]>()) % (&*N - 1u8) + 1u8
}

/// k·G for k in 1..n, by aws-lc-rs.
pub fn times_generator(k: &BigUint) -> [u8; 64] {
    let private = PrivateKey::from_private_key(&ECDH_P256, &bytes(k)).expect("k is in 1..n");
    let public = private.compute_public_key().expect("a public key");
    public.as_ref()[1..]
        .try_into()
        .expect("an uncompressed point")
}

#[derive(Clone, Debug)]
pub struct Case {
    pub key: [u8; 64],
    pub digest: [u8; 32],
    pub signature: [u8; 64],
}

impl Case {
    pub fn job(&self) -> P256Job<'_> {
        P256Job {
            key: &self.key,
            digest: self.digest,
            signature: &self.signature,
        }
    }

    /// The verdict of aws-lc-rs.
    pub fn reference(&self) -> bool {
        let mut point = [4; 65];
        point[1..].copy_from_slice(&self.key);
        let digest = Digest::import_less_safe(&self.digest, &SHA256).expect("32 bytes");
        UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, point)
            .verify_digest(&digest, &self.signature)
            .is_ok()
    }

    /// Changes the case in one of several ways. Only negating s keeps it valid.
    pub fn damage(&mut self, rng: &mut StdRng) {
        let bit = 1 << rng.random_range(0..8);
        let half = rng.random_range(0..2) * 32;
        let (r, s) = halves(&self.signature);
        let (x, y) = halves(&self.key);
        match rng.random_range(0..8) {
            0 => self.digest[rng.random_range(0..32)] ^= bit,
            1 | 2 => self.signature[rng.random_range(0..64)] ^= bit,
            3 => self.key[rng.random_range(0..64)] ^= bit,
            4 => self.key = pair(&x, &(&*P - y)),
            5 => self.signature = pair(&r, &(&*N - s)),
            6 => self.signature = pair(&s, &r),
            _ => self.signature[half..half + 32].fill(if rng.random() { 0 } else { 0xff }),
        }
    }
}

pub struct Signer {
    pub secret: BigUint,
    pub key: [u8; 64],
}

impl Signer {
    pub fn new(secret: BigUint) -> Self {
        Self {
            key: times_generator(&secret),
            secret,
        }
    }

    pub fn random(rng: &mut StdRng) -> Self {
        Self::new(scalar(rng))
    }

    /// A valid signature. Choosing s and solving for the digest saves an inversion.
    pub fn sign(&self, rng: &mut StdRng) -> Case {
        let k = scalar(rng);
        let s = scalar(rng);
        let r = halves(&times_generator(&k)).0 % &*N;
        let digest = (&s * k + (&*N - &r) * &self.secret) % &*N;
        Case {
            key: self.key,
            digest: bytes(&digest),
            signature: pair(&r, &s),
        }
    }
}

/// One valid signature from each of `count` new keys.
pub fn fleet(count: usize, rng: &mut StdRng) -> Vec<Case> {
    (0..count).map(|_| Signer::random(rng).sign(rng)).collect()
}

/// `count` signatures, three for each key, of which about a third are damaged.
pub fn mixed(count: usize, rng: &mut StdRng) -> Vec<Case> {
    let signers: Vec<_> = (0..count.div_ceil(3))
        .map(|_| Signer::random(rng))
        .collect();
    let sign = |_| {
        let mut case = signers[rng.random_range(0..signers.len())].sign(rng);
        if rng.random_ratio(1, 3) {
            case.damage(rng);
        }
        case
    };
    (0..count).map(sign).collect()
}

pub fn verify(verifier: &mut Verifier, cases: &[Case]) -> Vec<bool> {
    let jobs: Vec<_> = cases.iter().map(Case::job).collect();
    let mut verdicts = vec![true; jobs.len()];
    verifier.verify_p256(&jobs, &mut verdicts);
    verdicts
}

pub fn finish_idle_work(verifier: &mut Verifier) {
    while verifier.has_idle_work() {
        verifier.do_idle_work();
    }
}

/// A cache size that holds `keys` tables of `width` blocks, and no wider ones.
pub fn budget(keys: usize, width: usize) -> usize {
    keys * width * 640
}

/// A verifier that holds a table of `width` blocks for every valid key of `cases`.
/// A `width` of 0 turns the cache off. Another verifier has built the tables, and saved them.
pub fn with_tables(path: Path, cases: &[Case], width: usize) -> Verifier {
    let fill = |bytes| {
        let mut verifier = Verifier::on_path(path, bytes).expect("this CPU runs the path");
        cases.iter().for_each(|case| verifier.expect_key(&case.key));
        verifier
    };
    let keys = fill(budget(cases.len(), width)).stats().tables_pending as usize;
    let mut builder = fill(budget(keys, width));
    finish_idle_work(&mut builder);
    let seal = srp_verify::TableSeal::new(&[7; 32]).expect("a seal");
    let mut records = Vec::new();
    while builder.has_unsaved_tables() {
        builder.save_tables(&seal, keys, &mut records);
    }
    let mut verifier = fill(budget(keys, width));
    let mut records = records.as_slice();
    while let Some(table) = seal.open(&mut records) {
        assert!(verifier.load_table(&table));
    }
    let stats = verifier.stats();
    assert_eq!(stats.tables as usize, keys);
    assert_eq!(stats.table_bytes as usize / 512 / keys.max(1), width);
    verifier
}

/// The paths that this CPU can run. It reports the others as skipped, directly on stderr, because
/// the test harness captures `eprintln!`.
pub fn paths(what: &str) -> Vec<Path> {
    let runs = |path: &Path| {
        let runs = Verifier::on_path(*path, 0).is_some();
        if !runs {
            let note = format!(
                "SKIPPED {what} on {}: this CPU cannot run it\n",
                path.name()
            );
            std::io::stderr()
                .write_all(note.as_bytes())
                .expect("stderr");
        }
        runs
    };
    Path::ALL.into_iter().filter(runs).collect()
}
