//! Encodes and decodes the on-disk format that `docs/storage.md` describes. It does no I/O.

use zerocopy::little_endian::{U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes};

use crate::{MAX_KEY_BYTES, MAX_VALUE_BYTES};

/// The version of everything on disk, the engine's record bytes included.
pub const FORMAT_VERSION: u32 = 3;

/// The prefix of the name of every file of a store.
pub(crate) const NAME_PREFIX: &str = "hosts.";
pub(crate) const MANIFEST_NAME: &str = "hosts.manifest";
/// A new manifest is written under this name, and renamed once it is durable.
pub(crate) const TEMP_MANIFEST_NAME: &str = "hosts.manifest.new";
pub(crate) const FIRST_SEGMENT: u64 = 1;

const MANIFEST_MAGIC: [u8; 8] = *b"SRPHOSTS";
const SEGMENT_MAGIC: [u8; 8] = *b"SRPHSEGM";
/// The size of the magic, the version and the checksum that surround the fields of a header.
const ENVELOPE_BYTES: usize = 16;
pub(crate) const MANIFEST_BYTES: usize = ENVELOPE_BYTES + size_of::<ManifestFields>();
pub(crate) const SEGMENT_HEADER_BYTES: u32 = (ENVELOPE_BYTES + size_of::<SegmentFields>()) as u32;
pub(crate) const RECORD_HEADER_BYTES: usize = size_of::<RecordHeader>();
/// The checksum is the first field of a record, and covers all the others.
pub(crate) const CHECKSUM_BYTES: usize = 4;

pub(crate) fn segment_name(number: u64) -> String {
    format!("hosts.{number:010}.journal")
}

pub(crate) fn segment_number(name: &str) -> Option<u64> {
    let number = name
        .strip_prefix("hosts.")?
        .strip_suffix(".journal")?
        .parse()
        .ok()?;
    (segment_name(number) == name).then_some(number)
}

/// A record boundary in the journal, with the checksum that is needed to read on from there.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Cursor {
    pub(crate) segment: u64,
    pub(crate) offset: u32,
    /// The checksum of the previous record.
    pub(crate) chain: u32,
}

impl Cursor {
    /// The position of a segment's first record. The chain is seeded with the store ID and the
    /// segment number, so stale blocks of another file fail their checksums.
    pub(crate) fn segment_start(store_id: u64, segment: u64) -> Self {
        let chain = crc32fast::hash([U64::new(store_id), U64::new(segment)].as_bytes());
        Self {
            segment,
            offset: SEGMENT_HEADER_BYTES,
            chain,
        }
    }
}

pub(crate) enum HeaderError {
    Newer(u32),
    Invalid(&'static str),
}

/// Says which segments make up the journal, so that a missing one is noticed.
#[derive(Clone, Copy)]
pub(crate) struct Manifest {
    /// The newest format that any record may have.
    pub(crate) format: u32,
    pub(crate) store_id: u64,
    /// Where the journal starts. Everything before it is dead, and may have been removed.
    pub(crate) start: Cursor,
    pub(crate) last_segment: u64,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct ManifestFields {
    store_id: U64,
    first_segment: U64,
    last_segment: U64,
    start_offset: U32,
    start_chain: U32,
}

impl Manifest {
    /// Whether a segment is left over from an interrupted roll. Such a segment follows the last one
    /// and has at most a header. The next roll reuses it.
    pub(crate) fn is_unfinished_roll(&self, number: u64, bytes: u64) -> bool {
        number == self.last_segment + 1 && bytes <= SEGMENT_HEADER_BYTES.into()
    }

    /// The first position in a segment that is part of the journal.
    pub(crate) fn start_of(&self, number: u64) -> Cursor {
        if number == self.start.segment {
            self.start
        } else {
            Cursor::segment_start(self.store_id, number)
        }
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let fields = ManifestFields {
            store_id: self.store_id.into(),
            first_segment: self.start.segment.into(),
            last_segment: self.last_segment.into(),
            start_offset: self.start.offset.into(),
            start_chain: self.start.chain.into(),
        };
        encode_header(MANIFEST_MAGIC, self.format, fields.as_bytes())
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, HeaderError> {
        let (format, fields): (_, ManifestFields) = decode_header(MANIFEST_MAGIC, bytes)?;
        let start = Cursor {
            segment: fields.first_segment.get(),
            offset: fields.start_offset.get(),
            chain: fields.start_chain.get(),
        };
        let last_segment = fields.last_segment.get();
        // The upper bound keeps later segment numbers from overflowing.
        let numbers_fit =
            (FIRST_SEGMENT..=last_segment).contains(&start.segment) && last_segment < 1 << 63;
        if !numbers_fit || start.offset < SEGMENT_HEADER_BYTES {
            return Err(HeaderError::Invalid(
                "it names an impossible range of the journal",
            ));
        }
        Ok(Self {
            format,
            store_id: fields.store_id.get(),
            start,
            last_segment,
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct SegmentHeader {
    /// The format of the release that began the segment.
    pub(crate) format: u32,
    pub(crate) store_id: u64,
    pub(crate) number: u64,
    /// The final length of the previous segment.
    pub(crate) previous_bytes: u32,
    /// The length that is known to have been synced. A bad record within it is damage, and one
    /// beyond it is a torn write.
    pub(crate) synced_bytes: u32,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct SegmentFields {
    store_id: U64,
    number: U64,
    previous_bytes: U32,
    synced_bytes: U32,
}

impl SegmentHeader {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let fields = SegmentFields {
            store_id: self.store_id.into(),
            number: self.number.into(),
            previous_bytes: self.previous_bytes.into(),
            synced_bytes: self.synced_bytes.into(),
        };
        encode_header(SEGMENT_MAGIC, self.format, fields.as_bytes())
    }

    /// Reads the header at the start of `file`.
    pub(crate) fn decode(file: &[u8]) -> Result<Self, HeaderError> {
        let bytes = file.get(..SEGMENT_HEADER_BYTES as usize).unwrap_or(file);
        let (format, fields): (_, SegmentFields) = decode_header(SEGMENT_MAGIC, bytes)?;
        Ok(Self {
            format,
            store_id: fields.store_id.get(),
            number: fields.number.get(),
            previous_bytes: fields.previous_bytes.get(),
            synced_bytes: fields.synced_bytes.get(),
        })
    }
}

fn encode_header(magic: [u8; 8], format: u32, fields: &[u8]) -> Vec<u8> {
    let mut bytes = [&magic[..], &format.to_le_bytes(), fields].concat();
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

fn decode_header<Fields: FromBytes>(
    magic: [u8; 8],
    bytes: &[u8],
) -> Result<(u32, Fields), HeaderError> {
    const WRONG_LENGTH: HeaderError = HeaderError::Invalid("its header has the wrong length");
    let (found_magic, rest) = bytes.split_first_chunk::<8>().ok_or(WRONG_LENGTH)?;
    if *found_magic != magic {
        return Err(HeaderError::Invalid(
            "it does not begin like a file of this store",
        ));
    }
    let (version, rest) = rest.split_first_chunk().ok_or(WRONG_LENGTH)?;
    let version = u32::from_le_bytes(*version);
    // A later format either keeps the checksum in its place or gives the manifest another length.
    if magic == MANIFEST_MAGIC && version > FORMAT_VERSION && bytes.len() != MANIFEST_BYTES {
        return Err(HeaderError::Newer(version));
    }
    let (fields, checksum) = Fields::read_from_prefix(rest).map_err(|_| WRONG_LENGTH)?;
    let checksum: [u8; 4] = checksum.try_into().map_err(|_| WRONG_LENGTH)?;
    if crc32fast::hash(&bytes[..bytes.len() - 4]).to_le_bytes() != checksum {
        return Err(HeaderError::Invalid("its header fails its checksum"));
    }
    match version {
        0 => Err(HeaderError::Invalid("it names a format that never existed")),
        1..=FORMAT_VERSION => Ok((version, fields)),
        newer => Err(HeaderError::Newer(newer)),
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Put = 1,
    Delete = 2,
    /// Ends a commit; its value is the caller's `meta`.
    Commit = 3,
}

#[derive(FromBytes, IntoBytes, Immutable)]
#[repr(C)]
struct RecordHeader {
    checksum: U32,
    kind: u8,
    key_bytes: u8,
    value_bytes: U32,
}

#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    pub(crate) kind: Kind,
    pub(crate) key: &'a [u8],
    pub(crate) value: &'a [u8],
}

pub(crate) enum RecordError {
    /// The input ends inside a record that takes at least this many bytes.
    Incomplete(usize),
    Invalid,
}

impl<'a> Record<'a> {
    pub(crate) fn encoded_bytes(&self) -> usize {
        RECORD_HEADER_BYTES + self.key.len() + self.value.len()
    }

    /// Appends the record to `out` for the position `cursor`, and moves `cursor` past it.
    pub(crate) fn encode(&self, cursor: &mut Cursor, out: &mut Vec<u8>) {
        debug_assert!(self.key.len() <= MAX_KEY_BYTES && self.value.len() <= MAX_VALUE_BYTES);
        let header = RecordHeader {
            checksum: U32::ZERO,
            kind: self.kind as u8,
            key_bytes: self.key.len() as u8,
            value_bytes: U32::new(self.value.len() as u32),
        };
        let start = out.len();
        out.extend_from_slice(header.as_bytes());
        out.extend_from_slice(self.key);
        out.extend_from_slice(self.value);
        cursor.chain = record_checksum(cursor.chain, &out[start..]);
        cursor.offset += self.encoded_bytes() as u32;
        out[start..start + 4].copy_from_slice(&cursor.chain.to_le_bytes());
    }

    /// Reads the record at the start of `bytes`, which lie at `cursor`, and moves `cursor` past it.
    pub(crate) fn decode(cursor: &mut Cursor, bytes: &'a [u8]) -> Result<Self, RecordError> {
        let (record, checksum) = Self::decode_unchecked(bytes)?;
        if record_checksum(cursor.chain, &bytes[..record.encoded_bytes()]) != checksum {
            return Err(RecordError::Invalid);
        }
        cursor.chain = checksum;
        cursor.offset += record.encoded_bytes() as u32;
        Ok(record)
    }

    /// Returns the record and its stored checksum, without verifying that checksum.
    pub(crate) fn decode_unchecked(bytes: &'a [u8]) -> Result<(Self, u32), RecordError> {
        let frame = Frame::decode(bytes)?;
        let body = bytes
            .get(RECORD_HEADER_BYTES..frame.record_bytes)
            .ok_or(RecordError::Incomplete(frame.record_bytes))?;
        let kind = frame.kind;
        let (key, value) = body.split_at(frame.key_bytes);
        Ok((Self { kind, key, value }, frame.checksum))
    }
}

/// A decoded record header, not yet verified against its checksum.
#[derive(Clone, Copy)]
pub(crate) struct Frame {
    pub(crate) checksum: u32,
    pub(crate) kind: Kind,
    pub(crate) key_bytes: usize,
    pub(crate) record_bytes: usize,
}

impl Frame {
    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, RecordError> {
        let (header, _) = RecordHeader::read_from_prefix(bytes)
            .map_err(|_| RecordError::Incomplete(RECORD_HEADER_BYTES))?;
        let key_bytes = usize::from(header.key_bytes);
        let value_bytes = header.value_bytes.get() as usize;
        let kind = match header.kind {
            _ if value_bytes > MAX_VALUE_BYTES => return Err(RecordError::Invalid),
            1 => Kind::Put,
            2 if value_bytes == 0 => Kind::Delete,
            3 if key_bytes == 0 => Kind::Commit,
            _ => return Err(RecordError::Invalid),
        };
        Ok(Self {
            checksum: header.checksum.get(),
            kind,
            key_bytes,
            record_bytes: RECORD_HEADER_BYTES + key_bytes + value_bytes,
        })
    }
}

/// Each checksum continues from the previous one, which exposes records that were dropped,
/// reordered or left over from a failed commit.
fn record_checksum(chain: u32, record: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(chain);
    hasher.update(&record[CHECKSUM_BYTES..]);
    hasher.finalize()
}
