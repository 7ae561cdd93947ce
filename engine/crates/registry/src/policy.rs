//! The operator's settings: leases, TTLs, limits and forbidden names.

use std::collections::HashSet;

use srp_wire::Name;

use crate::names::{NameId, WordHashing};
use crate::{Leases, Zone};

/// The configuration that updates and queries are handled under.
#[derive(Clone, Debug)]
pub struct Rules {
    /// The zone and its static records.
    pub zone: Zone,
    /// The terms on which devices register.
    pub policy: Policy,
}

/// The terms on which devices register. Times are in seconds.
#[derive(Clone, Debug)]
pub struct Policy {
    /// A shorter lease is raised to this. Default 30 s.
    pub min_lease: u32,
    /// A longer lease is cut to this. Default 27 h.
    pub max_lease: u32,
    /// A shorter key lease is raised to this. Default 30 s.
    pub min_key_lease: u32,
    /// A longer key lease is cut to this. Default 14 days.
    pub max_key_lease: u32,
    /// Lower TTLs are raised to this, but never past the lease. Default 10 s.
    pub min_ttl: u32,
    /// Higher TTLs are cut to this. Default 27 h.
    pub max_ttl: u32,
    /// The EDNS option code of SRP-RAS. Default 65053.
    pub remove_all_code: u16,
    /// How long after its receipt a superseded update stays refused; 0 turns the replay guard off. Default 120 s.
    pub replay_window: u32,
    /// Whether KEY queries are answered. Keys can track devices, so the default is no.
    pub publish_keys: bool,
    /// The largest UDP answer. Default 1232, which no IPv6 path fragments.
    pub max_udp_answer_bytes: u16,
    /// Names that devices may not take.
    pub forbidden: ForbiddenNames,
    /// Bounds on what devices can make the registry hold.
    pub limits: Limits,
}

/// Limits on state. An update that would exceed one fails as a whole.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most hosts, counting those that only hold names. Past it, new hosts get SERVFAIL.
    pub hosts: usize,
    /// The most bytes of published records. Past it, updates that add bytes get SERVFAIL.
    pub record_bytes: usize,
    /// The most live instances of one host. Past it, the update gets REFUSED.
    pub services_per_host: usize,
    /// The most subtypes over all instances of one host. Past it, the update gets REFUSED.
    pub subtypes_per_host: usize,
    /// The most usable addresses of one host. Past it, the update gets REFUSED.
    pub addresses_per_host: u8,
    /// The most TXT data over all instances of one host. Past it, the update gets REFUSED.
    pub txt_bytes_per_host: usize,
    /// The most names of removed instances that one host holds. Past it, the oldest is released.
    pub reservations_per_host: usize,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            min_lease: 30,
            max_lease: 27 * 3600,
            min_key_lease: 30,
            max_key_lease: 14 * 86400,
            min_ttl: 10,
            max_ttl: 27 * 3600,
            remove_all_code: 65053,
            replay_window: 120,
            publish_keys: false,
            max_udp_answer_bytes: 1232,
            forbidden: ForbiddenNames::default(),
            limits: Limits::default(),
        }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            hosts: 2_000_000,
            record_bytes: 4 << 30,
            services_per_host: 256,
            subtypes_per_host: 1024,
            addresses_per_host: 32,
            txt_bytes_per_host: 32 << 10,
            reservations_per_host: 32,
        }
    }
}

impl Policy {
    /// The leases to grant. A request for 0 gets 0. The lease never exceeds the key lease, because
    /// OpenThread drops such a reply.
    pub(crate) fn grant(&self, asked: Leases, single_value: bool) -> Leases {
        let clamp = |asked: u32, min: u32, max| {
            if asked == 0 {
                0
            } else {
                asked.max(min).min(max)
            }
        };
        let lease = clamp(
            asked.lease,
            self.min_lease,
            self.max_lease.min(self.max_key_lease),
        );
        let key_lease = clamp(asked.key_lease, self.min_key_lease, self.max_key_lease);
        Leases {
            lease,
            key_lease: if single_value {
                lease
            } else {
                key_lease.max(lease)
            },
        }
    }

    pub(crate) fn ttl(&self, asked: u32, lease: u32) -> u32 {
        asked.max(self.min_ttl).min(self.max_ttl).min(lease)
    }
}

/// A set of forbidden names, relative to the zone.
///
/// An entry forbids itself and everything below it. An entry of one label also
/// forbids that label as the name of an instance, under any service type.
#[derive(Clone, Debug, Default)]
pub struct ForbiddenNames(HashSet<NameId, WordHashing>);

impl ForbiddenNames {
    /// Adds an entry.
    pub fn insert(&mut self, name: Name<'_>) {
        self.0.insert(NameId::of(name));
    }

    /// Whether an entry forbids this name.
    pub fn covers(&self, name: Name<'_>) -> bool {
        let first_label = name
            .as_bytes()
            .get(..name.len() - name.parent().len())
            .map(Name::from_labels);
        !self.0.is_empty()
            && name
                .suffixes()
                .chain(first_label)
                .any(|part| self.0.contains(&NameId::of(part)))
    }
}
