//! What an examination keeps of damaged files.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use srp_store::Examination;
use srp_store::simulation::SimDisk;

use crate::fixture::fixture;
use crate::{
    Edit, Files, MANIFEST, Records, State, altered, examine_simulated, key, open_simulated, put,
    read_files, segment,
};

/// A record and its position, parsed without the store's own code.
struct Located {
    name: String,
    range: Range<usize>,
    kind: u8,
    key: Vec<u8>,
    value: Vec<u8>,
}

/// The records of sound files without a hole, oldest first.
fn locate(files: &Files) -> Vec<Located> {
    let mut found = Vec::new();
    for (name, bytes) in files.iter().filter(|(name, _)| *name != MANIFEST) {
        let mut at = 40;
        while at < bytes.len() {
            let value_at = at + 10 + usize::from(bytes[at + 5]);
            let end =
                value_at + u32::from_le_bytes(bytes[at + 6..at + 10].try_into().unwrap()) as usize;
            found.push(Located {
                name: name.clone(),
                range: at..end,
                kind: bytes[at + 4],
                key: bytes[at + 10..value_at].to_vec(),
                value: bytes[value_at..end].to_vec(),
            });
            at = end;
        }
    }
    found
}

fn salvage(files: Files) -> (Examination, Records) {
    let disk = SimDisk::with_files(0, files.clone());
    let outcome = examine_simulated(&disk);
    assert!(disk.files() == files, "the files were changed");
    outcome
}

fn flip_every_byte(dir: &Path, bits: fn(usize) -> u8) {
    let files = read_files(dir);
    let whole = open_simulated(&SimDisk::with_files(0, files.clone()))
        .unwrap()
        .1;
    let located = locate(&files);
    let latest: BTreeMap<_, _> = located.iter().map(|record| (&record.key, record)).collect();
    let commits: Vec<_> = located.iter().filter(|record| record.kind == 3).collect();
    for (name, bytes) in &files {
        for at in 0..bytes.len() {
            let (found, mut records) =
                salvage(altered(&files, name, |bytes| bytes[at] ^= bits(at)));
            // Damage to the checksum alone loses nothing, because the next record confirms the
            // rest.
            let is_hit = |record: &Located| record.name == *name && record.range.contains(&at);
            let hit = latest
                .values()
                .find(|record| is_hit(record) && record.kind == 1 && at >= record.range.start + 4);
            let lost: Vec<_> = hit.iter().map(|record| record.key.clone()).collect();
            assert!(
                found.lost == lost && found.unidentified == 0,
                "{name} at {at}: {found:?}"
            );
            for record in hit.iter() {
                assert!(
                    records
                        .insert(record.key.clone(), record.value.clone())
                        .is_none()
                );
            }
            assert!(records == whole.records, "{name} at {at}: {found:?}");

            let meta = commits
                .iter()
                .rfind(|commit| !is_hit(commit))
                .map(|commit| &commit.value);
            assert_eq!(found.meta.as_ref(), meta, "{name} at {at}");
            let [fault] = &found.faults[..] else {
                panic!("{name} at {at}: {found:?}")
            };
            let range = fault
                .offset
                .zip(fault.bytes)
                .map(|(offset, bytes)| offset..offset + bytes);
            assert!(
                fault.path.ends_with(name)
                    && range.is_none_or(|range| range.contains(&(at as u64)))
            );
        }
    }
}

const ONE_BIT: fn(usize) -> u8 = |at| 1 << (at % 8);
const ALL_BITS: fn(usize) -> u8 = |_| 0xff;

#[test]
fn any_byte_of_the_engines_fixture_costs_at_most_its_record() {
    let dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/state-format-1");
    flip_every_byte(&dir, ONE_BIT);
    flip_every_byte(&dir, ALL_BITS);
}

#[test]
fn any_bit_of_format_1_costs_at_most_its_record() {
    flip_every_byte(&fixture(1), ONE_BIT);
}

#[test]
fn any_byte_of_format_1_costs_at_most_its_record() {
    flip_every_byte(&fixture(1), ALL_BITS);
}

#[test]
fn any_bit_of_format_2_costs_at_most_its_record() {
    flip_every_byte(&fixture(2), ONE_BIT);
}

#[test]
fn any_byte_of_format_2_costs_at_most_its_record() {
    flip_every_byte(&fixture(2), ALL_BITS);
}

fn written(commits: &[Vec<Edit>]) -> (Files, State) {
    let disk = SimDisk::new(2);
    let (mut store, mut model) = open_simulated(&disk).unwrap();
    for edits in commits {
        model.commit(&mut store, edits, b"meta").unwrap();
    }
    (disk.files(), model)
}

/// Three segments in which each key is written once.
fn distinct_hosts() -> (Files, State) {
    written(
        &(0..45)
            .map(|n| vec![put(2 * n, 1, 100), put(2 * n + 1, 2, 100)])
            .collect::<Vec<_>>(),
    )
}

/// Checks that nothing is invented, and that all is kept that lies clear of `range` and the record after it.
#[track_caller]
fn assert_keeps_the_rest(
    files: &Files,
    name: &str,
    range: Range<usize>,
    outcome: (Examination, Records),
) {
    let (found, records) = outcome;
    let located = locate(files);
    assert!(!found.faults.is_empty());
    let mut previous = 0;
    let mut kept = 0;
    for record in &located {
        let from = std::mem::replace(&mut previous, record.range.start).min(record.range.start);
        let is_near = record.name == name && from < range.end && range.start < record.range.end;
        match records.get(&record.key) {
            Some(value) => kept += usize::from(*value == record.value),
            None if record.kind == 3 => {}
            None => {
                assert!(is_near, "{range:?} cost {:?}", record.range);
                assert!(
                    found.unidentified > 0 || found.lost.contains(&record.key),
                    "{found:?}"
                );
            }
        }
    }
    assert_eq!(kept, records.len());
    assert!(
        found
            .lost
            .iter()
            .all(|lost| located.iter().any(|record| record.key == *lost))
    );
}

#[test]
fn a_zeroed_or_garbled_stretch_costs_only_its_records() {
    let (files, _) = distinct_hosts();
    let mut random = fastrand::Rng::with_seed(1);
    for round in 0..600 {
        let name = segment(random.u64(1..=3));
        let start = random.usize(..files[&name].len() - 20);
        let range = start..(start + random.usize(12..700)).min(files[&name].len());
        let damaged = altered(&files, &name, |bytes| match round % 2 {
            0 => bytes[range.clone()].fill(0),
            _ => random.fill(&mut bytes[range.clone()]),
        });
        assert_keeps_the_rest(&files, &name, range, salvage(damaged));
    }
}

#[test]
fn an_unreadable_block_costs_only_its_records() {
    let (files, _) = distinct_hosts();
    for name in (1..=3).map(segment) {
        for at in (0..files[&name].len()).step_by(512) {
            let disk = SimDisk::with_files(0, files.clone());
            disk.set_unreadable(&name, at as u64..at as u64 + 512);
            let outcome = examine_simulated(&disk);
            assert!(
                outcome
                    .0
                    .faults
                    .iter()
                    .any(|fault| fault.reason.contains("cannot be read"))
            );
            assert_keeps_the_rest(&files, &name, at..at + 512, outcome);
        }
    }
}

#[test]
fn a_cut_or_missing_segment_costs_only_its_records() {
    let (files, _) = distinct_hosts();
    for name in (1..=3).map(segment) {
        for len in (0..files[&name].len()).step_by(23) {
            let cut = altered(&files, &name, |bytes| bytes.truncate(len));
            assert_keeps_the_rest(&files, &name, len..usize::MAX, salvage(cut));
        }
        let mut rest = files.clone();
        rest.remove(&name);
        assert_keeps_the_rest(&files, &name, 0..usize::MAX, salvage(rest));
    }
}

/// A store whose journal starts after the third segment.
fn later_store() -> Files {
    let disk = SimDisk::new(3);
    let (mut store, mut model) = open_simulated(&disk).unwrap();
    (0..9).for_each(|n| model.commit(&mut store, &[put(0, n, 5000)], b"").unwrap());
    assert!(!disk.files().contains_key(&segment(3)));
    disk.files()
}

#[test]
fn a_lost_manifest_or_header_costs_nothing() {
    let (files, model) = distinct_hosts();
    let mut cases = vec![files.clone(), altered(&files, MANIFEST, Vec::clear)];
    cases[0].remove(MANIFEST);
    // An earlier manifest of this store, and those of other stores.
    for other in [written(&[]).0, read_files(&fixture(1)), later_store()] {
        cases.push(altered(&files, MANIFEST, |bytes| {
            bytes.clone_from(&other[MANIFEST])
        }));
    }
    cases.extend(
        files
            .keys()
            .map(|name| altered(&files, name, |bytes| bytes[..40].fill(0))),
    );
    for case in cases {
        let (found, records) = salvage(case);
        assert!(
            !found.faults.is_empty() && records == model.records,
            "{found:?}"
        );
        assert_eq!(
            (found.format, found.unidentified),
            (Some(srp_store::FORMAT_VERSION), 0)
        );
    }
}

#[test]
fn wide_damage_brings_back_no_older_state_of_a_legible_key() {
    let (files, _) = written(&[
        vec![put(1, 1, 50), put(2, 1, 50)],
        vec![put(1, 2, 50), put(3, 1, 50)],
    ]);
    let latest = &locate(&files)[3];
    let spoil = |range: Range<usize>| {
        salvage(altered(&files, &latest.name, |bytes| {
            bytes[range].fill(0xaa)
        }))
    };
    let (found, records) = spoil(latest.range.end - 30..latest.range.end);
    assert_eq!((found.lost, found.unidentified), (vec![key(1)], 0));
    assert!(records.keys().eq(&[key(2), key(3)]));

    let (found, records) = spoil(latest.range.start + 4..latest.range.end);
    assert_eq!((found.lost.len(), found.unidentified), (0, 1));
    assert!(records[&key(1)] == [1; 50] && records.len() == 3);
}

#[test]
fn a_torn_write_stays_out_whatever_else_is_hit() {
    let first = vec![put(1, 1, 20), put(2, 1, 20)];
    let (old, model) = written(std::slice::from_ref(&first));
    let (new, _) = written(&[first, vec![put(1, 2, 20), put(3, 1, 20), put(4, 1, 20)]]);
    let name = segment(1);
    let write = &new[&name][old[&name].len()..];
    let mut holed = write.to_vec();
    holed[40..60].fill(0);
    for tail in [&write[..write.len() - 1], &write[..80], &holed] {
        let torn = altered(&old, &name, |bytes| bytes.extend(tail));
        let (found, records) = salvage(torn.clone());
        assert!(found.faults.is_empty() && records == model.records);
        for at in 0..old[&name].len() {
            let (found, records) = salvage(altered(&torn, &name, |bytes| bytes[at] ^= 4));
            assert!(
                records
                    .iter()
                    .all(|(key, value)| model.records.get(key) == Some(value))
            );
            assert_eq!(records.len() + found.lost.len(), 2, "at {at}: {found:?}");
        }
    }
}

#[test]
fn dead_segments_stay_dead() {
    let disk = SimDisk::new(1);
    let (mut store, mut model) = open_simulated(&disk).unwrap();
    model.commit(&mut store, &[put(0, 0, 5000)], b"").unwrap();
    let dead = disk.files()[&segment(1)].clone();
    model.commit(&mut store, &[(key(0), None)], b"").unwrap();
    (0..50).for_each(|n| model.commit(&mut store, &[put(1, n, 400)], b"").unwrap());
    let mut files = disk.files();
    assert!(!files.contains_key(&segment(2)));
    files.insert(segment(1), dead);

    assert!(salvage(files.clone()).0.faults.is_empty());
    for at in 0..48 {
        assert!(salvage(altered(&files, MANIFEST, |bytes| bytes[at] ^= 1)).1 == model.records);
    }
    files.remove(MANIFEST);
    let (found, records) = salvage(files);
    assert!(records == model.records && found.faults[1].reason.contains("left out"));
}

#[test]
fn a_punched_hole_is_no_fault_and_what_lies_before_it_stays_dead() {
    let disk = SimDisk::new(1);
    let (mut store, mut model) = open_simulated(&disk).unwrap();
    for edits in [
        [put(0, 0, 20), put(1, 1, 700)],
        [(key(0), None), put(1, 2, 2000)],
        [put(1, 3, 9), put(2, 1, 9)],
    ] {
        model.commit(&mut store, &edits, b"").unwrap();
    }
    disk.set_capacity(Some(disk.used_bytes() + 500));
    model.commit(&mut store, &[put(3, 1, 9)], b"").unwrap();
    let mut files = disk.files();
    assert!(files[&segment(1)][512..2048].iter().all(|&byte| byte == 0));

    let (found, records) = salvage(files.clone());
    assert!(found.faults.is_empty() && records == model.records);
    files.remove(MANIFEST);
    assert!(salvage(files).1 == model.records);
}

/// Records that chain among themselves, as a device could put them into TXT data.
fn forged_records() -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut chain = 7;
    for (kind, key, value) in [
        (1, &b"forged"[..], &b"x"[..]),
        (2, b"host-1", b""),
        (1, b"host-3", b"x"),
        (3, b"", b"forged"),
    ]
    .repeat(2)
    {
        let body = [
            &[kind, key.len() as u8],
            &(value.len() as u32).to_le_bytes()[..],
            key,
            value,
        ]
        .concat();
        let mut hasher = crc32fast::Hasher::new_with_initial(chain);
        hasher.update(&body);
        chain = hasher.finalize();
        bytes.extend([&chain.to_le_bytes()[..], &body].concat());
    }
    bytes
}

#[test]
fn records_inside_a_value_are_not_taken_for_records() {
    let (files, model) = written(&[
        vec![put(1, 1, 9), put(3, 1, 9)],
        vec![(key(2), Some(forged_records()))],
        vec![put(4, 1, 9)],
    ]);
    let Located { name, range, .. } = &locate(&files)[3];
    for at in range.clone() {
        let flipped = altered(&files, name, |bytes| bytes[at] ^= 0xff);
        let zeroed = altered(&files, name, |bytes| bytes[range.start..=at].fill(0));
        let cut = altered(&zeroed, name, |bytes| bytes.truncate(range.end));
        for (found, records) in [flipped, zeroed, cut].map(salvage) {
            assert!(
                records
                    .iter()
                    .all(|(key, value)| model.records.get(key) == Some(value))
            );
            assert!(records.contains_key(&key(1)) && records.contains_key(&key(3)));
            assert!(
                found.lost.iter().all(|lost| *lost == key(2)) && found.meta.unwrap() == b"meta"
            );
        }
    }
}

#[test]
fn a_long_run_between_two_damaged_stretches_is_kept() {
    let (files, _) = written(&[(0..200).map(|n| put(n, 1, 2000)).collect()]);
    let damaged = altered(&files, &segment(1), |bytes| {
        bytes[20_000..24_096].fill(0);
        bytes[300_000..304_096].fill(0);
    });
    let (found, records) = salvage(damaged);
    assert!(found.unidentified == 2 && records.len() >= 192, "{found:?}");
}

/// Hashing the range of each forged length in turn would mean hashing 50 GB.
#[test]
fn a_value_full_of_long_claims_does_not_stall_the_search() {
    let claim = [&[0, 0, 0, 0, 1, 0][..], &999_990_u32.to_le_bytes()].concat();
    let (files, _) = written(&[vec![
        (key(0), Some(claim.repeat(250_000))),
        put(1, 1, 9),
        put(2, 1, 9),
    ]]);
    let (found, records) = salvage(altered(&files, &segment(1), |bytes| bytes[40..56].fill(0)));
    assert!(
        found.lost == [key(1)] && records.keys().eq([&key(2)]),
        "{found:?}"
    );
}
