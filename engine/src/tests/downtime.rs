//! Leases and names across stops, with right clocks and wrong ones.

use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Signer, Update, full};

use super::rig::{Rig, START_WALL};

const HOUR: u64 = 3_600_000;
const DAY: u64 = 24 * HOUR;
const YEAR: i64 = 365 * DAY as i64;

fn with_lamp(config: &str) -> (Rig, Signer) {
    let mut rig = Rig::new(config);
    let key = Signer::p256();
    rig.register(&Update::new("lamp").service("a._x._tcp"), &key);
    (rig, key)
}

fn is_listed(rig: &mut Rig) -> bool {
    let found = [("lamp", AAAA), ("a._x._tcp", SRV), ("_x._tcp", PTR)]
        .map(|(name, rtype)| !rig.lookup(name, rtype).is_empty());
    assert!(found == [found[0]; 3], "{found:?}");
    found[0]
}

fn is_held(rig: &mut Rig) -> bool {
    rig.settle();
    let held = ["lamp", "a._x._tcp"].map(|name| rig.holder(name).is_some());
    assert_eq!(held[0], held[1]);
    held[0]
}

/// Waits for `millis`, at whose very end `holds` must stop being true.
#[track_caller]
fn assert_lasts(rig: &mut Rig, millis: u64, holds: fn(&mut Rig) -> bool) {
    rig.wait(millis - 1);
    assert!(holds(rig), "it ended early");
    rig.wait(1);
    assert!(!holds(rig), "it went on");
}

#[test]
fn one_start_with_a_wrong_clock_costs_no_lease_and_no_name() {
    for error in [-30 * DAY as i64, YEAR, HOUR as i64 * 3, -55 * YEAR] {
        let (mut rig, _) = with_lamp("");
        rig.stop_and_start(error);
        rig.wait(HOUR / 2);
        assert_eq!(is_listed(&mut rig), error < 0);
        assert_eq!(
            rig.update(&Update::new("lamp"), &Signer::p256()).rcode,
            YXDOMAIN
        );
        rig.stop_and_start(HOUR as i64 / 2 - error);
        assert_lasts(&mut rig, HOUR, is_listed);
        assert_lasts(&mut rig, 14 * DAY - 2 * HOUR, is_held);
    }
}

#[test]
fn what_is_registered_under_a_wrong_clock_keeps_its_lease_when_the_clock_is_set_right() {
    for error in [-30 * DAY as i64, YEAR] {
        let mut rig = Rig::new("");
        rig.stop_and_start(10 * HOUR as i64 + error);
        rig.register(&Update::new("lamp").service("a._x._tcp"), &Signer::p256());
        rig.stop_and_start(-error);
        assert_lasts(&mut rig, 2 * HOUR, is_listed);
    }
}

#[test]
fn a_first_run_with_a_clock_that_was_never_set_is_not_taken_for_decades_ago() {
    let mut rig = Rig::open(
        Default::default(),
        1,
        srp_store::simulation::SimDisk::new(0),
        5000,
    );
    rig.register(&Update::new("lamp").service("a._x._tcp"), &Signer::p256());
    rig.stop_and_start(56 * YEAR);
    assert_lasts(&mut rig, 2 * HOUR, is_listed);
}

#[test]
fn a_clock_that_is_set_right_while_the_engine_runs_brings_the_records_back() {
    let (mut rig, _) = with_lamp("");
    let serial = rig.registry.serial();
    rig.stop_and_start(YEAR);
    assert_eq!(
        (is_listed(&mut rig), rig.registry.serial()),
        (false, serial + 1)
    );
    rig.wait(HOUR);
    rig.time.wall -= YEAR as u64;
    rig.idle();
    rig.settle();
    assert_eq!(rig.registry.serial(), serial + 2);
    assert_lasts(&mut rig, HOUR, is_listed);
    assert_lasts(&mut rig, 14 * DAY - 2 * HOUR, is_held);
}

#[test]
fn the_serial_moves_at_a_start_that_hides_records_or_brings_them_back_and_at_no_other() {
    let (mut rig, _) = with_lamp("");
    for (jump, step) in [(1000, 0), (YEAR, 1), (-YEAR, 1), (1000, 0)] {
        let serial = rig.registry.serial();
        rig.stop_and_start(jump);
        assert_eq!(rig.registry.serial(), serial + step, "after {jump} ms");
    }
}

#[test]
fn an_update_under_a_wrong_clock_leaves_its_hidden_services_hidden_until_the_clock_is_right() {
    let (mut rig, key) = with_lamp("");
    rig.stop_and_start(YEAR);
    rig.register(&Update::new("lamp").service("b._x._tcp"), &key);
    assert_eq!(rig.lookup("_x._tcp", PTR), [full("b._x._tcp")]);
    rig.stop_and_start(-YEAR);
    assert_eq!(
        rig.lookup("_x._tcp", PTR),
        ["a._x._tcp", "b._x._tcp"].map(full)
    );

    rig.stop_and_start(YEAR);
    rig.register(&Update::new("lamp").service("c._x._tcp").ras(), &key);
    rig.stop_and_start(-YEAR);
    assert_eq!(rig.lookup("_x._tcp", PTR), [full("c._x._tcp")]);
}

#[test]
fn after_a_long_stop_records_go_and_names_stay_for_the_grace_of_running_time() {
    for (config, grace) in [("", DAY), ("leases.grace = '2h'", 2 * HOUR)] {
        let (mut rig, _) = with_lamp(config);
        rig.stop_and_start(30 * DAY as i64);
        assert!(!is_listed(&mut rig));
        rig.wait(HOUR);
        // A further stop neither uses up the grace nor starts it again.
        rig.stop_and_start(5 * DAY as i64);
        assert_lasts(&mut rig, grace - HOUR, is_held);
        rig.register(&Update::new("lamp"), &Signer::p256());
    }
}

#[test]
fn a_name_is_never_held_longer_than_was_left_of_its_key_lease_at_the_stop() {
    let mut rig = Rig::new("");
    let brief = Update::new("lamp").service("a._x._tcp").leases(60, 600);
    rig.register(&brief, &Signer::p256());
    rig.wait(100_000);
    rig.stop_and_start(30 * DAY as i64);
    assert_lasts(&mut rig, 500_000, is_held);
}

#[test]
fn downtime_counts_against_leases_and_against_names_down_to_the_grace() {
    let (mut rig, _) = with_lamp("");
    rig.wait(HOUR / 2);
    rig.restart(4, HOUR);
    assert_lasts(&mut rig, HOUR / 2, is_listed);
    rig.restart(1, 10 * DAY);
    assert_lasts(&mut rig, 4 * DAY - 2 * HOUR, is_held);
}

#[test]
fn a_crash_loses_at_most_a_minute_of_running_time() {
    let mut rig = Rig::new("");
    let brief = Update::new("lamp").service("a._x._tcp").leases(600, 600);
    rig.register(&brief, &Signer::p256());
    for _ in 0..299 {
        rig.wait(1000);
        rig.idle();
    }
    rig.restart(2, 30 * DAY);
    assert_lasts(&mut rig, 360_000, is_held);
}

#[test]
fn a_step_of_the_wall_clock_expires_nothing_even_after_the_next_restart() {
    for step in [1000 * HOUR as i64, -1000 * HOUR as i64] {
        let (mut rig, _) = with_lamp("");
        rig.time.wall = rig.time.wall.wrapping_add_signed(step);
        rig.wait(1000);
        rig.idle();
        rig.restart(2, HOUR);
        assert_lasts(&mut rig, HOUR - 1000, is_listed);
    }
}

#[test]
fn a_step_that_the_next_start_takes_back_expires_nothing() {
    for step in [YEAR, -30 * DAY as i64] {
        let (mut rig, _) = with_lamp("");
        rig.idle();
        rig.time.wall = rig.time.wall.wrapping_add_signed(step);
        rig.idle();
        rig.stop_and_start(HOUR as i64 - step);
        assert_lasts(&mut rig, HOUR, is_listed);
    }
}

#[test]
fn a_reading_that_was_once_wrong_explains_no_later_one() {
    let behind = -30 * DAY as i64;
    let mut rig = Rig::open(
        Default::default(),
        1,
        srp_store::simulation::SimDisk::new(0),
        START_WALL - 30 * DAY,
    );
    rig.time.wall = START_WALL;
    rig.idle();
    rig.register(&Update::new("lamp").service("a._x._tcp"), &Signer::p256());
    for jump in [-600_000, 600_000, behind, -behind, -600_000, 600_000]
        .into_iter()
        .chain([0; 20])
    {
        rig.stop_and_start(jump);
        assert!(is_listed(&mut rig), "after {jump} ms");
    }
    assert_lasts(&mut rig, 14 * DAY, is_held);

    let (mut rig, key) = with_lamp("");
    rig.stop_and_start(DAY as i64);
    rig.stop_and_start(-(DAY as i64));
    rig.register(&Update::new("lamp").service("a._x._tcp"), &key);
    rig.stop_and_start(20 * DAY as i64);
    assert!(!is_listed(&mut rig));
}

#[test]
fn the_grace_counts_from_the_start_whose_clock_jumped() {
    let (mut rig, _) = with_lamp("");
    rig.stop_and_start(-30 * DAY as i64);
    rig.wait(2 * DAY);
    rig.stop_and_start(YEAR);
    assert_lasts(&mut rig, DAY, is_held);
}

#[test]
fn the_serial_moves_for_records_that_a_step_just_before_a_stop_brings_back() {
    let (mut rig, _) = with_lamp("");
    rig.stop_and_start(YEAR);
    let serial = rig.registry.serial();
    rig.time.wall -= YEAR as u64;
    rig.stop_and_start(0);
    assert_eq!(
        (is_listed(&mut rig), rig.registry.serial()),
        (true, serial + 1)
    );
}

#[test]
fn a_hidden_host_can_be_evicted_and_stays_gone() {
    let (mut rig, _) = with_lamp("");
    rig.stop_and_start(YEAR);
    rig.evict("a._x._tcp");
    assert!(rig.holder("a._x._tcp").is_none() && rig.lookup("lamp", AAAA).is_empty());
    rig.stop_and_start(-YEAR);
    assert_eq!(
        [
            rig.lookup("lamp", AAAA).len(),
            rig.lookup("_x._tcp", PTR).len()
        ],
        [1, 0]
    );
}
