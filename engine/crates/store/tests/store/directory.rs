//! The store on a real directory: locking, permissions and limits.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use srp_store::{
    Change, CommitError, MAX_COMMIT_BYTES, MAX_KEY_BYTES, MAX_META_BYTES, MAX_VALUE_BYTES,
    OpenError,
};

use crate::{State, key, open, put, read_files};

#[test]
fn a_new_store_is_empty_and_private() {
    let parent = tempfile::tempdir().unwrap();
    let dir = parent.path().join("state/srp");
    let (store, found) = open(&dir).unwrap();
    assert_eq!(found, State::default());
    let mode = |path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
    assert_eq!(mode(dir.clone()), 0o700);
    let files = read_files(&dir);
    assert!(files.keys().all(|name| mode(dir.join(name)) == 0o600));
    assert_eq!(
        store.disk_bytes(),
        files.values().map(|bytes| bytes.len() as u64).sum()
    );
    std::thread::spawn(move || drop(store)).join().unwrap();
}

#[test]
fn a_second_open_is_refused_until_the_first_ends() {
    let dir = tempfile::tempdir().unwrap();
    let (mut store, mut model) = open(dir.path()).unwrap();
    let error = open(dir.path()).unwrap_err();
    assert!(matches!(error, OpenError::Locked { .. }));
    assert!(error.to_string().contains(dir.path().to_str().unwrap()));
    model.commit(&mut store, &[put(1, 1, 10)], b"meta").unwrap();
    drop(store);
    assert_eq!(open(dir.path()).unwrap().1, model);
}

#[test]
fn a_path_that_is_a_file_is_named() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let message = open(file.path()).unwrap_err().to_string();
    assert!(
        message.contains(file.path().to_str().unwrap()) && message.contains("check the path"),
        "{message}"
    );
}

#[test]
fn segments_come_and_go_beside_other_files() {
    let dir = tempfile::tempdir().unwrap();
    let others = ["tls.key", "hosts.1.journal", "hosts.0000000001.journal.bak"];
    others
        .iter()
        .for_each(|name| fs::write(dir.path().join(name), name).unwrap());
    let (mut store, mut model) = open(dir.path()).unwrap();
    (0..60).for_each(|n| {
        model
            .commit(&mut store, &[put(n % 5, n, 200_000)], b"")
            .unwrap()
    });
    assert!(store.take_warning().is_none());
    drop(store);

    let files = read_files(dir.path());
    assert!(!files.contains_key("hosts.0000000001.journal"));
    assert!(others.iter().all(|name| files[*name] == name.as_bytes()));
    assert_eq!(open(dir.path()).unwrap().1, model);
}

#[test]
fn the_later_change_of_a_key_wins() {
    let dir = tempfile::tempdir().unwrap();
    let (mut store, mut model) = open(dir.path()).unwrap();
    let edits = [
        put(1, 1, 1),
        put(1, 2, 2),
        put(2, 1, 1),
        (key(2), None),
        (key(3), None),
        put(3, 0, 0),
    ];
    model.commit(&mut store, &edits, b"").unwrap();
    drop(store);
    assert_eq!(
        open(dir.path()).unwrap().1.records,
        [(key(1), vec![2, 2]), (key(3), vec![])].into()
    );
}

#[test]
fn each_limit_is_reached_and_not_passed() {
    let dir = tempfile::tempdir().unwrap();
    let (mut store, mut model) = open(dir.path()).unwrap();
    let edits = [
        (vec![1; MAX_KEY_BYTES], Some(vec![2; MAX_VALUE_BYTES])),
        (vec![], Some(vec![])),
    ];
    model
        .commit(&mut store, &edits, &[3; MAX_META_BYTES])
        .unwrap();

    let bytes = vec![0; MAX_VALUE_BYTES + 1];
    let change = |key, value| Change {
        key: &bytes[..key],
        value: Some(&bytes[..value]),
    };
    let too_large = [
        (vec![change(1, 1), change(MAX_KEY_BYTES + 1, 1)], 0, "a key"),
        (vec![change(1, MAX_VALUE_BYTES + 1)], 0, "a value"),
        (vec![change(1, 1)], MAX_META_BYTES + 1, "metadata"),
        (
            vec![change(1, MAX_VALUE_BYTES); MAX_COMMIT_BYTES / MAX_VALUE_BYTES],
            0,
            "a commit",
        ),
    ];
    for (changes, meta, part) in too_large {
        let error = store.commit(&changes, &bytes[..meta]).unwrap_err();
        assert!(
            matches!(error, CommitError::TooLarge { what, .. } if what == part),
            "{error}"
        );
    }
    drop(store);
    assert_eq!(open(dir.path()).unwrap().1, model);
}
