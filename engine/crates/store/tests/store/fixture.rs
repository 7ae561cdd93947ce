//! Files written by each format stay readable.

use std::path::{Path, PathBuf};

use srp_store::FORMAT_VERSION;
use srp_store::simulation::SimDisk;

use crate::{
    Edit, Files, MANIFEST, State, key, open, open_simulated, put, read_files, write_files,
};

pub(crate) fn fixture(version: u32) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/fixtures/format-{version}"))
}

/// Overwrites and deletes enough to move records and to remove the first segment.
fn history() -> impl Iterator<Item = (Vec<Edit>, Vec<u8>)> {
    (0..60).map(|n| {
        let edits = vec![
            put(n % 9, n, 150),
            put(100 + n / 4, n, n),
            (key(n % 13), None),
        ];
        (edits, format!("commit {n}").into_bytes())
    })
}

fn model() -> State {
    let mut model = State::default();
    history().for_each(|(edits, meta)| model.apply(&edits, &meta));
    model
}

fn version(files: &Files) -> u32 {
    files[MANIFEST][8].into()
}

#[test]
fn every_format_opens_unchanged_and_is_converted_by_a_commit() {
    for format in 1..=FORMAT_VERSION {
        let mut model = model();
        let files = read_files(&fixture(format));
        let dir = tempfile::tempdir().unwrap();
        write_files(dir.path(), &files);
        assert_eq!(open(dir.path()).unwrap().1, model);
        assert!(read_files(dir.path()) == files && version(&files) == format);

        let (mut store, _) = open(dir.path()).unwrap();
        model.commit(&mut store, &[put(1, 1, 1)], b"later").unwrap();
        assert_eq!(version(&read_files(dir.path())), FORMAT_VERSION);
        drop(store);
        assert_eq!(open(dir.path()).unwrap().1, model);
    }
}

#[test]
fn no_crash_leaves_a_new_commit_under_the_old_version() {
    let before = model();
    let files = read_files(&fixture(1));
    let mut after = before.clone();
    after.apply(&[put(1, 1, 1)], b"later");
    let mut seen = std::collections::BTreeSet::new();
    for seed in 0..300 {
        let disk = SimDisk::with_files(seed, files.clone());
        let (mut store, mut state) = open_simulated(&disk).unwrap();
        // A conversion that failed must be made up for by the next commit.
        disk.set_error_rate(if seed % 2 == 0 { 0.0 } else { 0.3 });
        disk.halt_after(seed as u32 / 2 % 15);
        let stored = (0..3).any(|_| state.commit(&mut store, &[put(1, 1, 1)], b"later").is_ok());
        disk.power_loss();
        disk.set_error_rate(0.0);
        let format = version(&disk.files());
        let found = open_simulated(&disk).unwrap().1;
        assert!(
            (found == after && format == FORMAT_VERSION) || (found == before && !stored),
            "seed {seed}"
        );
        seen.insert((format, found == after));
    }
    assert_eq!(
        seen,
        [(1, false), (FORMAT_VERSION, false), (FORMAT_VERSION, true)].into()
    );
}

/// A new format needs a fixture of its own: `cargo test -p srp-store write_fixture -- --ignored`.
#[test]
#[ignore = "adds a fixture to the source tree"]
fn write_fixture() {
    let disk = SimDisk::new(1);
    let (mut store, mut model) = open_simulated(&disk).unwrap();
    history().for_each(|(edits, meta)| model.commit(&mut store, &edits, &meta).unwrap());
    std::fs::create_dir(fixture(FORMAT_VERSION)).expect("a fixture is never rewritten");
    write_files(&fixture(FORMAT_VERSION), &disk.files());
}

#[test]
fn the_current_format_has_a_fixture() {
    let manifest = &read_files(&fixture(FORMAT_VERSION))["hosts.manifest"];
    assert_eq!(manifest[8..12], FORMAT_VERSION.to_le_bytes());
}
