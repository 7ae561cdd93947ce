//! The OPT pseudo-record (RFC 6891).

use crate::Record;

/// EDNS option codes.
pub mod option {
    /// Update Lease (RFC 9664).
    pub const UPDATE_LEASE: u16 = 2;
    /// Extended DNS Error (RFC 8914).
    pub const EXTENDED_ERROR: u16 = 15;
}

pub(crate) const DNSSEC_OK: u32 = 0x8000;

/// A message's OPT record.
#[derive(Clone, Copy)]
pub struct Edns<'a>(pub(crate) Record<'a>);

impl<'a> Edns<'a> {
    /// The largest UDP payload that the sender can receive.
    pub fn udp_size(&self) -> u16 {
        self.0.class
    }

    /// The EDNS version; only 0 is defined.
    pub fn version(&self) -> u8 {
        (self.0.ttl >> 16) as u8
    }

    /// The DO bit, which a reply copies (RFC 3225).
    pub fn dnssec_ok(&self) -> bool {
        self.0.ttl & DNSSEC_OK != 0
    }

    /// Each option's code and payload. The iterator stops at an option that overruns the record.
    pub fn options(&self) -> impl Iterator<Item = (u16, &'a [u8])> + use<'a> {
        let mut rest = self.0.data;
        std::iter::from_fn(move || {
            let (&[code_high, code_low, len_high, len_low], tail) = rest.split_first_chunk()?;
            let (payload, tail) =
                tail.split_at_checked(u16::from_be_bytes([len_high, len_low]).into())?;
            rest = tail;
            Some((u16::from_be_bytes([code_high, code_low]), payload))
        })
    }

    pub(crate) fn has_well_formed_options(&self) -> bool {
        self.options()
            .map(|(_, payload)| 4 + payload.len())
            .sum::<usize>()
            == self.0.data.len()
    }
}
