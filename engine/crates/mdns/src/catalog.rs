//! The part of the registry that is advertised.

use srp_registry::{ENUMERATION, Host, HostView};
use srp_wire::{Name, rtype};

use crate::Context;
use crate::advert::{Advert, type_pointer};
use crate::group::Group;
use crate::muted::Muted;
use crate::name::{OwnedName, fits};
use crate::record::Record;

#[derive(Clone, Copy)]
pub(crate) struct Catalog<'a> {
    pub cx: &'a Context<'a>,
    pub muted: &'a Muted,
}

/// What one host or one service type adds to a browse.
pub(crate) struct Listing {
    /// The browse can go on from the position after this one.
    pub position: usize,
    /// One for each PTR record.
    pub groups: Vec<Group>,
}

impl Catalog<'_> {
    /// The host that is advertised under a host or instance name.
    pub(crate) fn holder(&self, name: Name<'_>) -> Option<Host> {
        let holder = self.cx.live_holder(name)?;
        self.allows(name, &holder.view()).then_some(holder)
    }

    /// Whether the host may use one of its names on the link. A static record hides a registration
    /// here as it does in the zone.
    pub(crate) fn allows(&self, name: Name<'_>, host: &HostView<'_>) -> bool {
        let zone = &self.cx.rules.zone;
        let is_hidden = zone.has_records(name) || zone.has_records(host.name);
        fits(name) && fits(host.name) && !is_hidden && !self.muted.holds(name, host, self.cx)
    }

    /// Up to `most` listings of a browse of `name`, from the position `from` on.
    pub(crate) fn page(&self, name: &OwnedName, from: usize, most: usize) -> Vec<Listing> {
        let Context { registry, now, .. } = *self.cx;
        if name.get().matches(ENUMERATION) {
            let types = registry.service_types(from, most, now).into_iter();
            let list = |(position, name): (usize, srp_wire::NameBuf)| Listing {
                position,
                groups: vec![Group::of_answers(vec![type_pointer(name.as_name())])],
            };
            return types.map(list).collect();
        }
        let list = |(position, host): (usize, Host)| {
            let advert = Advert::new(host.view(), self.cx);
            let groups = (advert.instances())
                .filter(|own| own.is_found_under(name.get()) && self.allows(own.name, &advert.host))
                .map(|own| advert.found_under(name, &own))
                .collect();
            Listing { position, groups }
        };
        let hosts = registry.hosts_under(name.get(), from, most, now);
        hosts.into_iter().map(list).collect()
    }

    /// How many listings a browse of `name` has, counting no further than `most`.
    pub(crate) fn count(&self, name: &OwnedName, most: usize) -> usize {
        let Context { registry, now, .. } = *self.cx;
        if name.get().matches(ENUMERATION) {
            registry.service_types(0, most, now).len()
        } else {
            registry.hosts_under(name.get(), 0, most, now).len()
        }
    }

    /// A host for which exactly this record is advertised now.
    pub(crate) fn advertiser(&self, record: &Record) -> Option<Host> {
        let Some(target) = record.target().filter(|_| record.rtype == rtype::PTR) else {
            let host = self.holder(record.owner.get())?;
            let own = Advert::new(host.view(), self.cx).records_of(record.owner.get());
            return own.iter().any(|own| own.id == record.id).then_some(host);
        };
        if record.owner.get().matches(ENUMERATION) {
            let hosts = self
                .cx
                .registry
                .hosts_under(target.get(), 0, 1, self.cx.now);
            return hosts.into_iter().next().map(|(_, host)| host);
        }
        self.holder(target.get()).filter(|host| {
            let mut instances = host.view().instances();
            instances
                .any(|own| own.name.matches(target.get()) && own.is_found_under(record.owner.get()))
        })
    }
}
