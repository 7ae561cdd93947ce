//! What readers of the feed are told, however slow they are.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use srp_registry::{Change, Host};
use srp_testkit::{Signer, Update, random_update, seeds};

use super::rig::{LOOPBACK, Rig};
use crate::feed::{Feed, News, Reader, ZoneVersion};

/// The records of each host that has any, by its name in wire form.
type Zone = BTreeMap<Vec<u8>, Vec<String>>;

fn started() -> Rig {
    let mut rig = Rig::new("");
    rig.idle();
    rig
}

fn following(rig: &mut Rig, max_hosts: usize) -> Reader {
    let mut reader = rig.subscribe(max_hosts);
    assert!(matches!(reader.take(), Some(News::Restart { .. })));
    reader
}

fn records(host: Option<&Host>) -> Vec<String> {
    let mut records = Vec::new();
    if let Some(host) = host {
        host.view()
            .for_each_record(|record| records.push(format!("{record:?}")));
    }
    records
}

fn zone_of<'h>(hosts: impl IntoIterator<Item = &'h Host>) -> Zone {
    let entry = |host: &Host| {
        (
            host.view().name.as_bytes().to_ascii_lowercase(),
            records(Some(host)),
        )
    };
    let all = hosts.into_iter().map(entry);
    all.filter(|(_, records)| !records.is_empty()).collect()
}

/// Each change as "name: instances before -> instances after".
fn changes(reader: &mut Reader) -> Vec<String> {
    let Some(News::Changes { hosts, .. }) = reader.take() else {
        panic!("no changes");
    };
    let instances = |host: &Option<Host>| {
        let host = host.as_ref()?.view();
        Some(Vec::from_iter(host.instances().map(|one| one.name.to_string())).join(" "))
    };
    let lines = hosts.iter().map(|(name, change)| {
        let name = srp_wire::Name::from_labels(name);
        let [before, after] = [&change.before, &change.after].map(instances);
        format!(
            "{name}: {} -> {}",
            before.as_deref().unwrap_or("none"),
            after.as_deref().unwrap_or("none")
        )
    });
    let mut lines: Vec<_> = lines.collect();
    lines.sort();
    lines
}

#[test]
fn each_reader_gets_a_host_once_with_the_state_it_last_saw_and_the_state_now() {
    let mut rig = started();
    let key = Signer::p256();
    let lamp = |service: &str| Update::new("lamp").service(service).ras();
    rig.register(&lamp("a._x._tcp"), &key);
    let mut quick = following(&mut rig, 10);
    let mut slow = following(&mut rig, 10);
    rig.register(&lamp("b._x._tcp"), &key);
    assert_eq!(changes(&mut quick), ["lamp: a._x._tcp -> b._x._tcp"]);
    rig.register(&lamp("c._x._tcp"), &key);
    assert_eq!(changes(&mut quick), ["lamp: b._x._tcp -> c._x._tcp"]);
    assert_eq!(changes(&mut slow), ["lamp: a._x._tcp -> c._x._tcp"]);
    assert!(quick.take().is_none() && slow.take().is_none());
}

#[test]
fn lease_ends_and_evictions_are_changes_but_renewals_and_failed_commits_are_not() {
    let mut rig = started();
    let key = Signer::p256();
    let device = |name: &str| {
        Update::new(name)
            .service(&format!("{name}._x._tcp"))
            .leases(60, 60)
    };
    for name in ["lamp", "plug"] {
        rig.register(&device(name), &key);
    }
    let mut reader = following(&mut rig, 10);
    rig.register(&device("lamp"), &key);
    rig.disk.set_error_rate(1.0);
    rig.update(&device("lock"), &key);
    rig.disk.set_error_rate(0.0);
    assert!(reader.take().is_none());

    rig.register(&device("brief"), &key);
    rig.evict("plug");
    rig.wait(60_000);
    let ended = ["lamp: lamp._x._tcp -> none", "plug: plug._x._tcp -> none"];
    assert_eq!(
        changes(&mut reader),
        ended,
        "a host that came and went leaves no trace"
    );
}

#[test]
fn readers_of_any_pace_and_limit_end_with_the_registry() {
    let keys = [Signer::p256(), Signer::p256()];
    let mut restarts = [0; 3];
    for seed in seeds(3) {
        println!("SEED={seed}");
        let mut rng = StdRng::seed_from_u64(seed);
        let mut rig = started();
        let mut readers = [(0.9, 100), (0.1, 100), (0.2, 1)]
            .map(|(eagerness, max_hosts)| (eagerness, following(&mut rig, max_hosts), Zone::new()));
        for id in 0..200 {
            let key = &keys[usize::from(rng.random_bool(0.1))];
            rig.update(&random_update(&mut rng, id), key);
            rig.wait(rng.random_range(0..10_000));
            for (index, (eagerness, reader, zone)) in readers.iter_mut().enumerate() {
                if rng.random_bool(*eagerness) {
                    restarts[index] += usize::from(catch_up(reader, zone));
                    assert_eq!(*zone, zone_of(&rig.registry.hosts()));
                }
            }
        }
    }
    assert!(restarts[..2] == [0, 0] && restarts[2] > 0, "{restarts:?}");
}

/// Returns whether the reader had to start again.
fn catch_up(reader: &mut Reader, zone: &mut Zone) -> bool {
    match reader.take() {
        Some(News::Restart { hosts, .. }) => {
            *zone = zone_of(hosts.values());
            return true;
        }
        Some(News::Changes { hosts, .. }) => {
            for (name, change) in hosts {
                assert_eq!(
                    zone.remove(&*name).unwrap_or_default(),
                    records(change.before.as_ref())
                );
                zone.extend(zone_of(&change.after));
            }
        }
        None => {}
    }
    false
}

#[test]
fn a_restart_waits_for_a_change_that_is_stored_and_not_yet_committed() {
    let mut rig = started();
    let mut reader = rig.subscribe(10);
    rig.deliver(
        &Update::new("lamp").sign(&Signer::p256()),
        (LOOPBACK, 1024).into(),
    );
    (0..rig.shards()).for_each(|shard| rig.step(shard));
    rig.write_and_report();
    assert!(rig.holder("lamp").is_none());

    let has_started = AtomicBool::new(false);
    let news = std::thread::scope(|scope| {
        let restart = scope.spawn(|| {
            has_started.store(true, SeqCst);
            reader.take()
        });
        while !has_started.load(SeqCst) {
            std::thread::yield_now();
        }
        // A reader that did not wait would have found the registry empty by now.
        std::thread::sleep(Duration::from_millis(50));
        rig.settle();
        restart.join().unwrap()
    });
    assert!(matches!(news, Some(News::Restart { hosts, .. }) if hosts.len() == 1));
}

#[test]
fn a_reader_of_changes_is_told_that_it_has_missed_some_and_then_goes_on() {
    let mut rig = started();
    let changes = ["a", "b", "c"].map(|name| {
        rig.register(&Update::new(name), &Signer::p256());
        Change {
            before: None,
            after: rig.holder(name),
            changes_records: true,
        }
    });
    let version = ZoneVersion {
        serial: 1,
        settings: rig.settings.load_full(),
        is_reused: false,
    };
    let mut feed = Feed::new(rig.registry.clone());
    let mut reader = feed.subscribe_to_changes(2);
    for (published, taken) in [(2, Some(2)), (0, Some(0)), (3, None), (1, Some(1))] {
        feed.publish(&version, changes.iter().take(published));
        assert_eq!(reader.take().map(Iterator::count), taken);
    }
}
