//! The names that a host holds for removed instances.
//!
//! A Matter device takes a new random name at each boot, so an old host is mostly such names, and
//! every update copies and stores them. They are therefore kept in *series*: names of one service
//! type and one length, whose key leases end in order. A Matter name then takes 12 bytes, and most
//! steps of an update treat a series as a whole.

mod editing;
mod series;
#[cfg(test)]
mod tests;

pub(crate) use editing::Reservations;
pub(crate) use series::Series;
use srp_wire::Name;
use zerocopy::FromBytes;
use zerocopy::little_endian::U64;

use crate::Millis;

/// The name of a removed instance, still held for its key.
#[derive(Clone, Copy)]
pub struct Reservation<'a> {
    /// The instance's name.
    pub name: Name<'a>,
    /// When the name is released.
    pub key_end: Millis,
}

impl<'a> Reservation<'a> {
    /// Takes a name that is spelled out, as in storage formats 1 and 2, from the front of `bytes`.
    pub(crate) fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        let (key_end, rest) = U64::ref_from_prefix(bytes).ok()?;
        let (&len, mut rest) = rest.split_first()?;
        let name = Name::from_labels(rest.split_off(..usize::from(len))?);
        *bytes = rest;
        Some(Self {
            name,
            key_end: key_end.get(),
        })
    }

    /// Appends what [`Self::take`] reads.
    pub(crate) fn spell(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.key_end.to_le_bytes());
        out.push(self.name.len() as u8);
        out.extend_from_slice(self.name.as_bytes());
    }
}
