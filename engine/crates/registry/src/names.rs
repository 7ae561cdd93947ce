//! Classifies names by their role in DNS-SD, and hashes them for the indexes.
//!
//! Every name in this crate is relative to the zone's apex.

use std::hash::{BuildHasher, BuildHasherDefault, Hash, Hasher, RandomState};
use std::sync::LazyLock;

use siphasher::sip128::SipHasher13;
use srp_wire::Name;

/// The label between a subtype and its service type (RFC 6763 §7.1).
pub const SUB: Name<'static> = Name::from_labels(b"\x04_sub");
/// The name that lists service types (RFC 6763 §9).
pub const ENUMERATION: Name<'static> = Name::from_labels(b"\x09_services\x07_dns-sd\x04_udp");

/// The role that a name can have, judged by its labels alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NameKind {
    /// No label starts with an underscore.
    Host,
    /// `<instance>._service._tcp` or `._udp`.
    Instance,
    /// `_service._tcp` or `._udp`.
    Type,
    /// `<subtype>._sub._service._tcp` or `._udp`.
    Subtype,
    /// Any other name. The list of types has the form of an instance, and so is not among them.
    Other,
}

impl NameKind {
    /// The role of a name that is relative to the apex.
    pub fn of(name: Name<'_>) -> Self {
        let is_type = |name: Name<'_>| {
            name.split_first().is_some_and(|(service, protocol)| {
                service.starts_with(b"_")
                    && matches!(
                        protocol.as_bytes(),
                        [4, b'_', b't' | b'T', b'c' | b'C', b'p' | b'P']
                            | [4, b'_', b'u' | b'U', b'd' | b'D', b'p' | b'P']
                    )
            })
        };
        let parent = name.parent();
        if is_type(parent) {
            Self::Instance
        } else if is_type(name) {
            Self::Type
        } else if parent
            .labels()
            .next()
            .is_some_and(|label| label.eq_ignore_ascii_case(b"_sub"))
            && is_type(parent.parent())
        {
            Self::Subtype
        } else if name.is_empty() || name.labels().any(|label| label.starts_with(b"_")) {
            Self::Other
        } else {
            Self::Host
        }
    }
}

/// 128 bits of a keyed hash of a name in lower case.
///
/// The hash key is secret, so nobody can search for a collision, and an accidental one is
/// negligibly unlikely. The indexes therefore store no names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NameId([u64; 2]);

impl NameId {
    pub(crate) fn of(name: Name<'_>) -> Self {
        Self::of_parts(&[name])
    }

    /// The identifier of the parts joined into one name.
    pub(crate) fn of_parts(parts: &[Name<'_>]) -> Self {
        // Nearly all names are short, and clearing room for the longest costs as much as hashing one.
        match parts.iter().map(|part| part.len()).sum() {
            ..=64usize => Self::folded_in(&mut [0; 64], parts),
            _ => Self::folded_in(&mut [0; Name::MAX_BYTES], parts),
        }
    }

    fn folded_in(folded: &mut [u8], parts: &[Name<'_>]) -> Self {
        let mut len = 0;
        for part in parts {
            // Only a stored name can be too long, and the engine refuses to start with one.
            let Some(room) = folded.get_mut(len..len + part.len()) else {
                return Self(keyed_hash(&[]));
            };
            for (to, byte) in room.iter_mut().zip(part.as_bytes()) {
                *to = byte.to_ascii_lowercase();
            }
            len += part.len();
        }
        Self(keyed_hash(folded.get(..len).unwrap_or_default()))
    }

    /// The half of the hash that [`Self::part_of`] does not use.
    pub(crate) fn tag(self) -> u64 {
        self.0[0]
    }

    /// Which of `parts` equal parts of all names this one is in.
    pub(crate) fn part_of(self, parts: usize) -> usize {
        ((u128::from(self.0[1]) * parts as u128) >> 64) as usize
    }

    /// An identifier for this name as used by one key.
    pub(crate) fn under_key(self, route: u64) -> Self {
        Self(self.0.map(|half| half ^ route))
    }
}

impl Hash for NameId {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.0[0]);
    }
}

pub(crate) fn keyed_hash(bytes: &[u8]) -> [u64; 2] {
    static HASHER: LazyLock<SipHasher13> = LazyLock::new(|| {
        let random = RandomState::new();
        SipHasher13::new_with_keys(random.hash_one(0), random.hash_one(1))
    });
    let hash = HASHER.hash(bytes);
    [hash.h1, hash.h2]
}

/// A fast, unkeyed hasher for map keys that are one word and that no client can choose.
pub(crate) type WordHashing = BuildHasherDefault<WordHasher>;

#[derive(Default)]
pub(crate) struct WordHasher(u64);

impl Hasher for WordHasher {
    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    fn write_u64(&mut self, word: u64) {
        let product = u128::from(self.0 ^ word) * 0x9e37_79b9_7f4a_7c15;
        self.0 = product as u64 ^ (product >> 64) as u64;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}
