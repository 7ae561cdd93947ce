//! Compares the registry with a plain model over random updates, failures and clock steps.
//!
//! A failure prints its seed; `SEED=n` replays it and `SEEDS=n` runs more.

#![allow(clippy::unwrap_used, reason = "tests")]

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use srp_registry::{
    Change, Digest, Host, Limits, Now, Owner, Policy, Refusal, Registry, Rules, Stall, Transaction,
    Transport, Update, Zone,
};
use srp_testkit::{
    Model, Query, Reply, Signer, host_names, instance_names, published_records, random_update,
    rcode, seeds,
};
use srp_wire::{Header, Message, NameBuf};

const STEPS: u16 = 250;
const CLOCK_STEPS_MILLIS: [u64; 8] = [
    1,
    9999,
    10_000,
    20_000,
    30_000,
    60_000,
    150_000,
    2_000_000_000,
];

fn parse(bytes: &[u8]) -> Message<'_> {
    Message::parse(Header::of_request(bytes).unwrap(), bytes)
        .ok()
        .unwrap()
}

struct System {
    registry: Arc<Registry>,
    owners: [Owner; 2],
    keys: [Signer; 3],
    rules: Rules,
    now: Now,
    /// The change stream, replayed as storage would.
    stored: BTreeMap<String, Host>,
}

impl System {
    fn new(limits: Limits) -> Self {
        let registry = Arc::new(Registry::new(1));
        Self {
            owners: [(); 2].map(|()| Owner::new(registry.clone())),
            registry,
            keys: [(); 3].map(|()| Signer::p256()),
            rules: Rules {
                zone: Zone::default(),
                policy: Policy {
                    limits,
                    ..Policy::default()
                },
            },
            now: Now { engine: 0, unix: 0 },
            stored: BTreeMap::new(),
        }
    }

    fn commit(&mut self, shard: usize, transaction: Transaction) {
        let records = |host: &Option<Host>| {
            let mut records = BTreeSet::new();
            host.iter().for_each(|host| {
                host.view()
                    .for_each_record(|record| _ = records.insert(format!("{record:?}")))
            });
            records
        };
        for change @ Change {
            before,
            after,
            changes_records,
        } in transaction.changes()
        {
            let name = change.host_name().to_string().to_lowercase();
            assert!(
                self.stored.remove(&name) == *before,
                "a change starts where the last one ended"
            );
            assert_eq!(*changes_records, records(before) != records(after));
            self.stored.extend(
                after
                    .iter()
                    .map(|host| (name.clone(), Host::decode(host.as_bytes()).unwrap())),
            );
        }
        self.owners[shard].commit(transaction, &self.rules.policy, self.now);
    }

    fn update(
        &mut self,
        request: &srp_testkit::Update,
        key: usize,
        is_signed_well: bool,
        is_stored: bool,
    ) -> u16 {
        let bytes = request.sign(&self.keys[key]);
        let rules = self.rules.clone();
        let shard = key % 2;
        let update = Update::admit(parse(&bytes), &rules).unwrap();
        let digest = Digest::from(&std::array::from_fn(|index| {
            request.id.to_le_bytes()[index % 2]
        }));
        let proof = if is_signed_well {
            Ok(digest)
        } else {
            Err(Refusal::BadSignature)
        };
        match self.owners[shard].stage(&update, update.key.unwrap(), proof, &rules, self.now) {
            Ok((transaction, _)) if is_stored || transaction.changes().count() == 0 => {
                self.commit(shard, transaction)
            }
            Ok((transaction, _)) => {
                self.owners[shard].abort(transaction, self.now);
                return rcode::SERVFAIL;
            }
            Err(Stall::Refused(refusal)) => return refusal.rcode() as u16,
            Err(Stall::Busy) => panic!("nothing is in flight"),
        }
        rcode::NOERROR
    }

    fn expire(&mut self) {
        for shard in 0..2 {
            while let Some(transaction) =
                self.owners[shard].stage_expiry(&self.rules.policy, self.now)
            {
                self.commit(shard, transaction);
            }
        }
    }

    fn ask(&self, name: &str, rtype: u16) -> Reply {
        let query = Query::new(name, rtype).encode();
        let mut out = Vec::new();
        self.registry
            .answer(
                &parse(&query),
                Transport::Stream,
                &self.rules,
                self.now.engine,
                &mut out,
            )
            .unwrap();
        Reply::parse(&out)
    }

    fn assert_matches(&self, model: &Model) {
        let records = published_records(model, |name, rtype| self.ask(name, rtype));
        assert_eq!(records, model.records());
        for name in host_names().into_iter().chain(instance_names()) {
            let holder = self
                .registry
                .holder(name.parse::<NameBuf>().unwrap().as_name());
            let owner = holder.and_then(|host| {
                self.keys
                    .iter()
                    .position(|key| key.key_data() == host.view().key.record_data())
            });
            assert_eq!(owner, model.owner(&name), "the owner of {name}");
        }
        let hosts = self.registry.hosts();
        assert!(
            hosts.len() == self.stored.len()
                && self.stored.values().all(|host| hosts.contains(host))
        );
        let census = self.registry.census();
        assert_eq!(
            (census.hosts, census.services),
            (
                hosts.len(),
                records
                    .iter()
                    .filter(|record| record.contains(" 0 0 "))
                    .count()
            )
        );
    }
}

fn advance_clock(system: &mut System, model: &mut Model, rng: &mut StdRng) {
    system.now.engine += *CLOCK_STEPS_MILLIS.choose(rng).unwrap();
    model.advance_to(system.now.engine);
    // Records disappear when their lease ends, before any timer has run.
    for name in instance_names() {
        let expected = model.records().iter().any(|record| {
            record
                .to_lowercase()
                .starts_with(&srp_testkit::full(&name).to_lowercase())
        });
        assert_eq!(
            system.ask(&name, srp_testkit::rtype::SRV).answers.len(),
            usize::from(expected),
            "{name}"
        );
    }
    system.expire();
}

/// An update and the index of its key. It is a new one, or sometimes a replay of a recent one.
fn next_update(
    sent: &[(srp_testkit::Update, usize)],
    id: u16,
    rng: &mut StdRng,
) -> (srp_testkit::Update, usize) {
    let recent: Vec<_> = sent.iter().rev().take(8).collect();
    let again = recent.choose(rng).copied().cloned();
    again.filter(|_| rng.random_bool(0.25)).unwrap_or_else(|| {
        let update = random_update(rng, id);
        (update, *[0, 0, 0, 1, 2].choose(rng).unwrap())
    })
}

fn run(seed: u64, rcodes: &mut BTreeSet<u16>) {
    let mut rng = StdRng::seed_from_u64(seed);
    let limits = Limits {
        services_per_host: 3,
        reservations_per_host: rng.random_range(0..4),
        ..Limits::default()
    };
    let mut system = System::new(limits);
    let mut model = Model::new(
        limits.services_per_host,
        limits.reservations_per_host,
        system.rules.policy.replay_window,
    );
    let mut sent = Vec::new();
    for id in 1..=STEPS {
        if rng.random_bool(0.25) {
            advance_clock(&mut system, &mut model, &mut rng);
        } else {
            let (update, key) = next_update(&sent, id, &mut rng);
            let is_signed_well = rng.random_bool(0.93);
            let got = system.update(&update, key, is_signed_well, rng.random_bool(0.9));
            if got == rcode::SERVFAIL {
                assert_eq!(
                    model.clone().update(&update, key, is_signed_well),
                    rcode::NOERROR,
                    "{update:?}"
                );
            } else {
                assert_eq!(
                    got,
                    model.update(&update, key, is_signed_well),
                    "{update:?}"
                );
            }
            rcodes.insert(got);
            sent.push((update, key));
        }
        system.assert_matches(&model);
    }
}

#[test]
fn the_registry_agrees_with_the_model() {
    let mut rcodes = BTreeSet::new();
    for seed in seeds(8) {
        println!("SEED={seed}");
        run(seed, &mut rcodes);
    }
    assert_eq!(
        rcodes,
        [
            rcode::NOERROR,
            rcode::SERVFAIL,
            rcode::REFUSED,
            rcode::YXDOMAIN
        ]
        .into()
    );
}
