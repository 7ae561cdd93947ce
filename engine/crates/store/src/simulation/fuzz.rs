//! The body of a fuzz target for the format on disk.

use std::collections::BTreeMap;

use super::SimDisk;
use crate::format::{
    Cursor, FIRST_SEGMENT, MANIFEST_BYTES, MANIFEST_NAME, Manifest, Record, SEGMENT_HEADER_BYTES,
    segment_name, segment_number,
};
use crate::{Change, OpenError, Store};

/// Separates the files of an input. Unlike a length prefix, it survives a fuzzer's insertions and
/// removals.
const SEPARATOR: &[u8] = b"<FILE>";
const MAX_FILES: usize = 16;

type Files = BTreeMap<String, Vec<u8>>;
type Records = BTreeMap<Vec<u8>, Vec<u8>>;

/// Opens a store made of arbitrary bytes, and returns its number of records if it is accepted.
///
/// `input` is a flag byte, then the manifest and the segments with `<FILE>` between them. An odd flag
/// has the checksums repaired first, so that a fuzzer gets past them.
///
/// # Panics
///
/// If an examination disagrees with the start, a refusal changes the files,
/// or an accepted store does not keep its records through further
/// commits and a power loss.
pub fn open_arbitrary(input: &[u8]) -> Option<usize> {
    let (flag, input) = input.split_first()?;
    let files = unpack(input, flag % 2 == 1);
    let disk = SimDisk::with_files(0, files.clone());
    let mut examined = Records::new();
    let examination = disk.examine(|key, value| {
        examined.insert(key.to_vec(), value.to_vec());
        Ok(())
    });
    let sound = examination.is_ok_and(|found| found.faults.is_empty());
    let Ok((mut store, mut expected)) = open(&disk) else {
        assert!(!sound, "a refused store has no fault");
        assert!(disk.files() == files, "a refused store was changed");
        return None;
    };
    assert!(
        sound && examined == expected,
        "an accepted store examines differently"
    );
    let found = expected.len();

    // These commits are enough to compact a few kilobytes of whatever was accepted.
    let key = b"fuzz";
    let value = [7; 1500];
    for _ in 0..8 {
        let outcome = store.commit(
            &[Change {
                key,
                value: Some(&value),
            }],
            b"meta",
        );
        assert!(outcome.is_ok(), "{outcome:?}");
    }
    let warning = store.take_warning();
    assert!(warning.is_none(), "{warning:?}");
    expected.insert(key.to_vec(), value.to_vec());
    disk.power_loss();
    match open(&disk) {
        Ok((store, records)) => assert!(
            records == expected && store.meta() == b"meta",
            "the state changed"
        ),
        Err(error) => panic!("the store refused its own files: {error}"),
    }
    Some(found)
}

/// The files of `disk` as an input for [`open_arbitrary`], to seed a corpus.
pub fn fuzz_input(disk: &SimDisk) -> Vec<u8> {
    let files = disk.files();
    let segments = files
        .iter()
        .filter(|(name, _)| segment_number(name).is_some())
        .map(|(_, bytes)| bytes);
    let parts: Vec<&[u8]> = files
        .get(MANIFEST_NAME)
        .into_iter()
        .chain(segments)
        .map(Vec::as_slice)
        .collect();
    [vec![1], parts.join(SEPARATOR)].concat()
}

fn open(disk: &SimDisk) -> Result<(Store, Records), OpenError> {
    let mut records = Records::new();
    let store = disk.open(|key, value| {
        assert!(
            records.insert(key.to_vec(), value.to_vec()).is_none(),
            "a key was visited twice"
        );
        Ok(())
    })?;
    Ok((store, records))
}

fn unpack(input: &[u8], repair: bool) -> Files {
    let mut rest = Some(input);
    let mut parts = std::iter::from_fn(|| {
        let bytes = rest?;
        let end = bytes
            .windows(SEPARATOR.len())
            .position(|window| window == SEPARATOR);
        rest = end.map(|end| &bytes[end + SEPARATOR.len()..]);
        Some(bytes[..end.unwrap_or(bytes.len())].to_vec())
    });
    let mut manifest_bytes = parts.next().unwrap_or_default();
    if repair {
        repair_header(&mut manifest_bytes, MANIFEST_BYTES);
    }
    let manifest = Manifest::decode(&manifest_bytes).ok();
    let first = manifest.map_or(FIRST_SEGMENT, |manifest| manifest.start.segment);
    let mut files = Files::from([(MANIFEST_NAME.to_owned(), manifest_bytes)]);
    for (number, mut bytes) in (first..).zip(parts.take(MAX_FILES)) {
        if let Some(manifest) = manifest.filter(|_| repair) {
            repair_header(&mut bytes, SEGMENT_HEADER_BYTES as usize);
            let start = if number == first {
                manifest.start
            } else {
                Cursor::segment_start(manifest.store_id, number)
            };
            repair_records(&mut bytes, start);
        }
        files.insert(segment_name(number), bytes);
    }
    files
}

fn repair_header(file: &mut [u8], header_bytes: usize) {
    if let Some((body, checksum)) = file
        .get_mut(..header_bytes)
        .and_then(<[u8]>::split_last_chunk_mut)
    {
        *checksum = crc32fast::hash(body).to_le_bytes();
    }
}

fn repair_records(file: &mut [u8], mut at: Cursor) {
    while let Some(rest) = file.get_mut(at.offset as usize..)
        && let Ok((record, _)) = Record::decode_unchecked(rest)
    {
        let mut repaired = Vec::new();
        record.encode(&mut at, &mut repaired);
        rest[..repaired.len()].copy_from_slice(&repaired);
    }
}
