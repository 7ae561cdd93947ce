//! Seeded runs: a listener's cache follows the registry, and no packet upsets the proxy.

#![allow(clippy::unwrap_used, reason = "tests")]

mod support;

use std::collections::{BTreeMap, BTreeSet};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use srp_mdns::{Event, Search};
use srp_testkit::{Query, Update, random_update, rtype, seeds};
use srp_wire::Rdata;
use support::*;

/// The cache of RFC 6762 §10, with no TTLs. It maps each record to when it was last heard.
#[derive(Default)]
struct Listener(BTreeMap<(String, u16, String), u64>);

impl Listener {
    fn hear(&mut self, packet: &Sent) {
        for record in packet.records().filter(|_| !packet.is_query) {
            let key = (
                record.owner.to_lowercase(),
                record.rtype,
                record.text.to_lowercase(),
            );
            if record.ttl == 0 {
                self.0.remove(&key);
                continue;
            }
            let is_rrset = |old: &(String, u16, String)| (&old.0, old.1) == (&key.0, key.1);
            (self.0).retain(|old, heard| {
                key.1 == rtype::PTR || !is_rrset(old) || *heard + 1000 > packet.at
            });
            self.0.insert(key, packet.at);
        }
    }

    /// The name and type of each record but those of the list of types, sorted.
    fn contents(&self) -> Vec<(String, u16)> {
        let all = self.0.keys().filter(|key| !key.0.starts_with("_services."));
        all.map(|key| (key.0.clone(), key.1)).collect()
    }
}

/// The same for the registry, without link-local addresses.
fn registered(site: &Site) -> Vec<(String, u16)> {
    let mut all = Vec::new();
    for host in site.registry.hosts() {
        let owner = |record: &srp_registry::Published<'_>| {
            format!("{}.local.", record.owner).to_lowercase()
        };
        host.view().for_each_record(|record| {
            if !matches!(record.data, Rdata::Opaque([0xfe, 0x80, ..])) {
                all.push((owner(&record), record.rtype));
            }
        });
    }
    all.sort();
    all
}

#[test]
fn a_listener_that_hears_every_announcement_ends_with_the_registrys_records() {
    for seed in seeds(20) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let mut site = Site::new();
        let mut listener = Listener::default();
        for step in 0..60 {
            let update = random_update(rng, step);
            let lease = if update.lease == 0 { 0 } else { 7200 };
            site.register(&Update {
                lease,
                key_lease: 7200,
                ..update
            });
            let pause = *[1, 100, 900, 8000].choose(rng).unwrap();
            site.run(pause)
                .iter()
                .for_each(|packet| listener.hear(packet));
            if pause == 8000 {
                assert_eq!(
                    listener.contents(),
                    registered(&site),
                    "seed {seed}, step {step}"
                );
            }
        }
        assert_eq!(site.count(Event::AnnouncementDropped), 0);
    }
}

fn damaged(mut bytes: Vec<u8>, rng: &mut StdRng) -> Vec<u8> {
    for _ in 0..rng.random_range(0..3) {
        let at = rng.random_range(0..bytes.len());
        bytes[at] = *[0, 1, 0x80, 0xc0, 0xff, rng.random()].choose(rng).unwrap();
    }
    if rng.random_bool(0.1) {
        bytes.truncate(rng.random_range(0..bytes.len()));
    }
    bytes
}

#[test]
fn damaged_packets_cause_no_panic_and_no_malformed_answer() {
    let built = [
        Mdns::query("_matter._tcp", rtype::PTR).knowing([Rr::ptr("_matter._tcp", INSTANCE)]),
        Mdns::query(INSTANCE, rtype::ANY),
        Mdns::probe(Rr::address(HOST, "fd00::9")),
        Mdns::response([Rr::srv("a._x._tcp", 1, "a"), Rr::address("a", "fd00::9")]),
        Mdns::response([Rr::srv("Lamp._hap._udp", 5540, HOST)]),
    ];
    let query = Query::new("a._x._tcp", rtype::SRV).encode();
    let mut destinations = BTreeSet::new();
    let mut events = BTreeSet::new();
    // A damaged claim soon mutes the device, so each seed has only a short run.
    for seed in seeds(200) {
        let rng = &mut StdRng::seed_from_u64(seed);
        let mut site = Site::new();
        site.register(&device().service("Lamp._hap._udp"));
        let mut samples: Vec<_> = site.run(5000).into_iter().map(|one| one.bytes).collect();
        samples.extend(built.iter().map(Mdns::encode));
        for _ in 0..50 {
            let search = Search::of(&parse(&query), &site.registry, &site.rules, site.now).unwrap();
            site.call(|proxy, cx, out| proxy.search(0, search, cx, out));
            let source = [NEIGHBOUR, "192.0.2.9:4000", "[2001:db8::1]:4000"]
                .choose(rng)
                .unwrap();
            let bytes = damaged(samples.choose(rng).unwrap().clone(), rng);
            // The harness parses every packet that is sent.
            let mut sent = site.hear_from(source, &bytes);
            sent.extend(site.run(rng.random_range(0..200)));
            destinations.extend(sent.iter().map(|one| one.to.to_string()));
        }
        let happened = Event::ALL
            .iter()
            .filter(|(event, _)| site.count(*event) > 0);
        events.extend(happened.map(|(_, label)| *label));
    }
    assert!(!destinations.contains("[2001:db8::1]:4000"));
    for label in ["malformed", "off_link", "answered", "search_found"] {
        assert!(events.contains(label), "{label}");
    }
}
