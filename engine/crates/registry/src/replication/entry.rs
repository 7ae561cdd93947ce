//! An entry of the shared log: the next state of some hosts, and what it was built on.
//!
//! The layout is part of the log's format. Numbers are little-endian, and a name is its length in
//! one byte and then its labels.
//!
//! | Part | Fields |
//! |---|---|
//! | Header | When it was staged (8), flags (1), the number of edits (2) and of free names (2) |
//! | If it is about a host that did not exist | The host's identity (16), the version of its tombstone (8) |
//! | If it leaves a tombstone | The host's identity (16), its replay history |
//! | Each edit | The version that it replaces (8), its kind (1), and the host's name. Unless it removes the host, a length (4) and that many bytes of a host or of a patch |
//! | Each free name | The name |

use std::cell::Cell;

use smallvec::SmallVec;
use srp_wire::Name;
use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::name_changes::{NameIds, name_changes};
use super::tombstones::Identity;
use super::{patch, version_of};
use crate::names::NameId;
use crate::replay::History;
use crate::{Change, Host, Millis, Transaction};

const HAS_FIRST_SIGHT: u8 = 1;
const HAS_FAREWELL: u8 = 2;

/// The kinds of an edit.
const REMOVAL: u8 = 0;
const STATE: u8 = 1;
const PATCH: u8 = 2;

#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct Header {
    staged_at: U64,
    flags: u8,
    edits: U16,
    free_names: U16,
}

/// The tombstone from which a new host took its replay history.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct FirstSight {
    pub identity: Identity,
    pub version: U64,
}

/// The replay history of a host that ends up with no name.
#[derive(FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct Farewell {
    pub identity: Identity,
    pub history: History,
}

/// What a proposed transaction needs beyond its changes to become an entry.
#[derive(Default)]
pub(crate) struct Conditions {
    pub(super) staged_at: Millis,
    pub(super) first_sight: Option<FirstSight>,
    /// Whose tombstone the transaction leaves, if it leaves one.
    pub(super) departs: Option<Identity>,
    /// The labels of names that a removal found free and leaves free.
    pub(super) free_names: Vec<Box<[u8]>>,
    /// Identifies the host, which takes no other update at this engine meanwhile.
    pub(super) turn: Option<u64>,
}

/// One decoded entry.
pub struct Entry<'a> {
    staged_at: Millis,
    pub(super) first_sight: Option<&'a FirstSight>,
    pub(super) farewell: Option<&'a Farewell>,
    pub(super) edits: SmallVec<[HostEdit<'a>; 1]>,
    pub(super) free_names: Vec<Name<'a>>,
}

pub(super) struct HostEdit<'a> {
    pub base_version: u64,
    pub name: Name<'a>,
    next: Next<'a>,
    /// The step that [`Self::foresee`] has worked out, with the base that it took.
    foreseen: Cell<Option<(Host, Step)>>,
}

/// Where an edit takes its host.
pub(super) struct Step {
    pub after: Option<Host>,
    pub released: NameIds,
    pub gained: NameIds,
}

impl Step {
    pub(super) fn new(before: Option<&Host>, after: Option<Host>) -> Self {
        let [old, new] = [before, after.as_ref()].map(|host| host.map(Host::view));
        let (released, gained) = name_changes(old.as_ref(), new.as_ref());
        Self {
            after,
            released,
            gained,
        }
    }
}

enum Next<'a> {
    Removed,
    State(Host),
    Patch(&'a [u8]),
}

impl HostEdit<'_> {
    /// The step from `base`; `None` if the edit was not built on it.
    pub(super) fn step(&self, base: Option<&Host>, scratch: &mut Vec<u8>) -> Option<Step> {
        if let Some((seen, step)) = self.foreseen.take()
            && base.is_some_and(|base| base.address() == seen.address())
        {
            return Some(step);
        }
        if version_of(base.map(Host::as_bytes)) != self.base_version {
            return None;
        }
        let host = match self.next {
            Next::Removed => return base.map(|_| Step::new(base, None)),
            Next::State(ref host) => host.clone(),
            Next::Patch(bytes) => patch::apply(base?, bytes, scratch)?,
        };
        (host.view().name.matches(self.name)).then(|| Step::new(base, Some(host)))
    }

    /// Works the step out early, and shows the names that it will touch.
    pub(super) fn foresee(&self, base: &Host, scratch: &mut Vec<u8>, touches: impl Fn(NameId)) {
        if let Some(step) = self.step(Some(base), scratch) {
            (step.released.iter().chain(&step.gained)).for_each(|&id| touches(id));
            self.foreseen.set(Some((base.clone(), step)));
        }
    }
}

impl Transaction {
    /// Whether a [`super::Proposer`] staged it. It must then go through the log even if it changes
    /// nothing, because the state that it was staged against may be out of date.
    pub fn is_proposal(&self) -> bool {
        self.conditions.is_some()
    }

    /// Appends a proposal as [`Entry::take`] reads it. Any other transaction appends nothing.
    pub fn write_entry(&self, out: &mut Vec<u8>) {
        let Some(conditions) = &self.conditions else {
            return;
        };
        let farewell = Option::zip(conditions.departs, self.tombstone.as_ref());
        let flag = |is_set: bool, flag: u8| if is_set { flag } else { 0 };
        // One message cannot name 65,536 instances, so the counts fit.
        let header = Header {
            staged_at: conditions.staged_at.into(),
            flags: flag(conditions.first_sight.is_some(), HAS_FIRST_SIGHT)
                | flag(farewell.is_some(), HAS_FAREWELL),
            edits: (self.edits.len() as u16).into(),
            free_names: (conditions.free_names.len() as u16).into(),
        };
        out.extend_from_slice(header.as_bytes());
        if let Some(first_sight) = &conditions.first_sight {
            out.extend_from_slice(first_sight.as_bytes());
        }
        if let Some((identity, tombstone)) = farewell {
            let history = tombstone.history;
            out.extend_from_slice(Farewell { identity, history }.as_bytes());
        }
        self.changes().for_each(|change| write_edit(change, out));
        (conditions.free_names.iter()).for_each(|name| write_name(name, out));
    }
}

impl<'a> Entry<'a> {
    /// Takes one entry off the front of `bytes`; `None` if they do not start with one.
    pub fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        let header: &Header = take(bytes)?;
        if header.flags & !(HAS_FIRST_SIGHT | HAS_FAREWELL) != 0 {
            return None;
        }
        let mut entry = Self {
            staged_at: header.staged_at.get(),
            first_sight: None,
            farewell: None,
            edits: SmallVec::new(),
            free_names: Vec::new(),
        };
        if header.flags & HAS_FIRST_SIGHT != 0 {
            entry.first_sight = Some(take(bytes)?);
        }
        if header.flags & HAS_FAREWELL != 0 {
            entry.farewell = Some(take(bytes)?);
        }
        for _ in 0..header.edits.get() {
            let base_version = take::<U64>(bytes)?.get();
            let kind = *bytes.split_off_first()?;
            let name = take_name(bytes)?;
            let next = match kind {
                REMOVAL => Next::Removed,
                STATE => Next::State(Host::decode(take_counted(bytes)?)?),
                PATCH => Next::Patch(take_counted(bytes)?),
                _ => return None,
            };
            if (entry.edits.iter()).any(|earlier| earlier.name.matches(name)) {
                return None;
            }
            entry.edits.push(HostEdit {
                base_version,
                name,
                next,
                foreseen: Cell::default(),
            });
        }
        for _ in 0..header.free_names.get() {
            entry.free_names.push(take_name(bytes)?);
        }
        Some(entry)
    }

    /// The time from which its leases count, on its origin's clock.
    pub fn staged_at(&self) -> Millis {
        self.staged_at
    }
}

fn write_edit(change: &Change, out: &mut Vec<u8>) {
    let base_version = version_of(change.before.as_ref().map(Host::as_bytes));
    out.extend_from_slice(&base_version.to_le_bytes());
    out.push(match (&change.before, &change.after) {
        (_, None) => REMOVAL,
        (None, _) => STATE,
        _ => PATCH,
    });
    write_name(change.host_name().as_bytes(), out);
    let Some(next) = &change.after else { return };
    out.extend_from_slice(&[0; 4]);
    let start = out.len();
    match &change.before {
        Some(base) => patch::write(base, next, out),
        None => out.extend_from_slice(next.as_bytes()),
    }
    let len = (out.len() - start) as u32;
    if let Some(place) = out.get_mut(start - 4..start) {
        place.copy_from_slice(&len.to_le_bytes());
    }
}

fn take_counted<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = take::<U32>(bytes)?.get() as usize;
    bytes.split_off(..len)
}

fn write_name(labels: &[u8], out: &mut Vec<u8>) {
    out.push(labels.len() as u8);
    out.extend_from_slice(labels);
}

fn take_name<'a>(bytes: &mut &'a [u8]) -> Option<Name<'a>> {
    let len = usize::from(*bytes.split_off_first()?);
    Some(Name::from_labels(bytes.split_off(..len)?)).filter(|name| name.is_well_formed())
}

fn take<'a, T: FromBytes + KnownLayout + Immutable>(bytes: &mut &'a [u8]) -> Option<&'a T> {
    let (value, rest) = T::ref_from_prefix(bytes).ok()?;
    *bytes = rest;
    Some(value)
}
