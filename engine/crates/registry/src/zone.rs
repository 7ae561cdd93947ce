//! The zone's name and its static records, which are those that no device owns.

use std::collections::{HashMap, HashSet};

use srp_wire::{Name, NameBuf, Rdata, rtype};

use crate::names::{ENUMERATION, NameId, NameKind, WordHashing};

/// The zone in which constrained devices register, whatever the site's zone is called (RFC 9665
/// §3.1.2).
const DEFAULT_ZONE: Name<'static> = Name::from_labels(b"\x07default\x07service\x04arpa");
const MAILBOX: Name<'static> = Name::from_labels(b"\x0ahostmaster");

/// The SOA's refresh, retry and expire times, in seconds.
const SOA_TIMERS: [u32; 3] = [300, 30, 86400];

/// The data of a record that the operator or the engine publishes.
#[derive(Clone, Debug, PartialEq)]
pub enum StaticData {
    /// Wire format with no compression.
    Opaque(Vec<u8>),
    /// One name in the zone, relative to the apex, as in PTR, NS and CNAME.
    Name(Box<NameBuf>),
    /// An SRV record's numbers, and its target in the zone, relative to the apex.
    Service([u8; 6], Box<NameBuf>),
}

impl StaticData {
    /// The data as a writer takes it.
    pub fn as_rdata(&self) -> Rdata<'_> {
        match self {
            Self::Opaque(bytes) => Rdata::Opaque(bytes),
            Self::Name(name) => Rdata::Name(name.as_name()),
            Self::Service(numbers, target) => Rdata::Service(*numbers, target.as_name()),
        }
    }
}

/// A record that the operator or the engine publishes.
#[derive(Clone, Debug)]
pub struct StaticRecord {
    /// The owner name, relative to the apex.
    pub owner: NameBuf,
    /// The record type.
    pub rtype: u16,
    /// The TTL in seconds. An RRset takes the lowest TTL of its records.
    pub ttl: u32,
    /// The data.
    pub data: StaticData,
}

impl StaticRecord {
    /// The names in the zone that the PTR records among `records` point to.
    pub(crate) fn targets(records: &[Self]) -> HashSet<NameId, WordHashing> {
        let target = |record: &Self| match (record.rtype, &record.data) {
            (rtype::PTR, StaticData::Name(target)) => Some(NameId::of(target.as_name())),
            _ => None,
        };
        records.iter().filter_map(target).collect()
    }
}

/// The zone that the engine serves.
#[derive(Clone, Debug)]
pub struct Zone {
    origin: NameBuf,
    rewrites_default: bool,
    server: NameBuf,
    /// The static records of each name. An empty non-terminal has an empty list.
    nodes: HashMap<NameId, Vec<StaticRecord>, WordHashing>,
    max_pointers: usize,
}

impl Zone {
    /// The TTL of the engine's own records and of negative answers.
    ///
    /// It is short because a name that is missing now may register in a moment.
    pub const TTL: u32 = 10;

    /// A zone with an SOA and an NS record that name `server`, which is relative to `origin`.
    ///
    /// With `rewrites_default`, `default.service.arpa.` is a second name for the same zone.
    pub fn new(origin: NameBuf, server: NameBuf, rewrites_default: bool) -> Self {
        let data = StaticData::Name(Box::new(server.clone()));
        let mut zone = Self {
            origin,
            rewrites_default,
            server: server.clone(),
            nodes: HashMap::default(),
            max_pointers: usize::MAX,
        };
        zone.add(StaticRecord {
            owner: NameBuf::default(),
            rtype: rtype::NS,
            ttl: Self::TTL,
            data,
        });
        // These names always exist, because NXDOMAIN for one would also deny every name below it
        // (RFC 8020).
        for name in [
            server.as_name(),
            ENUMERATION.parent(),
            Name::from_labels(b"\x04_tcp"),
        ] {
            zone.add_ancestry(name);
        }
        zone
    }

    /// Publishes a record, unless an equal one exists. Devices can no longer take its name.
    pub fn add(&mut self, mut record: StaticRecord) {
        self.add_ancestry(record.owner.as_name());
        let node = self
            .nodes
            .entry(NameId::of(record.owner.as_name()))
            .or_default();
        let mut is_new = true;
        for sibling in node
            .iter_mut()
            .filter(|sibling| sibling.rtype == record.rtype)
        {
            record.ttl = record.ttl.min(sibling.ttl);
            sibling.ttl = record.ttl;
            is_new &= sibling.data != record.data;
        }
        if is_new {
            node.push(record);
        }
    }

    /// Adds each service type that has static instances to the enumeration of types (RFC 6763 §9).
    pub fn list_fixed_types(&mut self) {
        let is_browsed = |record: &&StaticRecord| {
            record.rtype == rtype::PTR && NameKind::of(record.owner.as_name()) == NameKind::Type
        };
        let first_pointers = self
            .nodes
            .values()
            .filter_map(|node| node.iter().find(is_browsed));
        let mut types: Vec<_> = first_pointers
            .map(|ptr| (ptr.owner.clone(), ptr.ttl))
            .collect();
        types.sort_unstable_by(|a, b| a.0.as_name().cmp_folded(b.0.as_name()));
        let list = self.node(NameId::of(ENUMERATION)).unwrap_or_default();
        if list.iter().any(|record| record.rtype == rtype::CNAME) {
            return;
        }
        let listed = StaticRecord::targets(list);
        types.retain(|(service_type, _)| !listed.contains(&NameId::of(service_type.as_name())));
        for (service_type, ttl) in types {
            self.add(StaticRecord {
                owner: NameBuf::join(&[ENUMERATION]).unwrap_or_default(),
                rtype: rtype::PTR,
                ttl,
                data: StaticData::Name(Box::new(service_type)),
            });
        }
    }

    /// Ends a browse after this many PTR records, for resolvers that reject a larger RRset.
    pub fn set_max_pointers(&mut self, most: usize) {
        self.max_pointers = most;
    }

    pub(crate) fn max_pointers(&self) -> usize {
        self.max_pointers
    }

    /// Takes the name server's A and AAAA records out of the zone, so that others can be added.
    pub fn take_server_addresses(&mut self) -> Vec<StaticRecord> {
        let node = self.nodes.entry(NameId::of(self.server())).or_default();
        node.extract_if(.., |record| matches!(record.rtype, rtype::A | rtype::AAAA))
            .collect()
    }

    /// Takes the name server out of the NS RRset, and returns whether another is left there.
    pub fn hide_server(&mut self) -> bool {
        let own = StaticData::Name(Box::new(self.server.clone()));
        let apex = self.nodes.entry(NameId::of(Name::EMPTY)).or_default();
        apex.retain(|record| record.rtype != rtype::NS || record.data != own);
        apex.iter().any(|record| record.rtype == rtype::NS)
    }

    /// The zone's own name.
    pub fn origin(&self) -> Name<'_> {
        self.origin.as_name()
    }

    /// The name server, relative to the apex.
    pub fn server(&self) -> Name<'_> {
        self.server.as_name()
    }

    /// Every static record but the SOA, in no order.
    pub fn records(&self) -> impl Iterator<Item = &StaticRecord> {
        self.nodes.values().flatten()
    }

    /// The SOA record's data.
    pub fn soa(&self, serial: u32) -> Rdata<'_> {
        let [refresh, retry, expire] = SOA_TIMERS;
        Rdata::Authority(
            self.server(),
            MAILBOX,
            [serial, refresh, retry, expire, Self::TTL],
        )
    }

    /// Splits a full name into its relative part and the origin that it is under; `None` if it is
    /// outside the zone.
    pub fn locate<'n>(&self, name: Name<'n>) -> Option<(Name<'n>, Name<'_>)> {
        // The longer origin is tried first, in case one lies inside the other.
        let own = self.origin();
        let origins = match self.rewrites_default.then_some(DEFAULT_ZONE) {
            Some(alias) if alias.len() > own.len() => [Some(alias), Some(own)],
            alias => [Some(own), alias],
        };
        origins
            .into_iter()
            .flatten()
            .find_map(|origin| Some((name.relative_to(origin)?, origin)))
    }

    /// The longest relative name that is legal under each of the zone's names.
    pub fn max_relative_bytes(&self) -> usize {
        let alias = if self.rewrites_default {
            DEFAULT_ZONE.len()
        } else {
            0
        };
        Name::MAX_BYTES - self.origin().len().max(alias)
    }

    /// The static records of a name; `None` if the name is not in the static part of the zone.
    pub(crate) fn node(&self, id: NameId) -> Option<&[StaticRecord]> {
        self.nodes.get(&id).map(Vec::as_slice)
    }

    /// Whether the name has static records, which hide any other records of that name.
    pub fn has_records(&self, name: Name<'_>) -> bool {
        (self.node(NameId::of(name))).is_some_and(|records| !records.is_empty())
    }

    /// Whether the name is the operator's or the engine's.
    pub(crate) fn owns(&self, name: Name<'_>, id: NameId) -> bool {
        self.node(id)
            .is_some_and(|records| !records.is_empty() || name.matches(self.server()))
    }

    fn add_ancestry(&mut self, name: Name<'_>) {
        for suffix in name.suffixes() {
            self.nodes.entry(NameId::of(suffix)).or_default();
        }
    }
}

impl Default for Zone {
    /// `default.service.arpa.`, served by `ns`.
    fn default() -> Self {
        let name = |name| NameBuf::join(&[name]).unwrap_or_default();
        Self::new(
            name(DEFAULT_ZONE),
            name(Name::from_labels(b"\x02ns")),
            false,
        )
    }
}
