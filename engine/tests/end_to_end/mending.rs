//! Backups, damaged files, and a state directory that vanishes.

use std::fs;
use std::path::Path;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use serde_json::{Value, json};
use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Engine, Signer, Transport, Update, eventually};

use crate::durability::{copy_fixture, journal_files};
use crate::operation::{assert_has, control, http, run, served_certificate};
use crate::{PROGRAM, engine};

fn host(index: usize) -> Update {
    Update::new(&format!("host{index}")).service(&format!("s{index}._x._tcp"))
}

fn listed_hosts(engine: &Engine, count: usize) -> Vec<usize> {
    let mut client = engine.client(Transport::Tcp);
    let is_listed = |index: &usize| !client.lookup(&format!("s{index}._x._tcp"), SRV).is_empty();
    (0..count).filter(is_listed).collect()
}

fn started_on(dir: &Path, flags: &[&str]) -> Engine {
    engine(
        "",
        &[&["--state-dir", dir.to_str().unwrap()], flags].concat(),
    )
}

#[test]
fn a_backup_of_a_busy_engine_holds_all_that_was_acknowledged_before_it() {
    let tls = ["--tls-listen", "127.0.0.1:0"];
    let engine = engine("", &tls);
    let key = Signer::p256();
    let acknowledged = AtomicUsize::new(0);
    let copy = engine.path("copy");
    let before = std::thread::scope(|scope| {
        let backup = scope.spawn(|| {
            eventually("the storm is under way", || acknowledged.load(SeqCst) >= 20);
            let before = acknowledged.load(SeqCst);
            assert_has(
                &control(&engine, &["backup", copy.to_str().unwrap()]).text(),
                &["wrote", "copy"],
            );
            before
        });
        let mut client = engine.udp();
        for index in (0..20_000).take_while(|_| !backup.is_finished()) {
            client.register(&host(index), &key);
            acknowledged.store(index + 1, SeqCst);
        }
        backup.join().unwrap()
    });
    let files = journal_files(&copy);
    control(&engine, &["backup", copy.to_str().unwrap()]).failed(1, &["copy"]);
    assert_eq!(journal_files(&copy), files);

    let restored = started_on(&copy, &tls);
    assert_eq!(listed_hosts(&restored, before).len(), before);
    assert_eq!(
        restored.udp().update(&host(0), &Signer::p256()).rcode,
        YXDOMAIN
    );
    assert_eq!(served_certificate(&restored), served_certificate(&engine));
}

#[test]
fn an_ephemeral_engine_has_nothing_to_back_up() {
    let engine = engine("", &["--ephemeral"]);
    let copy = engine.path("copy");
    control(&engine, &["backup", copy.to_str().unwrap()]).failed(1, &["ephemeral"]);
    assert!(!copy.exists());
}

#[test]
fn one_flipped_bit_is_found_and_costs_one_host() {
    let mut engine = engine("", &[]);
    (0..10).for_each(|index| _ = engine.udp().register(&host(index), &Signer::p256()));
    let check = ["check-state", "--state-dir", "state"];
    assert_has(
        &run(&engine, &check).text(),
        &["intact", "10 hosts with 10 services"],
    );
    let serial = engine.udp().serial();
    engine.stop();

    let journal = engine.path("state/hosts.0000000001.journal");
    let mut bytes = fs::read(&journal).unwrap();
    let hit = bytes.windows(3).position(|text| text == b"\x02s4").unwrap();
    bytes[hit + 1] ^= 4;
    fs::write(&journal, bytes).unwrap();
    let damaged = journal_files(&engine.path("state"));
    assert_has(
        &engine.try_start(&[]).unwrap_err().1,
        &["damaged", "salvage"],
    );
    run(&engine, &["check-config", "--state-dir", "state"]).failed(1, &["damaged", "salvage"]);

    let checked = run(&engine, &[&check[..], &["--json"]].concat());
    checked.failed(1, &["damaged", "salvage"]);
    let report: Value = serde_json::from_str(&checked.out).unwrap();
    let fault = &report["faults"][0];
    assert_eq!(
        (&report["hosts"], &report["lost"]),
        (&json!(9), &json!(["host4"]))
    );
    assert_eq!(fault["file"], "state/hosts.0000000001.journal");
    let offset = fault["offset"].as_u64().unwrap() as usize;
    assert!(
        (hit - 400..=hit + 1).contains(&offset),
        "{offset} for {hit}"
    );

    let salvage = |into| run(&engine, &["salvage", "--state-dir", "state", into]);
    assert_has(
        &salvage("new").text(),
        &["9 hosts", "lost       host4", "into new"],
    );
    salvage("new").failed(1, &["holds state already"]);
    salvage("state").failed(1, &["holds state already"]);
    assert_eq!(journal_files(&engine.path("state")), damaged);
    let salvaged = started_on(&engine.path("new"), &[]);
    assert_eq!(listed_hosts(&salvaged, 10), [0, 1, 2, 3, 5, 6, 7, 8, 9]);
    assert!(salvaged.udp().serial() > serial);
}

#[test]
fn a_directory_with_no_state_is_neither_intact_nor_salvaged() {
    let engine = Engine::prepare(PROGRAM, "");
    run(&engine, &["check-state", "--state-dir", "typo"]).failed(1, &["typo"]);
    run(&engine, &["salvage", "--state-dir", "typo", "new"]).failed(1, &["typo"]);
    assert!(!engine.path("typo").exists() && !engine.path("new").exists());
    copy_fixture(1, &engine.path("state"));
    let flag = [
        "check-state",
        "--state-dir",
        "state",
        "--listen",
        "127.0.0.1:53",
    ];
    run(&engine, &flag).failed(2, &["--listen has no effect"]);
}

#[test]
fn a_state_directory_that_is_deleted_or_replaced_is_noticed_and_can_be_written_again() {
    let mut engine = engine("", &["--metrics", "127.0.0.1:0"]);
    let state = engine.path("state");
    let away = engine.path("away");
    let health = |engine: &Engine| http(engine, "GET /health").0;
    let mut client = engine.udp();
    client.register(&host(0), &Signer::p256());

    // The engine must notice this by itself, because no update is sent.
    fs::rename(&state, &away).unwrap();
    eventually("health fails", || health(&engine) == 503);
    engine.log_line(&["ERROR", "state", "a restart would lose updates"]);
    fs::rename(&away, &state).unwrap();
    eventually("health is back", || health(&engine) == 200);

    fs::remove_dir_all(&state).unwrap();
    assert_eq!(client.update(&host(1), &Signer::p256()).rcode, SERVFAIL);
    copy_fixture(1, &state);
    let foreign = journal_files(&state);
    engine.json(&["reload"]);
    assert_eq!(client.update(&host(1), &Signer::p256()).rcode, SERVFAIL);
    assert_eq!((health(&engine), journal_files(&state)), (503, foreign));

    fs::remove_dir_all(&state).unwrap();
    engine.signal("SIGHUP");
    eventually("health is back", || health(&engine) == 200);
    client.register(&host(2), &Signer::p256());
    engine.kill();
    engine.start(&[]);
    assert_eq!(listed_hosts(&engine, 3), [0, 2]);
}

#[test]
fn a_control_socket_that_went_with_the_directory_comes_back_with_it() {
    let mut engine = Engine::prepare(PROGRAM, "");
    let flags = ["--state-dir", "state", "--control", "state/control.sock"];
    engine.start(&flags);
    fs::remove_dir_all(engine.path("state")).unwrap();
    engine.log_line(&["ERROR", "SIGHUP"]);
    engine.signal("SIGHUP");
    eventually("commands work", || {
        run(&engine, &["status", "--state-dir", "state"]).status == 0
    });
}

#[test]
fn devices_that_keep_renewing_stay_listed_while_nothing_can_be_stored() {
    let engine = engine("", &[]);
    let key = Signer::p256();
    let lamp = |lease| Update {
        ttl: 30,
        ..host(0).leases(lease, 9000)
    };
    let mut client = engine.udp();
    client.register(&lamp(600), &key);
    let limit = ["--pid", &engine.pid().to_string(), "--fsize=1:"];
    assert!(
        std::process::Command::new("prlimit")
            .args(limit)
            .status()
            .unwrap()
            .success()
    );
    assert_eq!(client.update(&lamp(7200), &key).rcode, SERVFAIL);
    let left = &engine.json(&["show", "host0"])["lease_seconds_left"];
    assert!(left.as_u64() > Some(7000), "{left}");
}
