//! Reads and checks a journal at start without changing it, or creates an empty one.
//!
//! Segments and their records are visited newest first, so the first record seen for a key is its
//! latest, and one pass is enough.

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::io;

use crate::disk::{Disk, SharedFile};
use crate::format::{
    Cursor, FIRST_SEGMENT, HeaderError, Kind, MANIFEST_BYTES, MANIFEST_NAME, Manifest, Record,
    SEGMENT_HEADER_BYTES, SegmentHeader, TEMP_MANIFEST_NAME, segment_name, segment_number,
};
use crate::index::{Fingerprint, Index, Location};
use crate::journal::{Dirty, Journal, Obsolete, Segment};
use crate::limits::MAX_FILE_BYTES;
use crate::{FORMAT_VERSION, OpenError};

pub(crate) type Visit<'a> = &'a mut dyn FnMut(&[u8], &[u8]) -> Result<(), String>;

pub(crate) struct Loaded {
    pub(crate) journal: Journal,
    pub(crate) index: Index,
    pub(crate) meta: Vec<u8>,
    /// Where the record that holds `meta` begins.
    pub(crate) meta_at: Cursor,
    /// Where compaction resumes. No record before it is live.
    pub(crate) oldest_live: Cursor,
}

pub(crate) fn load(disk: Box<dyn Disk>, visit: Visit<'_>) -> Result<Loaded, OpenError> {
    let names = disk.list().map_err(disk.failed("list", ""))?;
    let mut present: BTreeSet<u64> = names
        .iter()
        .filter_map(|name| segment_number(name))
        .collect();
    if !names.iter().any(|name| name == MANIFEST_NAME) {
        create(&*disk, &present)?;
        present.insert(FIRST_SEGMENT);
    }
    let (manifest_file, manifest) = read_manifest(&*disk)?;
    let obsolete = check_segment_list(&*disk, &manifest, &present)?;

    let mut reader = Reader {
        disk: &*disk,
        manifest,
        visit,
        index: Index::new([disk.random(), disk.random()]),
        deleted: HashSet::new(),
        meta: None,
        oldest_live: manifest.start,
    };
    let mut bytes = Vec::new();
    let last = reader.read_segment(manifest.last_segment, None, &mut bytes)?;
    let confirmed = last
        .header
        .synced_bytes
        .max(manifest.start_of(manifest.last_segment).offset);
    let dirty = Dirty {
        // What was read may be only in the page cache: the previous process may have died between a
        // write and its sync, or seen that sync fail.
        directory: true,
        manifest: true,
        tail: true,
        unconfirmed: bytes[confirmed as usize..last.end.offset as usize].to_vec(),
    };
    let sealed = reader.read_sealed_segments(last.header.previous_bytes, &mut bytes)?;

    let Reader {
        index,
        meta,
        oldest_live,
        ..
    } = reader;
    let (meta_at, meta) = meta.unwrap_or((manifest.start, Vec::new()));
    let journal = Journal {
        disk,
        manifest,
        manifest_file,
        sealed,
        last_header: last.header,
        last_file: last.file,
        end: last.end,
        dirty,
        obsolete,
        checked: None,
        header_in_doubt: false,
        hole_bytes: 0,
    };
    Ok(Loaded {
        journal,
        index,
        meta,
        meta_at,
        oldest_live,
    })
}

/// Creates an empty store. The manifest is renamed into place last, so a crash leaves either a
/// whole store or files that hold no data.
fn create(disk: &dyn Disk, present: &BTreeSet<u64>) -> Result<(), OpenError> {
    for &number in present {
        if number != FIRST_SEGMENT || segment_length(disk, number)? > SEGMENT_HEADER_BYTES.into() {
            let reason = format!("it is missing, though {} is there", segment_name(number));
            return Err(damaged(disk, MANIFEST_NAME, reason));
        }
    }
    let store_id = disk.random();
    let header = SegmentHeader {
        format: FORMAT_VERSION,
        store_id,
        number: FIRST_SEGMENT,
        previous_bytes: 0,
        synced_bytes: SEGMENT_HEADER_BYTES,
    };
    let start = Cursor::segment_start(store_id, FIRST_SEGMENT);
    let manifest = Manifest {
        format: FORMAT_VERSION,
        store_id,
        start,
        last_segment: FIRST_SEGMENT,
    };
    disk.create_synced(&segment_name(FIRST_SEGMENT), &header.encode())?;
    disk.create_synced(TEMP_MANIFEST_NAME, &manifest.encode())?;
    disk.sync_directory()?;
    Ok(disk
        .rename(TEMP_MANIFEST_NAME, MANIFEST_NAME)
        .map_err(disk.failed("create", MANIFEST_NAME))?)
}

fn read_manifest(disk: &dyn Disk) -> Result<(SharedFile, Manifest), OpenError> {
    let (file, length) = open(disk, MANIFEST_NAME)?;
    // One byte more than expected is enough to tell that the file is too long.
    let mut bytes = vec![0; length.min(MANIFEST_BYTES as u64 + 1) as usize];
    file.read(0, &mut bytes)
        .map_err(disk.failed("read", MANIFEST_NAME))?;
    let manifest =
        Manifest::decode(&bytes).map_err(|error| bad_header(disk, MANIFEST_NAME, error))?;
    Ok((file, manifest))
}

/// Checks that the segments present are those of the manifest, and returns the obsolete ones.
fn check_segment_list(
    disk: &dyn Disk,
    manifest: &Manifest,
    present: &BTreeSet<u64>,
) -> Result<Vec<Obsolete>, OpenError> {
    let first = manifest.start.segment;
    let last = manifest.last_segment;
    if let Some(missing) = (first..=last).find(|number| !present.contains(number)) {
        return Err(damaged(disk, &segment_name(missing), "it is missing"));
    }
    for &number in present.range(last + 1..) {
        if !manifest.is_unfinished_roll(number, segment_length(disk, number)?) {
            return Err(damaged(
                disk,
                MANIFEST_NAME,
                format!("it is older than {}", segment_name(number)),
            ));
        }
    }
    present
        .range(..first)
        .map(|&number| {
            let (file, bytes) = open(disk, &segment_name(number))?;
            Ok(Obsolete {
                number,
                bytes,
                file_id: file.file_id(),
            })
        })
        .collect()
}

struct Reader<'a> {
    disk: &'a dyn Disk,
    manifest: Manifest,
    visit: Visit<'a>,
    index: Index,
    deleted: HashSet<Fingerprint>,
    meta: Option<(Cursor, Vec<u8>)>,
    oldest_live: Cursor,
}

struct CheckedSegment {
    file: SharedFile,
    header: SegmentHeader,
    /// Where its last whole commit ends.
    end: Cursor,
}

impl Reader<'_> {
    /// Reads every segment before the last. `length` is that of the newest of them.
    fn read_sealed_segments(
        &mut self,
        mut length: u32,
        bytes: &mut Vec<u8>,
    ) -> Result<VecDeque<Segment>, OpenError> {
        let mut sealed = VecDeque::new();
        for number in (self.manifest.start.segment..self.manifest.last_segment).rev() {
            let CheckedSegment { file, header, .. } =
                self.read_segment(number, Some(length), bytes)?;
            sealed.push_front(Segment {
                header,
                file,
                bytes: length,
            });
            length = header.previous_bytes;
        }
        Ok(sealed)
    }

    /// Verifies a segment and visits its live records. `sealed_bytes` is its length according to
    /// the next segment's header, or `None` for the last segment.
    fn read_segment(
        &mut self,
        number: u64,
        sealed_bytes: Option<u32>,
        bytes: &mut Vec<u8>,
    ) -> Result<CheckedSegment, OpenError> {
        let disk = self.disk;
        let name = segment_name(number);
        let file = read_whole(disk, &name, bytes)?;
        let header =
            SegmentHeader::decode(bytes).map_err(|error| bad_header(disk, &name, error))?;
        if (header.store_id, header.number) != (self.manifest.store_id, number) {
            return Err(damaged(
                disk,
                &name,
                "it belongs to another store or has been renamed",
            ));
        }
        let start = self.manifest.start_of(number);
        let synced = sealed_bytes
            .unwrap_or(header.synced_bytes)
            .max(start.offset) as usize;
        if bytes.len() < synced || sealed_bytes.is_some_and(|sealed| bytes.len() != sealed as usize)
        {
            return Err(damaged(
                disk,
                &name,
                format!("it has {} bytes where {synced} were written", bytes.len()),
            ));
        }

        let mut records = Vec::new();
        let mut at = start;
        let mut next = start;
        let mut end = start;
        while let Ok(record) = Record::decode(&mut next, &bytes[at.offset as usize..]) {
            records.push((at, record));
            if record.kind == Kind::Commit {
                end = next;
            }
            at = next;
        }
        if (end.offset as usize) < synced {
            return Err(damaged(
                disk,
                &name,
                format!("the record at byte {} fails its check", at.offset),
            ));
        }
        for &(at, record) in records
            .iter()
            .rev()
            .skip_while(|(at, _)| at.offset >= end.offset)
        {
            self.index_record(at, record).map_err(|reason| {
                damaged(
                    disk,
                    &name,
                    format!("the record at byte {} is not valid: {reason}", at.offset),
                )
            })?;
        }
        Ok(CheckedSegment { file, header, end })
    }

    fn index_record(&mut self, at: Cursor, record: Record<'_>) -> Result<(), String> {
        if record.kind == Kind::Commit {
            if self.meta.is_none() {
                self.meta = Some((at, record.value.to_vec()));
                self.oldest_live = at;
            }
            return Ok(());
        }
        let key = self.index.fingerprint(record.key);
        if self.index.get(key).is_some() || self.deleted.contains(&key) {
            return Ok(());
        }
        if record.kind == Kind::Delete {
            self.deleted.insert(key);
            return Ok(());
        }
        self.index
            .set(key, Some(Location::new(at, record.encoded_bytes())));
        self.oldest_live = at;
        (self.visit)(record.key, record.value)
    }
}

fn read_whole(disk: &dyn Disk, name: &str, bytes: &mut Vec<u8>) -> Result<SharedFile, OpenError> {
    let (file, length) = open(disk, name)?;
    if length >= MAX_FILE_BYTES {
        return Err(damaged(
            disk,
            name,
            format!("its {length} bytes are more than the store ever writes"),
        ));
    }
    let reserved = bytes.try_reserve_exact((length as usize).saturating_sub(bytes.len()));
    reserved
        .map_err(io::Error::from)
        .map_err(disk.failed("read", name))?;
    bytes.resize(length as usize, 0);
    file.read(0, bytes).map_err(disk.failed("read", name))?;
    Ok(file)
}

fn open(disk: &dyn Disk, name: &str) -> Result<(SharedFile, u64), OpenError> {
    let file = disk.open(name).map_err(disk.failed("open", name))?;
    let length = file.len().map_err(disk.failed("read", name))?;
    Ok((file, length))
}

fn segment_length(disk: &dyn Disk, number: u64) -> Result<u64, OpenError> {
    Ok(open(disk, &segment_name(number))?.1)
}

pub(crate) fn bad_header(disk: &dyn Disk, name: &str, error: HeaderError) -> OpenError {
    match error {
        HeaderError::Newer(found) => OpenError::NewerFormat {
            path: disk.path().join(name),
            found,
        },
        HeaderError::Invalid(reason) => damaged(disk, name, reason),
    }
}

fn damaged(disk: &dyn Disk, name: &str, reason: impl Into<String>) -> OpenError {
    OpenError::Damaged {
        path: disk.path().join(name),
        reason: reason.into(),
    }
}
