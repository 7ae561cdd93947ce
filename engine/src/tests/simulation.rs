//! Pipelines, registry and storage under a hostile network, crashes and disk errors, against the model.
//! The wall clock is right here; `wrong_clocks` has the runs in which it is not.
//!
//! Every choice comes from the seed. A failure prints it; `SEED=n` replays it and `SEEDS=n` runs more.

use std::collections::{BTreeMap, VecDeque};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use srp_registry::Host;
use srp_store::simulation::SimDisk;
use srp_testkit::{
    Model, Signer, Update, host_names, instance_names, published_records, random_update, rcode,
    seeds,
};

use super::rig::{LOOPBACK, Rig, START_WALL};
use crate::log::Receipt;

const ACTIONS: usize = 1200;
/// A late expiry would shift when reservations are capped or a history is forgotten, so neither
/// happens here. The registry's own model test covers both.
const CONFIG: &str = "limits.services_per_host = 3\nupdates.replay_window = 4000000000";

/// A datagram. Its source port is its index, by which its reply is known.
struct Sent {
    update: Update,
    key: usize,
    is_signed_well: bool,
    bytes: Vec<u8>,
}

struct World {
    rng: StdRng,
    rig: Rig,
    model: Model,
    keys: [Signer; 3],
    sent: Vec<Sent>,
    network: Vec<usize>,
    /// The log's reports that each shard has yet to hear.
    reports: [VecDeque<(Receipt, bool)>; 4],
    /// Whether a renewal may be listed that is not on the disk.
    has_unstored_renewal: bool,
    /// What happened how often, so that the test knows it was not idle.
    seen: BTreeMap<String, usize>,
}

impl World {
    fn new(seed: u64) -> Self {
        let rig = Rig::open(
            toml::from_str(CONFIG).unwrap(),
            2,
            SimDisk::new(seed),
            START_WALL,
        );
        let model = Model::new(3, 32, 4_000_000_000);
        let rng = StdRng::seed_from_u64(seed);
        let keys = [0, 2, 3].map(Rig::key_in_quarter);
        Self {
            rng,
            rig,
            model,
            keys,
            sent: Vec::new(),
            network: Vec::new(),
            reports: Default::default(),
            has_unstored_renewal: false,
            seen: BTreeMap::new(),
        }
    }

    fn act(&mut self) {
        let shard = self.rng.random_range(0..self.rig.shards());
        match self.rng.random_range(0..100) {
            0..20 => self.send(),
            20..45 => self.deliver(),
            45..62 => self.rig.step(shard),
            62..74 => self.write(),
            74..90 => self.confirm(shard),
            90..93 => self
                .rig
                .disk
                .set_error_rate(*[0.0, 0.0, 0.0, 0.3].choose(&mut self.rng).unwrap()),
            93..98 => self.pass_time(),
            _ => self.crash(),
        }
        self.judge_replies();
    }

    fn send(&mut self) {
        let update = random_update(&mut self.rng, self.sent.len() as u16 + 1);
        let key = *[0, 0, 0, 1, 2].choose(&mut self.rng).unwrap();
        let is_signed_well = self.rng.random_bool(0.95);
        let mut bytes = update.sign(&self.keys[key]);
        *bytes.last_mut().unwrap() ^= u8::from(!is_signed_well);
        self.network.push(self.sent.len());
        self.sent.push(Sent {
            update,
            key,
            is_signed_well,
            bytes,
        });
    }

    /// Any datagram on its way may be next; it may be lost, or stay to arrive again.
    fn deliver(&mut self) {
        if !self.network.is_empty() {
            let index = self
                .network
                .swap_remove(self.rng.random_range(0..self.network.len()));
            self.network
                .extend(self.rng.random_bool(0.25).then_some(index));
            if self.rng.random_bool(0.9) && !self.renews_too_late(&self.sent[index].update) {
                self.rig
                    .deliver(&self.sent[index].bytes, (LOOPBACK, index as u16).into());
            }
        }
    }

    /// If the disk fails such a renewal, what stays listed depends on how far the expiry has got.
    fn renews_too_late(&self, update: &Update) -> bool {
        self.rig.holder(&update.host).is_some_and(|host| {
            let host = host.view();
            let is_listed = |name: &str| host.instances().any(|own| own.name.to_string() == name);
            host.ends().any(|end| end <= self.rig.time.engine)
                && update.lease > 0
                && host.a.len() + host.aaaa.len() == update.addresses.len()
                && update
                    .services
                    .iter()
                    .all(|service| is_listed(&service.name))
        })
    }

    fn write(&mut self) {
        let (receipts, is_stored) = self.rig.write();
        for receipt in receipts {
            self.reports[receipt.shard].push_back((receipt, is_stored));
        }
    }

    fn confirm(&mut self, shard: usize) {
        if let Some((receipt, is_stored)) = self.reports[shard].pop_front() {
            self.rig.confirm(receipt, is_stored);
        }
    }

    fn confirm_all(&mut self) {
        for shard in 0..self.rig.shards() {
            (0..self.reports[shard].len()).for_each(|_| self.confirm(shard));
        }
        self.judge_replies();
    }

    /// The order of the replies is the order in which the model must be able to give them.
    fn judge_replies(&mut self) {
        for (peer, reply) in self.rig.replies() {
            let Sent {
                update,
                key,
                is_signed_well,
                ..
            } = &self.sent[usize::from(peer.port())];
            *self.seen.entry(reply.cause()).or_default() += 1;
            // A bad signature waits for nothing, so it may miss a conflict that is just being settled.
            let is_either_refusal =
                !is_signed_well && matches!(reply.rcode, rcode::REFUSED | rcode::YXDOMAIN);
            if reply.rcode != rcode::SERVFAIL && !is_either_refusal {
                assert_eq!(
                    reply.rcode,
                    self.model.update(update, *key, *is_signed_well),
                    "{update:?}: {}",
                    reply.cause()
                );
            }
            if reply.cause() == "storage is failing" && self.model.renew_unstored(update, *key) {
                self.has_unstored_renewal = true;
                *self.seen.entry("an unstored renewal".into()).or_default() += 1;
            }
        }
    }

    /// Leaves nothing staged, because the model gives an update the time of its reply.
    fn finish_what_is_staged(&mut self) {
        self.confirm_all();
        self.rig.settle();
        self.judge_replies();
    }

    fn pass_time(&mut self) {
        self.finish_what_is_staged();
        let millis = [1, 1000, 10_000, 30_000, 60_000, 150_000].choose(&mut self.rng);
        self.tick(*millis.unwrap());
    }

    fn tick(&mut self, millis: u64) {
        self.rig.tick(millis);
        self.model.advance_by(millis);
    }

    /// A healthy disk for a moment, in which the engine notes its clocks and erases any failed commit.
    fn heal(&mut self) {
        self.rig.disk.set_error_rate(0.0);
        self.rig.store_clocks();
    }

    /// Each host as it bears on the future, in terms that a restart leaves alone.
    fn state(&self) -> Vec<String> {
        let now = self.rig.time.engine;
        let describe = |host: &Host| {
            // These bytes are the digest of its latest update.
            let view = host.view();
            let digest = &host.as_bytes()[16..24];
            let mut names: Vec<String> = view.names().map(|name| name.to_string()).collect();
            names.sort();
            let live = view.live_instances(now);
            let live: Vec<_> = live
                .map(|own| (own.name.to_string(), own.lease_end - now))
                .collect();
            let left = [view.lease_end(), view.key_end()].map(|end| end.saturating_sub(now));
            format!("{digest:?} {:?} {names:?} {live:?} {left:?}", view.key)
        };
        let mut hosts: Vec<_> = self.rig.registry.hosts().iter().map(describe).collect();
        hosts.sort();
        hosts
    }

    /// The power fails or the process is killed, perhaps in the middle of a commit.
    fn crash(&mut self) {
        self.heal();
        self.confirm_all();
        if self.has_unstored_renewal {
            self.compare();
            self.heal();
        }
        let without = (self.state(), self.model.clone());
        self.rig.disk.halt_after(self.rng.random_range(0..6));
        let (receipts, is_stored) = self.rig.write();
        // Telling the doomed shards that it was stored shows what the state would be if it was.
        for receipt in receipts {
            self.reports[receipt.shard].push_back((receipt, true));
        }
        self.confirm_all();
        let with = self.state();
        let serial = self.rig.registry.serial();
        let has_serial = !without.0.is_empty();

        if self.rng.random_bool(0.5) {
            self.rig.disk.power_loss()
        } else {
            self.rig.disk.kill()
        }
        self.rig.start_again(1, 0);
        let recovered = self.state();
        assert!(
            !has_serial || self.rig.registry.serial() >= serial,
            "the serial went back"
        );
        if recovered != with {
            assert!(
                !is_stored && recovered == without.0,
                "the last commit is neither whole nor absent"
            );
            self.model = without.1;
            *self
                .seen
                .entry("a commit was lost in a crash".into())
                .or_default() += 1;
        }
        let is_stored = |host: &str, key: usize| {
            self.rig
                .holder(host)
                .is_some_and(|found| found.view().key.record_data() == self.keys[key].key_data())
        };
        self.model.restart(is_stored);
        let downtime = self.rng.random_range(0..50_000);
        self.rig
            .restart(*[1, 2, 4].choose(&mut self.rng).unwrap(), downtime);
        self.model.stop_for(downtime);
    }

    fn compare(&mut self) {
        self.heal();
        self.finish_what_is_staged();
        // Long enough for a failed expiry to be tried again, then for all that waited on it.
        for pause in std::iter::once(1000).chain([1; 50]) {
            self.tick(pause);
            self.finish_what_is_staged();
            if self.rig.is_drained() {
                break;
            }
        }
        assert!(self.rig.is_drained(), "an update is stuck");
        self.has_unstored_renewal = false;
        assert_eq!(
            published_records(&self.model, |name, rtype| self.rig.query(name, rtype)),
            self.model.records()
        );
        for name in host_names().into_iter().chain(instance_names()) {
            let owner = self.rig.holder(&name).and_then(|host| {
                self.keys
                    .iter()
                    .position(|key| key.key_data() == host.view().key.record_data())
            });
            assert_eq!(owner, self.model.owner(&name), "the owner of {name}");
        }
    }
}

fn run(seed: u64) -> World {
    println!("SEED={seed}");
    let mut world = World::new(seed);
    for action in 1..=ACTIONS {
        world.act();
        if action % 60 == 0 {
            world.compare();
        }
    }
    world
}

/// The runs must meet each of these, or they would pass without testing it.
const EVENTS: [&str; 7] = [
    "an unstored renewal",
    "another key",
    "does not verify",
    "replay",
    "too many services",
    "storage is failing",
    "lost in a crash",
];

#[test]
fn nothing_acknowledged_is_lost_and_nothing_refused_leaves_a_trace() {
    const RUNS: usize = 12;
    let runs: Vec<_> = seeds(RUNS as u64).map(|seed| run(seed).seen).collect();
    // A replay of one seed need not meet every event.
    for event in EVENTS.into_iter().filter(|_| runs.len() >= RUNS) {
        let meets = |seen: &&BTreeMap<String, _>| seen.keys().any(|what| what.contains(event));
        let count = runs.iter().filter(meets).count();
        // Asking for a share of the runs keeps the coverage from resting on one lucky seed.
        assert!(4 * count >= runs.len(), "{count} runs met {event:?}");
    }
}

#[test]
fn a_seed_repeats_its_run_and_another_seed_does_not() {
    let outcome = |seed| {
        let world = run(seed);
        (world.seen, world.model.records())
    };
    let mut earlier = Vec::new();
    for seed in seeds(3) {
        let first = outcome(seed);
        assert_eq!(first, outcome(seed));
        assert!(!earlier.contains(&first));
        earlier.push(first);
    }
}
