//! `salvage` on the stored fixtures, with each of their bytes flipped in turn.

use std::collections::BTreeMap;
use std::fs;
use std::ops::Range;
use std::path::Path;

use crate::base::clock;
use crate::base::config::Config;
use crate::log::journal::Inspection;
use crate::log::{Opened, Recovered};

/// A record's checksum, kind and lengths.
const RECORD_HEADER_BYTES: usize = 10;

fn files(dir: &Path) -> BTreeMap<String, Vec<u8>> {
    let entries = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap());
    let read = |entry: fs::DirEntry| {
        (
            entry.file_name().into_string().unwrap(),
            fs::read(entry.path()).unwrap(),
        )
    };
    entries.map(read).collect()
}

/// What an engine that starts on `dir` serves and holds, by host.
fn served(dir: &Path) -> BTreeMap<Vec<u8>, String> {
    let mut config = Config::default();
    config.server.key_cache_mib = 0;
    let mut state = Recovered::empty(&config, 1, clock::wall());
    Opened::new(Some(dir), &config, &mut state).unwrap();
    let describe = |host: &srp_registry::Host| {
        let view = host.view();
        assert!(
            view.ends().all(|end| end > state.start.engine),
            "{} has lapsed",
            view.name
        );
        let mut text = format!("{:?} {:?}", view.key, Vec::from_iter(view.names()));
        view.for_each_record(|record| text += &format!("{record:?}"));
        (view.name.as_bytes().to_ascii_lowercase(), text)
    };
    state.registry.hosts().iter().map(describe).collect()
}

/// Where each host's latest record lies in `journal`.
fn latest_records(fixture: &Path, journal: &[u8]) -> BTreeMap<Vec<u8>, Range<usize>> {
    let mut places = BTreeMap::new();
    let locate = |key: &[u8], value: &[u8]| {
        let body = [key, value].concat();
        let start = journal
            .windows(body.len())
            .rposition(|bytes| bytes == body)
            .unwrap();
        places.insert(
            key.to_vec(),
            start - RECORD_HEADER_BYTES..start + body.len(),
        );
        Ok(())
    };
    srp_store::examine(fixture, locate).unwrap();
    places
}

fn flip_every_byte(format: u32) {
    const JOURNAL: &str = "hosts.0000000001.journal";
    let fixture =
        Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/state-format-{format}"));
    let whole = files(&fixture);
    let places = latest_records(&fixture, &whole[JOURNAL]);
    // Each salvage syncs several times, which costs nothing in memory.
    let scratch = tempfile::tempdir_in("/dev/shm")
        .or_else(|_| tempfile::tempdir())
        .unwrap();
    let [damaged, salvaged] = ["damaged", "salvaged"].map(|name| scratch.path().join(name));
    let lay_out = |files: &BTreeMap<String, Vec<u8>>| {
        fs::create_dir_all(&damaged).unwrap();
        files
            .iter()
            .for_each(|(name, bytes)| fs::write(damaged.join(name), bytes).unwrap());
    };
    lay_out(&whole);
    let original = served(&damaged);
    assert!(original.len() >= 3 && original.keys().eq(places.keys()));

    for (name, bytes) in &whole {
        for offset in 0..bytes.len() {
            let mut flipped = whole.clone();
            flipped.get_mut(name).unwrap()[offset] ^= [0xff, 1 << (offset % 7)][offset % 2];
            lay_out(&flipped);
            let found = Inspection::of(&damaged).unwrap();
            found.salvage_into(&salvaged).unwrap();
            let place = format!("byte {offset} of {name}");
            assert!(found.is_damaged() && files(&damaged) == flipped, "{place}");

            let kept = served(&salvaged);
            assert!(
                kept.iter()
                    .all(|(host, state)| original.get(host) == Some(state)),
                "{place}"
            );
            for lost in original.keys().filter(|host| !kept.contains_key(*host)) {
                let was_hit = name == JOURNAL && places[lost].contains(&offset);
                assert!(was_hit && found.examination.lost.contains(lost), "{place}");
            }
            fs::remove_dir_all(&salvaged).unwrap();
        }
    }
}

#[test]
fn a_flipped_byte_of_format_1_costs_at_most_the_host_that_it_hits() {
    flip_every_byte(1);
}

#[test]
fn a_flipped_byte_of_format_2_costs_at_most_the_host_that_it_hits() {
    flip_every_byte(2);
}

#[test]
fn a_flipped_byte_of_format_3_costs_at_most_the_host_that_it_hits() {
    flip_every_byte(3);
}
