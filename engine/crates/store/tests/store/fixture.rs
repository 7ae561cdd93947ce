//! Files written by each format stay readable.

use std::path::{Path, PathBuf};

use srp_store::FORMAT_VERSION;
use srp_store::simulation::SimDisk;

use crate::{Edit, State, key, open, open_simulated, put, read_files, write_files};

fn fixture(version: u32) -> PathBuf {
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

#[test]
fn format_1_opens_and_takes_commits() {
    let mut model = State::default();
    history().for_each(|(edits, meta)| model.apply(&edits, &meta));
    let dir = tempfile::tempdir().unwrap();
    write_files(dir.path(), &read_files(&fixture(1)));

    let (mut store, found) = open(dir.path()).unwrap();
    assert_eq!(found, model);
    model.commit(&mut store, &[put(1, 1, 1)], b"later").unwrap();
    drop(store);
    assert_eq!(open(dir.path()).unwrap().1, model);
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
