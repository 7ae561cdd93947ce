//! Staged changes, which are built and have their names claimed, but are not yet visible.

use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;
use srp_wire::Name;

use crate::draft::Draft;
use crate::names::NameId;
use crate::replay::Tombstone;
use crate::slot::Slot;
use crate::{Host, HostView, Millis, Policy, Registry, Timeline};

/// One host's step from one state to the next. This is the only way that state leaves the registry.
#[derive(Clone)]
pub struct Change {
    /// The state until now; `None` for a new host.
    pub before: Option<Host>,
    /// The state from now on; `None` when the host's names are freed.
    pub after: Option<Host>,
    /// Whether any record differs, so that the serial must advance. A refresh changes only leases.
    pub changes_records: bool,
}

impl Change {
    /// The host's name, relative to the apex and in the case registered.
    pub fn host_name(&self) -> Name<'_> {
        view(self.after.as_ref().or(self.before.as_ref())).name
    }

    /// The number of record bytes that the change adds.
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
    /// The edits. A host that takes a name over comes before the host that gives it up.
    pub(crate) edits: SmallVec<[Edit; 1]>,
    /// Names newly claimed for the host that the update is about.
    pub(crate) claims: SmallVec<[NameId; 2]>,
    /// The slot under which they are claimed.
    pub(crate) claimant: Option<Slot>,
    /// The replay history to keep, if the host will hold no name.
    pub(crate) tombstone: Option<Box<Tombstone>>,
    /// What a proposal for a shared log was built on.
    pub(crate) conditions: Option<Box<crate::replication::Conditions>>,
}

/// The part of a transaction that concerns one host.
pub(crate) struct Edit {
    pub slot: Slot,
    pub change: Change,
    /// What to store, if that is not the state to be served.
    pub original: Option<Host>,
    /// Names that pass to this host from those of later edits.
    pub taken_over: Vec<NameId>,
    /// The names to release once the change is visible.
    pub released: SmallVec<[NameId; 2]>,
}

/// Turns drafts into edits.
pub(crate) struct EditBuilder<'e> {
    timeline: &'e Timeline,
    max_reservations: usize,
    now: Millis,
    scratch: &'e mut Vec<u8>,
}

impl Transaction {
    /// What must be stored before the commit. It is empty if nothing changes.
    pub fn changes(&self) -> impl Iterator<Item = &Change> {
        self.edits.iter().map(|edit| &edit.change)
    }

    /// For each of [`Self::changes`], what to store in place of its `after`, if anything.
    ///
    /// Only a host with leases from an earlier run of the [`Timeline`] has such an original.
    pub fn originals(&self) -> impl Iterator<Item = Option<&Host>> {
        self.edits.iter().map(|edit| edit.original.as_ref())
    }

    /// Adds an edit that needs no claims, and marks its host as busy.
    pub(crate) fn begin_edit(&mut self, edit: Edit, registry: &Registry) {
        edit.slot.busy.store(true, Relaxed);
        // Records that return after a revised downtime were already granted, so no limit applies.
        registry.totals.grow(edit.change.growth(), usize::MAX);
        self.edits.push(edit);
    }
}

impl<'e> EditBuilder<'e> {
    pub(crate) fn new(
        timeline: &'e Timeline,
        policy: &Policy,
        now: Millis,
        scratch: &'e mut Vec<u8>,
    ) -> Self {
        Self {
            timeline,
            max_reservations: policy.limits.reservations_per_host,
            now,
            scratch,
        }
    }

    pub(crate) fn edit(
        &mut self,
        slot: Slot,
        before: Option<&Host>,
        draft: &mut Draft<'_>,
    ) -> Edit {
        let name = draft.name;
        let (host, released) = draft.encode(self.max_reservations, self.scratch);
        let released = released
            .chain(host.is_none().then(|| NameId::of(name)))
            .collect();
        let serve = |host| Draft::apply_downtime(host, self.timeline, self.now, self.scratch);
        let (after, original) = host.map(serve).unzip();
        let changes_records = !view(before).has_same_records(&view(after.as_ref()));
        Edit {
            slot,
            change: Change {
                before: before.cloned(),
                after,
                changes_records,
            },
            original: original.flatten(),
            taken_over: Vec::new(),
            released,
        }
    }
}

/// The view of `host`, or of a host that holds nothing if there is none.
pub(crate) fn view(host: Option<&Host>) -> HostView<'_> {
    host.map_or_else(HostView::empty, Host::view)
}
