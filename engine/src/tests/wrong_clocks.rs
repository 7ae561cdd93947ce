//! Random updates, stops and wrong wall clocks, against a ledger that keeps the true time.
//!
//! Every choice comes from the seed. A failure prints it; `SEED=n` replays it and `SEEDS=n` runs more.

use std::collections::BTreeMap;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use srp_store::simulation::SimDisk;
use srp_testkit::{Signer, Update, random_update, rcode, rtype, seeds};

use super::rig::{Rig, START_WALL};

const ACTIONS: u16 = 400;
const DAY: i64 = 86_400_000;
/// Errors that no real downtime here could be taken for. The last is a clock that was never set.
const GROSS_ERRORS: [i64; 4] = [-30 * DAY, 365 * DAY, 20 * DAY, -(START_WALL as i64)];
/// These cannot be told from downtime, so they may hide a record. They must not free a name.
const SLIGHT_ERRORS: [i64; 4] = [-600_000, 600_000, 45_000, 3 * 3_600_000];

/// What was granted for a name, in true time.
struct Grant {
    key: usize,
    host: String,
    lease_end: u64,
    key_end: u64,
}

struct World {
    rng: StdRng,
    rig: Rig,
    keys: [Signer; 3],
    errors: Vec<i64>,
    true_time: u64,
    ledger: BTreeMap<String, Grant>,
    /// How often a name was checked under a wrong clock, and a record came back.
    seen: [usize; 2],
}

impl World {
    fn act(&mut self, id: u16) {
        match self.rng.random_range(0..100) {
            0..60 => self.update(id),
            60..82 => {
                let millis = *[1, 1000, 10_000, 30_000, 150_000]
                    .choose(&mut self.rng)
                    .unwrap();
                self.true_time += millis;
                self.rig.wait(millis);
            }
            82..94 => self.restart(),
            _ => self.step_clock(),
        }
        self.rig.settle();
        self.check();
    }

    fn update(&mut self, id: u16) {
        let update = random_update(&mut self.rng, id);
        let key = self.rng.random_range(0..3);
        let reply = self.rig.update(&update, &self.keys[key]);
        if let (rcode::NOERROR, &[lease, key_lease]) = (reply.rcode, &reply.leases()[..]) {
            let end = |seconds| self.true_time + u64::from(seconds) * 1000;
            self.enter(&update, key, end(lease), end(key_lease));
        }
    }

    fn enter(&mut self, update: &Update, key: usize, lease_end: u64, key_end: u64) {
        let host = update.host.to_lowercase();
        let others = self.ledger.values_mut();
        for grant in others.filter(|grant| grant.host == host && grant.key == key) {
            grant.lease_end = if update.removes_all {
                0
            } else {
                grant.lease_end.min(lease_end)
            };
            if update.key_lease == 0 {
                grant.key_end = 0;
            }
        }
        let added = update
            .services
            .iter()
            .map(|service| (&service.name, lease_end));
        let removed = update.removed.iter().map(|name| (name, 0));
        for (name, lease_end) in added.chain(removed).chain([(&update.host, lease_end)]) {
            let grant = Grant {
                key,
                host: host.clone(),
                lease_end,
                key_end,
            };
            let before = self.ledger.insert(name.to_lowercase(), grant);
            assert!(
                before.is_none_or(|old| old.key == key || old.key_end <= self.true_time),
                "{name} changed owner while its key lease ran"
            );
        }
    }

    fn some_wall_time(&mut self) -> u64 {
        let error = *self.errors.choose(&mut self.rng).unwrap();
        self.true_time
            .saturating_add_signed(if self.rng.random_bool(0.5) { error } else { 0 })
    }

    fn restart(&mut self) {
        let hidden = self.hidden();
        self.true_time += *[0, 2000, 40_000, 400_000].choose(&mut self.rng).unwrap();
        let wall = self.some_wall_time();
        if self.rng.random_bool(0.5) {
            self.rig
                .stop_and_start(wall as i64 - self.rig.time.wall as i64);
        } else {
            self.rig.disk.power_loss();
            self.rig
                .start_at(*[1, 2, 4].choose(&mut self.rng).unwrap(), wall);
        }
        self.rig.idle();
        self.seen[1] += hidden.iter().filter(|name| self.answers(name)).count();
    }

    fn step_clock(&mut self) {
        self.rig.time.wall = self.some_wall_time();
        self.rig.idle();
    }

    fn answers(&mut self, name: &str) -> bool {
        let mut has = |rtype| !self.rig.query(name, rtype).answers.is_empty();
        [rtype::SRV, rtype::AAAA, rtype::A]
            .into_iter()
            .any(&mut has)
    }

    /// The names whose leases run by the true time, and that give no answer.
    fn hidden(&mut self) -> Vec<String> {
        let running = self
            .ledger
            .iter()
            .filter(|(_, grant)| self.true_time < grant.lease_end);
        let mut names: Vec<String> = running.map(|(name, _)| name.clone()).collect();
        names.retain(|name| !self.answers(name));
        names
    }

    fn check(&mut self) {
        let is_right = self.rig.time.wall == self.true_time;
        for (name, grant) in self
            .ledger
            .iter()
            .filter(|(_, grant)| self.true_time < grant.key_end)
        {
            let holder = self.rig.holder(name);
            let key = holder.as_ref().map(|host| host.view().key.record_data());
            assert_eq!(
                key,
                Some(&self.keys[grant.key].key_data()[..]),
                "the owner of {name}"
            );
            self.seen[0] += usize::from(!is_right);
        }
        if is_right && self.errors == GROSS_ERRORS {
            assert_eq!(self.hidden(), [""; 0], "under a right clock");
        }
    }
}

#[test]
fn no_name_changes_owner_while_its_key_lease_runs_by_the_true_time() {
    let mut seen = [0; 2];
    for seed in seeds(12) {
        println!("SEED={seed}");
        let config = toml::from_str("updates.replay_window = 0").unwrap();
        let slight = SLIGHT_ERRORS.into_iter().filter(|_| seed % 3 == 2);
        let mut world = World {
            rng: StdRng::seed_from_u64(seed),
            rig: Rig::open(config, 2, SimDisk::new(seed), START_WALL),
            keys: [0, 2, 3].map(Rig::key_in_quarter),
            errors: GROSS_ERRORS.into_iter().chain(slight).collect(),
            true_time: START_WALL,
            ledger: BTreeMap::new(),
            seen: [0; 2],
        };
        world.rig.idle();
        (1..=ACTIONS).for_each(|id| world.act(id));
        seen = [0, 1].map(|index| seen[index] + world.seen[index]);
    }
    assert!(
        seeds(12).count() < 12 || !seen.contains(&0),
        "the runs were idle: {seen:?}"
    );
}
