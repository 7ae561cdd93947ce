//! A staged change: built, with its names claimed, and not yet visible.

use smallvec::SmallVec;
use srp_wire::Name;

use crate::draft::Draft;
use crate::members::Slot;
use crate::names::NameId;
use crate::replay::Departure;
use crate::{Host, HostView};

/// One host's step from one state to the next. This is the only way that state leaves the registry.
#[derive(Clone)]
pub struct Change {
    /// The state until now; `None` for a new host.
    pub before: Option<Host>,
    /// The state from now on; `None` when the host's names are freed.
    pub after: Option<Host>,
    /// Whether any record differs, and so the serial must move. A refresh only changes leases.
    pub changes_records: bool,
}

impl Change {
    /// The host's name, relative to the apex and in the case registered.
    pub fn host_name(&self) -> Name<'_> {
        view(self.after.as_ref().or(self.before.as_ref())).name
    }

    /// The bytes of records that it adds.
    pub(crate) fn growth(&self) -> usize {
        let bytes = |host: &Option<Host>| view(host.as_ref()).record_bytes();
        bytes(&self.after).saturating_sub(bytes(&self.before))
    }
}

/// Changes that happen together or not at all.
///
/// Its hosts take no other change until it has gone to [`crate::Owner::commit`]
/// or [`crate::Owner::abort`].
#[must_use]
#[derive(Default)]
pub struct Transaction {
    /// The host that the change is about comes first; any others give up an instance to it.
    pub(crate) edits: SmallVec<[Edit; 1]>,
    /// Names newly claimed for the host that the update is about.
    pub(crate) claims: SmallVec<[NameId; 2]>,
    /// The slot under which they are claimed.
    pub(crate) claimant: Option<Slot>,
    /// Names that pass to the first host from the others.
    pub(crate) moves: Vec<NameId>,
    /// What the replay guard keeps of a host that will hold nothing.
    pub(crate) departure: Option<Box<Departure>>,
}

pub(crate) struct Edit {
    pub slot: Slot,
    pub change: Change,
    /// Names to free once the change is visible.
    pub released: SmallVec<[NameId; 2]>,
}

impl Transaction {
    /// What must be stored before the commit. It is empty if nothing changes.
    pub fn changes(&self) -> impl Iterator<Item = &Change> {
        self.edits.iter().map(|edit| &edit.change)
    }
}

impl Edit {
    pub(crate) fn new(
        slot: Slot,
        before: Option<&Host>,
        draft: &mut Draft<'_>,
        max_reservations: usize,
        scratch: &mut Vec<u8>,
    ) -> Self {
        let name = draft.name;
        let (after, released) = draft.encode(max_reservations, scratch);
        let released = released
            .chain(after.is_none().then(|| NameId::of(name)))
            .collect();
        let changes_records = !view(before).has_same_records(&view(after.as_ref()));
        Self {
            slot,
            change: Change {
                before: before.cloned(),
                after,
                changes_records,
            },
            released,
        }
    }
}

/// No host is treated as a host that holds nothing.
pub(crate) fn view(host: Option<&Host>) -> HostView<'_> {
    host.map_or_else(HostView::empty, Host::view)
}
