//! A host's whole state as one immutable byte string.
//!
//! The same bytes are read by queries and written to disk, so their layout is
//! part of the storage format: a change here needs a new format version.

use std::sync::Arc;

use srp_wire::{Name, NameBuf, Rdata, rtype};
use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::instance::LeaseEnds;
use crate::names::{NameKind, SUB};
use crate::replay::History;
use crate::{Instance, Key, Millis};

/// The start of a host's bytes. It is followed by the KEY data, the name, the IPv4 and the IPv6
/// addresses, the instances in the order of their names, and the reservations, oldest first.
#[derive(Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(crate) struct HostHeader {
    /// The lease end is 0 once the host only holds names.
    pub ends: LeaseEnds,
    pub history: History,
    pub a_ttl: U32,
    pub aaaa_ttl: U32,
    pub key_len: u8,
    pub name_len: u8,
    pub a_count: u8,
    pub aaaa_count: u8,
    pub instances_len: U32,
    pub instance_count: U16,
}

/// A host: its key, addresses, instances and reserved names. Cloning shares the bytes.
///
/// An instance's name that is held longer than its host's becomes a `Host` of that name, with
/// nothing but the key.
#[derive(Clone, PartialEq, Eq)]
pub struct Host(pub(crate) Arc<[u8]>);

/// The name of a removed instance, still held for its key.
#[derive(Clone, Copy)]
pub struct Reservation<'a> {
    /// The instance's name.
    pub name: Name<'a>,
    /// When the name is released.
    pub key_end: Millis,
}

/// A record that a host publishes in the zone.
#[derive(Clone, Copy, Debug)]
pub struct Published<'a> {
    /// The owner name, relative to the apex.
    pub owner: Name<'a>,
    /// The record type.
    pub rtype: u16,
    /// The TTL in seconds.
    pub ttl: u32,
    /// The data.
    pub data: Rdata<'a>,
}

/// A borrowed view of the fields of a [`Host`].
#[derive(Clone, Copy)]
pub struct HostView<'a> {
    pub(crate) header: &'a HostHeader,
    /// The key that owns every name here.
    pub key: Key<'a>,
    /// The host's name, relative to the apex and in the case registered.
    pub name: Name<'a>,
    /// IPv4 addresses.
    pub a: &'a [[u8; 4]],
    /// IPv6 addresses.
    pub aaaa: &'a [[u8; 16]],
    instances: &'a [u8],
    reservations: &'a [u8],
}

impl Host {
    /// Validates and decodes stored bytes of any storage format; `None` if they are not a host.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        HostView::read(bytes).filter(HostView::is_well_formed)?;
        let mut bytes = Arc::<[u8]>::from(bytes);
        let (header, _) = HostHeader::mut_from_prefix(Arc::get_mut(&mut bytes)?).ok()?;
        header.history = header.history.upgraded();
        Some(Self(bytes))
    }

    /// The bytes to store, which [`Self::decode`] reads back.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// A view of the host's fields.
    pub fn view(&self) -> HostView<'_> {
        // The bytes come from a draft or have passed `decode`.
        debug_assert!(HostView::read(&self.0).is_some());
        HostView::read(&self.0).unwrap_or_else(HostView::empty)
    }
}

impl<'a> HostView<'a> {
    /// A host that holds nothing.
    pub(crate) fn empty() -> Self {
        static HEADER: HostHeader = zerocopy::transmute!([0u8; size_of::<HostHeader>()]);
        Self {
            header: &HEADER,
            key: Key(&[]),
            name: Name::EMPTY,
            a: &[],
            aaaa: &[],
            instances: &[],
            reservations: &[],
        }
    }

    fn read(bytes: &'a [u8]) -> Option<Self> {
        let (header, mut rest) = HostHeader::ref_from_prefix(bytes).ok()?;
        Some(Self {
            header,
            key: Key(rest.split_off(..usize::from(header.key_len))?),
            name: Name::from_labels(rest.split_off(..usize::from(header.name_len))?),
            a: rest
                .split_off(..usize::from(header.a_count) * 4)?
                .as_chunks()
                .0,
            aaaa: rest
                .split_off(..usize::from(header.aaaa_count) * 16)?
                .as_chunks()
                .0,
            instances: rest.split_off(..header.instances_len.get() as usize)?,
            reservations: rest,
        })
    }

    /// When the host's lease ends; 0 if it has no records.
    pub fn lease_end(&self) -> Millis {
        self.header.ends.lease_end.get()
    }

    /// When the host's key lease ends, which releases its own name.
    pub fn key_end(&self) -> Millis {
        self.header.ends.key_end.get()
    }

    /// The host's instances, including any whose lease has ended but which expiry has not removed
    /// yet.
    pub fn instances(&self) -> impl Iterator<Item = Instance<'a>> + use<'a> {
        let mut rest = self.instances;
        std::iter::from_fn(move || Instance::take(&mut rest))
    }

    /// The instances that a query at `now` may see.
    pub fn live_instances(&self, now: Millis) -> impl Iterator<Item = Instance<'a>> + use<'a> {
        let host_is_live = now < self.lease_end();
        self.instances()
            .filter(move |instance| host_is_live && now < instance.lease_end)
    }

    /// The names that the host holds for removed instances, oldest first.
    pub fn reservations(&self) -> impl Iterator<Item = Reservation<'a>> + use<'a> {
        let mut rest = self.reservations;
        std::iter::from_fn(move || Reservation::take(&mut rest))
    }

    /// Every name that the host holds, its own first.
    pub fn names(&self) -> impl Iterator<Item = Name<'a>> + use<'a> {
        let instances = self.instances().map(|instance| instance.name);
        std::iter::once(self.name)
            .chain(instances)
            .chain(self.reservations().map(|reserved| reserved.name))
    }

    /// The end of each of the host's leases and key leases.
    pub fn ends(&self) -> impl Iterator<Item = Millis> + use<'a> {
        let own = self.is_published().then(|| self.lease_end());
        let instances = self.instances();
        let reservations = self.reservations().map(|reserved| reserved.key_end);
        own.into_iter()
            .chain([self.key_end()])
            .chain(instances.flat_map(|instance| [instance.lease_end, instance.key_end]))
            .chain(reservations)
    }

    /// The length of the host's longest name, counting the names of its subtypes.
    pub fn longest_name_bytes(&self) -> usize {
        let subtypes = self.instances().flat_map(|instance| {
            instance
                .subtypes()
                .map(move |subtype| subtype.len() + SUB.len() + instance.name.parent().len())
        });
        self.names()
            .map(Name::len)
            .chain(subtypes)
            .max()
            .unwrap_or_default()
    }

    /// Visits every record of this state, even if its lease has ended. KEY records are left out.
    pub fn for_each_record(&self, mut visit: impl FnMut(Published<'_>)) {
        self.address_records(rtype::A)
            .chain(self.address_records(rtype::AAAA))
            .for_each(&mut visit);
        for instance in self.instances() {
            visit(self.srv_record(&instance));
            Self::txt_records(&instance).for_each(&mut visit);
            let service_type = instance.name.parent();
            if instance.is_listed() {
                visit(Self::ptr_record(service_type, &instance));
            }
            for owner in instance
                .subtypes()
                .filter_map(|subtype| NameBuf::join(&[subtype, SUB, service_type]))
            {
                visit(HostView::ptr_record(owner.as_name(), &instance));
            }
        }
    }

    /// The A or the AAAA RRset.
    pub(crate) fn address_records(
        &self,
        rtype: u16,
    ) -> impl Iterator<Item = Published<'a>> + use<'a> {
        let (bytes, size, ttl) = match rtype {
            rtype::A => (self.a.as_flattened(), 4, self.header.a_ttl),
            _ => (self.aaaa.as_flattened(), 16, self.header.aaaa_ttl),
        };
        let owner = self.name;
        bytes.chunks(size).map(move |address| Published {
            owner,
            rtype,
            ttl: ttl.get(),
            data: Rdata::Opaque(address),
        })
    }

    pub(crate) fn srv_record(&self, instance: &Instance<'a>) -> Published<'a> {
        let data = Rdata::Service(instance.header.numbers, self.name);
        Published {
            owner: instance.name,
            rtype: rtype::SRV,
            ttl: instance.header.srv_ttl.get(),
            data,
        }
    }

    pub(crate) fn txt_records(
        instance: &Instance<'a>,
    ) -> impl Iterator<Item = Published<'a>> + use<'a> {
        let owner = instance.name;
        let ttl = instance.header.txt_ttl.get();
        instance.txt_records().map(move |data| Published {
            owner,
            rtype: rtype::TXT,
            ttl,
            data: Rdata::Opaque(data),
        })
    }

    pub(crate) fn ptr_record(owner: Name<'a>, instance: &Instance<'a>) -> Published<'a> {
        Published {
            owner,
            rtype: rtype::PTR,
            ttl: instance.header.ptr_ttl.get(),
            data: Rdata::Name(instance.name),
        }
    }

    pub(crate) fn holds(&self, name: Name<'_>) -> bool {
        self.names().any(|held| held.matches(name))
    }

    /// Whether the host holds `name`, its own or an instance's, under a key lease that has not
    /// ended by `now`.
    pub(crate) fn holds_at(&self, name: Name<'_>, now: Millis) -> bool {
        let own = std::iter::once((self.name, self.key_end()));
        // An instance that ends with its host is held as long as the host's name.
        let instances = self.instances().map(|instance| {
            let with_host = (instance.lease_end >= self.lease_end()).then(|| self.key_end());
            (instance.name, with_host.unwrap_or(0).max(instance.key_end))
        });
        let reservations = self.reservations().map(|held| (held.name, held.key_end));
        let mut names = own.chain(instances).chain(reservations);
        names.any(|(held, key_end)| now < key_end && held.matches(name))
    }

    /// Whether this state has records, even if their lease has ended.
    pub(crate) fn is_published(&self) -> bool {
        self.lease_end() != 0
    }

    /// When the host's next lease or key lease ends.
    pub(crate) fn next_deadline(&self) -> Millis {
        let leases = self.instances().map(|instance| instance.lease_end);
        let reservations = self.reservations().map(|reserved| reserved.key_end);
        let own = self.is_published().then(|| self.lease_end());
        leases
            .chain(reservations)
            .chain(own)
            .fold(self.key_end(), Millis::min)
    }

    /// The bytes that count against the limit on records. Reservations do not count, so they never
    /// cause a rebooted device to be refused.
    pub(crate) fn record_bytes(&self) -> usize {
        self.a.as_flattened().len() + self.aaaa.as_flattened().len() + self.instances.len()
    }

    pub(crate) fn has_same_addresses(&self, other: &HostView<'_>) -> bool {
        let addresses = |host: &HostView<'_>| {
            host.is_published()
                .then_some((host.header.a_ttl, host.header.aaaa_ttl))
        };
        addresses(self) == addresses(other)
            && (self.a, self.aaaa) == (other.a, other.aaaa)
            && (self.name == other.name || !self.is_published())
    }

    pub(crate) fn has_same_records(&self, other: &HostView<'_>) -> bool {
        self.has_same_addresses(other)
            && self
                .instances()
                .map(|instance| instance.content)
                .eq(other.instances().map(|instance| instance.content))
    }

    fn is_well_formed(&self) -> bool {
        let instance_bytes = self
            .instances()
            .map(|instance| size_of::<LeaseEnds>() + instance.content.len());
        let reserved_bytes = self
            .reservations()
            .map(|reserved| size_of::<U64>() + 1 + reserved.name.len());
        let is_instance_name =
            |name: Name<'_>| name.is_well_formed() && NameKind::of(name) == NameKind::Instance;
        let is_orphan =
            is_instance_name(self.name) && !self.is_published() && self.reservations.is_empty();
        self.name.is_well_formed()
            && (NameKind::of(self.name) == NameKind::Host || is_orphan)
            && !self.key.public().is_empty()
            && (self.is_published() || self.record_bytes() == 0)
            && self.instances().count() == usize::from(self.header.instance_count.get())
            && self.instances().all(|instance| instance.is_well_formed())
            && instance_bytes.sum::<usize>() == self.instances.len()
            && self
                .reservations()
                .all(|reserved| is_instance_name(reserved.name))
            && reserved_bytes.sum::<usize>() == self.reservations.len()
    }
}

impl<'a> Reservation<'a> {
    fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        let (key_end, rest) = U64::ref_from_prefix(bytes).ok()?;
        let (&len, mut rest) = rest.split_first()?;
        let name = Name::from_labels(rest.split_off(..usize::from(len))?);
        *bytes = rest;
        Some(Self {
            name,
            key_end: key_end.get(),
        })
    }

    pub(crate) fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.key_end.to_le_bytes());
        out.push(self.name.len() as u8);
        out.extend_from_slice(self.name.as_bytes());
    }
}
