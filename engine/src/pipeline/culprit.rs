//! Finds the name for which an update was refused.

use srp_registry::{NameKind, Refusal, Registry, Rules, Update};
use srp_wire::{Message, Name, NameBuf, rtype};

/// Only this many of an update's records are looked at, so that a refusal stays cheap.
const MAX_RECORDS: usize = 1024;

/// The full name. `None` if the refusal is not about one name.
pub(super) fn culprit(
    refusal: Refusal,
    message: &Message<'_>,
    registry: Option<&Registry>,
    rules: &Rules,
) -> Option<NameBuf> {
    let zone = &rules.zone;
    let key = Update::key_in(message);
    let is_held_by_another = |name: Name<'_>| {
        let holder = registry.and_then(|registry| registry.holder(name));
        holder.is_some_and(|holder| Some(holder.view().key) != key)
    };
    let is_at_fault: &dyn Fn(Name<'_>) -> bool = match refusal {
        Refusal::ZoneNotServed => return Some(message.questions().next()?.name.unpack()),
        Refusal::RecordOutsideZone => &|_| false,
        Refusal::NameHeld => &is_held_by_another,
        Refusal::NameTooLong => &|name| name.len() > zone.max_relative_bytes(),
        Refusal::NameShape => {
            &|name| !matches!(NameKind::of(name), NameKind::Host | NameKind::Instance)
        }
        Refusal::NameNotAllowed => &|name| {
            rules.policy.forbidden.covers(name)
                || zone.has_records(name)
                || name.matches(zone.server())
        },
        _ => return None,
    };
    // A PTR record's owner is shared, and so is never at fault but for its zone.
    let records = message.updates().take(MAX_RECORDS);
    let owners = records.map(|record| (record.owner.unpack(), record.rtype == rtype::PTR));
    let at_fault = owners.filter_map(|(owner, is_shared)| {
        let is_instance = match zone.locate(owner.as_name()) {
            Some((name, _)) if !is_shared && is_at_fault(name) => {
                NameKind::of(name) == NameKind::Instance
            }
            None if refusal == Refusal::RecordOutsideZone => false,
            _ => return None,
        };
        Some((is_instance, owner))
    });
    // The host's name comes first, because evicting it frees those of its instances too.
    at_fault
        .min_by_key(|(is_instance, _)| *is_instance)
        .map(|(_, owner)| owner)
}
