//! Disk use follows the live state, at a bounded cost to each commit.

use srp_store::simulation::SimDisk;

use crate::{Edit, key, open_simulated, put};

/// The simulated disk's slack, and two of its largest segments.
const ALLOWANCE: u64 = 33 << 10;

/// Registers 1,000 hosts, rewrites the first `busy` of them at random, and returns the peak of disk
/// bytes over live bytes, after the allowance.
fn peak_ratio(busy: usize) -> f64 {
    let disk = SimDisk::new(1);
    let (mut store, mut model) = open_simulated(&disk).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let mut peak = 0;
    for round in 0..1500 {
        let host = |n| {
            if round < 100 {
                round * 10 + n
            } else {
                random.usize(..busy)
            }
        };
        let edits: Vec<Edit> = (0..10)
            .map(host)
            .map(|host| put(host, round, 200))
            .collect();
        let before = store.disk_bytes();
        model.commit(&mut store, &edits, b"").unwrap();
        assert_eq!(store.disk_bytes(), disk.used_bytes());
        assert!(
            store.disk_bytes() < before + 5 * 10 * 220,
            "one commit moved too much"
        );
        peak = peak.max(store.disk_bytes());
    }
    disk.power_loss();
    assert_eq!(open_simulated(&disk).unwrap().1, model);
    (peak - ALLOWANCE) as f64 / model.live_bytes() as f64
}

#[test]
fn even_overwrites_take_twice_the_live_bytes() {
    assert!(peak_ratio(1000) < 2.05);
}

#[test]
fn a_few_busy_hosts_among_idle_ones_take_little_more() {
    assert!(peak_ratio(5) < 2.4);
}

#[test]
fn deleting_shrinks_the_files_without_further_commits() {
    for group in [1, 50, 990] {
        let disk = SimDisk::new(1);
        let (mut store, mut model) = open_simulated(&disk).unwrap();
        (0..3000).for_each(|n| {
            model
                .commit(&mut store, &[put(n % 1000, n, 200)], b"")
                .unwrap()
        });
        let deletions: Vec<Edit> = (10..1000).map(|host| (key(host), None)).collect();
        deletions
            .chunks(group)
            .for_each(|edits| model.commit(&mut store, edits, b"").unwrap());
        assert!(
            store.disk_bytes() < 2 * model.live_bytes() + ALLOWANCE,
            "{store:?} in groups of {group}"
        );
        disk.power_loss();
        assert_eq!(open_simulated(&disk).unwrap().1, model);
    }
}

#[test]
fn frequent_restarts_do_not_outrun_the_sweep() {
    let disk = SimDisk::new(1);
    for round in 0..600 {
        let (mut store, mut model) = open_simulated(&disk).unwrap();
        let host = if round < 50 { round } else { 0 };
        model
            .commit(&mut store, &[put(host, round, 400)], b"")
            .unwrap();
        assert!(
            store.disk_bytes() < 3 * model.live_bytes() + ALLOWANCE,
            "{store:?} in round {round}"
        );
    }
}
