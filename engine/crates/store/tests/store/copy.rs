//! Snapshots, and the directories that are made of them.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use srp_store::simulation::SimDisk;
use srp_store::{OpenError, Snapshot, receive};

use crate::fixture::fixture;
use crate::{
    MANIFEST, State, altered, open, open_simulated, put, read_files, segment, write_files,
};

fn stream(snapshot: &Snapshot) -> Vec<u8> {
    let mut bytes = Vec::new();
    snapshot.write_to(&mut bytes).unwrap();
    bytes
}

fn restored(snapshot: &Snapshot) -> State {
    let dir = tempfile::tempdir().unwrap();
    receive(&stream(snapshot)[..], dir.path()).unwrap();
    open(dir.path()).unwrap().1
}

#[test]
fn a_snapshot_outlasts_compaction_and_the_directory() {
    let dir = tempfile::tempdir().unwrap();
    let (mut store, mut model) = open(dir.path()).unwrap();
    assert_eq!(restored(&store.snapshot().unwrap()), model);
    (0..15).for_each(|n| {
        model
            .commit(&mut store, &[put(n % 9, n, 400_000)], &[n as u8])
            .unwrap()
    });
    let snapshot = store.snapshot().unwrap();
    let then = model.clone();
    (0..30).for_each(|n| {
        model
            .commit(&mut store, &[put(n % 9, 99, 400_000)], b"")
            .unwrap()
    });
    assert!(!dir.path().join(segment(1)).exists());
    dir.close().unwrap();
    assert_eq!(
        std::thread::spawn(move || restored(&snapshot))
            .join()
            .unwrap(),
        then
    );
    assert_eq!(restored(&store.snapshot().unwrap()), model);
}

#[test]
fn a_snapshot_holds_off_punching_on_a_full_disk_only_while_it_lasts() {
    let disk = SimDisk::new(1);
    let (mut store, mut model) = open_simulated(&disk).unwrap();
    (0..6).for_each(|n| {
        model
            .commit(&mut store, &[put(n / 5, n + 1, 600)], b"")
            .unwrap()
    });
    disk.set_capacity(Some(disk.used_bytes()));
    let snapshot = store.snapshot().unwrap();
    let then = model.clone();
    assert!(
        model
            .commit(&mut store, &[put(5, 5, 50)], b"")
            .unwrap_err()
            .is_disk_full()
    );
    assert_eq!(restored(&snapshot), then);
    drop(snapshot);
    model.commit(&mut store, &[put(5, 5, 50)], b"").unwrap();
    assert_eq!(restored(&store.snapshot().unwrap()), model);
}

#[test]
fn a_copy_is_private_and_keeps_the_format() {
    let files = read_files(&fixture(1));
    let (mut store, _) = open_simulated(&SimDisk::with_files(0, files.clone())).unwrap();
    let followed = [stream(&store.snapshot().unwrap()), b"more".to_vec()].concat();
    let parent = tempfile::tempdir().unwrap();
    let dir = parent.path().join("backups/one");
    let mut input = &followed[..];
    let bytes = receive(&mut input, &dir).unwrap();
    assert!(read_files(&dir) == files && input == b"more" && bytes == store.disk_bytes());
    let mode = |path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert!(files.keys().all(|name| mode(dir.join(name)) == 0o600) && mode(dir.clone()) == 0o700);

    assert!(matches!(
        receive(&followed[..], &dir),
        Err(OpenError::Occupied { .. })
    ));
    assert!(read_files(&dir) == files);
}

#[test]
fn a_cut_or_altered_stream_leaves_nothing() {
    let (mut store, mut model) = open_simulated(&SimDisk::new(1)).unwrap();
    (0..2).for_each(|n| {
        model
            .commit(&mut store, &[put(n, n, 4100 - n * 4090)], b"m")
            .unwrap()
    });
    let whole = stream(&store.snapshot().unwrap());
    let parent = tempfile::tempdir().unwrap();
    let dir = parent.path().join("copy");
    for at in (0..120).chain(whole.len() - 100..whole.len()).step_by(3) {
        let mut flipped = whole.clone();
        flipped[at] ^= 1;
        for input in [&whole[..at], &flipped] {
            let error = receive(input, &dir).unwrap_err();
            assert!(
                matches!(error, OpenError::BadStream { .. }) && !dir.exists(),
                "{error}"
            );
        }
    }
}

#[test]
fn damage_is_not_copied() {
    let dir = tempfile::tempdir().unwrap();
    let (mut store, mut model) = open(dir.path()).unwrap();
    model.commit(&mut store, &[put(0, 0, 1000)], b"").unwrap();
    let mut files = altered(&read_files(dir.path()), &segment(1), |bytes| {
        bytes[500] ^= 1
    });
    files.remove(MANIFEST);
    write_files(dir.path(), &files);
    let error = store
        .snapshot()
        .unwrap()
        .write_to(std::io::sink())
        .unwrap_err();
    assert!(error.to_string().contains(&segment(1)), "{error}");
}
