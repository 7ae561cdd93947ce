//! Three engines under crashes, pauses, lost and repeated appends, wrong clocks and rival claims.
//!
//! Every choice comes from the seed. A failure prints it; `SEED=n` replays it and `SEEDS=n` runs more.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::Ipv6Addr;

use bytes::Bytes;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use srp_registry::{Change, Host, HostView};
use srp_testkit::{Signer, Update, random_update, rcode, seeds};
use srp_wire::{Name, NameBuf};

use super::super::rig::Rig;
use super::site::Site;
use crate::feed::News;

const ACTIONS: usize = 2500;
pub(super) const CONFIG: &str =
    "limits.hosts = 4\nlimits.reservations_per_host = 3\nupdates.replay_window = 20";
/// The most by which a clock may put a lease off.
const MAX_SKEW: u64 = 15_000;
const FIRST_PORT: usize = 1024;

/// An update. Its only address holds its index, by which the state that it makes is known.
struct Sent {
    update: Update,
    key: usize,
    bytes: Vec<u8>,
    /// The length of the log when it was made.
    made_at: usize,
    is_applied: bool,
}

struct World {
    rng: StdRng,
    site: Site,
    keys: [Signer; 3],
    sent: Vec<Sent>,
    /// Appends that are on their way, or whose answers were lost and that may be sent again.
    network: Vec<Bytes>,
    paused: Option<usize>,
    /// Each host's name and key, with the last length of the log at which it had no records.
    last_unlisted: HashMap<(String, Vec<u8>), usize>,
    /// The records of each serial, as the first engine's feed to show it had them.
    zones: HashMap<u32, BTreeSet<String>>,
    mirrors: [HashMap<Vec<u8>, Host>; 3],
    seen: BTreeMap<String, usize>,
}

fn folded(name: Name<'_>) -> String {
    name.to_string().to_lowercase()
}

fn parsed(name: &str) -> String {
    folded(name.parse::<NameBuf>().unwrap().as_name())
}

fn marker(host: &HostView<'_>) -> Option<usize> {
    Some(usize::from(
        Ipv6Addr::from(*host.aaaa.first()?).segments()[7],
    ))
}

fn instances(host: Option<&Host>, lasting_past: u64) -> BTreeSet<String> {
    let live = host
        .iter()
        .flat_map(|host| host.view().live_instances(lasting_past));
    live.map(|instance| folded(instance.name)).collect()
}

impl World {
    fn act(&mut self) {
        let index = self.rng.random_range(0..3);
        let is_running = self.paused != Some(index);
        match self.rng.random_range(0..1000) {
            0..110 => self.send(),
            110..130 if !self.sent.is_empty() => {
                let late = self
                    .rng
                    .random_range(self.sent.len().saturating_sub(9)..self.sent.len());
                self.site.engines[index]
                    .deliver(&self.sent[late].bytes, (FIRST_PORT + late) as u16);
            }
            130..450 if is_running => self.step(index),
            450..660 => self.land(),
            660..900 if is_running => self.follow(index),
            900..975 => self.site.tick(self.rng.random_range(0..700)),
            975..978 => self.site.tick(self.rng.random_range(0..40_000)),
            978..984 => self.paused = Some(index).filter(|_| self.rng.random_bool(0.4)),
            984..988 => self.crash(index),
            988..993 => self.site.write_checkpoint(index),
            993..997 => self.site.engines[index].time.engine += self.rng.random_range(0..3000),
            997 => self.site.engines[0].time.engine += 100_000,
            998.. => self.evict(index),
            _ => {}
        }
    }

    fn send(&mut self) {
        let index = self.sent.len();
        let address = format!("fd00::{index:x}");
        let update = random_update(&mut self.rng, index as u16).addresses(&[&address]);
        let key = *[0, 0, 0, 1, 2].choose(&mut self.rng).unwrap();
        let bytes = update.sign(&self.keys[key]);
        let engine = self.site.engines.get_mut(self.rng.random_range(0..3));
        engine.unwrap().deliver(&bytes, (FIRST_PORT + index) as u16);
        self.sent.push(Sent {
            update,
            key,
            bytes,
            made_at: self.site.log.len(),
            is_applied: false,
        });
    }

    fn step(&mut self, index: usize) {
        let engine = &mut self.site.engines[index];
        engine.step();
        let outgoing = engine.node.outgoing().map(|batch| batch.value.clone());
        let is_new =
            |value: &Bytes| !self.network.contains(value) && !self.site.log.contains(value);
        let outgoing = outgoing.filter(|value| is_new(value) || self.rng.random_bool(0.1));
        self.network.extend(outgoing);
        for (port, reply) in self.site.engines[index].replies() {
            self.note(&format!("rcode {}", reply.rcode));
            if reply.rcode == rcode::NOERROR {
                self.check_acknowledged(usize::from(port) - FIRST_PORT);
            }
        }
        let engine = &self.site.engines[index];
        if engine.node.must_restart(engine.time) {
            self.crash(index);
        }
    }

    fn check_acknowledged(&self, index: usize) {
        let sent = &self.sent[index];
        if sent.update.lease > 0 {
            return assert!(sent.is_applied, "update {index} is not in the log");
        }
        let host = (parsed(&sent.update.host), self.keys[sent.key].key_data());
        let was_unlisted = self
            .last_unlisted
            .get(&host)
            .is_none_or(|&at| at >= sent.made_at);
        assert!(was_unlisted, "removal {index} has removed nothing");
    }

    fn land(&mut self) {
        if self.network.is_empty() {
            return;
        }
        let value = (self.network).swap_remove(self.rng.random_range(0..self.network.len()));
        if self.rng.random_bool(0.05) {
            return self.note("lost append");
        }
        if self.site.log.contains(&value) {
            self.note("repeated append");
        }
        let time = self.site.witness.time;
        for change in self.site.append(value) {
            self.check_change(&change);
        }
        assert!(self.site.witness.time >= time);
        let mut names = BTreeSet::new();
        for host in self.site.registry.hosts() {
            let is_only_owner = host.view().names().all(|name| names.insert(folded(name)));
            assert!(is_only_owner, "a name has two owners");
        }
        assert!(self.site.registry.census().published_hosts <= 4);
    }

    /// A host's new state must be its update's whole effect on the state just before it in the log.
    fn check_change(&mut self, Change { before, after, .. }: &Change) {
        let (old, new) = (
            before.as_ref().map(Host::view),
            after.as_ref().map(Host::view),
        );
        if let (Some(old), Some(new)) = (&old, &new) {
            assert!(old.key == new.key, "a held name has changed its key");
        }
        let host = new.or(old).unwrap();
        let id = (folded(host.name), host.key.record_data().to_vec());
        let length = self.site.log.len();
        let index = new.as_ref().and_then(marker);
        match (old.as_ref().and_then(marker), index) {
            (None, _) => self.last_unlisted.insert(id, length),
            (_, None) => self.last_unlisted.remove(&id).map(|_| length),
            _ => None,
        };
        let Some(index) = index.filter(|&index| old.as_ref().and_then(marker) != Some(index))
        else {
            return;
        };
        let time = self.site.witness.time;
        let Sent { update, key, .. } = &self.sent[index];
        assert_eq!(host.key.record_data(), self.keys[*key].key_data());
        let lease = u64::from(update.lease.clamp(30, 27 * 3600)) * 1000;
        assert!(host.lease_end().abs_diff(time + lease) <= MAX_SKEW);
        let added = BTreeSet::from_iter(update.services.iter().map(|one| parsed(&one.name)));
        let removed = BTreeSet::from_iter(update.removed.iter().map(|name| parsed(name)));
        let kept = |lasting_past| match update.removes_all {
            true => added.clone(),
            false => &(&instances(before.as_ref(), lasting_past) - &removed) | &added,
        };
        let listed = instances(after.as_ref(), 0);
        assert!(kept(time + MAX_SKEW).is_subset(&listed) && listed.is_subset(&kept(0)));
        self.sent[index].is_applied = true;
        if self.sent[index].update.removes_all {
            self.note("remove-all");
        }
    }

    /// Also checks that every engine's feed leads to the same records under the same serial.
    fn follow(&mut self, index: usize) {
        if self.site.follow(index, self.rng.random_range(1..6)) {
            self.note("reload");
        }
        let mirror = &mut self.mirrors[index];
        let serial = match self.site.engines[index].reader.take() {
            Some(News::Restart { version, hosts }) => {
                *mirror = hosts
                    .into_iter()
                    .map(|(name, host)| (name.to_vec(), host))
                    .collect();
                version.serial
            }
            Some(News::Changes { version, hosts }) => {
                for (name, change) in hosts {
                    mirror.remove(&name[..]);
                    mirror.extend(change.after.map(|host| (name.to_vec(), host)));
                }
                version.serial
            }
            None => return,
        };
        let mut records = BTreeSet::new();
        for host in mirror.values() {
            (host.view()).for_each_record(|record| _ = records.insert(format!("{record:?}")));
        }
        assert_eq!(
            self.zones.entry(serial).or_insert(records.clone()),
            &records
        );
    }

    fn crash(&mut self, index: usize) {
        let counts = self.site.engines[index].node.counts;
        *self.seen.entry("void entry".into()).or_default() += counts.void as usize;
        let error = *[0, 0, 3_600_000, -86_400_000, 1 << 35]
            .choose(&mut self.rng)
            .unwrap();
        let wall = self.site.wall.saturating_add_signed(error);
        self.site.engines[index] = self.site.start(wall);
    }

    fn evict(&mut self, index: usize) {
        let engine = &self.site.engines[index];
        let mut hosts = engine.registry.hosts();
        hosts.sort_by_key(|host| folded(host.view().name));
        if let Some(host) = hosts.choose(&mut self.rng) {
            let name = NameBuf::join(&[host.view().name]).unwrap();
            engine.inboxes.evict(name, host.clone());
        }
    }

    /// With the faults over, every engine must take updates again and reach the same state.
    fn heal(&mut self) {
        self.paused = None;
        for _ in 0..150 {
            self.site.tick(300);
            for index in 0..3 {
                self.step(index);
                while !self.network.is_empty() {
                    self.land();
                }
                self.site.follow(index, usize::MAX);
            }
        }
        self.site.run(&[0, 1, 2], 2000);
        for engine in &self.site.engines {
            assert!(engine.is_drained());
            assert_eq!(engine.node.failure(), None);
            assert_eq!(engine.registry.serial(), self.site.witness.serial);
        }
    }

    fn note(&mut self, event: &str) {
        *self.seen.entry(event.into()).or_default() += 1;
    }
}

#[test]
fn three_engines_agree_and_keep_every_acknowledged_update() {
    let mut seen = BTreeMap::new();
    for seed in seeds(8) {
        println!("seed {seed}");
        let mut world = World {
            rng: StdRng::seed_from_u64(seed),
            site: Site::new(CONFIG),
            keys: [0, 2, 3].map(Rig::key_in_quarter),
            sent: Vec::new(),
            network: Vec::new(),
            paused: None,
            last_unlisted: HashMap::new(),
            zones: HashMap::new(),
            mirrors: Default::default(),
            seen,
        };
        (0..ACTIONS).for_each(|_| world.act());
        world.heal();
        super::formats::save_if_asked(&world.site);
        seen = world.seen;
    }
    println!("{seen:?}");
    let rcodes =
        [rcode::NOERROR, rcode::SERVFAIL, rcode::YXDOMAIN].map(|one| format!("rcode {one}"));
    let faults = [
        "lost append",
        "repeated append",
        "reload",
        "void entry",
        "remove-all",
    ];
    for event in rcodes.iter().map(String::as_str).chain(faults) {
        assert!(
            seen.get(event).is_some_and(|&count| count > 0),
            "no {event}"
        );
    }
}
