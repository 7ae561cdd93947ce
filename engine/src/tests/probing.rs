//! Updates that wait for an mDNS probe, with the test in the place of the mDNS thread.

use srp_mdns::{Conflict, PROBE_TIME_LIMIT};
use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Signer, Update};

use super::rig::{LOOPBACK, Rig};

fn advertising() -> Rig {
    Rig::new("mdns.advertise = ['eth0']")
}

fn send(rig: &mut Rig, update: &Update, key: &Signer) -> Option<u16> {
    (rig.try_exchange(&update.sign(key), LOOPBACK)).map(|reply| reply.rcode)
}

/// Ends the oldest probe, with or without a host on the link that holds a name.
fn end_probe(rig: &mut Rig, held_name: Option<&str>) -> Vec<u16> {
    let request = rig.probes.try_recv().unwrap();
    let conflict = held_name.map(|name| Conflict {
        name: name.parse().unwrap(),
        rival: LOOPBACK,
        interface: 1,
        probe: None,
    });
    match conflict {
        Some(conflict) => request.objection.send(conflict).unwrap(),
        None => drop(request),
    }
    rcodes_after(rig, 10)
}

fn rcodes_after(rig: &mut Rig, millis: u64) -> Vec<u16> {
    rig.wait(millis);
    rig.replies().iter().map(|(_, reply)| reply.rcode).collect()
}

#[test]
fn an_update_is_neither_visible_nor_stored_until_its_name_is_found_free() {
    let mut rig = advertising();
    let (lamp, key) = (Update::new("lamp"), Signer::p256());
    assert_eq!(send(&mut rig, &lamp, &key), None);
    assert!(rig.lookup("lamp", AAAA).is_empty() && !rig.is_drained());
    rig.restart(2, 0);
    assert!(rig.holder("lamp").is_none());

    assert_eq!(send(&mut rig, &lamp, &key), None);
    assert_eq!(send(&mut rig, &lamp, &key), None);
    assert_eq!(end_probe(&mut rig, None), [NOERROR, NOERROR]);
    assert!(rig.probes.is_empty() && rig.is_drained());
    rig.restart(2, 0);
    assert_eq!(rig.lookup("lamp", AAAA), ["fd00::1"]);
}

#[test]
fn a_held_name_fails_the_whole_update_and_leaves_no_claim() {
    let mut rig = advertising();
    let (host, key) = (Update::new("00000000000000A1"), Signer::p256());
    rig.register(&host.clone().service("00000000000000B1._x._tcp"), &key);
    assert_eq!(
        send(&mut rig, &host.service("Lamp._x._tcp").ras(), &key),
        None
    );
    assert_eq!(end_probe(&mut rig, Some("Lamp._x._tcp")), [YXDOMAIN]);
    assert_eq!(rig.lookup("00000000000000B1._x._tcp", SRV).len(), 1);

    let other = Update::new("00000000000000A2").service("Lamp._x._tcp");
    assert_eq!(send(&mut rig, &other, &Signer::p256()), None);
    assert_eq!(end_probe(&mut rig, None), [NOERROR]);
}

#[test]
fn an_update_is_answered_in_time_whatever_becomes_of_its_probe() {
    let mut rig = advertising();
    assert_eq!(send(&mut rig, &Update::new("lamp"), &Signer::p256()), None);
    assert!(rcodes_after(&mut rig, 1000).is_empty());
    assert_eq!(rcodes_after(&mut rig, PROBE_TIME_LIMIT - 1000), [NOERROR]);

    assert_eq!(send(&mut rig, &Update::new("plug"), &Signer::p256()), None);
    while rig.probes.try_recv().is_ok() {}
    assert_eq!(rcodes_after(&mut rig, 10), [NOERROR]);
}

#[test]
fn past_the_limit_on_waiting_updates_the_rest_are_answered_at_once() {
    let mut rig = advertising();
    let key = Signer::p256();
    let answered =
        (0..40).filter_map(|number| send(&mut rig, &Update::new(&format!("lamp{number}")), &key));
    assert_eq!(answered.collect::<Vec<_>>(), [NOERROR; 24]);
    assert_eq!(rcodes_after(&mut rig, PROBE_TIME_LIMIT), [NOERROR; 16]);
}

#[test]
fn the_age_of_a_registration_counts_on_through_a_restart() {
    let mut rig = Rig::new("");
    rig.register(&Update::new("lamp"), &Signer::p256());
    rig.wait(60_000);
    rig.stop_and_start(40_000);
    rig.wait(5000);
    let host = rig.holder("lamp").unwrap();
    assert_eq!(
        rig.time.engine - rig.registry.received(&host.view()),
        105_000
    );
}
