//! Transaction signatures (RFC 2931).

use zerocopy::network_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::{Header, NameBuf, PackedName, Record, WireError};

/// The fields of a SIG record's data that precede the signer's name.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct FixedFields {
    type_covered: U16,
    algorithm: u8,
    labels: u8,
    original_ttl: U32,
    expiration: U32,
    inception: U32,
    key_tag: U16,
}

/// The SIG(0) record that ends a message.
#[derive(Clone, Copy)]
pub struct Sig0<'a> {
    fixed: &'a FixedFields,
    signer: PackedName<'a>,
    header: Header,
    /// Everything between the header and this record.
    body: &'a [u8],
    /// The signature itself, in the algorithm's DNSSEC format.
    pub signature: &'a [u8],
}

impl<'a> Sig0<'a> {
    /// Whether a SIG record signs the message and not an RRset.
    pub(crate) fn is_transaction_signature(record: &Record<'_>) -> bool {
        record.data.starts_with(&[0, 0])
    }

    pub(crate) fn check(record: &Record<'_>) -> Result<(), WireError> {
        let signer_end = record.name_in_data(size_of::<FixedFields>()).check()?;
        if signer_end <= record.end() {
            Ok(())
        } else {
            Err(WireError::RecordData)
        }
    }

    pub(crate) fn read(header: Header, record: &Record<'a>) -> Option<Self> {
        let message = record.owner.message;
        let signer = record.name_in_data(size_of::<FixedFields>());
        Some(Self {
            fixed: FixedFields::ref_from_prefix(record.data).ok()?.0,
            signer,
            header,
            body: message.get(Header::LEN..record.owner.offset)?,
            signature: message.get(signer.skip()?..record.end())?,
        })
    }

    /// The DNSSEC algorithm number.
    pub fn algorithm(&self) -> u8 {
        self.fixed.algorithm
    }

    /// Inception and expiration in Unix seconds modulo 2³². It is `None` if both are 0, which is
    /// what a device with no clock sends.
    pub fn validity(&self) -> Option<(u32, u32)> {
        Some((self.fixed.inception.get(), self.fixed.expiration.get()))
            .filter(|&times| times != (0, 0))
    }

    /// The signer's name, as sent.
    pub fn signer(&self) -> PackedName<'a> {
        self.signer
    }

    /// The bytes that the signature covers, with the signer's name in the case that was sent.
    pub fn signed_bytes(&self) -> SignedBytes<'a> {
        let mut header = self.header;
        // The signature covers the header as it was before the SIG record was added.
        header.counts[3].set(header.counts[3].get().saturating_sub(1));
        SignedBytes {
            fixed: self.fixed,
            signer: self.signer.unpack(),
            header,
            body: self.body,
        }
    }
}

/// The bytes that a SIG(0) signature covers. Most of them are borrowed from the message.
pub struct SignedBytes<'a> {
    fixed: &'a FixedFields,
    signer: NameBuf,
    header: Header,
    body: &'a [u8],
}

impl SignedBytes<'_> {
    /// The pieces to hash, in order.
    pub fn parts(&self) -> [&[u8]; 5] {
        [
            self.fixed.as_bytes(),
            self.signer.as_name().as_bytes(),
            &[0],
            self.header.as_bytes(),
            self.body,
        ]
    }

    /// The same bytes with the signer's name in lower case, the canonical form of RFC 4034. It is
    /// `None` if the name is in lower case already.
    pub fn canonical(mut self) -> Option<Self> {
        let differs = self
            .signer
            .as_name()
            .as_bytes()
            .iter()
            .any(u8::is_ascii_uppercase);
        self.signer.fold_case();
        differs.then_some(self)
    }
}
