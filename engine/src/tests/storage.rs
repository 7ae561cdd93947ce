//! The order of disk and reply, failing disks, and leases across restarts.

use srp_store::simulation::SimDisk;
use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{RAS, Service, Signer, Update, full};

use super::rig::{LOOPBACK, Rig, START_WALL};
use crate::base::Count;

const HOUR: u64 = 3_600_000;

fn send(rig: &mut Rig, update: &Update, key: &Signer) {
    rig.deliver(&update.sign(key), (LOOPBACK, 1024).into());
    (0..rig.shards()).for_each(|shard| rig.step(shard));
}

fn rcodes(rig: &mut Rig) -> Vec<u16> {
    rig.replies()
        .into_iter()
        .map(|(_, reply)| reply.rcode)
        .collect()
}

#[test]
fn nothing_is_acknowledged_or_visible_before_the_disk_and_verifying_goes_on_meanwhile() {
    let mut rig = Rig::new("");
    let serial = rig.registry.serial();
    (0..3).for_each(|index| {
        send(
            &mut rig,
            &Update::new(&format!("h{index}")),
            &Signer::p256(),
        )
    });
    assert_eq!(
        (rcodes(&mut rig), rig.query("h0", AAAA).rcode),
        (vec![], NXDOMAIN)
    );
    let (receipts, is_stored) = rig.write();
    assert_eq!(
        (receipts.len(), rig.registry.serial()),
        (3, serial + 1),
        "three steps make one commit"
    );
    receipts
        .into_iter()
        .for_each(|receipt| rig.confirm(receipt, is_stored));
    assert_eq!(
        (rcodes(&mut rig), rig.query("h0", AAAA).rcode),
        (vec![NOERROR; 3], NOERROR)
    );
}

#[test]
fn updates_of_one_host_wait_for_each_other_and_apply_in_order() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    (0..20).for_each(|boot| {
        send(
            &mut rig,
            &Update::new("lamp")
                .service(&format!("b{boot}._x._tcp"))
                .ras(),
            &key,
        )
    });
    rig.settle();
    assert_eq!(
        (rcodes(&mut rig), rig.lookup("_x._tcp", PTR)),
        (vec![NOERROR; 20], vec![full("b19._x._tcp")])
    );
}

#[test]
fn a_removal_without_a_key_is_not_acknowledged_while_its_host_waits_for_the_disk() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    send(&mut rig, &Update::new("lamp"), &key);
    let mut removal = Update::new("lamp").addresses(&[]).leases(0, 0).draft(&key);
    removal.without(KEY);
    let removal = removal.sign(&key);
    rig.deliver(&removal, (LOOPBACK, 1024).into());
    rig.settle();
    assert_eq!(rcodes(&mut rig), [SERVFAIL, NOERROR]);
    assert_eq!(rig.exchange(&removal).rcode, NOERROR);
    assert!(rig.holder("lamp").is_none());
}

#[test]
fn updates_that_wait_for_the_disk_count_against_the_limit_on_records() {
    let mut rig = Rig::new("limits.records_mib = 1");
    let large = |index| {
        Update::new(&format!("h{index}")).with(Service {
            txt: vec!["x".repeat(250); 120],
            ..Service::new(&format!("s{index}._x._tcp"))
        })
    };
    let storm = |rig: &mut Rig| {
        (0..50).for_each(|index| send(rig, &large(index), &Signer::p256()));
        rig.settle();
        let census = rig.registry.census();
        (census.hosts, census.record_bytes.div_ceil(1 << 20))
    };
    rig.disk.set_error_rate(1.0);
    assert_eq!(storm(&mut rig), (0, 0));
    rig.disk.set_error_rate(0.0);
    assert_eq!(storm(&mut rig), (34, 1));
}

#[test]
fn a_failing_disk_gives_servfail_leaves_no_trace_and_service_resumes() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    rig.register(&Update::new("lamp").service("old._x._tcp"), &key);
    let state = rig.state();
    let serial = rig.registry.serial();
    rig.disk.set_error_rate(1.0);
    for update in [
        Update::new("lamp").service("new._x._tcp").ras(),
        Update::new("other").ras(),
        Update::new("lamp").leases(0, 0).ras(),
    ] {
        let reply = rig.update(&update, &key);
        assert_eq!(
            (
                reply.rcode,
                reply.cause().as_str(),
                reply.option(RAS).is_some()
            ),
            (SERVFAIL, "storage is failing", true)
        );
    }
    assert_eq!(
        (rig.state(), rig.registry.serial(), rig.is_log_failing()),
        (state, serial, true)
    );
    assert_eq!(rig.lookup("_x._tcp", PTR), [full("old._x._tcp")]);
    rig.disk.set_error_rate(0.0);
    rig.idle();
    assert!(!rig.is_log_failing());
    rig.register(
        &Update::new("other").service("new._x._tcp"),
        &Signer::p256(),
    );
}

#[test]
fn leases_end_on_time_while_the_disk_fails_and_names_pass_on_once_it_works() {
    let mut rig = Rig::new("");
    let rival = Signer::p256();
    rig.register(&Update::new("lamp").leases(60, 60), &Signer::p256());
    rig.disk.set_error_rate(1.0);
    rig.wait(60_000);
    assert_eq!(rig.query("lamp", AAAA).rcode, NXDOMAIN);
    send(&mut rig, &Update::new("lamp"), &rival);
    rig.wait(2001);
    assert_eq!(
        rcodes(&mut rig),
        [SERVFAIL],
        "not YXDOMAIN, which would make the device rename itself"
    );
    rig.disk.set_error_rate(0.0);
    rig.wait(1000);
    rig.register(&Update::new("lamp"), &rival);
}

#[test]
fn an_update_waits_behind_few_expiries_however_many_are_due() {
    let mut rig = Rig::open(Default::default(), 1, SimDisk::new(0), START_WALL);
    let key = Signer::ed25519();
    for index in 0..1500 {
        rig.deliver(
            &Update::new(&format!("h{index}")).leases(60, 60).sign(&key),
            (LOOPBACK, 1024).into(),
        );
    }
    rig.settle();
    rig.replies();
    rig.tick(60_000);
    // The disk is slow, so the shard has many turns before it answers.
    (0..20).for_each(|_| rig.step(0));
    send(&mut rig, &Update::new("lamp"), &Signer::p256());
    let (receipts, is_stored) = rig.write();
    receipts
        .into_iter()
        .for_each(|receipt| rig.confirm(receipt, is_stored));
    assert_eq!(
        (rcodes(&mut rig), rig.recorder.get(Count::Expired)),
        (vec![NOERROR], 1024)
    );
    rig.settle();
    assert_eq!(rig.registry.census().hosts, 1);
}

#[test]
fn an_unchanged_renewal_keeps_its_records_listed_while_the_disk_fails() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    let lamp = || Update::new("lamp").service("a._x._tcp").leases(60, 60);
    // This service runs out meanwhile, which must not make the renewals count as changes.
    rig.register(
        &Update::new("lamp").service("gone._x._tcp").leases(60, 60),
        &key,
    );
    rig.register(&lamp(), &key);
    let serial = rig.registry.serial();
    rig.disk.set_error_rate(1.0);
    // The last renewal comes too late, and lists the device again.
    for (pause, renewal) in [
        (50_000, lamp()),
        (50_000, lamp().ras()),
        (59_000, lamp()),
        (70_000, lamp()),
    ] {
        rig.wait(pause);
        assert_eq!(
            rig.lookup("a._x._tcp", SRV).len(),
            usize::from(pause < 60_000)
        );
        assert_eq!(rig.update(&renewal, &key).rcode, SERVFAIL);
    }
    rig.wait(30_000);
    assert_eq!(rig.lookup("_x._tcp", PTR), [full("a._x._tcp")]);
    assert_eq!(rig.registry.serial(), serial);

    // What is listed is stored as soon as the disk works, with no word from the device.
    rig.disk.set_error_rate(0.0);
    rig.wait(1000);
    rig.restart(2, 0);
    rig.wait(28_999);
    assert_eq!(rig.lookup("_x._tcp", PTR), [full("a._x._tcp")]);
    rig.wait(1);
    assert!(rig.lookup("_x._tcp", PTR).is_empty());
}

#[test]
fn renewals_keep_their_records_listed_while_the_disk_hangs() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    let device = |name: &str| {
        Update::new(name)
            .service(&format!("{name}._x._tcp"))
            .leases(60, 60)
    };
    for name in ["lamp", "plug"] {
        rig.register(&device(name), &key);
    }
    // Nothing is written from here on, so this renewal keeps its host waiting.
    send(&mut rig, &device("lamp"), &key);
    for _ in 0..4 {
        rig.tick(50_000);
        for name in ["lamp", "plug", "new"] {
            send(&mut rig, &device(name), &key);
        }
        assert_eq!(rcodes(&mut rig), [SERVFAIL; 3]);
        assert_eq!(
            rig.lookup("_x._tcp", PTR),
            ["lamp._x._tcp", "plug._x._tcp"].map(full)
        );
    }
    // The renewal that waited was granted long ago, so its device has to send another.
    rig.wait(1000);
    assert_eq!(rcodes(&mut rig), [NOERROR]);
    rig.register(&device("lamp"), &key);
    rig.wait(1000);
    rig.restart(2, 0);
    assert_eq!(rig.lookup("_x._tcp", PTR).len(), 2);
}

#[test]
fn no_other_update_that_the_disk_fails_extends_or_shortens_a_lease() {
    let lamp = || Update::new("lamp").service("a._x._tcp").leases(60, 60);
    let key = Signer::p256();
    let stranger = Signer::p256();
    let other_text = Service {
        txt: vec!["k=w".into()],
        ..Service::new("a._x._tcp")
    };
    let mut forged = lamp().sign(&key);
    *forged.last_mut().unwrap() ^= 1;
    for update in [
        lamp().addresses(&["fd00::2"]).sign(&key),
        lamp().service("b._x._tcp").sign(&key),
        Update::new("lamp")
            .with(other_text)
            .leases(60, 60)
            .sign(&key),
        Update::new("lamp").leases(60, 60).ras().sign(&key),
        lamp().leases(0, 60).sign(&key),
        Update {
            ttl: 30,
            ..lamp().leases(30, 30)
        }
        .sign(&key),
        lamp().sign(&stranger),
        forged,
    ] {
        let mut rig = Rig::new("leases.ttl_max = 30");
        rig.register(&lamp(), &key);
        let state = rig.state();
        rig.disk.set_error_rate(1.0);
        rig.wait(10_000);
        assert_ne!(rig.exchange(&update).rcode, NOERROR);
        assert_eq!(rig.state(), state);
    }
}

#[test]
fn a_renewal_that_the_disk_fails_after_a_restart_is_kept_too() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    let lamp = || Update::new("lamp").service("a._x._tcp");
    rig.register(&lamp(), &key);
    rig.restart(2, HOUR);
    rig.disk.set_error_rate(1.0);
    assert_eq!(rig.update(&lamp(), &key).rcode, SERVFAIL);
    for error_rate in [1.0, 0.0] {
        rig.disk.set_error_rate(error_rate);
        rig.wait(HOUR - 1);
        assert_eq!(rig.lookup("_x._tcp", PTR), [full("a._x._tcp")]);
    }
}

#[test]
fn a_host_record_that_is_cut_or_changed_never_gives_a_broken_answer() {
    let mut rig = Rig::new("");
    let service = srp_testkit::Service::new("a._x._tcp").subtypes(&["_s"]);
    rig.register(
        &Update::new("lamp").with(service).remove("b._x._tcp"),
        &Signer::p256(),
    );
    let whole = rig.state().remove(0);
    let cut = (0..whole.len()).map(|len| whole[..len].to_vec());
    let changed = (0..whole.len() * 8).map(|bit| {
        whole
            .iter()
            .enumerate()
            .map(|(index, byte)| byte ^ u8::from(index == bit / 8) << (bit % 8))
            .collect()
    });
    let hosts: Vec<_> = cut
        .chain(changed)
        .map(|bytes: Vec<u8>| srp_registry::Host::decode(&bytes))
        .collect();
    assert!(hosts.iter().any(Option::is_none));
    for host in hosts.iter().flatten() {
        host.view()
            .for_each_record(|record| assert!(record.owner.is_well_formed()));
    }
}
