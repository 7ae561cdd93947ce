//! The records that one state of a host has on the link.

use srp_registry::{ENUMERATION, HostView, Instance, Millis, SUB};
use srp_wire::{Name, NameBuf, rtype};

use crate::Context;
use crate::group::Group;
use crate::name::{OwnedName, fits};
use crate::record::{Data, MAX_TTL, Record};
use crate::tsr::{Stamp, key_checksum};

pub(crate) struct Advert<'a> {
    pub host: HostView<'a>,
    pub name: OwnedName,
    pub stamp: Stamp,
    /// Instances that have ended by this time are left out.
    now: Millis,
    publishes_keys: bool,
}

impl<'a> Advert<'a> {
    pub(crate) fn new(host: HostView<'a>, cx: &Context<'_>) -> Self {
        let stamp = Stamp {
            key_checksum: key_checksum(host.key),
            age: cx.now.saturating_sub(cx.registry.received(&host)),
        };
        Self {
            host,
            name: OwnedName::new(host.name),
            stamp,
            now: cx.now,
            publishes_keys: cx.rules.policy.publish_keys,
        }
    }

    /// The records of a past state, whose leases may have ended or been renewed since.
    pub(crate) fn as_it_was(host: HostView<'a>, cx: &Context<'_>) -> Self {
        Self {
            now: 0,
            ..Self::new(host, cx)
        }
    }

    pub(crate) fn instances(&self) -> impl Iterator<Item = Instance<'a>> + use<'a> {
        (self.host.live_instances(self.now)).filter(|instance| fits(instance.name))
    }

    pub(crate) fn instance(&self, name: Name<'_>) -> Option<Instance<'a>> {
        self.instances()
            .find(|instance| instance.name.matches(name))
    }

    /// The records of the host's own name or of an instance's, by RRset.
    pub(crate) fn records_of(&self, name: Name<'_>) -> Vec<Record> {
        match self.instance(name) {
            Some(instance) => self.instance_records(&instance),
            None if self.host.name.matches(name) => self.host_records(),
            None => Vec::new(),
        }
    }

    pub(crate) fn host_records(&self) -> Vec<Record> {
        let mut records = self.addresses();
        records.extend(self.key(&self.name, self.ttl(None)));
        records
    }

    pub(crate) fn addresses(&self) -> Vec<Record> {
        let v6 = self
            .host
            .aaaa
            .iter()
            .map(|octets| (rtype::AAAA, &octets[..]));
        let v4 = self.host.a.iter().map(|octets| (rtype::A, &octets[..]));
        let ttl = self.ttl(None);
        (v6.chain(v4))
            .map(|(rtype, octets)| self.unique(&self.name, rtype, ttl, Data::Opaque(octets.into())))
            .filter(|record| !record.is_link_local())
            .collect()
    }

    pub(crate) fn instance_records(&self, instance: &Instance<'_>) -> Vec<Record> {
        let owner = OwnedName::new(instance.name);
        let ttl = self.ttl(Some(instance));
        let [[a, b], [c, d], [e, f]] = instance.priority_weight_port().map(u16::to_be_bytes);
        let service = Data::Service([a, b, c, d, e, f], self.name.clone());
        let mut records = Vec::with_capacity(4);
        records.push(self.unique(&owner, rtype::SRV, ttl, service));
        let text = |data: &[u8]| self.unique(&owner, rtype::TXT, ttl, Data::Opaque(data.into()));
        records.extend(instance.txt_records().map(text));
        records.extend(self.key(&owner, ttl));
        records
    }

    /// The record that denies every other type of the host's own name or of an instance's.
    pub(crate) fn nsec(&self, name: Name<'_>, records: &[Record]) -> Record {
        let instance = self.instance(name);
        let owner = instance.map_or_else(|| self.name.clone(), |own| OwnedName::new(own.name));
        Record {
            stamp: Some(self.stamp),
            ..Record::nsec(owner, self.ttl(instance.as_ref()), records)
        }
    }

    /// The instance as an answer to a browse of `browsed`, with all that resolves it.
    pub(crate) fn found_under(&self, browsed: &OwnedName, instance: &Instance<'_>) -> Group {
        let mut additionals = self.instance_records(instance);
        additionals.extend(self.addresses());
        additionals.retain(|record| record.rtype != rtype::KEY);
        Group {
            additionals,
            ..Group::of_answers(vec![self.pointer(browsed.clone(), instance)])
        }
    }

    /// The instance's own records, and every PTR record that leads to it.
    pub(crate) fn announcement(&self, instance: &Instance<'_>) -> Vec<Record> {
        let service_type = instance.name.parent();
        let mut records = self.instance_records(instance);
        if instance.is_listed() {
            records.push(self.pointer(OwnedName::new(service_type), instance));
            records.push(type_pointer(service_type));
        }
        let subtypes = (instance.subtypes())
            .filter_map(|label| NameBuf::join(&[label, SUB, service_type]))
            .filter(|name| fits(name.as_name()));
        records.extend(subtypes.map(|name| self.pointer(OwnedName::new(name.as_name()), instance)));
        records
    }

    fn pointer(&self, owner: OwnedName, instance: &Instance<'_>) -> Record {
        let target = Data::Pointer(OwnedName::new(instance.name));
        Record::new(owner, rtype::PTR, self.ttl(Some(instance)), target)
    }

    fn key(&self, owner: &OwnedName, ttl: u32) -> Option<Record> {
        let data = || Data::Opaque(self.host.key.record_data().into());
        (self.publishes_keys).then(|| self.unique(owner, rtype::KEY, ttl, data()))
    }

    fn unique(&self, owner: &OwnedName, rtype: u16, ttl: u32, data: Data) -> Record {
        Record {
            stamp: Some(self.stamp),
            ..Record::new(owner.clone(), rtype, ttl, data)
        }
    }

    /// The last second of a lease still gets a TTL of 1, because 0 would be a goodbye.
    fn ttl(&self, instance: Option<&Instance<'_>>) -> u32 {
        let own_end = instance.map_or(Millis::MAX, |instance| instance.lease_end);
        let left = own_end.min(self.host.lease_end()).saturating_sub(self.now);
        (left / 1000).clamp(1, MAX_TTL.into()) as u32
    }
}

/// The record that lists a service type (RFC 6763 §9).
pub(crate) fn type_pointer(service_type: Name<'_>) -> Record {
    let target = Data::Pointer(OwnedName::new(service_type));
    Record::new(OwnedName::new(ENUMERATION), rtype::PTR, MAX_TTL, target)
}
