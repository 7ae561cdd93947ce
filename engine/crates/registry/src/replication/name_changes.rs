//! Finds the names that a host gives up and takes between two states.
//!
//! An old host has dozens of names, of which an update changes one or two. So the names that stay
//! are paired off as they are stored, and only the rest are spelled out and hashed.

use smallvec::SmallVec;

use crate::HostView;
use crate::names::NameId;
use crate::reserved::Series;

pub(super) type NameIds = SmallVec<[NameId; 2]>;

/// The names that only `old` holds, and those that only `new` holds.
pub(super) fn name_changes(
    old: Option<&HostView<'_>>,
    new: Option<&HostView<'_>>,
) -> (NameIds, NameIds) {
    let mut changes = [SmallVec::<[NameId; 8]>::new(), SmallVec::new()];
    let in_use = [old, new].map(|host| host.into_iter().flat_map(HostView::names_in_use));
    unpaired(
        in_use,
        |old, new| old == new,
        |side, name| changes.get_mut(side).map(|ids| ids.push(NameId::of(name))),
    );
    let series = [old, new].map(|host| host.into_iter().flat_map(HostView::series));
    unpaired(
        series.map(|series| series.flat_map(Series::entries)),
        |old, new| old.is_stored_like(new),
        |side, entry| {
            let id = NameId::of(entry.name()?.as_name());
            changes.get_mut(side).map(|ids| ids.push(id))
        },
    );
    // A name that has changed its case, or has passed between use and reserve, is on both sides.
    let [left, came] = &changes;
    let only = |ids: &[NameId], other: &[NameId]| {
        let only = ids.iter().filter(|id| !other.contains(id));
        only.copied().collect()
    };
    (only(left, came), only(came, left))
}

/// Passes to `note` each item that has no equal on the other side, with the index of its own side.
fn unpaired<T: Copy>(
    [old, new]: [impl Iterator<Item = T>; 2],
    is_same: impl Fn(&T, &T) -> bool,
    mut note: impl FnMut(usize, T) -> Option<()>,
) {
    let mut unmatched = SmallVec::<[Option<T>; 40]>::new();
    unmatched.extend(old.map(Some));
    // Most items keep their order, so each search starts where the last one ended.
    let mut start = 0;
    for item in new {
        let is_it =
            |&at: &usize| matches!(unmatched.get(at), Some(Some(own)) if is_same(own, &item));
        match (start..unmatched.len()).chain(0..start).find(is_it) {
            Some(position) => {
                unmatched.get_mut(position).map(Option::take);
                start = position + 1;
            }
            None => _ = note(1, item),
        }
    }
    (unmatched.iter().flatten()).for_each(|&item| _ = note(0, item));
}
