//! A host's whole state as one immutable byte string.
//!
//! The same bytes are read by queries and written to disk, so their layout is
//! part of the storage format: a change here needs a new format version.

use once_cell::race::OnceBox;
use srp_wire::{Name, NameBuf, Rdata, rtype};
use triomphe::ThinArc;
use zerocopy::little_endian::{U16, U32};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::instance::LeaseEnds;
use crate::names::{NameKind, SUB};
use crate::replay::History;
use crate::reserved::{Reservations, Series};
use crate::{Instance, Key, Millis, Reservation};

/// The start of a host's bytes. It is followed by the KEY data, the name, the IPv4 and the IPv6
/// addresses, the instances in the order of their names, and the series of reserved names.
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
#[derive(Clone)]
pub struct Host(ThinArc<Spelled, u8>);

/// A host's reserved names spelled out, for a caller that borrows them. The engine has no such
/// caller. Every host has this field, and std's `OnceLock` would be twice as large.
#[derive(Default)]
struct Spelled(OnceBox<Vec<u8>>);

impl PartialEq for Host {
    fn eq(&self, other: &Self) -> bool {
        self.as_bytes() == other.as_bytes()
    }
}

impl Eq for Host {}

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
    spelled: &'a Spelled,
}

impl Host {
    /// Validates and decodes stored bytes of any storage format; `None` if they are not a host.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let view = HostView::read(bytes, &NOTHING_SPELLED).filter(HostView::is_well_formed)?;
        if view.header.history.has_present_layout() {
            return Series::are_well_formed(view.reservations).then(|| Self::new(bytes));
        }
        let mut upgraded = bytes.get(..bytes.len() - view.reservations.len())?.to_vec();
        let (header, _) = HostHeader::mut_from_prefix(&mut upgraded).ok()?;
        header.history = header.history.upgraded()?;
        let mut reservations = Reservations::default();
        let mut spelled = view.reservations;
        while !spelled.is_empty() {
            let reserved =
                Reservation::take(&mut spelled).filter(|one| is_instance_name(one.name))?;
            reservations.push(reserved.name, reserved.key_end);
        }
        reservations.encode(&mut upgraded);
        Some(Self::new(&upgraded))
    }

    pub(crate) fn new(bytes: &[u8]) -> Self {
        Self(triomphe::Arc::into_thin(
            triomphe::Arc::from_header_and_slice(
                triomphe::HeaderWithLength::new(Spelled::default(), bytes.len()),
                bytes,
            ),
        ))
    }

    /// The bytes to store, which [`Self::decode`] reads back.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0.slice
    }

    /// Where the host's memory starts. Finding it reads none of that memory.
    pub(crate) fn address(&self) -> *const u8 {
        self.0.heap_ptr().cast()
    }

    /// A view of the host's fields.
    pub fn view(&self) -> HostView<'_> {
        let view = HostView::read(self.as_bytes(), &self.0.header.header);
        // The bytes come from a draft or have passed `decode`.
        debug_assert!(view.is_some());
        view.unwrap_or_else(HostView::empty)
    }
}

/// For views that have no reserved names, or that never lend them.
static NOTHING_SPELLED: Spelled = Spelled(OnceBox::new());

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
            spelled: &NOTHING_SPELLED,
        }
    }

    fn read(bytes: &'a [u8], spelled: &'a Spelled) -> Option<Self> {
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
            spelled,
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

    /// The names that the host holds for removed instances, oldest first, each with the end of its
    /// key lease.
    pub fn reserved_names(&self) -> impl Iterator<Item = (NameBuf, Millis)> + use<'a> {
        let entries = self.series().flat_map(Series::entries);
        entries.filter_map(|entry| Some((entry.name()?, entry.key_end)))
    }

    /// Every name that the host holds, its own first.
    pub fn held_names(&self) -> impl Iterator<Item = NameBuf> + use<'a> {
        let in_use = self
            .names_in_use()
            .filter_map(|name| NameBuf::join(&[name]));
        in_use.chain(self.reserved_names().map(|(name, _)| name))
    }

    /// How many names the host holds.
    pub fn name_count(&self) -> usize {
        self.names_in_use().count() + self.series().map(|series| series.len()).sum::<usize>()
    }

    /// As [`Self::reserved_names`], but borrowed. The host keeps the copy that they borrow from.
    pub fn reservations(&self) -> impl Iterator<Item = Reservation<'a>> + use<'a> {
        let spell = || {
            let mut bytes = Box::<Vec<u8>>::default();
            for (name, key_end) in self.reserved_names() {
                let name = name.as_name();
                Reservation { name, key_end }.spell(&mut bytes);
            }
            bytes
        };
        let mut rest: &[u8] = self.spelled.0.get_or_init(spell);
        std::iter::from_fn(move || Reservation::take(&mut rest))
    }

    /// As [`Self::held_names`], but borrowed like [`Self::reservations`].
    pub fn names(&self) -> impl Iterator<Item = Name<'a>> + use<'a> {
        (self.names_in_use()).chain(self.reservations().map(|reserved| reserved.name))
    }

    /// The names of the host and of its instances.
    pub(crate) fn names_in_use(&self) -> impl Iterator<Item = Name<'a>> + use<'a> {
        std::iter::once(self.name).chain(self.instances().map(|instance| instance.name))
    }

    pub(crate) fn series(&self) -> impl Iterator<Item = Series<'a>> + use<'a> {
        let mut rest = self.reservations;
        std::iter::from_fn(move || Series::take(&mut rest))
    }

    /// The length of the series, which come last in a host's bytes.
    pub(crate) fn reserved_bytes(&self) -> usize {
        self.reservations.len()
    }

    /// When the key lease of a reserved name ends.
    pub(crate) fn reserved_until(&self, name: Name<'_>) -> Option<Millis> {
        self.series().find_map(|series| Some(series.find(name)?.1))
    }

    /// The end of each of the host's leases and key leases.
    pub fn ends(&self) -> impl Iterator<Item = Millis> + use<'a> {
        let own = self.is_published().then(|| self.lease_end());
        let instances = self.instances();
        let reservations = (self.series().flat_map(Series::entries)).map(|entry| entry.key_end);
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
        self.names_in_use()
            .map(Name::len)
            .chain(self.series().map(|series| series.name_bytes()))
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
        self.names_in_use().any(|held| held.matches(name)) || self.reserved_until(name).is_some()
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
        (own.chain(instances)).any(|(held, key_end)| now < key_end && held.matches(name))
            || self
                .reserved_until(name)
                .is_some_and(|key_end| now < key_end)
    }

    /// Whether this state has records, even if their lease has ended.
    pub(crate) fn is_published(&self) -> bool {
        self.lease_end() != 0
    }

    /// When the host's next lease or key lease ends.
    pub(crate) fn next_deadline(&self) -> Millis {
        let leases = self.instances().map(|instance| instance.lease_end);
        let reservations = self.series().map(|series| series.first_end);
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

    /// Checks all but the reserved names, whose encoding depends on the storage format.
    fn is_well_formed(&self) -> bool {
        let instance_bytes = self
            .instances()
            .map(|instance| size_of::<LeaseEnds>() + instance.content.len());
        let is_orphan =
            is_instance_name(self.name) && !self.is_published() && self.reservations.is_empty();
        self.name.is_well_formed()
            && (NameKind::of(self.name) == NameKind::Host || is_orphan)
            && !self.key.public().is_empty()
            && (self.is_published() || self.record_bytes() == 0)
            && self.instances().count() == usize::from(self.header.instance_count.get())
            && self.instances().all(|instance| instance.is_well_formed())
            && instance_bytes.sum::<usize>() == self.instances.len()
    }
}

fn is_instance_name(name: Name<'_>) -> bool {
    name.is_well_formed() && NameKind::of(name) == NameKind::Instance
}
