//! A full disk fails commits cleanly, and the store recovers from it.

use std::io::Write;
use std::path::Path;
use std::process::Command;

use srp_store::simulation::SimDisk;

use crate::{Edit, State, open, open_simulated, put};

const TMPFS_VARIABLE: &str = "SRP_STORE_TEST_TMPFS";

/// Mounts a tmpfs in a private namespace, and runs this test again inside it.
#[test]
fn a_real_full_disk() {
    if let Some(mount) = std::env::var_os(TMPFS_VARIABLE) {
        return fill_and_recover(Path::new(&mount));
    }
    let mount = tempfile::tempdir().unwrap();
    let in_tmpfs = |command: &[&str]| {
        let script = format!(r#"mount -t tmpfs -o size=6m tmpfs "${TMPFS_VARIABLE}" && exec "$@""#);
        let mut unshare = Command::new("unshare");
        unshare
            .args(["--map-root-user", "--mount", "sh", "-c", &script, "sh"])
            .args(command);
        unshare.env(TMPFS_VARIABLE, mount.path()).output()
    };
    if !in_tmpfs(&["true"]).is_ok_and(|output| output.status.success()) {
        writeln!(
            std::io::stderr(),
            "SKIPPED a_real_full_disk: cannot mount a tmpfs in a user namespace"
        )
        .unwrap();
        return;
    }
    let this = std::env::current_exe().unwrap();
    let output = in_tmpfs(&[
        this.to_str().unwrap(),
        "--exact",
        "full_disk::a_real_full_disk",
    ])
    .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(
        output.status.success() && report.contains("1 passed"),
        "{report}"
    );
}

fn fill_and_recover(mount: &Path) {
    let dir = mount.join("state");
    let (mut store, mut model) = open(&dir).unwrap();
    let group = |round: usize| -> Vec<Edit> {
        (0..20)
            .map(|n| put((round * 20 + n) % 2000, round, 1000))
            .collect()
    };
    (0..100).for_each(|round| model.commit(&mut store, &group(round), b"filled").unwrap());

    let mut filler = std::fs::File::create(mount.join("filler")).unwrap();
    while filler.write_all(&[0; 4096]).is_ok() {}
    for _ in 0..3 {
        let error = model
            .commit(&mut store, &group(1000), b"refused")
            .unwrap_err();
        assert!(error.is_disk_full() && !store.in_doubt());
        assert!(
            error.to_string().contains(dir.to_str().unwrap())
                && error.to_string().contains("free some space")
        );
    }
    drop(store);
    let (mut store, found) = open(&dir).unwrap();
    assert_eq!(found, model);
    assert!(model.commit(&mut store, &group(1000), b"refused").is_err());

    // The freed space is a third of the live bytes and far less than a segment. It must suffice for
    // commits of five times the live bytes.
    filler
        .set_len(filler.metadata().unwrap().len() - 700_000)
        .unwrap();
    for round in 0..500 {
        model
            .commit(&mut store, &group(round * 7), b"resumed")
            .unwrap();
    }
    assert!(store.take_warning().is_none());
    drop(store);
    assert_eq!(open(&dir).unwrap().1, model);
}

/// 500 hosts in about 110 kB, with as much dead space behind them.
fn aged_store(disk: &SimDisk) -> (srp_store::Store, State) {
    let (mut store, mut model) = open_simulated(disk).unwrap();
    (0..500).for_each(|n| model.commit(&mut store, &[put(n, n, 200)], b"").unwrap());
    (0..480).for_each(|n| model.commit(&mut store, &[put(499, n, 200)], b"").unwrap());
    (store, model)
}

/// This is the hard case: the oldest records are all live, so no space is reclaimed until all of
/// them have been copied.
#[test]
fn a_little_space_is_enough_to_reach_the_dead_records() {
    for quota in [false, true] {
        let disk = SimDisk::new(1);
        let (mut store, mut model) = aged_store(&disk);
        let full = disk.used_bytes();
        disk.hide_capacity(quota);
        disk.set_capacity(Some(full));
        assert!(
            model
                .commit(&mut store, &[put(0, 0, 200)], b"")
                .unwrap_err()
                .is_disk_full()
        );

        disk.set_capacity(Some(full + 6000));
        let refused = (0..50)
            .take_while(|_| model.commit(&mut store, &[put(499, 0, 200)], b"").is_err())
            .count();
        assert!(refused < 10, "{refused} refusals, quota {quota}");
        let failures = (0..3000)
            .filter(|&n| model.commit(&mut store, &[put(499, n, 200)], b"").is_err())
            .count();
        assert!(failures < 30, "{failures} failures, quota {quota}");
        disk.power_loss();
        assert_eq!(open_simulated(&disk).unwrap().1, model);
    }
}

#[test]
fn a_disk_smaller_than_twice_the_state_keeps_working() {
    let disk = SimDisk::new(1);
    disk.set_capacity(Some(150_000));
    let (mut store, mut model) = open_simulated(&disk).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    for n in 0..5000 {
        let host = if n < 500 { n } else { random.usize(..500) };
        model.commit(&mut store, &[put(host, n, 200)], b"").unwrap();
    }
    disk.power_loss();
    assert_eq!(open_simulated(&disk).unwrap().1, model);
}
