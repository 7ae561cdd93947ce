//! The Time Since Received option (draft-ietf-dnssd-tsr), by which two proxies tell whose
//! registration of a device is the later one.

use srp_registry::{Key, Millis};

/// The code that Apple's mDNSResponder and OpenThread use. They order the fields as an early draft
/// did, so this code gets that order, and any other code the order of the present draft.
pub(crate) const APPLE_CODE: u16 = 65002;
pub(crate) const PAYLOAD_BYTES: usize = 10;
/// Any older registration is given this age.
const MAX_AGE_SECONDS: u64 = 7 * 86_400;
/// A packet may take this long from one proxy to the other.
const TRANSIT_MILLIS: Millis = 100;

/// Who registered a name, and how long ago.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub key_checksum: u32,
    /// The option carries whole seconds, so a stamp that was heard may be up to a second older.
    pub age: Millis,
}

/// How another proxy's registration of a device relates to ours in time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Recency {
    Earlier,
    TooClose,
    Later,
}

impl Stamp {
    /// The option's payload. `index` is that of a record of the name among the message's records.
    pub(crate) fn encode(self, index: u16, code: u16) -> [u8; PAYLOAD_BYTES] {
        let [a, b, c, d] = ((self.age / 1000).min(MAX_AGE_SECONDS) as u32).to_be_bytes();
        let [e, f, g, h] = self.key_checksum.to_be_bytes();
        let [i, j] = index.to_be_bytes();
        if code == APPLE_CODE {
            [a, b, c, d, e, f, g, h, i, j]
        } else {
            [i, j, e, f, g, h, a, b, c, d]
        }
    }

    pub(crate) fn decode(payload: &[u8], code: u16) -> Option<(u16, Self)> {
        let [a, b, c, d, e, f, g, h, i, j] = <[u8; PAYLOAD_BYTES]>::try_from(payload).ok()?;
        let (age, checksum, index) = if code == APPLE_CODE {
            ([a, b, c, d], [e, f, g, h], [i, j])
        } else {
            ([g, h, i, j], [c, d, e, f], [a, b])
        };
        let stamp = Self {
            key_checksum: u32::from_be_bytes(checksum),
            age: Millis::from(u32::from_be_bytes(age)) * 1000,
        };
        Some((u16::from_be_bytes(index), stamp))
    }

    /// Places a stamp that was heard against ours. `None` if it is of another key.
    pub(crate) fn compared_with(self, ours: Self) -> Option<Recency> {
        let is_clamped = self.age >= MAX_AGE_SECONDS * 1000;
        let recency = if ours.age + TRANSIT_MILLIS < self.age {
            Recency::Earlier
        } else if !is_clamped && self.age + 1000 + TRANSIT_MILLIS <= ours.age {
            Recency::Later
        } else {
            Recency::TooClose
        };
        (self.key_checksum == ours.key_checksum).then_some(recency)
    }
}

pub(crate) fn key_checksum(key: Key<'_>) -> u32 {
    let (words, _) = key.public().as_chunks();
    (words.iter()).fold(0, |sum, &word| sum.wrapping_add(u32::from_be_bytes(word)))
}
