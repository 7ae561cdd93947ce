//! Secondaries that follow by IXFR, against a fresh AXFR and the engine's own answers.

use std::collections::{BTreeMap, BTreeSet};

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use srp_testkit::rtype::*;
use srp_testkit::{
    Record, Secondary, Service, Signer, Transferred, Update, full, host_names, instance_names,
    random_update, seeds,
};

use super::rig::Rig;
use crate::publish::transfer::SteppedMirror;

const ON: &str = "[transfer]\nallow_from = [\"::1\"]\n";
const TYPES: &str = "_services._dns-sd._udp";

/// Records that share or hide what random updates register.
const STATIC_LINES: [&str; 10] = [
    "LAMP 20 A 192.0.2.77",
    "lock CNAME lamp",
    "one._matter._tcp TXT fixed",
    "_MATTER._tcp 15 PTR TWO._matter._tcp",
    "_matter._tcp PTR elsewhere.example.",
    "_hap._udp CNAME _matter._tcp",
    "_a._sub._matter._tcp CNAME lamp",
    "_services._dns-sd._udp PTR _matter._tcp",
    "many A 192.0.2.1\nmany A 192.0.2.2\nMANY A 192.0.2.3",
    "@ NS dns.example.",
];

fn follow(secondary: &mut Secondary, mirror: &SteppedMirror) -> Transferred {
    secondary.receive(mirror.transfer(secondary.serial))
}

fn whole(mirror: &SteppedMirror) -> Secondary {
    let mut fresh = Secondary::default();
    follow(&mut fresh, mirror);
    fresh
}

/// Every RRset that could be in the zone is as the engine answers it, or a full cap's part of that.
fn check_against_answers(zone: &Secondary, mirror: &SteppedMirror, rig: &mut Rig) {
    let cap = rig.settings.load().config.transfer.max_rrset_records;
    let types = ["_matter._tcp", "_hap._udp"].into_iter();
    let shared =
        types.flat_map(|name| ["", "_a._sub.", "_b._sub."].map(|sub| format!("{sub}{name}")));
    let mut questions: BTreeSet<(String, u16)> = zone.rrsets.keys().cloned().collect();
    for (names, types) in [
        (host_names(), [A, AAAA]),
        (instance_names(), [SRV, TXT]),
        (shared.chain([TYPES.into()]).collect(), [PTR, CNAME]),
        (vec!["many".into(), String::new()], [A, NS]),
    ] {
        for name in names {
            questions.extend(types.map(|rtype| (full(&name).to_lowercase(), rtype)));
        }
    }
    let mut size = [0; 3];
    for question in questions {
        let (name, rtype) = &question;
        let mut live = rig.query(name, *rtype).answers;
        live.retain(|record| record.rtype == *rtype && record.owner.eq_ignore_ascii_case(name));
        let copied = zone.rrsets.get(&question).cloned().unwrap_or_default();
        assert_eq!(copied.len(), live.len().min(cap), "{live:?} {copied:?}");
        let is_enumeration = *name == full(TYPES);
        for record in &copied {
            // Either side takes a shared name's case, and a type's TTL, from a member of its choice.
            let is_same = |answer: &Record| match *rtype {
                PTR if is_enumeration => answer.text.eq_ignore_ascii_case(&record.text),
                PTR => answer.text == record.text && (answer.ttl == record.ttl || live.len() > cap),
                _ => {
                    (&answer.owner, answer.ttl, &answer.text)
                        == (&record.owner, record.ttl, &record.text)
                }
            };
            assert!(live.iter().any(is_same), "{record:?} is not in {live:?}");
        }
        size[0] += copied.len();
        size[1] += usize::from(live.len() > cap);
        size[2] += live.len() - copied.len();
    }
    assert_eq!(mirror.size(), size);
}

#[test]
fn secondaries_fed_by_ixfr_equal_a_fresh_axfr_and_the_answers() {
    let keys = [Signer::p256(), Signer::p256()];
    let mut seen = BTreeMap::<Transferred, usize>::new();
    for seed in seeds(3) {
        println!("SEED={seed}");
        let mut rng = StdRng::seed_from_u64(seed);
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut rig = Rig::new(ON);
        rig.idle();
        let mut mirror = SteppedMirror::new(rig.subscribe(usize::MAX));
        let mut secondaries = [0.8, 0.3, 0.05].map(|eagerness| (eagerness, whole(&mirror)));
        for id in 0..200 {
            match rng.random_range(0..100) {
                0..5 => {
                    let lines = STATIC_LINES.into_iter().filter(|_| rng.random_bool(0.25));
                    std::fs::write(&file, lines.collect::<Vec<_>>().join("\n")).unwrap();
                    rig.reconfigure(&format!(
                        "{ON}max_rrset_records = {}\nhistory_mib = {}\n[zone]\nfile = {:?}\nserver_name = {:?}",
                        [1, 2, 100, 100].choose(&mut rng).unwrap(),
                        u8::from(rng.random_bool(0.9)),
                        file.path(),
                        ["ns", "ns", "primary"].choose(&mut rng).unwrap(),
                    ));
                }
                5..8 => {
                    rig.idle();
                    rig.restart(rng.random_range(1..4), 1000);
                    mirror = SteppedMirror::new(rig.subscribe(usize::MAX));
                }
                8..11 => {
                    rig.disk.set_error_rate(1.0);
                    rig.update(&random_update(&mut rng, id), &keys[0]);
                    rig.disk.set_error_rate(0.0);
                    rig.idle();
                }
                11..18 => rig.wait(rng.random_range(0..60_000)),
                _ => {
                    // Several at once share a commit. One key mostly, so that instances change hosts.
                    for _ in 0..rng.random_range(1..3) {
                        let mut update = random_update(&mut rng, id);
                        update.ttl = *[10, 50, 7200].choose(&mut rng).unwrap();
                        let key = &keys[usize::from(rng.random_bool(0.1))];
                        rig.deliver(&update.sign(key), ([127, 0, 0, 1], 1024).into());
                    }
                    rig.settle();
                    rig.wait(5);
                    rig.replies();
                }
            }
            if rng.random_bool(0.4) {
                continue;
            }
            rig.wait(1000);
            rig.replies();
            rig.idle();
            mirror.catch_up();
            let fresh = whole(&mirror);
            assert_eq!(fresh.serial, Some(rig.registry.serial()));
            check_against_answers(&fresh, &mirror, &mut rig);
            for (eagerness, secondary) in &mut secondaries {
                if rng.random_bool(*eagerness) {
                    *seen.entry(follow(secondary, &mirror)).or_default() += 1;
                    assert_eq!(*secondary, fresh);
                }
            }
            // What a restart would build from the same hosts.
            assert_eq!(whole(&SteppedMirror::new(rig.subscribe(usize::MAX))), fresh);
        }
    }
    assert_eq!(seen.len(), 3, "{seen:?}");
    assert!(seen[&Transferred::Steps] > seen[&Transferred::Whole]);
}

fn started(config: &str) -> (Rig, SteppedMirror) {
    let mut rig = Rig::new(&format!("{ON}{config}"));
    rig.idle();
    let mirror = SteppedMirror::new(rig.subscribe(usize::MAX));
    (rig, mirror)
}

/// The records of a transfer of one message, as "owner type", without the SOAs' owners.
fn outline(mirror: &SteppedMirror, since: Option<u32>) -> Vec<String> {
    let line = |record: Record| {
        let owner = record.owner.trim_end_matches(srp_testkit::ZONE);
        format!("{owner}{}", record.rtype)
    };
    mirror.transfer(since)().into_iter().map(line).collect()
}

#[test]
fn a_remove_all_is_one_step_that_spares_what_stays() {
    let (mut rig, mut mirror) = started("");
    let key = Signer::p256();
    let lamp = || Update::new("lamp").service("kept._x._tcp");
    rig.register(&lamp().service("old._x._tcp"), &key);
    mirror.catch_up();
    let before = whole(&mirror).serial;
    rig.register(&lamp().service("new._x._tcp").ras(), &key);
    mirror.catch_up();
    assert_eq!(
        outline(&mirror, before).join(" "),
        "6 6 _x._tcp.12 old._x._tcp.16 old._x._tcp.33 6 _x._tcp.12 new._x._tcp.16 new._x._tcp.33 6"
    );
}

#[test]
fn an_instance_that_changes_hosts_changes_only_its_srv_record() {
    let (mut rig, mut mirror) = started("");
    let key = Signer::p256();
    rig.register(&Update::new("a").service("s._x._tcp"), &key);
    rig.register(&Update::new("b"), &key);
    mirror.catch_up();
    let before = whole(&mirror).serial;
    rig.register(&Update::new("b").service("s._x._tcp"), &key);
    mirror.catch_up();
    assert_eq!(
        outline(&mirror, before).join(" "),
        "6 6 s._x._tcp.33 6 s._x._tcp.33 6"
    );
}

#[test]
fn shared_rrsets_take_a_ttl_within_the_leases_of_their_members() {
    let (mut rig, mut mirror) = started("");
    let key = Signer::p256();
    let mut secondary = whole(&mirror);
    let mut ttls_after = |update: Update| {
        rig.register(&update, &key);
        mirror.catch_up();
        assert_eq!(follow(&mut secondary, &mirror), Transferred::Steps);
        ["_x._tcp", TYPES].map(|name| secondary.rrsets[&(full(name), PTR)].first().unwrap().ttl)
    };
    let brief = Update::new("a").service("a._x._tcp").leases(40, 40);
    assert_eq!(ttls_after(Update::new("b").service("b._x._tcp")), [7200; 2]);
    assert_eq!(ttls_after(brief), [40; 2]);
    assert_eq!(ttls_after(Update::new("a").leases(0, 0)), [7200; 2]);
}

#[test]
fn a_device_cannot_plant_a_wildcard_on_the_secondaries() {
    let (mut rig, mut mirror) = started("");
    let service = Service::new("*._x._tcp").subtypes(&["*"]);
    rig.register(&Update::new("*").with(service), &Signer::p256());
    rig.register(&Update::new("a.*"), &Signer::p256());
    mirror.catch_up();
    let zone = whole(&mirror);
    assert_eq!(zone.lookup("_x._tcp", PTR).len(), 1);
    assert!(zone.rrsets.keys().all(|(owner, _)| !owner.contains('*')));
}

#[test]
fn the_history_is_bounded_and_an_old_serial_gets_the_whole_zone() {
    let (mut rig, mut mirror) = started("history_mib = 1");
    let key = Signer::p256();
    let mut late = whole(&mirror);
    let mut prompt = whole(&mirror);
    // Each step removes 25 kB and adds as much.
    for round in 0..30 {
        let mut service = Service::new("s._x._tcp");
        service.txt = vec![format!("{round:0250}"); 100];
        let update = Update::new("lamp").with(service).sign(&key);
        assert_eq!(rig.exchange(&update).rcode, 0);
        mirror.catch_up();
        assert_eq!(follow(&mut prompt, &mirror), Transferred::Steps);
    }
    assert_eq!(follow(&mut late, &mirror), Transferred::Whole);
    assert_eq!(late, prompt);
}
