//! The encoding of a series of reserved names. It is part of the storage format.

use srp_wire::{Name, NameBuf};
use zerocopy::little_endian::U64;
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::Reservation;
use crate::Millis;
use crate::names::NameKind;

/// Set in a shape if each byte of a stored label is two upper-case hexadecimal digits.
const HEX: u8 = 0x80;
const DIGITS: &[u8; 16] = b"0123456789ABCDEF";
const MAX_LABEL_BYTES: usize = 63;
/// An entry starts with a stamp. Two stamps differ by as much as their key leases' ends.
const STAMP_BYTES: usize = 4;

/// The start of a series. It is followed by the service type and the entries.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Header {
    first_end: U64,
    count: u8,
    /// The length of each stored label, and [`HEX`].
    shape: u8,
    type_len: u8,
}

/// Reserved names of one service type and one length, oldest first. It is never empty.
#[derive(Clone, Copy)]
pub(crate) struct Series<'a> {
    /// The end of the first key lease. No other ends earlier.
    pub first_end: Millis,
    pub service_type: Name<'a>,
    shape: u8,
    count: u8,
    entries: &'a [u8],
}

/// One name of a [`Series`].
#[derive(Clone, Copy)]
pub(crate) struct Entry<'a> {
    pub key_end: Millis,
    service_type: Name<'a>,
    shape: u8,
    label: &'a [u8],
}

impl<'a> Series<'a> {
    /// Takes one series from the front of `bytes`.
    pub(crate) fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        let (header, mut rest) = Header::ref_from_prefix(bytes).ok()?;
        let service_type = Name::from_labels(rest.split_off(..usize::from(header.type_len))?);
        let entries = rest.split_off(..usize::from(header.count) * entry_bytes(header.shape))?;
        *bytes = rest;
        Some(Self {
            first_end: header.first_end.get(),
            service_type,
            shape: header.shape,
            count: header.count,
            entries,
        })
    }

    /// Whether bytes from a file are nothing but series of instance names.
    pub(crate) fn are_well_formed(mut bytes: &[u8]) -> bool {
        while let Some(series) = Series::take(&mut bytes) {
            // The names differ only in bytes that may have any value.
            let first = series.entries().next().and_then(|entry| entry.name());
            let is_instance = first.is_some_and(|name| {
                name.as_name().is_well_formed()
                    && NameKind::of(name.as_name()) == NameKind::Instance
            });
            if !is_instance || !series.entries().map(|entry| entry.key_end).is_sorted() {
                return false;
            }
        }
        bytes.is_empty()
    }

    pub(crate) fn len(&self) -> usize {
        self.count.into()
    }

    /// The length of each of the names.
    pub(crate) fn name_bytes(&self) -> usize {
        1 + label_bytes(self.shape) + self.service_type.len()
    }

    pub(crate) fn entries(self) -> impl Iterator<Item = Entry<'a>> {
        let first_stamp = stamp(self.entries);
        let entries = self.entries.chunks_exact(entry_bytes(self.shape));
        entries.map(move |entry| Entry {
            key_end: (self.first_end).saturating_add(stamp(entry).wrapping_sub(first_stamp).into()),
            service_type: self.service_type,
            shape: self.shape,
            label: entry.get(STAMP_BYTES..).unwrap_or_default(),
        })
    }

    /// The position of `name` and the end of its key lease.
    pub(crate) fn find(self, name: Name<'_>) -> Option<(usize, Millis)> {
        let (label, parent) = name.split_first()?;
        if label.len() != label_bytes(self.shape) || !parent.matches(self.service_type) {
            return None;
        }
        let entries = self.entries.chunks_exact(entry_bytes(self.shape));
        let mut labels = entries.map(|entry| entry.get(STAMP_BYTES..).unwrap_or_default());
        let position = if self.shape & HEX == 0 {
            labels.position(|stored| stored.eq_ignore_ascii_case(label))
        } else {
            let mut room = [0; MAX_LABEL_BYTES / 2];
            let packed = pack(label, &mut room)?;
            labels.position(|stored| stored.first() == packed.first() && stored == packed)
        }?;
        Some((position, self.entries().nth(position)?.key_end))
    }

    /// The names from `start` to `end`, with the first key lease moved to `first_end`, and the
    /// others along with it. `None` if there are no such names.
    pub(super) fn part(self, start: usize, end: usize, first_end: Millis) -> Option<Self> {
        let width = entry_bytes(self.shape);
        Some(Self {
            first_end,
            count: u8::try_from(end.checked_sub(start)?)
                .ok()
                .filter(|&count| count > 0)?,
            entries: self.entries.get(start * width..end * width)?,
            ..self
        })
    }

    /// The names from `start` on.
    pub(super) fn rest(self, start: usize) -> Option<Self> {
        self.part(start, self.len(), self.entries().nth(start)?.key_end)
    }
}

impl Entry<'_> {
    /// Whether both have the same name, stored in the same way.
    pub(crate) fn is_stored_like(&self, other: &Self) -> bool {
        self.label == other.label
            && (self.shape, self.service_type) == (other.shape, other.service_type)
    }

    /// It is `None` only for bytes that are not well formed.
    pub(crate) fn name(&self) -> Option<NameBuf> {
        let len = label_bytes(self.shape);
        let mut room = [0; 1 + MAX_LABEL_BYTES];
        let (length_byte, label) = room.get_mut(..=len)?.split_first_mut()?;
        *length_byte = len as u8;
        if self.shape & HEX == 0 {
            label.copy_from_slice(self.label);
        } else {
            let digit = |value: u8| DIGITS.get(usize::from(value)).copied().unwrap_or_default();
            for (pair, byte) in label.as_chunks_mut().0.iter_mut().zip(self.label) {
                *pair = [digit(byte >> 4), digit(byte & 15)];
            }
        }
        NameBuf::join(&[Name::from_labels(room.get(..=len)?), self.service_type])
    }
}

/// Appends names to a host's bytes, and joins each to the series before it if it fits there.
pub(super) struct Encoder<'a, 'o> {
    out: &'o mut Vec<u8>,
    open: Option<Open<'a>>,
}

/// The series at the end of the bytes.
struct Open<'a> {
    header_at: usize,
    service_type: Name<'a>,
    shape: u8,
    count: u8,
    first_end: Millis,
    first_stamp: u32,
    last_end: Millis,
}

impl Open<'_> {
    /// The stamp that the entry would have here, if it fits.
    fn stamp_for(&self, entry: &Entry<'_>) -> Option<u32> {
        let fits = (self.shape, self.service_type) == (entry.shape, entry.service_type)
            && self.count < u8::MAX
            && self.last_end <= entry.key_end;
        let later_by = u32::try_from(entry.key_end.checked_sub(self.first_end)?).ok()?;
        fits.then(|| self.first_stamp.wrapping_add(later_by))
    }
}

impl<'a, 'o> Encoder<'a, 'o> {
    pub(super) fn new(out: &'o mut Vec<u8>) -> Self {
        Self { out, open: None }
    }

    pub(super) fn add_series(&mut self, series: Series<'a>) {
        let mut entries = series.entries();
        let first = entries.next();
        let joins = Option::zip(self.open.as_ref(), first)
            .is_some_and(|(open, first)| open.stamp_for(&first).is_some());
        if joins {
            return series
                .entries()
                .for_each(|entry| self.add(entry, series.service_type));
        }
        let last = series.rest(series.len().saturating_sub(1));
        self.begin(Open {
            header_at: self.out.len(),
            service_type: series.service_type,
            shape: series.shape,
            count: series.count,
            first_end: series.first_end,
            first_stamp: stamp(series.entries),
            last_end: last.map_or(series.first_end, |last| last.first_end),
        });
        self.out.extend_from_slice(series.entries);
    }

    pub(super) fn add_name(&mut self, reserved: Reservation<'a>) {
        let (label, service_type) = reserved.name.split_first().unwrap_or_default();
        let mut room = [0; MAX_LABEL_BYTES / 2];
        // A name is served in the case registered, so only upper-case digits can be packed.
        let is_upper_case = !label.iter().any(u8::is_ascii_lowercase);
        let (flag, label) = match pack(label, &mut room) {
            Some(packed) if is_upper_case => (HEX, packed),
            _ => (0, label),
        };
        let entry = Entry {
            key_end: reserved.key_end,
            service_type,
            shape: flag | label.len() as u8,
            label,
        };
        self.add(entry, service_type);
    }

    fn add(&mut self, entry: Entry<'_>, service_type: Name<'a>) {
        let joined = (self.open.as_mut()).and_then(|open| Some((open.stamp_for(&entry)?, open)));
        let stamp = if let Some((stamp, open)) = joined {
            open.count += 1;
            open.last_end = entry.key_end;
            let bytes = self.out.get_mut(open.header_at..).unwrap_or_default();
            if let Ok((header, _)) = Header::mut_from_prefix(bytes) {
                header.count = open.count;
            }
            stamp
        } else {
            self.begin(Open {
                header_at: self.out.len(),
                service_type,
                shape: entry.shape,
                count: 1,
                first_end: entry.key_end,
                first_stamp: 0,
                last_end: entry.key_end,
            });
            0
        };
        self.out.extend_from_slice(&stamp.to_le_bytes());
        self.out.extend_from_slice(entry.label);
    }

    fn begin(&mut self, open: Open<'a>) {
        let header = Header {
            first_end: open.first_end.into(),
            count: open.count,
            shape: open.shape,
            type_len: open.service_type.len() as u8,
        };
        self.out.extend_from_slice(header.as_bytes());
        self.out.extend_from_slice(open.service_type.as_bytes());
        self.open = Some(open);
    }
}

fn entry_bytes(shape: u8) -> usize {
    STAMP_BYTES + usize::from(shape & !HEX)
}

/// The length of a label of this shape when it is spelled out.
fn label_bytes(shape: u8) -> usize {
    usize::from(shape & !HEX) << (shape / HEX)
}

fn stamp(entry: &[u8]) -> u32 {
    entry.first_chunk().copied().map_or(0, u32::from_le_bytes)
}

/// Packs a label that consists of pairs of hexadecimal digits, in either case.
fn pack<'r>(label: &[u8], room: &'r mut [u8]) -> Option<&'r [u8]> {
    let (pairs, []) = label.as_chunks() else {
        return None;
    };
    let packed = room.get_mut(..pairs.len())?;
    // Random digits would defeat the branch predictor, so this has no branch on them.
    let mut are_digits = true;
    let mut value = |digit: u8| {
        are_digits &= digit.is_ascii_hexdigit();
        ((digit & 15) + 9 * (digit >> 6)) & 15
    };
    for (byte, &[high, low]) in packed.iter_mut().zip(pairs) {
        *byte = value(high) << 4 | value(low);
    }
    are_digits.then_some(packed)
}
