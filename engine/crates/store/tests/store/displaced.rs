//! Files that vanish or are replaced under an open store.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use srp_store::simulation::SimDisk;
use srp_store::{OpenError, Store};
use tempfile::TempDir;

use crate::{MANIFEST, State, open, open_simulated, put, read_files, segment, write_files};

struct Running {
    store: Store,
    model: State,
    dir: PathBuf,
    root: TempDir,
}

impl Running {
    /// If `sealed`, the store has a sealed segment before its last one.
    fn new(sealed: bool) -> Self {
        let root = tempfile::tempdir().unwrap();
        let dir = root.path().join("parent/state");
        let (mut store, mut model) = open(&dir).unwrap();
        let bytes = if sealed { 4 << 20 } else { 9 };
        model.commit(&mut store, &[put(0, 0, bytes)], b"").unwrap();
        let mut running = Self {
            store,
            model,
            dir,
            root,
        };
        running.commit();
        // Resetting the time makes sure that the next change gives the directory a different one,
        // however coarse the clock is.
        File::open(&running.dir)
            .unwrap()
            .set_modified(SystemTime::UNIX_EPOCH)
            .unwrap();
        running.commit();
        running
    }

    #[track_caller]
    fn commit(&mut self) {
        let edits = [put(self.model.records.len(), 1, 9)];
        self.model.commit(&mut self.store, &edits, b"kept").unwrap();
    }

    #[track_caller]
    fn assert_displaced(&mut self, words: &str) {
        let refused = self
            .model
            .commit(&mut self.store, &[put(99, 1, 9)], b"refused");
        for error in [
            refused.unwrap_err(),
            self.store.check_in_place().unwrap_err(),
        ] {
            assert!(
                error.is_displaced() && error.to_string().contains(words),
                "{error}"
            );
        }
    }

    #[track_caller]
    fn assert_goes_on(mut self) {
        self.commit();
        self.store.check_in_place().unwrap();
        assert!(matches!(open(&self.dir), Err(OpenError::Locked { .. })));
        drop(self.store);
        assert_eq!(open(&self.dir).unwrap().1, self.model);
    }
}

#[test]
fn whatever_is_moved_away_stops_commits_until_it_is_back() {
    let mut running = Running::new(true);
    let dir = running.dir.clone();
    let aside = running.root.path().join("aside");
    let files = [segment(1), segment(2), MANIFEST.to_owned()].map(|name| dir.join(name));
    for path in files
        .iter()
        .map(PathBuf::as_path)
        .chain(dir.ancestors().take(2))
    {
        fs::rename(path, &aside).unwrap();
        running.assert_displaced("deleted or moved away");
        fs::rename(&aside, path).unwrap();
        running.commit();
    }
    running.assert_goes_on();
}

#[test]
fn whatever_is_deleted_is_reinstated() {
    let mut running = Running::new(true);
    running.store.reinstate().unwrap();
    let dir = running.dir.clone();
    for name in [segment(1), segment(2), MANIFEST.to_owned()] {
        fs::remove_file(dir.join(&name)).unwrap();
        assert!(running.store.check_in_place().is_err());
        running.assert_displaced(&name);
        running.store.reinstate().unwrap();
        running.commit();
    }
    fs::remove_dir_all(dir.parent().unwrap()).unwrap();
    running.assert_displaced("deleted or moved away");
    running.store.reinstate().unwrap();
    running.assert_goes_on();
}

#[test]
fn a_replacement_directory_is_left_alone_until_its_files_are_moved_away() {
    let mut running = Running::new(false);
    let dir = running.dir.clone();
    let files = read_files(&running.dir);
    fs::remove_dir_all(&dir).unwrap();
    let other = open(&dir).unwrap();
    assert!(
        running
            .store
            .reinstate()
            .unwrap_err()
            .to_string()
            .contains("another engine")
    );
    drop(other);
    write_files(&dir, &files);
    running.assert_displaced("was replaced");
    let error = running.store.reinstate().unwrap_err();
    assert!(
        error
            .to_string()
            .contains("move the other hosts.* files away"),
        "{error}"
    );
    assert!(read_files(&dir) == files);

    files
        .keys()
        .for_each(|name| fs::remove_file(dir.join(name)).unwrap());
    running.store.reinstate().unwrap();
    running.assert_goes_on();
}

#[test]
fn files_overwritten_in_place_are_never_written_again() {
    for same_store in [true, false] {
        let mut running = Running::new(false);
        let other = Running::new(false);
        let backup = read_files(if same_store { &running.dir } else { &other.dir });
        if same_store {
            running.commit();
        }
        write_files(&running.dir, &backup);
        running.assert_displaced("overwritten");
        assert!(running.store.snapshot().is_err() && running.store.reinstate().is_err());
        drop(running.store);
        assert!(read_files(&running.dir) == backup);
    }
}

#[test]
fn a_sealed_segment_cut_in_place_is_found_and_cannot_be_reinstated() {
    let mut running = Running::new(true);
    let path = running.dir.join(segment(1));
    File::options()
        .write(true)
        .open(&path)
        .unwrap()
        .set_len(1000)
        .unwrap();
    assert!(running.store.check_in_place().is_err());
    running.assert_displaced("cut short");
    fs::remove_dir_all(&running.dir).unwrap();
    let error = running.store.reinstate().unwrap_err();
    assert!(error.to_string().contains("content is lost"), "{error}");
    assert!(read_files(&running.dir).is_empty());
}

#[test]
fn a_newer_segment_from_elsewhere_stops_commits_and_other_files_do_not() {
    let mut running = Running::new(false);
    let dir = running.dir.clone();
    fs::write(dir.join(segment(2)), [1; 100]).unwrap();
    running.assert_displaced(&segment(2));
    fs::rename(dir.join(segment(2)), dir.join("notes")).unwrap();
    let touch = |path: &Path| {
        File::open(path)
            .unwrap()
            .set_modified(SystemTime::UNIX_EPOCH)
    };
    touch(&dir.join(MANIFEST)).unwrap();
    running.assert_goes_on();
}

#[test]
fn a_power_loss_while_reinstating_never_leaves_an_older_state() {
    let mut outcomes = std::collections::BTreeSet::new();
    for operations in 0..40 {
        let disk = SimDisk::new(operations.into());
        let (mut store, mut model) = open_simulated(&disk).unwrap();
        (0..5).for_each(|n| model.commit(&mut store, &[put(n, n, 2100)], b"").unwrap());
        disk.files().keys().for_each(|name| disk.remove_file(name));
        assert!(store.commit(&[], b"refused").unwrap_err().is_displaced());
        disk.halt_after(operations);
        let is_done = store.reinstate().is_ok();
        disk.power_loss();
        match open_simulated(&disk) {
            Ok((_, found)) => assert!(found == model || (!is_done && found == State::default())),
            Err(error) => assert!(!is_done && matches!(error, OpenError::Damaged { .. })),
        }
        outcomes.insert(is_done);
    }
    assert_eq!(outcomes.len(), 2);
}
