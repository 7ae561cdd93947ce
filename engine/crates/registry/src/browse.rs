//! PTR answers: the instances of a type or subtype, and the list of types (RFC 6763 §4, §7.1, §9).

use std::collections::HashSet;
use std::ops::ControlFlow;

use srp_wire::{Name, Rdata, rtype};

use crate::index::Members;
use crate::names::{ENUMERATION, NameId, NameKind, WordHashing};
use crate::snapshot::Pin;
use crate::{HostView, Instance, Millis, Published, Registry};

/// How many types are copied from the index at once, so that its lock is held only briefly.
const TYPES_PER_READ: usize = 256;

/// One PTR record of an answer, with the instance that it points to, if any.
pub(crate) struct BrowseRecord<'p> {
    pub record: Published<'p>,
    /// The subtype's label as registered, for a record under a subtype.
    pub subtype: Option<Name<'p>>,
    pub service: Option<(HostView<'p>, Instance<'p>)>,
}

impl Registry {
    /// Visits the PTR records of `name` until `visit` breaks, so the cost depends on the size of
    /// the reply and not of the registry.
    ///
    /// Each host is loaded once, which is why a browse never mixes two of its states.
    pub(crate) fn browse<'p, B>(
        &self,
        name: Name<'_>,
        id: NameId,
        now: Millis,
        pin: &'p Pin,
        mut visit: impl FnMut(BrowseRecord<'p>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let (table, service_type, subtype) = match NameKind::of(name) {
            NameKind::Type => (&self.index.types, name, None),
            NameKind::Subtype => (
                &self.index.subtypes,
                name.parent().parent(),
                name.labels().next(),
            ),
            _ if name.matches(ENUMERATION) => return self.enumerate_types(now, pin, visit),
            _ => return ControlFlow::Continue(()),
        };
        let _no_moves = self.instance_move_lock.read();
        let walk = |members: &Members| {
            for (host, instance) in live_services(members, now, pin) {
                let is_asked = |label: &Name<'_>| {
                    label
                        .labels()
                        .next()
                        .zip(subtype)
                        .is_some_and(|(a, b)| a.eq_ignore_ascii_case(b))
                };
                let label = subtype.and_then(|_| instance.subtypes().find(is_asked));
                let is_pointed_to = if subtype.is_some() {
                    label.is_some()
                } else {
                    instance.is_listed()
                };
                if is_pointed_to && instance.name.parent().matches(service_type) {
                    let record = HostView::ptr_record(instance.name.parent(), &instance);
                    visit(BrowseRecord {
                        record,
                        subtype: label,
                        service: Some((host, instance)),
                    })?;
                }
            }
            ControlFlow::Continue(())
        };
        table.read(id, walk).unwrap_or(ControlFlow::Continue(()))
    }

    fn enumerate_types<'p, B>(
        &self,
        now: Millis,
        pin: &'p Pin,
        mut visit: impl FnMut(BrowseRecord<'p>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let _locks = (self.instance_move_lock.read(), self.type_change_lock.read());
        // A type that is removed and added again between two reads may appear twice.
        let mut seen = HashSet::<NameId, WordHashing>::default();
        let mut from = 0;
        loop {
            let types = self.index.live_types(from, TYPES_PER_READ, now);
            let Some(&(last, _)) = types.last() else {
                return ControlFlow::Continue(());
            };
            from = last + 1;
            for (_, id) in types.into_iter().filter(|&(_, id)| seen.insert(id)) {
                if let Some(record) = self.type_pointer(id, now, pin) {
                    visit(BrowseRecord {
                        record,
                        subtype: None,
                        service: None,
                    })?;
                }
            }
        }
    }

    /// The record that lists a type, if the type has a live instance.
    pub(crate) fn type_pointer<'p>(
        &self,
        id: NameId,
        now: Millis,
        pin: &'p Pin,
    ) -> Option<Published<'p>> {
        let find_instance = |members: &Members| {
            let mut instances = live_services(members, now, pin).map(|(_, instance)| instance);
            instances.find(|own| own.is_listed() && NameId::of(own.name.parent()) == id)
        };
        let instance = self.index.types.read(id, find_instance)??;
        Some(Published {
            owner: ENUMERATION,
            rtype: rtype::PTR,
            ttl: instance.header.ptr_ttl.get(),
            data: Rdata::Name(instance.name.parent()),
        })
    }
}

fn live_services<'p>(
    members: &Members,
    now: Millis,
    pin: &'p Pin,
) -> impl Iterator<Item = (HostView<'p>, Instance<'p>)> {
    let hosts = members
        .live(now)
        .filter_map(|slot| slot.snapshot.load(pin))
        .map(|host| host.view());
    hosts.flat_map(move |host| {
        host.live_instances(now)
            .map(move |instance| (host, instance))
    })
}
