//! A reference model of the registrar, with which property tests compare the real one.
//!
//! It is written to be plainly right and not to be fast: it scans flat tables at every step.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use crate::request::service_type;
use crate::{Reply, Service, Update, full, host_names, instance_names, rcode, rtype, wire_name};

/// The name at which DNS-SD lists the service types (RFC 6763 §9).
const SERVICE_TYPES: &str = "_services._dns-sd._udp";

// These are the engine's defaults.
const MIN_LEASE_SECONDS: u32 = 30;
const MAX_LEASE_SECONDS: u32 = 97_200;
const MAX_KEY_LEASE_SECONDS: u32 = 1_209_600;
const GRACE_MILLIS: u64 = 86_400_000;

/// The replay guard remembers this many of a host's superseded updates.
const REMEMBERED_UPDATES: usize = 4;

#[derive(Clone)]
struct Host {
    key: usize,
    name: String,
    /// This is empty once the host's records have gone and only its name is held.
    addresses: Vec<IpAddr>,
    ttl: u32,
    lease_end: u64,
    key_lease_end: u64,
}

#[derive(Clone)]
struct Instance {
    key: usize,
    /// The name of the instance's host. It is empty once that name has been freed.
    host: String,
    /// This is `None` while the name is only reserved.
    service: Option<Service>,
    ttl: u32,
    lease_end: u64,
    key_lease_end: u64,
    /// The value of [`Model::changes`] at the last change, which orders reservations by age.
    last_change: u64,
}

/// What the replay guard remembers of one host and key.
#[derive(Clone, Default)]
struct History {
    /// The ID of the latest update, and the time at which it was last received.
    latest: Option<(u16, u64)>,
    /// The same for each earlier update, oldest first.
    superseded: Vec<(u16, u64)>,
    /// The time at which this history is dropped. It is set only after the host has gone.
    forget_at: Option<u64>,
}

/// The state of the reference registrar.
///
/// Its tables are keyed by names in lower case, and its times are in milliseconds. A key is a
/// number that the test chooses. Two updates with the same ID count as the same bytes.
#[derive(Clone, Default)]
pub struct Model {
    pub max_services: usize,
    pub max_reservations: usize,
    pub replay_window: u64,
    now: u64,
    hosts: BTreeMap<String, Host>,
    instances: BTreeMap<String, Instance>,
    histories: BTreeMap<(String, usize), History>,
    /// Counts the changes to instances.
    changes: u64,
}

impl Model {
    pub fn new(max_services: usize, max_reservations: usize, replay_window_seconds: u32) -> Self {
        Self {
            max_services,
            max_reservations,
            replay_window: u64::from(replay_window_seconds) * 1000,
            ..Self::default()
        }
    }

    /// Moves the clock, and ends the leases and key leases that have run out.
    pub fn advance_to(&mut self, now: u64) {
        self.now = now;
        for (name, host) in self.hosts.clone() {
            let names_before = self.count_names_of(&name);
            let mut lapsed = self.live_instances_of(&name);
            lapsed.retain(|instance| {
                self.instances[instance].lease_end <= now.min(host.lease_end.saturating_sub(1))
            });
            lapsed.sort_by_key(|instance| self.instances[instance].lease_end);
            lapsed.iter().for_each(|instance| self.retire(instance, 0));
            if host.lease_end <= now {
                self.unpublish(&name);
            }
            self.free_names(&name, names_before);
        }
        self.instances
            .retain(|_, instance| now < instance.key_lease_end);
        self.histories
            .retain(|_, history| history.forget_at.is_none_or(|end| now < end));
    }

    pub fn advance_by(&mut self, millis: u64) {
        self.advance_to(self.now + millis);
    }

    /// Lets time pass while the registrar is stopped.
    ///
    /// The stop shortens a key lease down to the grace of one day, and no further.
    pub fn stop_for(&mut self, downtime: u64) {
        let now = self.now;
        let of_hosts = self.hosts.values_mut().map(|host| &mut host.key_lease_end);
        let of_instances = self
            .instances
            .values_mut()
            .map(|own| &mut own.key_lease_end);
        for end in of_hosts.chain(of_instances) {
            *end = (*end).max((*end).min(now + GRACE_MILLIS) + downtime);
        }
        self.advance_by(downtime);
    }

    /// Handles an update that could not be stored, and returns whether it extended the leases.
    ///
    /// It does so only if the update would have changed no record.
    pub fn renew_unstored(&mut self, update: &Update, key: usize) -> bool {
        let mut renewed = self.clone();
        let host = update.host.to_lowercase();
        let is_known = |name: &String| {
            self.instances
                .get(&name.to_lowercase())
                .is_some_and(|own| own.host == host)
        };
        if update.lease == 0
            || !update.removed.iter().all(is_known)
            || renewed.update(update, key, true) != rcode::NOERROR
            || renewed.published() != self.published()
        {
            return false;
        }
        let Host {
            lease_end,
            key_lease_end,
            ..
        } = renewed.hosts[&host];
        let own = self.hosts.get_mut(&host).unwrap();
        own.lease_end = own.lease_end.max(lease_end);
        own.key_lease_end = own.key_lease_end.max(key_lease_end);
        for service in &update.services {
            let own = self
                .instances
                .get_mut(&service.name.to_lowercase())
                .unwrap();
            own.lease_end = own.lease_end.max(lease_end);
            own.key_lease_end = own.key_lease_end.max(key_lease_end);
        }
        true
    }

    /// Returns every name that some key holds, absolute and in lower case.
    pub fn held_names(&self) -> impl Iterator<Item = String> {
        (self.hosts.keys().chain(self.instances.keys())).map(|name| full(name).to_lowercase())
    }

    /// Returns the records with their TTLs and services, so that any change to a record shows.
    fn published(&self) -> (BTreeSet<String>, Vec<u32>, Vec<Option<Service>>) {
        let live = || self.instances.values().filter(|own| own.service.is_some());
        let ttls = (self.hosts.values().map(|host| host.ttl)).chain(live().map(|own| own.ttl));
        (
            self.records(),
            ttls.collect(),
            live().map(|own| own.service.clone()).collect(),
        )
    }

    /// Applies an update that `key` sent, and returns its rcode.
    pub fn update(&mut self, update: &Update, key: usize, is_signed_well: bool) -> u16 {
        let mut named = update
            .services
            .iter()
            .map(|service| &service.name)
            .chain(&update.removed)
            .chain([&update.host]);
        if named.any(|name| self.owner(name).is_some_and(|owner| owner != key)) {
            return rcode::YXDOMAIN;
        }
        let mut next = self.clone();
        if !is_signed_well || !next.passes_replay_guard(update, key) {
            return rcode::REFUSED;
        }
        next.apply(update, key);
        if next.live_instances_of(&update.host.to_lowercase()).len() > self.max_services {
            return rcode::REFUSED;
        }
        *self = next;
        rcode::NOERROR
    }

    /// Returns the key that holds a name.
    pub fn owner(&self, name: &str) -> Option<usize> {
        let name = name.to_lowercase();
        let of_instance = self.instances.get(&name).map(|instance| instance.key);
        of_instance.or(self.hosts.get(&name).map(|host| host.key))
    }

    /// Restarts the registrar, which keeps a host's replay history only if that host is stored.
    pub fn restart(&mut self, is_stored: impl Fn(&str, usize) -> bool) {
        self.histories
            .retain(|(host, key), _| is_stored(host, *key));
    }

    /// Returns the records that queries must show, in the form that [`published_records`] returns.
    pub fn records(&self) -> BTreeSet<String> {
        let mut records = BTreeSet::new();
        for host in self.hosts.values() {
            records.extend(
                host.addresses
                    .iter()
                    .map(|address| format!("{} {address}", full(&host.name))),
            );
        }
        for instance in self.instances.values() {
            let Some(Service {
                name,
                port,
                txt,
                subtypes,
            }) = &instance.service
            else {
                continue;
            };
            let parent = service_type(name);
            let target = full(&self.hosts[&instance.host].name);
            records.extend([
                format!("{} 0 0 {port} {target}", full(name)),
                format!("{} {}", full(name), txt.join("|")),
            ]);
            let owners = subtypes
                .iter()
                .map(|label| format!("{label}._sub.{parent}"))
                .chain([parent.clone()]);
            records.extend(
                owners.map(|owner| format!("{} {}", full(&owner).to_lowercase(), full(name))),
            );
            records.insert(format!(
                "{} {}",
                full(SERVICE_TYPES),
                full(&parent).to_lowercase()
            ));
        }
        records
    }

    /// Adds an update to its host's history, and returns `false` if it must be refused as a replay.
    ///
    /// Only a repeat of a recently superseded update with SRP-RAS is refused.
    fn passes_replay_guard(&mut self, update: &Update, key: usize) -> bool {
        let history = self
            .histories
            .entry((update.host.to_lowercase(), key))
            .or_default();
        history.forget_at = None;
        let before = history.latest.replace((update.id, self.now));
        if before.is_some_and(|(id, _)| id == update.id) {
            return true;
        }
        let is_repeat = (history.superseded.iter().rev().take(REMEMBERED_UPDATES))
            .any(|&(id, received)| id == update.id && self.now < received + self.replay_window);
        history.superseded.extend(before);
        !(is_repeat && update.removes_all)
    }

    fn apply(&mut self, update: &Update, key: usize) {
        let end_of = |asked: u32, max: u32| match asked {
            0 => self.now,
            _ => self.now + 1000 * u64::from(asked.clamp(MIN_LEASE_SECONDS, max)),
        };
        let lease_end = end_of(update.lease, MAX_LEASE_SECONDS);
        let key_lease_end = end_of(update.key_lease, MAX_KEY_LEASE_SECONDS);
        let ttl = update.ttl.min(((lease_end - self.now) / 1000) as u32);
        let host = update.host.to_lowercase();
        let names_before = self.count_names_of(&host);
        self.hosts.insert(
            host.clone(),
            Host {
                key,
                name: update.host.clone(),
                addresses: update.addresses.clone(),
                ttl,
                lease_end,
                key_lease_end,
            },
        );
        if update.lease == 0 {
            self.unpublish(&host);
        } else if update.removes_all {
            self.live_instances_of(&host)
                .iter()
                .for_each(|instance| self.retire(instance, 0));
        }
        let added = update.services.iter().map(|service| {
            (
                &service.name,
                Some(service.clone()).filter(|_| update.lease > 0),
            )
        });
        for (name, service) in update.removed.iter().map(|name| (name, None)).chain(added) {
            self.changes += 1;
            self.instances.insert(
                name.to_lowercase(),
                Instance {
                    key,
                    host: host.clone(),
                    service,
                    ttl,
                    lease_end,
                    key_lease_end,
                    last_change: self.changes,
                },
            );
        }
        if update.key_lease == 0 {
            self.instances.retain(|_, instance| instance.host != host);
        }
        self.free_names(&host, names_before);
    }

    /// Counts the instance names that a host holds, whether published or only reserved.
    fn count_names_of(&self, host: &str) -> usize {
        let instances = self.instances.values();
        instances.filter(|instance| instance.host == host).count()
    }

    /// Returns the names of a host's published instances, sorted by their wire form.
    fn live_instances_of(&self, host: &str) -> Vec<String> {
        let live = self
            .instances
            .iter()
            .filter(|(_, instance)| instance.host == host && instance.service.is_some());
        let mut names: Vec<String> = live.map(|(name, _)| name.clone()).collect();
        names.sort_by_key(|name| wire_name(name));
        names
    }

    /// Removes an instance's records. Its name stays reserved, at least until `held_until`.
    fn retire(&mut self, name: &str, held_until: u64) {
        self.changes += 1;
        let instance = self.instances.get_mut(name).unwrap();
        instance.service = None;
        instance.last_change = self.changes;
        instance.key_lease_end = instance.key_lease_end.max(held_until);
    }

    /// Removes the records of a host and of its instances. Their names stay reserved.
    fn unpublish(&mut self, name: &str) {
        let host = self.hosts.get_mut(name).unwrap();
        host.addresses.clear();
        let key_lease_end = host.key_lease_end;
        self.live_instances_of(name)
            .iter()
            .for_each(|instance| self.retire(instance, key_lease_end));
    }

    /// Frees a host's names whose key leases have ended, and its oldest reservations past the limit.
    ///
    /// A host without records may keep as many names as it held before, which is `names_before`.
    fn free_names(&mut self, name: &str, names_before: usize) {
        let cap = match self.hosts[name].addresses[..] {
            [] => self.max_reservations.max(names_before),
            _ => self.max_reservations,
        };
        let Host {
            key, key_lease_end, ..
        } = self.hosts[name];
        let now = self.now;
        self.instances
            .retain(|_, instance| instance.host != name || now < instance.key_lease_end);
        let reserved = self
            .instances
            .iter()
            .filter(|(_, instance)| instance.host == name && instance.service.is_none());
        let mut reserved: Vec<_> = reserved
            .map(|(name, instance)| (instance.last_change, name.clone()))
            .collect();
        reserved.sort();
        reserved
            .iter()
            .rev()
            .skip(cap)
            .for_each(|(_, name)| _ = self.instances.remove(name));
        if key_lease_end <= now {
            self.hosts.remove(name);
            let orphans = self.instances.values_mut().filter(|own| own.host == name);
            orphans.for_each(|orphan| orphan.host.clear());
            self.histories
                .entry((name.into(), key))
                .or_default()
                .forget_at = Some(now + self.replay_window);
        }
    }
}

/// Queries every name that random updates use, and returns the answers as `"owner data"`.
///
/// It also checks that a name gets NXDOMAIN exactly if nothing is held or published at or below it.
pub fn published_records(
    model: &Model,
    mut ask: impl FnMut(&str, u16) -> Reply,
) -> BTreeSet<String> {
    let mut records = BTreeSet::new();
    let mut denials = Vec::new();
    for (name, rtype) in questions() {
        let reply = ask(&name, rtype);
        for mut record in reply.answers {
            // Many hosts share a service type's name, and each may write it in another letter case.
            if rtype == rtype::PTR {
                record.owner.make_ascii_lowercase();
            }
            if name == SERVICE_TYPES {
                record.text.make_ascii_lowercase();
            }
            assert!(
                records.insert(format!("{} {}", record.owner, record.text)),
                "{record:?} is there twice"
            );
        }
        denials.push((full(&name).to_lowercase(), reply.rcode == rcode::NXDOMAIN));
    }
    for (name, is_denied) in denials {
        let mut owners = records
            .iter()
            .map(|record| record.split(' ').next().unwrap().to_lowercase())
            .chain(model.held_names());
        let exists = owners.any(|owner| owner == name || owner.ends_with(&format!(".{name}")));
        assert_eq!(is_denied, !exists, "NXDOMAIN for {name} with {records:#?}");
    }
    records
}

/// Returns a question for every RRset that random updates can make, and for the empty
/// non-terminals `floor` and `_sub` above them.
fn questions() -> Vec<(String, u16)> {
    let mut questions = Vec::new();
    for name in host_names().into_iter().chain(["floor".into()]) {
        questions.extend([(name.clone(), rtype::A), (name, rtype::AAAA)]);
    }
    let mut types = BTreeSet::new();
    for name in instance_names() {
        types.insert(service_type(&name));
        questions.extend([(name.clone(), rtype::SRV), (name, rtype::TXT)]);
    }
    for parent in types {
        for prefix in ["", "_sub.", "_a._sub.", "_b._sub."] {
            questions.push((format!("{prefix}{parent}"), rtype::PTR));
        }
    }
    questions.push((SERVICE_TYPES.into(), rtype::PTR));
    questions
}
