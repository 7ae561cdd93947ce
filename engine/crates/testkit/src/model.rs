//! A plain, slow registrar: flat tables, scanned in full at every step.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use crate::request::service_type;
use crate::{Reply, Service, Update, full, host_names, instance_names, rcode, rtype, wire_name};

#[derive(Clone)]
struct Host {
    key: usize,
    name: String,
    /// Empty once its records have gone.
    addresses: Vec<IpAddr>,
    ttl: u32,
    lease_end: u64,
    key_end: u64,
}

#[derive(Clone)]
struct Instance {
    key: usize,
    /// Empty once the host's own name has been freed.
    host: String,
    /// `None` while the name is only reserved.
    service: Option<Service>,
    ttl: u32,
    lease_end: u64,
    key_end: u64,
    /// Orders reservations by age.
    removed_as: u64,
}

#[derive(Clone, Default)]
struct History {
    /// Each update with when it was last received.
    latest: Option<(u16, u64)>,
    /// Oldest first.
    superseded: Vec<(u16, u64)>,
    /// Set while the host is gone.
    forget_at: Option<u64>,
}

/// Tables are keyed by names in lower case, times are in milliseconds, and an update's ID stands for its bytes.
#[derive(Clone, Default)]
pub struct Model {
    pub max_services: usize,
    pub max_reservations: usize,
    pub replay_window: u64,
    now: u64,
    hosts: BTreeMap<String, Host>,
    instances: BTreeMap<String, Instance>,
    histories: BTreeMap<(String, usize), History>,
    removals: u64,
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

    /// Moves the clock and ends what has run out.
    pub fn advance_to(&mut self, now: u64) {
        self.now = now;
        for (name, host) in self.hosts.clone() {
            let names_before = self.names_of(&name);
            let mut lapsed = self.live_instances_of(&name);
            lapsed.retain(|instance| {
                self.instances[instance].lease_end <= now.min(host.lease_end.saturating_sub(1))
            });
            lapsed.sort_by_key(|instance| self.instances[instance].lease_end);
            lapsed.iter().for_each(|instance| self.retire(instance, 0));
            if host.lease_end <= now {
                self.unpublish(&name);
            }
            self.tidy(&name, names_before);
        }
        self.instances.retain(|_, instance| now < instance.key_end);
        self.histories
            .retain(|_, history| history.forget_at.is_none_or(|end| now < end));
    }

    pub fn advance_by(&mut self, millis: u64) {
        self.advance_to(self.now + millis);
    }

    /// The registrar is down for a time, which never leaves a name with less than a day.
    pub fn stop_for(&mut self, downtime: u64) {
        let now = self.now;
        let of_hosts = self.hosts.values_mut().map(|host| &mut host.key_end);
        let of_instances = self.instances.values_mut().map(|own| &mut own.key_end);
        for end in of_hosts.chain(of_instances) {
            *end = (*end).max((*end).min(now + 86_400_000) + downtime);
        }
        self.advance_by(downtime);
    }

    /// An update that could not be stored extends leases if it changes no record. Returns whether it did.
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
            lease_end, key_end, ..
        } = renewed.hosts[&host];
        let own = self.hosts.get_mut(&host).unwrap();
        (own.lease_end, own.key_end) = (own.lease_end.max(lease_end), own.key_end.max(key_end));
        for service in &update.services {
            let own = self
                .instances
                .get_mut(&service.name.to_lowercase())
                .unwrap();
            (own.lease_end, own.key_end) = (own.lease_end.max(lease_end), own.key_end.max(key_end));
        }
        true
    }

    /// Every name that some key holds.
    pub fn held_names(&self) -> impl Iterator<Item = String> {
        (self.hosts.keys().chain(self.instances.keys())).map(|name| full(name).to_lowercase())
    }

    /// The records, with what else tells one from another.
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
        if !is_signed_well || !next.note(update, key) {
            return rcode::REFUSED;
        }
        next.apply(update, key);
        if next.live_instances_of(&update.host.to_lowercase()).len() > self.max_services {
            return rcode::REFUSED;
        }
        *self = next;
        rcode::NOERROR
    }

    /// The key that holds a name.
    pub fn owner(&self, name: &str) -> Option<usize> {
        let name = name.to_lowercase();
        let of_instance = self.instances.get(&name).map(|instance| instance.key);
        of_instance.or(self.hosts.get(&name).map(|host| host.key))
    }

    /// A restart keeps the replay history only of the hosts that are stored.
    pub fn restart(&mut self, is_stored: impl Fn(&str, usize) -> bool) {
        self.histories
            .retain(|(host, key), _| is_stored(host, *key));
    }

    /// In the form of [`published_records`].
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
            let (parent, target) = (service_type(name), full(&self.hosts[&instance.host].name));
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
            records.insert(format!("{} {}", full(TYPES), full(&parent).to_lowercase()));
        }
        records
    }

    /// The replay guard; `false` refuses.
    fn note(&mut self, update: &Update, key: usize) -> bool {
        let history = self
            .histories
            .entry((update.host.to_lowercase(), key))
            .or_default();
        history.forget_at = None;
        let before = history.latest.replace((update.id, self.now));
        if before.is_some_and(|(id, _)| id == update.id) {
            return true;
        }
        let is_repeat = (history.superseded.iter().rev().take(4))
            .any(|&(id, received)| id == update.id && self.now < received + self.replay_window);
        history.superseded.extend(before);
        !(is_repeat && update.removes_all)
    }

    fn apply(&mut self, update: &Update, key: usize) {
        let grant = |asked: u32, max| {
            self.now + 1000 * u64::from(if asked == 0 { 0 } else { asked.clamp(30, max) })
        };
        let (lease_end, key_end) = (
            grant(update.lease, 97_200),
            grant(update.key_lease, 1_209_600),
        );
        let ttl = update.ttl.min(((lease_end - self.now) / 1000) as u32);
        let host = update.host.to_lowercase();
        let names_before = self.names_of(&host);
        self.hosts.insert(
            host.clone(),
            Host {
                key,
                name: update.host.clone(),
                addresses: update.addresses.clone(),
                ttl,
                lease_end,
                key_end,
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
            self.removals += 1;
            self.instances.insert(
                name.to_lowercase(),
                Instance {
                    key,
                    host: host.clone(),
                    service,
                    ttl,
                    lease_end,
                    key_end,
                    removed_as: self.removals,
                },
            );
        }
        if update.key_lease == 0 {
            self.instances.retain(|_, instance| instance.host != host);
        }
        self.tidy(&host, names_before);
    }

    fn names_of(&self, host: &str) -> usize {
        let instances = self.instances.values();
        instances.filter(|instance| instance.host == host).count()
    }

    fn live_instances_of(&self, host: &str) -> Vec<String> {
        let live = self
            .instances
            .iter()
            .filter(|(_, instance)| instance.host == host && instance.service.is_some());
        let mut names: Vec<String> = live.map(|(name, _)| name.clone()).collect();
        names.sort_by_key(|name| wire_name(name));
        names
    }

    fn retire(&mut self, name: &str, held_until: u64) {
        self.removals += 1;
        let instance = self.instances.get_mut(name).unwrap();
        (instance.service, instance.removed_as, instance.key_end) =
            (None, self.removals, instance.key_end.max(held_until));
    }

    fn unpublish(&mut self, name: &str) {
        let host = self.hosts.get_mut(name).unwrap();
        host.addresses.clear();
        let key_end = host.key_end;
        self.live_instances_of(name)
            .iter()
            .for_each(|instance| self.retire(instance, key_end));
    }

    /// Frees the names whose time is up, and the oldest reservations past the cap.
    fn tidy(&mut self, name: &str, names_before: usize) {
        let cap = match self.hosts[name].addresses[..] {
            [] => self.max_reservations.max(names_before),
            _ => self.max_reservations,
        };
        let Host { key, key_end, .. } = self.hosts[name];
        let now = self.now;
        self.instances
            .retain(|_, instance| instance.host != name || now < instance.key_end);
        let reserved = self
            .instances
            .iter()
            .filter(|(_, instance)| instance.host == name && instance.service.is_none());
        let mut reserved: Vec<_> = reserved
            .map(|(name, instance)| (instance.removed_as, name.clone()))
            .collect();
        reserved.sort();
        reserved
            .iter()
            .rev()
            .skip(cap)
            .for_each(|(_, name)| _ = self.instances.remove(name));
        if key_end <= now {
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

const TYPES: &str = "_services._dns-sd._udp";

/// Everything that queries show of the names that random updates use, as "owner data".
///
/// It also checks that exactly the names with nothing held or published at or below them are NXDOMAIN.
pub fn published_records(
    model: &Model,
    mut ask: impl FnMut(&str, u16) -> Reply,
) -> BTreeSet<String> {
    let types: BTreeSet<String> = instance_names()
        .iter()
        .map(|name| service_type(name))
        .collect();
    let below = |parent: &String| {
        ["", "_sub.", "_a._sub.", "_b._sub."].map(|above| (format!("{above}{parent}"), rtype::PTR))
    };
    let questions = (host_names()
        .into_iter()
        .chain(["floor".into()])
        .flat_map(|name| [(name.clone(), rtype::A), (name, rtype::AAAA)]))
    .chain(
        instance_names()
            .into_iter()
            .flat_map(|name| [(name.clone(), rtype::SRV), (name, rtype::TXT)]),
    )
    .chain(types.iter().flat_map(below))
    .chain([(TYPES.into(), rtype::PTR)]);
    let (mut records, mut denied) = (BTreeSet::new(), Vec::new());
    for (name, rtype) in questions {
        let reply = ask(&name, rtype);
        for mut record in reply.answers {
            // Many hosts share these, each in its own case.
            if rtype == rtype::PTR {
                record.owner.make_ascii_lowercase();
            }
            if name == TYPES {
                record.text.make_ascii_lowercase();
            }
            assert!(
                records.insert(format!("{} {}", record.owner, record.text)),
                "{record:?} is there twice"
            );
        }
        denied.push((full(&name).to_lowercase(), reply.rcode == rcode::NXDOMAIN));
    }
    for (name, is_denied) in denied {
        let mut owners = records
            .iter()
            .map(|record| record.split(' ').next().unwrap().to_lowercase())
            .chain(model.held_names());
        let exists = owners.any(|owner| owner == name || owner.ends_with(&format!(".{name}")));
        assert_eq!(is_denied, !exists, "NXDOMAIN for {name} with {records:#?}");
    }
    records
}
