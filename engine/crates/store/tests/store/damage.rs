//! Damage is refused and left alone; a torn last write is not damage.

use srp_store::simulation::{SimDisk, fuzz_input, open_arbitrary};
use srp_store::{FORMAT_VERSION, OpenError, Store};

use crate::{
    Files, MANIFEST, State, altered, key, open, open_simulated, put, read_files, write_files,
};

/// Three segments, with overwrites and deletions, whose process was killed after its last commit.
fn killed_store() -> (SimDisk, State) {
    let disk = SimDisk::new(1);
    let (mut store, mut model) = open_simulated(&disk).unwrap();
    for n in 0..24 {
        let edits = [put(n, n, 300), put(100, n, 20), (key(n / 8), None)];
        model.commit(&mut store, &edits, &[n as u8]).unwrap();
    }
    disk.kill();
    assert_eq!(disk.files().len(), 4);
    (disk, model)
}

fn last_segment(files: &Files) -> String {
    files
        .keys()
        .rfind(|name| name.ends_with(".journal"))
        .unwrap()
        .clone()
}

/// The error with which a start refuses `files`. It checks that the message names the file `name`,
/// and that nothing was changed.
#[track_caller]
fn refusal(files: Files, name: &str) -> OpenError {
    let disk = SimDisk::with_files(0, files.clone());
    let error = disk.open(|_, _| Ok(())).expect_err(name);
    match disk.examine(|_, _| Ok(())) {
        Ok(found) => assert!(
            matches!(error, OpenError::Damaged { .. }) && !found.faults.is_empty(),
            "{error}"
        ),
        Err(newer) => assert!(
            matches!(newer, OpenError::NewerFormat { .. })
                && newer.to_string() == error.to_string()
        ),
    }
    assert!(
        error
            .to_string()
            .starts_with(&format!("/simulated/{name} ")),
        "{error}"
    );
    assert!(disk.files() == files);
    error
}

#[test]
fn every_flipped_byte_is_refused() {
    let files = killed_store().0.files();
    for (name, bytes) in &files {
        for at in 0..bytes.len() {
            refusal(
                altered(&files, name, |bytes| bytes[at] ^= 1 << (at % 8)),
                name,
            );
        }
    }
}

#[test]
fn every_truncation_is_refused() {
    let files = killed_store().0.files();
    for (name, bytes) in &files {
        for len in 0..bytes.len() {
            refusal(altered(&files, name, |bytes| bytes.truncate(len)), name);
        }
    }
}

#[test]
fn every_missing_file_is_refused() {
    let files = killed_store().0.files();
    for name in files.keys() {
        let mut rest = files.clone();
        rest.remove(name);
        assert!(refusal(rest, name).to_string().contains("missing"));
    }
}

#[test]
fn bytes_after_a_closed_file_are_refused() {
    let files = killed_store().0.files();
    for name in files.keys().filter(|name| **name != last_segment(&files)) {
        refusal(altered(&files, name, |bytes| bytes.push(0)), name);
    }
}

#[test]
fn files_from_another_store_or_another_time_are_refused() {
    let disk = SimDisk::new(2);
    let (mut store, mut model) = open_simulated(&disk).unwrap();
    let first = "hosts.0000000001.journal";
    model.commit(&mut store, &[put(0, 0, 100)], b"").unwrap();
    let early = disk.files();
    (1..4).for_each(|n| model.commit(&mut store, &[put(n, n, 3000)], b"").unwrap());
    let late = disk.files();

    for name in [MANIFEST, first] {
        refusal(
            altered(&late, name, |bytes| bytes.clone_from(&early[name])),
            name,
        );
    }
    let foreign = killed_store().0.files();
    let error = refusal(
        altered(&late, first, |bytes| bytes.clone_from(&foreign[first])),
        first,
    );
    assert!(error.to_string().contains("another store"));
}

#[test]
fn a_last_write_torn_at_any_byte_is_dropped_whole() {
    let (disk, before) = killed_store();
    let old = disk.files();
    let name = last_segment(&disk.files());
    let (mut store, mut after) = open_simulated(&disk).unwrap();
    after
        .commit(
            &mut store,
            &[put(50, 1, 60), (key(20), None), put(51, 1, 60)],
            b"torn",
        )
        .unwrap();
    let write = disk.files()[&name][old[&name].len()..].to_vec();

    for landed in 0..=write.len() {
        let cut = write[..landed].to_vec();
        let spoiled = (0..write.len())
            .map(|at| write[at] ^ u8::from(at == landed))
            .collect();
        for tail in [cut, spoiled] {
            let disk = SimDisk::with_files(0, altered(&old, &name, |bytes| bytes.extend(tail)));
            let (mut store, mut found) = open_simulated(&disk).unwrap();
            assert_eq!(
                &found,
                if landed == write.len() {
                    &after
                } else {
                    &before
                }
            );
            found.commit(&mut store, &[put(52, 2, 5)], b"next").unwrap();
            disk.power_loss();
            assert_eq!(open_simulated(&disk).unwrap().1, found);
        }
    }
}

#[test]
fn a_newer_format_is_named() {
    let files = killed_store().0.files();
    let newer = FORMAT_VERSION + 1;
    let error = refusal(
        altered(&files, MANIFEST, |bytes| {
            bytes[8..12].copy_from_slice(&newer.to_le_bytes());
            bytes.resize(500, 0);
        }),
        MANIFEST,
    );
    assert!(matches!(error, OpenError::NewerFormat { found, .. } if found == newer));
    assert!(error.to_string().contains("run the newer release"));
}

#[test]
fn a_newer_version_is_believed_only_with_its_checksum() {
    let files = killed_store().0.files();
    for (name, header_bytes) in [(MANIFEST.to_owned(), 48), (last_segment(&files), 40)] {
        let flipped = altered(&files, &name, |bytes| bytes[8] += 1);
        let message = refusal(flipped.clone(), &name).to_string();
        for advice in ["srp-engine check-state", "srp-engine salvage", "backup"] {
            assert!(message.contains(advice), "{message}");
        }
        let newer = altered(&flipped, &name, |bytes| {
            let (body, checksum) = bytes[..header_bytes].split_at_mut(header_bytes - 4);
            checksum.copy_from_slice(&crc32fast::hash(body).to_le_bytes());
        });
        assert!(matches!(
            refusal(newer, &name),
            OpenError::NewerFormat { found, .. } if found == FORMAT_VERSION + 1
        ));
    }
}

#[test]
fn a_rejected_record_leaves_even_a_torn_tail_alone() {
    let (disk, model) = killed_store();
    let files = altered(&disk.files(), &last_segment(&disk.files()), |bytes| {
        bytes.extend(b"torn")
    });
    let dir = tempfile::tempdir().unwrap();
    write_files(dir.path(), &files);

    let reject = |name: &[u8], _: &[u8]| {
        if name == key(3) {
            Err("no such lease".to_owned())
        } else {
            Ok(())
        }
    };
    let error = Store::open(dir.path(), reject).unwrap_err();
    assert!(
        matches!(error, OpenError::Damaged { .. }) && error.to_string().contains("no such lease")
    );
    assert!(read_files(dir.path()) == files);
    assert_eq!(open(dir.path()).unwrap().1, model);
    assert!(read_files(dir.path()) == disk.files());
}

#[test]
fn rot_under_a_running_store_is_reported_and_not_copied() {
    let dir = tempfile::tempdir().unwrap();
    let (mut store, mut model) = open(dir.path()).unwrap();
    model.commit(&mut store, &[put(0, 0, 1000)], b"").unwrap();
    let name = last_segment(&read_files(dir.path()));
    write_files(
        dir.path(),
        &altered(&read_files(dir.path()), &name, |bytes| bytes[500] ^= 1),
    );

    (0..8).for_each(|n| {
        model
            .commit(&mut store, &[put(1, n, 300_000)], b"")
            .unwrap()
    });
    assert!(store.take_warning().unwrap().to_string().contains(&name));
    drop(store);
    assert!(matches!(open(dir.path()), Err(OpenError::Damaged { .. })));
}

#[test]
fn arbitrary_bytes_with_good_checksums_cause_no_panic() {
    let (disk, model) = killed_store();
    let valid = fuzz_input(&disk);
    assert_eq!(open_arbitrary(&valid), Some(model.records.len()));
    let headers: Vec<_> = (0..valid.len())
        .filter(|&at| valid[at..].starts_with(b"SRPH"))
        .collect();

    let mut random = fastrand::Rng::with_seed(3);
    let mut accepted = 0;
    for _ in 0..2000 {
        let mut input = valid.clone();
        for _ in 0..random.usize(1..4) {
            let in_header = random.choice(&headers).unwrap() + random.usize(12..60);
            let at = if random.bool() {
                in_header
            } else {
                random.usize(..input.len())
            };
            input[at] = [0, 1, 255, random.u8(..)][random.usize(..4)];
        }
        accepted += usize::from(open_arbitrary(&input).is_some());
    }
    assert!((200..1800).contains(&accepted), "{accepted} accepted");
}
