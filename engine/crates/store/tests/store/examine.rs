//! An examination of a real directory, also beside a running store.

use std::fs;
use std::path::Path;

use srp_store::simulation::SimDisk;
use srp_store::{Examination, OpenError, examine};

use crate::{MANIFEST, Records, collect, key, open, open_simulated, put, read_files, segment};

fn examined(dir: &Path) -> Result<(Examination, Records), OpenError> {
    let mut records = Records::new();
    let found = examine(dir, collect(&mut records))?;
    Ok((found, records))
}

#[test]
fn no_store_is_told_from_an_empty_one() {
    let parent = tempfile::tempdir().unwrap();
    let dir = parent.path().join("state");
    for path in [&dir, parent.path()] {
        assert!(matches!(examined(path), Err(OpenError::NoStore { .. })));
    }
    assert!(read_files(parent.path()).is_empty());
    drop(open(&dir).unwrap());
    let (found, _) = examined(&dir).unwrap();
    assert!(found.faults.is_empty());
    assert_eq!(
        (found.format, found.records, found.meta),
        (Some(srp_store::FORMAT_VERSION), 0, None)
    );
}

#[test]
fn records_come_newest_first_and_a_store_can_start_meanwhile() {
    let dir = tempfile::tempdir().unwrap();
    let (mut store, mut model) = open(dir.path()).unwrap();
    for host in [1, 2, 3, 1] {
        model.commit(&mut store, &[put(host, 0, 9)], b"").unwrap();
    }
    drop(store);
    let mut keys = Vec::new();
    let visit = |key: &[u8], _: &[u8]| {
        keys.push(key.to_vec());
        open(dir.path())
            .map(drop)
            .map_err(|error| error.to_string())
    };
    assert!(examine(dir.path(), visit).unwrap().faults.is_empty());
    assert_eq!(keys, [1, 3, 2].map(key));
}

#[test]
fn rejected_records_are_lost_and_the_lists_are_bounded() {
    let disk = SimDisk::new(1);
    let (mut store, mut model) = open_simulated(&disk).unwrap();
    let edits: Vec<_> = (0..10_005).map(|host| put(host, 0, 1)).collect();
    model.commit(&mut store, &edits, b"").unwrap();
    let found = disk
        .examine(|_, _| Err("no such lease".to_owned()))
        .unwrap();
    assert_eq!((found.lost.len(), found.lost_left_off), (10_000, 5));
    assert_eq!((found.faults.len(), found.faults_left_off), (1000, 9005));
    assert!(found.records == 0 && found.faults[0].reason.contains("no such lease"));
}

#[test]
fn something_else_in_the_place_of_a_file_is_a_fault() {
    let dir = tempfile::tempdir().unwrap();
    let (mut store, mut model) = open(dir.path()).unwrap();
    model.commit(&mut store, &[put(1, 1, 9)], b"").unwrap();
    drop(store);
    fs::remove_file(dir.path().join(MANIFEST)).unwrap();
    fs::create_dir(dir.path().join(MANIFEST)).unwrap();
    std::os::unix::fs::symlink("nowhere", dir.path().join(segment(0))).unwrap();
    let (found, records) = examined(dir.path()).unwrap();
    assert!(
        found.faults.len() == 2 && records == model.records,
        "{found:?}"
    );
}

#[test]
fn a_busy_store_shows_no_damage() {
    let dir = tempfile::tempdir().unwrap();
    let (mut store, mut model) = open(dir.path()).unwrap();
    let mut commit = move |n: usize| {
        let edits = [put(0, n, 150_000), put(1, n, 10)];
        model.commit(&mut store, &edits, &[n as u8]).unwrap();
    };
    commit(0);
    let writer = std::thread::spawn(move || (1..120).for_each(commit));
    let mut is_last = false;
    while !is_last {
        is_last = writer.is_finished();
        let (found, records) = examined(dir.path()).unwrap();
        assert!(found.faults.is_empty(), "{found:?}");
        let n = found.meta.unwrap()[0];
        assert_eq!((records[&key(0)][0], records[&key(1)][0]), (n, n));
    }
    writer.join().unwrap();
}

#[test]
fn a_hole_punched_meanwhile_is_not_called_damage() {
    let disk = SimDisk::new(1);
    let (mut store, mut model) = open_simulated(&disk).unwrap();
    for edits in [
        vec![put(0, 7, 4500), put(1, 0, 3000), put(2, 0, 3000)],
        vec![put(0, 1, 9)],
    ] {
        model.commit(&mut store, &edits, b"").unwrap();
    }
    drop(store);
    let (mut store, _) = open_simulated(&disk).unwrap();
    let outcome = disk.examine(|_, _| {
        disk.set_capacity(Some(disk.used_bytes()));
        model
            .commit(&mut store, &[], b"")
            .map_err(|error| error.to_string())
    });
    assert!(
        matches!(outcome, Err(OpenError::Changing { .. })),
        "{outcome:?}"
    );
    assert!(disk.examine(|_, _| Ok(())).unwrap().faults.is_empty());
}
