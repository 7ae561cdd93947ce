//! Names that the proxy keeps for a while.

use std::sync::Arc;

use srp_registry::{ENUMERATION, NameKind};
use srp_wire::Name;

use crate::hashing::hash_of;

pub(crate) const LOCAL: Name<'static> = Name::from_labels(b"\x05local");
/// This many hex digits hold 64 bits, so two devices do not pick the same ones by chance.
const RANDOM_HEX_DIGITS: usize = 16;

/// A hash of a name in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct NameId(u64);

/// A name relative to `local.`, which is cheap to clone and to compare.
#[derive(Clone)]
pub(crate) struct OwnedName {
    bytes: Arc<[u8]>,
    pub id: NameId,
}

impl NameId {
    pub(crate) fn of(name: Name<'_>) -> Self {
        let mut folded = [0; Name::MAX_BYTES];
        for (to, byte) in folded.iter_mut().zip(name.as_bytes()) {
            *to = byte.to_ascii_lowercase();
        }
        Self(hash_of(folded.get(..name.len())))
    }
}

impl OwnedName {
    pub(crate) fn new(name: Name<'_>) -> Self {
        Self {
            bytes: name.as_bytes().into(),
            id: NameId::of(name),
        }
    }

    pub(crate) fn get(&self) -> Name<'_> {
        Name::from_labels(&self.bytes)
    }
}

impl PartialEq for OwnedName {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

/// Whether the name is a service type, a subtype or the list of types. Many responders share those.
pub(crate) fn is_browsed(name: Name<'_>) -> bool {
    matches!(NameKind::of(name), NameKind::Type | NameKind::Subtype) || name.matches(ENUMERATION)
}

/// Whether a person may have chosen the name, so that another device may well have it too.
pub(crate) fn is_chosen(name: Name<'_>) -> bool {
    let label = name.labels().next().unwrap_or_default();
    let mut runs = label.split(|byte| !byte.is_ascii_hexdigit());
    runs.all(|run| run.len() < RANDOM_HEX_DIGITS)
}

/// Whether the name is still legal with `local.` after it, which may be longer than the zone's name.
pub(crate) fn fits(name: Name<'_>) -> bool {
    name.len() + LOCAL.len() <= Name::MAX_BYTES
}
