//! The store's tests, through its public interface.

#![allow(clippy::unwrap_used)]

mod copy;
mod damage;
mod directory;
mod displaced;
mod examine;
mod fixture;
mod full_disk;
mod housekeeping;
mod salvage;
mod simulation;

use std::collections::BTreeMap;
use std::path::Path;

use srp_store::simulation::SimDisk;
use srp_store::{Change, CommitError, Examination, OpenError, Store};

const MANIFEST: &str = "hosts.manifest";

type Records = BTreeMap<Vec<u8>, Vec<u8>>;
type Files = BTreeMap<String, Vec<u8>>;
type Edit = (Vec<u8>, Option<Vec<u8>>);

/// The model: what a store must hold.
#[derive(Clone, Default, PartialEq, Eq)]
struct State {
    records: Records,
    meta: Vec<u8>,
}

impl State {
    fn apply(&mut self, edits: &[Edit], meta: &[u8]) {
        for (key, value) in edits {
            match value {
                Some(value) => self.records.insert(key.clone(), value.clone()),
                None => self.records.remove(key),
            };
        }
        self.meta = meta.to_vec();
    }

    /// Commits to `store`, and applies the edits to the model if that succeeds.
    fn commit(
        &mut self,
        store: &mut Store,
        edits: &[Edit],
        meta: &[u8],
    ) -> Result<(), CommitError> {
        let changes: Vec<_> = edits
            .iter()
            .map(|(key, value)| Change {
                key,
                value: value.as_deref(),
            })
            .collect();
        store.commit(&changes, meta)?;
        self.apply(edits, meta);
        Ok(())
    }

    /// The size of the live records, including the 10 bytes of framing that each has on disk.
    fn live_bytes(&self) -> u64 {
        self.records
            .iter()
            .map(|(key, value)| (10 + key.len() + value.len()) as u64)
            .sum()
    }
}

impl std::fmt::Debug for State {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let records = self.records.len();
        let bytes = self.live_bytes();
        write!(
            f,
            "{records} records in {bytes} bytes, meta {}",
            self.meta.escape_ascii()
        )
    }
}

fn key(host: usize) -> Vec<u8> {
    format!("host-{host}").into_bytes()
}

fn put(host: usize, fill: usize, bytes: usize) -> Edit {
    (key(host), Some(vec![fill as u8; bytes]))
}

fn collect(records: &mut Records) -> impl FnMut(&[u8], &[u8]) -> Result<(), String> {
    |key, value| {
        assert!(
            records.insert(key.to_vec(), value.to_vec()).is_none(),
            "a key was visited twice"
        );
        Ok(())
    }
}

fn open(dir: &Path) -> Result<(Store, State), OpenError> {
    let mut records = Records::new();
    let store = Store::open(dir, collect(&mut records))?;
    let meta = store.meta().to_vec();
    Ok((store, State { records, meta }))
}

fn open_simulated(disk: &SimDisk) -> Result<(Store, State), OpenError> {
    let mut records = Records::new();
    let store = disk.open(collect(&mut records))?;
    let meta = store.meta().to_vec();
    Ok((store, State { records, meta }))
}

fn examine_simulated(disk: &SimDisk) -> (Examination, Records) {
    let mut records = Records::new();
    let found = disk.examine(collect(&mut records)).unwrap();
    assert_eq!(found.records, records.len() as u64);
    (found, records)
}

fn segment(number: u64) -> String {
    format!("hosts.{number:010}.journal")
}

fn altered(files: &Files, name: &str, alter: impl FnOnce(&mut Vec<u8>)) -> Files {
    let mut files = files.clone();
    alter(files.get_mut(name).unwrap());
    files
}

fn read_files(dir: &Path) -> Files {
    let entries = std::fs::read_dir(dir).unwrap().map(Result::unwrap);
    entries
        .map(|entry| {
            (
                entry.file_name().into_string().unwrap(),
                std::fs::read(entry.path()).unwrap(),
            )
        })
        .collect()
}

fn write_files(dir: &Path, files: &Files) {
    files
        .iter()
        .for_each(|(name, bytes)| std::fs::write(dir.join(name), bytes).unwrap());
}
