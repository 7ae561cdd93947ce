//! Saving and loading tables, with the files as accidents and other engines leave them.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use srp_verify::{Choice, P256Job, SavedTable, Verifier, sha256};

use super::file::{SECRET_NAME, TABLES_NAME};
use super::*;
use crate::base::Waker;

const KEYS: usize = 5;
const MESSAGE: &[u8] = b"an update";

/// Public keys, each with its signature of [`MESSAGE`].
fn fleet(count: usize) -> Vec<([u8; 64], [u8; 64])> {
    let device = |_| {
        let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap();
        let signature = pair.sign(&SystemRandom::new(), MESSAGE).unwrap();
        let key = pair.public_key().as_ref()[1..].try_into().unwrap();
        (key, signature.as_ref().try_into().unwrap())
    };
    (0..count).map(device).collect()
}

struct Run {
    verifier: Verifier,
    writer: Writer,
    saver: Saver,
    now: Instant,
}

impl Run {
    fn start(directory: &Path, fleet: &[([u8; 64], [u8; 64])]) -> Self {
        let mut verifier = Verifier::new(Choice::Auto, 16 << 20);
        fleet.iter().for_each(|(key, _)| verifier.expect_key(key));
        let mut writer = Writer::new(TableFile::load(directory, &mut [&mut verifier]).unwrap());
        let saver = writer.add_shard(
            Arc::new(Waker::new().unwrap()),
            verifier.stats().table_bytes,
        );
        let now = Instant::now();
        Self {
            verifier,
            writer,
            saver,
            now,
        }
    }

    fn idle(&mut self) {
        while self.verifier.has_idle_work() {
            self.verifier.do_idle_work();
        }
        self.writer.catch_up(false, self.now);
        while self.saver.save_some(&mut self.verifier) {
            self.writer.catch_up(false, self.now);
        }
    }

    fn tables(&self) -> usize {
        self.verifier.stats().tables as usize
    }

    /// Each key must take its own signature, and no other key's.
    fn check_verdicts(&mut self, fleet: &[([u8; 64], [u8; 64])]) {
        let digest = sha256(&[MESSAGE]);
        for (signer, (_, signature)) in fleet.iter().enumerate() {
            let jobs = Vec::from_iter(fleet.iter().map(|(key, _)| P256Job {
                key,
                digest,
                signature,
            }));
            let mut verdicts = vec![false; jobs.len()];
            self.verifier.verify_p256(&jobs, &mut verdicts);
            assert_eq!(
                verdicts,
                Vec::from_iter((0..jobs.len()).map(|key| key == signer))
            );
        }
    }
}

fn saved(fleet: &[([u8; 64], [u8; 64])]) -> (tempfile::TempDir, Vec<u8>) {
    let directory = tempfile::tempdir().unwrap();
    Run::start(directory.path(), fleet).idle();
    let bytes = fs::read(directory.path().join(TABLES_NAME)).unwrap();
    assert_eq!(bytes.len(), fleet.len() * SavedTable::MAX_BYTES);
    (directory, bytes)
}

#[test]
fn a_restart_has_the_tables_of_the_keys_that_it_expects_and_saves_none_again() {
    let fleet = fleet(150);
    let (directory, bytes) = saved(&fleet);
    let mut run = Run::start(directory.path(), &fleet[..100]);
    assert_eq!(run.tables(), 100);
    assert!(!run.verifier.has_idle_work() && !run.verifier.has_unsaved_tables());
    run.check_verdicts(&fleet[..KEYS]);
    assert_eq!(run.verifier.stats().table_misses, 0);
    run.idle();
    assert!(fs::read(directory.path().join(TABLES_NAME)).unwrap() == bytes);
}

#[test]
fn a_damaged_swapped_or_foreign_file_changes_no_verdict_and_is_mended() {
    const RECORD: usize = SavedTable::MAX_BYTES;
    let fleet = fleet(KEYS);
    let (directory, good) = saved(&fleet);
    let with = |change: &dyn Fn(&mut Vec<u8>)| {
        let mut bytes = good.clone();
        change(&mut bytes);
        bytes
    };
    let swap = |range: std::ops::Range<usize>| {
        with(&|bytes| {
            let (second, third) = bytes[RECORD..].split_at_mut(RECORD);
            second[range.clone()].swap_with_slice(&mut third[range.clone()]);
        })
    };
    let mut cases = vec![
        (swap(1..65), 1),
        (swap(65..RECORD), 1),
        (swap(65..65 + 2048), 1),
        (swap(0..RECORD), KEYS),
        (with(&|bytes| bytes[RECORD] = 2), 1),
        (with(&|bytes| bytes.truncate(3 * RECORD - 1)), 2),
        (with(&|bytes| bytes.extend([0; 4096])), KEYS),
        (with(&|bytes| bytes.fill(0)), 0),
        (Vec::new(), 0),
        (saved(&fleet).1, 0),
    ];
    let flipped = (0..good.len()).step_by(173);
    cases.extend(flipped.map(|at| (with(&|bytes| bytes[at] ^= 1), at / RECORD)));
    for (case, (bytes, loaded)) in cases.into_iter().enumerate() {
        fs::write(directory.path().join(TABLES_NAME), bytes).unwrap();
        let mut run = Run::start(directory.path(), &fleet);
        assert_eq!(run.tables(), loaded, "case {case}");
        run.check_verdicts(&fleet);
        run.idle();
        assert_eq!(
            Run::start(directory.path(), &fleet).tables(),
            KEYS,
            "case {case}"
        );
    }
}

#[test]
fn no_altered_bit_of_a_record_passes_the_seal() {
    let (directory, mut record) = saved(&fleet(1));
    let seal = TableFile::load(directory.path(), &mut []).unwrap().seal;
    for bit in 0..8 * record.len() {
        record[bit / 8] ^= 1 << (bit % 8);
        assert!(seal.open(&mut &record[..]).is_none(), "bit {bit}");
        record[bit / 8] ^= 1 << (bit % 8);
    }
    assert!(seal.open(&mut &record[..]).is_some());
}

#[test]
fn files_that_go_while_the_engine_runs_are_written_again() {
    let fleet = fleet(KEYS);
    let (directory, _) = saved(&fleet);
    let mut run = Run::start(directory.path(), &fleet);
    for name in [TABLES_NAME, SECRET_NAME] {
        let path = directory.path().join(name);
        let harms: [&dyn Fn(); 3] = [
            &|| fs::remove_file(&path).unwrap(),
            &|| fs::write(&path, [0; 32]).unwrap(),
            &|| {
                fs::remove_file(&path).unwrap();
                nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap();
            },
        ];
        for harm in harms {
            harm();
            assert_eq!(Run::start(directory.path(), &fleet).tables(), 0);
            run.idle();
            assert_eq!(Run::start(directory.path(), &fleet).tables(), KEYS);
        }
    }
}

#[test]
fn the_file_makes_way_for_a_failing_log_and_comes_back() {
    let fleet = fleet(KEYS);
    let (directory, _) = saved(&fleet);
    let mut run = Run::start(directory.path(), &fleet);
    run.writer.catch_up(true, run.now);
    run.idle();
    assert!(!directory.path().join(TABLES_NAME).exists());
    run.now += Duration::from_secs(60);
    run.idle();
    assert_eq!(Run::start(directory.path(), &fleet).tables(), KEYS);
}

#[test]
fn a_file_that_is_mostly_of_keys_that_have_gone_starts_anew() {
    let fleet = fleet(KEYS);
    let (directory, bytes) = saved(&fleet);
    let path = directory.path().join(TABLES_NAME);
    fs::write(&path, bytes.repeat(500)).unwrap();
    Run::start(directory.path(), &fleet[..2]).idle();
    assert_eq!(fs::read(path).unwrap().len(), 2 * SavedTable::MAX_BYTES);
}
