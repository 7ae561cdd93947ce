//! A service instance as it is encoded inside a host's bytes.

use srp_wire::{Name, character_strings};
use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::Millis;
use crate::names::{NameKind, SUB};

/// The ends of a lease and of its key lease.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct LeaseEnds {
    pub lease_end: U64,
    pub key_end: U64,
}

/// The start of an instance's content. It is followed by the name, the subtype labels, and each TXT
/// record behind a two-byte length.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct InstanceHeader {
    /// Priority, weight and port as on the wire.
    pub numbers: [u8; 6],
    pub srv_ttl: U32,
    pub txt_ttl: U32,
    pub ptr_ttl: U32,
    /// Whether a PTR under the service type points to it.
    pub listed: u8,
    pub name_len: u8,
    pub subtypes_len: U16,
    pub txt_len: U16,
}

/// A service instance of some host.
#[derive(Clone, Copy)]
pub struct Instance<'a> {
    /// When the instance's own lease ends. It expires sooner if its host does.
    pub lease_end: Millis,
    /// When the instance's key lease ends, which releases its name.
    pub key_end: Millis,
    /// `<instance>._service._protocol`, in the case registered.
    pub name: Name<'a>,
    pub(crate) header: &'a InstanceHeader,
    subtypes: &'a [u8],
    txt: &'a [u8],
    /// The encoded instance without its lease ends. Equal content means equal records.
    pub(crate) content: &'a [u8],
}

impl<'a> Instance<'a> {
    /// Takes one instance from the front of `bytes`.
    pub(crate) fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        let (ends, start) = LeaseEnds::ref_from_prefix(bytes).ok()?;
        let (header, mut rest) = InstanceHeader::ref_from_prefix(start).ok()?;
        let name = Name::from_labels(rest.split_off(..usize::from(header.name_len))?);
        let subtypes = rest.split_off(..usize::from(header.subtypes_len.get()))?;
        let txt = rest.split_off(..usize::from(header.txt_len.get()))?;
        let content = start.get(..start.len() - rest.len())?;
        *bytes = rest;
        Some(Self {
            lease_end: ends.lease_end.get(),
            key_end: ends.key_end.get(),
            name,
            header,
            subtypes,
            txt,
            content,
        })
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(
            LeaseEnds {
                lease_end: self.lease_end.into(),
                key_end: self.key_end.into(),
            }
            .as_bytes(),
        );
        out.extend_from_slice(self.content);
    }

    /// The SRV record's priority, weight and port.
    pub fn priority_weight_port(&self) -> [u16; 3] {
        let [a, b, c, d, e, f] = self.header.numbers;
        [[a, b], [c, d], [e, f]].map(u16::from_be_bytes)
    }

    /// Each subtype as a name of one label.
    pub fn subtypes(&self) -> impl Iterator<Item = Name<'a>> + use<'a> {
        let mut rest = self.subtypes;
        std::iter::from_fn(move || {
            rest.split_off(..=usize::from(*rest.first()?))
                .map(Name::from_labels)
        })
    }

    /// The data of each TXT record.
    pub fn txt_records(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let mut rest = self.txt;
        std::iter::from_fn(move || {
            let (len, tail) = U16::ref_from_prefix(rest).ok()?;
            rest = tail;
            rest.split_off(..usize::from(len.get()))
        })
    }

    /// Whether a PTR record under the service type points to the instance.
    pub fn is_listed(&self) -> bool {
        self.header.listed != 0
    }

    /// Whether a browse of `name`, which is a service type or a subtype, finds the instance.
    pub fn is_found_under(&self, name: Name<'_>) -> bool {
        let service_type = self.name.parent();
        if name.matches(service_type) {
            return self.is_listed();
        }
        let label = name.relative_to(name.parent()).unwrap_or_default();
        let is_subtype =
            (name.parent().relative_to(service_type)).is_some_and(|sub| sub.matches(SUB));
        is_subtype && self.subtypes().any(|own| own.matches(label))
    }

    /// Whether an instance that was read from a file would give well-formed answers.
    pub(crate) fn is_well_formed(&self) -> bool {
        let is_txt = |data: &[u8]| {
            character_strings(data)
                .map(|text| 1 + text.len())
                .sum::<usize>()
                == data.len()
        };
        self.name.is_well_formed()
            && NameKind::of(self.name) == NameKind::Instance
            && self.subtypes().all(Name::is_well_formed)
            && self.subtypes().map(Name::len).sum::<usize>() == self.subtypes.len()
            && self
                .txt_records()
                .all(|data| !data.is_empty() && is_txt(data))
            && self.txt_records().map(|data| 2 + data.len()).sum::<usize>() == self.txt.len()
    }
}
