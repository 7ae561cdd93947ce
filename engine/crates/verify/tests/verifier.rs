//! What a caller sees of the key cache, idle work and memory.

mod support;

use rand::SeedableRng;
use rand::rngs::StdRng;
use srp_verify::{Choice, MAX_BATCH, Path, Stats, Verifier, sha256};
use support::{Case, budget, finish_idle_work, fleet, mixed, paths, verify};

fn new_fleet(count: usize) -> Vec<Case> {
    fleet(count, &mut StdRng::seed_from_u64(1))
}

fn all_valid(verifier: &mut Verifier, cases: &[Case]) -> bool {
    verify(verifier, cases).into_iter().all(|valid| valid)
}

#[test]
fn a_verifier_can_move_to_its_shard() {
    let mut verifier = Verifier::new(Choice::Auto, 0);
    assert!(
        std::thread::spawn(move || all_valid(&mut verifier, &new_fleet(3)))
            .join()
            .unwrap()
    );
}

#[test]
fn keys_get_tables_on_an_engine_that_is_never_idle() {
    let cases = new_fleet(21);
    for path in paths("the never-idle test") {
        let mut verifier = Verifier::on_path(path, 1 << 20).unwrap();
        verifier.expect_key(&cases[0].key);
        for _ in 0..3 {
            assert!(all_valid(&mut verifier, &cases));
        }
        let stats = verifier.stats();
        // The tables are still queued, to be widened in idle time.
        assert_eq!((stats.tables, stats.tables_pending), (21, 21));
        assert_eq!(
            stats.table_hits,
            if path == Path::Portable { 22 } else { 42 }
        );
    }
}

#[test]
fn only_keys_that_verify_get_tables() {
    let mut cases = new_fleet(9);
    cases.iter_mut().for_each(|case| case.digest[0] ^= 1);
    let mut verifier = Verifier::new(Choice::Auto, 1 << 20);
    assert_eq!(verify(&mut verifier, &cases), [false; 9]);
    verifier.expect_key(&[1; 64]);
    assert_eq!(
        verifier.stats(),
        Stats {
            table_misses: 9,
            ..Stats::default()
        }
    );
}

#[test]
fn expected_keys_get_tables_in_idle_time_a_few_at_once() {
    let cases = new_fleet(30);
    let mut verifier = Verifier::new(Choice::Auto, 1 << 20);
    cases
        .iter()
        .chain(&cases)
        .for_each(|case| verifier.expect_key(&case.key));
    assert_eq!(
        (verifier.stats().tables_pending, verifier.stats().tables),
        (30, 0)
    );
    verifier.do_idle_work();
    assert!((1..=8).contains(&verifier.stats().tables));
    finish_idle_work(&mut verifier);
    assert!(all_valid(&mut verifier, &cases));
    assert_eq!(
        (verifier.stats().table_hits, verifier.stats().table_misses),
        (30, 0)
    );
}

#[test]
fn one_new_key_many_times_in_a_batch_gets_one_table() {
    let cases = vec![new_fleet(1).remove(0); 12];
    let mut verifier = Verifier::new(Choice::Auto, 1 << 20);
    assert!(all_valid(&mut verifier, &cases));
    finish_idle_work(&mut verifier);
    assert_eq!(verifier.stats().tables, 1);
}

#[test]
fn any_budget_works_and_holds() {
    let cases = new_fleet(40);
    for bytes in [0, 1, 700, 1300, 5000, budget(20, 1), usize::MAX] {
        let mut verifier = Verifier::new(Choice::Auto, bytes);
        cases[..10]
            .iter()
            .for_each(|case| verifier.expect_key(&case.key));
        for _ in 0..2 {
            assert!(all_valid(&mut verifier, &cases));
            finish_idle_work(&mut verifier);
        }
        let stats = verifier.stats();
        assert!(stats.table_bytes <= bytes as u64);
        assert!(stats.table_hits >= (bytes / budget(20, 1)).min(1) as u64 * 20);
        assert!(bytes >= 700 || stats.table_hits == 0);
    }
}

#[test]
fn unequal_lengths_accept_nothing_unchecked() {
    let cases = new_fleet(2);
    let jobs = [cases[0].job(), cases[1].job()];
    for choice in [Choice::Auto, Choice::AwsLc] {
        let mut short = [false];
        let mut long = [true; 3];
        Verifier::new(choice, 0).verify_p256(&jobs, &mut short);
        Verifier::new(choice, 0).verify_p256(&jobs, &mut long);
        assert_eq!((short, long), ([true], [true, true, false]));
    }
}

#[test]
fn nothing_is_allocated_after_start_up() {
    let cases = mixed(600, &mut StdRng::seed_from_u64(2));
    let jobs: Vec<_> = cases.iter().map(Case::job).collect();
    let mut verifier = Verifier::new(Choice::Auto, budget(100, 1));
    let allocations = allocation_counter::measure(|| {
        cases[..20]
            .iter()
            .for_each(|case| verifier.expect_key(&case.key));
        for batch in jobs.chunks(MAX_BATCH).chain(jobs.chunks(5)) {
            verifier.verify_p256(batch, &mut [false; MAX_BATCH]);
            verifier.do_idle_work();
        }
        sha256(&[&[0; 1000], &[1; 1000]]);
    });
    assert_eq!(allocations.count_total, 0);
}
