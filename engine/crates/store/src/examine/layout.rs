//! Decides which segments make up the journal, from the manifest or, failing that, from their headers.

use std::collections::BTreeMap;

use super::checksum::repaired_header;
use super::report::Report;
use super::view::View;
use crate::OpenError;
use crate::disk::Disk;
use crate::format::{
    Cursor, FIRST_SEGMENT, HeaderError, MANIFEST_NAME, Manifest, SEGMENT_HEADER_BYTES,
    SegmentHeader, segment_name,
};
use crate::load::bad_header;

pub(super) struct Layout {
    pub(super) manifest: Manifest,
    /// Whether the manifest is missing or out of date. Records before a gap or a hole may then be
    /// dead.
    pub(super) is_inferred: bool,
    pub(super) headers: BTreeMap<u64, SegmentHeader>,
}

/// Decodes a header, repairing it if one byte is damaged. Returns the header, if any, and its
/// fault, if any.
fn decode<Header>(
    head: &Result<Vec<u8>, String>,
    decode: fn(&[u8]) -> Result<Header, HeaderError>,
) -> Result<(Option<Header>, Option<String>), HeaderError> {
    let head = match head {
        Ok(head) => head,
        Err(reason) => return Ok((None, Some(reason.clone()))),
    };
    match decode(head) {
        Ok(header) => Ok((Some(header), None)),
        Err(HeaderError::Invalid(reason)) => {
            let repaired = repaired_header(head).and_then(|head| decode(&head).ok());
            Ok((repaired, Some(reason.to_owned())))
        }
        Err(newer) => Err(newer),
    }
}

impl Layout {
    pub(super) fn of(
        disk: &dyn Disk,
        view: &View,
        report: &mut Report<'_>,
    ) -> Result<Self, OpenError> {
        let manifest = read_manifest(disk, view, report)?;
        let Headers { headers, newest } = read_headers(disk, view, manifest, report)?;
        if let (Some(manifest), Some(newest)) = (manifest, newest)
            && newest > manifest.last_segment
        {
            let reason = format!("it is older than {}", segment_name(newest));
            report.fault(MANIFEST_NAME, None, reason);
        }
        let is_foreign = |manifest: &Manifest| {
            !headers.is_empty()
                && headers
                    .values()
                    .all(|header| header.store_id != manifest.store_id)
        };
        if manifest.as_ref().is_some_and(is_foreign) {
            let reason = "it belongs to another store than the segments";
            report.fault(MANIFEST_NAME, None, reason);
        }
        let known = manifest.filter(|manifest| !is_foreign(manifest));
        let formats = headers.values().map(|header| header.format);
        report.found.format = known.map(|manifest| manifest.format).or(formats.max());

        let mut manifest = known.unwrap_or_else(|| infer_manifest(&headers));
        let stated_last = manifest.last_segment;
        let is_own = |number: &u64| match headers.get(number) {
            Some(header) => (header.store_id, header.number) == (manifest.store_id, *number),
            None => known.is_none(),
        };
        let counts = |number: &u64| known.is_none() || Some(*number) <= newest;
        let last_own = view.segments.keys().copied().filter(counts).rfind(is_own);
        manifest.last_segment = stated_last.max(last_own.unwrap_or(0));
        let is_inferred = known.is_none() || manifest.last_segment > stated_last;
        Ok(Self {
            manifest,
            is_inferred,
            headers,
        })
    }
}

/// The manifest, unless it is missing or beyond repair.
fn read_manifest(
    disk: &dyn Disk,
    view: &View,
    report: &mut Report<'_>,
) -> Result<Option<Manifest>, OpenError> {
    let (manifest, fault) = match &view.manifest {
        Some(head) => decode(head, Manifest::decode)
            .map_err(|error| bad_header(disk, MANIFEST_NAME, error))?,
        None if holds_nothing(view) => {
            return Err(OpenError::NoStore {
                path: disk.path().to_owned(),
            });
        }
        None => (None, Some("it is missing".to_owned())),
    };
    if let Some(reason) = fault {
        report.fault(MANIFEST_NAME, None, reason);
    }
    Ok(manifest)
}

struct Headers {
    /// Every segment header that is intact or could be repaired.
    headers: BTreeMap<u64, SegmentHeader>,
    /// The newest segment that could be opened and that a start would not ignore.
    newest: Option<u64>,
}

fn read_headers(
    disk: &dyn Disk,
    view: &View,
    manifest: Option<Manifest>,
    report: &mut Report<'_>,
) -> Result<Headers, OpenError> {
    let mut headers = BTreeMap::new();
    let mut newest = None;
    for (&number, entry) in &view.segments {
        let name = segment_name(number);
        let file = match entry {
            Ok(file) => file,
            Err(reason) => {
                report.fault(&name, None, reason.clone());
                continue;
            }
        };
        let decoded = decode(&file.head, SegmentHeader::decode);
        if let Ok((Some(header), _)) = decoded {
            headers.insert(number, header);
        }
        // A start does not read these, so nothing in them is a fault.
        if manifest.is_some_and(|manifest| {
            number < manifest.start.segment || manifest.is_unfinished_roll(number, file.bytes)
        }) {
            continue;
        }
        if let (_, Some(reason)) = decoded.map_err(|error| bad_header(disk, &name, error))? {
            report.fault(&name, Some(0..SEGMENT_HEADER_BYTES as usize), reason);
        }
        newest = Some(number);
    }
    Ok(Headers { headers, newest })
}

/// Whether the files hold no data. A crash while a store is created leaves at most the header of
/// its first segment.
fn holds_nothing(view: &View) -> bool {
    view.segments.iter().all(|(&number, entry)| {
        number == FIRST_SEGMENT
            && entry
                .as_ref()
                .is_ok_and(|file| file.bytes <= SEGMENT_HEADER_BYTES.into())
    })
}

/// Infers a manifest for the store that most segments belong to.
fn infer_manifest(headers: &BTreeMap<u64, SegmentHeader>) -> Manifest {
    let mut votes = BTreeMap::<u64, usize>::new();
    for header in headers.values() {
        *votes.entry(header.store_id).or_default() += 1;
    }
    let store_id = votes
        .into_iter()
        .max_by_key(|&(_, count)| count)
        .map_or(0, |(id, _)| id);
    Manifest {
        format: crate::FORMAT_VERSION,
        store_id,
        start: Cursor::segment_start(store_id, FIRST_SEGMENT),
        last_segment: FIRST_SEGMENT,
    }
}
