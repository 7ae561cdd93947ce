//! Resource records (RFC 1035 §4.1.3).

use zerocopy::network_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::packed_name::CheckedTails;
use crate::{Edns, PackedName, WireError};

/// Record type numbers.
#[allow(missing_docs, reason = "the names are IANA's")]
pub mod rtype {
    pub const A: u16 = 1;
    pub const NS: u16 = 2;
    pub const CNAME: u16 = 5;
    pub const SOA: u16 = 6;
    pub const PTR: u16 = 12;
    pub const TXT: u16 = 16;
    pub const SIG: u16 = 24;
    pub const KEY: u16 = 25;
    pub const AAAA: u16 = 28;
    pub const SRV: u16 = 33;
    pub const OPT: u16 = 41;
    pub const NSEC: u16 = 47;
    pub const TSIG: u16 = 250;
    pub const IXFR: u16 = 251;
    pub const AXFR: u16 = 252;
    pub const ANY: u16 = 255;
}

/// Class numbers.
pub mod class {
    /// The Internet; in an update, "add this record".
    pub const IN: u16 = 1;
    /// In an update, "delete this record".
    pub const NONE: u16 = 254;
    /// In an update, "delete this RRset", or every RRset of the name.
    pub const ANY: u16 = 255;
}

/// Priority, weight and port, which precede the target of an SRV record.
const SRV_FIXED_BYTES: usize = 6;
/// Flags, protocol and algorithm, which precede the key of a KEY record.
const KEY_FIXED_BYTES: usize = 4;

/// The fields between a record's owner name and its data.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct FixedFields {
    pub rtype: U16,
    pub class: U16,
    pub ttl: U32,
    pub data_len: U16,
}

/// A record inside a message.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    /// The owner name.
    pub owner: PackedName<'a>,
    /// One of [`rtype`], or any other number.
    pub rtype: u16,
    /// One of [`class`], or any other number.
    pub class: u16,
    /// The TTL in seconds.
    pub ttl: u32,
    /// The data as sent; names in it may be compressed.
    pub data: &'a [u8],
    pub(crate) data_offset: usize,
}

impl<'a> Record<'a> {
    /// Reads the record whose owner name ends at `fixed_offset`.
    pub(crate) fn read(owner: PackedName<'a>, fixed_offset: usize) -> Option<Self> {
        let (fixed, rest) =
            FixedFields::ref_from_prefix(owner.message.get(fixed_offset..)?).ok()?;
        Some(Self {
            owner,
            rtype: fixed.rtype.get(),
            class: fixed.class.get(),
            ttl: fixed.ttl.get(),
            data: rest.get(..fixed.data_len.get().into())?,
            data_offset: fixed_offset + size_of::<FixedFields>(),
        })
    }

    /// Reads the record at `offset` without validating its owner name.
    pub(crate) fn at(message: &'a [u8], offset: usize) -> Option<Self> {
        let owner = PackedName { message, offset };
        Self::read(owner, owner.skip()?)
    }

    /// The offset that follows the record.
    pub(crate) fn end(&self) -> usize {
        self.data_offset + self.data.len()
    }

    pub(crate) fn name_in_data(&self, skip: usize) -> PackedName<'a> {
        PackedName {
            message: self.owner.message,
            offset: self.data_offset + skip,
        }
    }

    /// The name that a PTR or SRV record points to, once its data has been checked.
    pub fn target(&self) -> PackedName<'a> {
        self.name_in_data(if self.rtype == rtype::SRV {
            SRV_FIXED_BYTES
        } else {
            0
        })
    }

    /// Applies the prescan of RFC 2136 §3.4.1.3, and validates the data of the types that SRP uses.
    pub(crate) fn check_as_update(&self, tails: &mut CheckedTails) -> Result<(), WireError> {
        let is_meta_type = (rtype::IXFR..=rtype::ANY).contains(&self.rtype);
        match self.class {
            class::ANY
                if self.ttl == 0
                    && self.data.is_empty()
                    && (!is_meta_type || self.rtype == rtype::ANY) =>
            {
                return Ok(());
            }
            class::NONE if self.ttl == 0 && !is_meta_type => {}
            class::IN if !is_meta_type => {}
            _ => return Err(WireError::UpdateRecord),
        }
        self.check_data_with(|name| tails.check(name))
    }

    /// This record as EDNS, if it is an OPT record.
    pub fn as_edns(&self) -> Option<Edns<'a>> {
        (self.rtype == rtype::OPT).then_some(Edns(*self))
    }

    /// Validates the data of the types that DNS-SD uses, and with it [`Self::target`].
    pub fn check_data(&self) -> Result<(), WireError> {
        self.check_data_with(PackedName::check)
    }

    fn check_data_with(
        &self,
        check_name: impl FnOnce(PackedName<'a>) -> Result<usize, WireError>,
    ) -> Result<(), WireError> {
        let fits = match self.rtype {
            rtype::A => self.data.len() == 4,
            rtype::AAAA => self.data.len() == 16,
            rtype::KEY => self.data.len() >= KEY_FIXED_BYTES,
            rtype::TXT => {
                character_strings(self.data)
                    .map(|text| 1 + text.len())
                    .sum::<usize>()
                    == self.data.len()
            }
            rtype::PTR | rtype::SRV => check_name(self.target())? == self.end(),
            _ => true,
        };
        if fits {
            Ok(())
        } else {
            Err(WireError::RecordData)
        }
    }
}

/// The strings of a TXT record's data.
pub fn character_strings(data: &[u8]) -> impl Iterator<Item = &[u8]> {
    // Character strings are length-prefixed exactly as labels are.
    crate::Name::from_labels(data).labels()
}
