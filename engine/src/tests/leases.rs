//! Granting, ending and removing.

use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Signer, Update, full};

use super::rig::Rig;

fn is_held(rig: &Rig, name: &str) -> bool {
    rig.holder(name).is_some()
}

#[test]
fn leases_are_clamped_and_come_back_in_the_variant_sent() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    for (asked, granted) in [
        ((5, 10), [30, 30]),
        ((3600, 86_400), [3600, 86_400]),
        ((u32::MAX, u32::MAX), [97_200, 1_209_600]),
        ((0, 5), [0, 30]),
        ((0, 0), [0, 0]),
    ] {
        assert_eq!(
            rig.register(&Update::new("lamp").leases(asked.0, asked.1), &key)
                .leases(),
            granted
        );
    }
    let mut short = Update::new("lamp").draft(&key);
    short.options = Some(vec![(2, 200_000u32.to_be_bytes().into())]);
    assert_eq!(rig.exchange(&short.sign(&key)).leases(), [97_200]);
    rig.wait(97_200_000);
    assert!(!is_held(&rig, "lamp"), "one value is both leases");

    rig.reconfigure("leases.min = 600");
    assert_eq!(
        rig.register(&Update::new("lamp").leases(60, 60), &key)
            .leases(),
        [600, 600]
    );
}

#[test]
fn records_go_with_the_lease_and_names_with_the_key_lease() {
    let mut rig = Rig::new("");
    let rival = Signer::p256();
    rig.register(
        &Update::new("lamp").service("a._x._tcp").leases(60, 600),
        &Signer::p256(),
    );
    rig.wait(59_999);
    assert_eq!(rig.lookup("_x._tcp", PTR).len(), 1);
    let serial = rig.registry.serial();
    rig.wait(1);
    assert_ne!(rig.registry.serial(), serial);
    for (name, rtype) in [("lamp", AAAA), ("a._x._tcp", SRV), ("_x._tcp", PTR)] {
        let reply = rig.query(name, rtype);
        assert_eq!((reply.rcode, reply.answers.len()), (NOERROR, 0), "{name}");
    }
    let takeover = Update::new("other").service("a._x._tcp");
    rig.wait(539_999);
    assert_eq!(
        [
            rig.update(&Update::new("lamp"), &rival).rcode,
            rig.update(&takeover, &rival).rcode
        ],
        [YXDOMAIN; 2]
    );
    rig.wait(1);
    assert_eq!(rig.registry.census(), Default::default());
    for name in ["lamp", "a._x._tcp", "_x._tcp"] {
        assert_eq!(rig.query(name, TXT).rcode, NXDOMAIN, "{name}");
    }
    rig.register(&takeover, &rival);
}

#[test]
fn an_omitted_instance_keeps_its_own_lease_but_never_outlives_its_host() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    rig.register(
        &Update::new("lamp").service("short._x._tcp").leases(60, 100),
        &key,
    );
    rig.register(
        &Update::new("lamp")
            .service("long._x._tcp")
            .leases(9000, 9000),
        &key,
    );
    rig.register(&Update::new("lamp").leases(200, 20_000), &key);
    rig.wait(60_000);
    assert_eq!(rig.lookup("_x._tcp", PTR), [full("long._x._tcp")]);
    assert!(is_held(&rig, "short._x._tcp"));
    rig.wait(140_000);
    assert!(!is_held(&rig, "short._x._tcp") && rig.lookup("_x._tcp", PTR).is_empty());
    // Its name stays as long as its host's, and a new registration does not bring its records back.
    rig.wait(10_000_000);
    rig.register(&Update::new("lamp"), &key);
    assert!(is_held(&rig, "long._x._tcp") && rig.lookup("_x._tcp", PTR).is_empty());
}

#[test]
fn a_name_is_held_as_long_as_was_granted_for_it_though_its_hosts_goes_sooner() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    let rival = Signer::p256();
    let names = ["a._x._tcp", "b._x._tcp", "c._x._tcp"];
    rig.register(
        &names
            .iter()
            .fold(Update::new("lamp"), |all, name| all.service(name)),
        &key,
    );
    rig.register(&Update::new("lamp").leases(30, 30), &key);
    rig.wait(30_000);
    rig.register(&Update::new("lamp"), &rival);
    rig.restart(1, 0);
    for name in names {
        assert_eq!(
            rig.update(&Update::new("lamp").service(name), &rival).rcode,
            YXDOMAIN
        );
        assert_eq!(rig.query(name, SRV).rcode, NOERROR);
    }
    // Its key can still use a name, or release it.
    rig.register(&Update::new("other").service(names[0]), &key);
    rig.register(&Update::new("third").remove(names[1]).leases(0, 0), &key);
    assert_eq!(rig.lookup("_x._tcp", PTR), [full(names[0])]);
    rig.wait(14 * 86_400_000 - 30_001);
    assert_eq!(names.map(|name| is_held(&rig, name)), [true, false, true]);
    rig.wait(1);
    assert_eq!(
        (is_held(&rig, names[2]), rig.registry.census().hosts),
        (false, 2)
    );
}

#[test]
fn a_removed_instance_whose_name_is_held_exists_without_data() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    rig.register(
        &Update::new("lamp").service("a._x._tcp").leases(60, 60),
        &key,
    );
    rig.register(&Update::new("lamp").service("b._y._tcp").ras(), &key);
    // Denying the type would deny the name below it too (RFC 8020).
    for (pause, rcode) in [(0, NOERROR), (59_999, NOERROR), (1, NXDOMAIN)] {
        rig.wait(pause);
        for (name, rtype) in [("a._x._tcp", SRV), ("_x._tcp", PTR)] {
            let reply = rig.query(name, rtype);
            assert_eq!(
                (reply.rcode, reply.answers.len(), reply.authority.len()),
                (rcode, 0, 1)
            );
        }
    }
}

#[test]
fn a_refresh_extends_the_lease_and_leaves_the_serial_alone() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    let update =
        |[one, two]: [&str; 2]| Update::new("lamp").service(one).service(two).leases(60, 60);
    rig.register(&update(["a._x._tcp", "b._x._tcp"]), &key);
    let serial = rig.registry.serial();
    for refresh in [
        update(["b._x._tcp", "a._x._tcp"]),
        update(["a._x._tcp", "b._x._tcp"]).ras(),
    ] {
        rig.wait(50_000);
        rig.register(&refresh, &key);
    }
    assert_eq!(
        (rig.lookup("_x._tcp", PTR).len(), rig.registry.serial()),
        (2, serial)
    );
}

#[test]
fn lease_zero_removes_every_service_and_key_lease_zero_frees_the_names() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    rig.register(&Update::new("lamp").service("a._x._tcp"), &key);
    rig.register(&Update::new("lamp").leases(0, 600), &key);
    assert!(rig.lookup("_x._tcp", PTR).is_empty());
    assert!(is_held(&rig, "lamp") && is_held(&rig, "a._x._tcp"));
    rig.register(&Update::new("lamp").leases(0, 0), &key);
    assert!(!is_held(&rig, "lamp") && !is_held(&rig, "a._x._tcp"));
}

#[test]
fn a_host_that_goes_away_keeps_more_names_than_the_cap_on_reservations() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    let name = |host, index| format!("{host}{index}._x._tcp");
    for host in ["lapses", "leaves"] {
        let bridge = Update::new(host).leases(60, 600);
        let bridge = (0..40).fold(bridge, |update, index| update.service(&name(host, index)));
        rig.register(&bridge, &key);
    }
    rig.register(&Update::new("leaves").addresses(&[]).leases(0, 600), &key);
    rig.wait(60_000);
    assert!(rig.lookup("_x._tcp", PTR).is_empty());
    for host in ["lapses", "leaves"] {
        assert!((0..40).all(|index| is_held(&rig, &name(host, index))));
    }
}

#[test]
fn a_removal_without_a_key_is_verified_against_the_stored_one() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    let removal = |host, signer: &Signer| {
        let mut draft = Update::new(host)
            .addresses(&[])
            .leases(0, 600)
            .draft(signer);
        draft.without(KEY);
        draft.sign(signer)
    };
    rig.register(&Update::new("lamp").service("a._x._tcp"), &key);
    for stranger in [Signer::p256(), Signer::ed25519()] {
        assert_eq!(rig.exchange(&removal("lamp", &stranger)).rcode, REFUSED);
    }
    assert_eq!(rig.lookup("_x._tcp", PTR).len(), 1);
    assert_eq!(rig.exchange(&removal("lamp", &key)).leases(), [0, 600]);
    assert!(rig.lookup("_x._tcp", PTR).is_empty() && is_held(&rig, "lamp"));

    // With no key to hold it for, an unknown name is not reserved.
    assert_eq!(rig.exchange(&removal("ghost", &key)).leases(), [0, 0]);
    assert!(!is_held(&rig, "ghost"));
}

#[test]
fn a_service_is_removed_with_or_without_deleting_its_pointers() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    let with_subtype = |name| srp_testkit::Service::new(name).subtypes(&["_s"]);
    rig.register(
        &Update::new("lamp")
            .with(with_subtype("a._x._tcp"))
            .with(with_subtype("b._x._tcp")),
        &key,
    );
    let mut bare = Update::new("lamp").remove("a._x._tcp").draft(&key);
    bare.without(PTR);
    assert_eq!(rig.exchange(&bare.sign(&key)).rcode, NOERROR);
    rig.register(
        &Update::new("lamp").remove("b._x._tcp").service("c._x._tcp"),
        &key,
    );
    assert_eq!(rig.lookup("_x._tcp", PTR), [full("c._x._tcp")]);
    assert_eq!(rig.query("_s._sub._x._tcp", PTR).rcode, NXDOMAIN);
    assert_eq!(
        rig.update(&Update::new("other").remove("c._x._tcp"), &Signer::p256())
            .rcode,
        YXDOMAIN
    );
}

#[test]
fn remove_all_touches_only_the_host_that_is_named() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    rig.register(
        &Update::new("one")
            .service("a._x._tcp")
            .service("moves._x._tcp"),
        &key,
    );
    rig.register(
        &Update::new("two")
            .service("b._x._tcp")
            .service("moves._x._tcp"),
        &key,
    );
    rig.register(&Update::new("one").ras(), &key);
    assert_eq!(
        rig.lookup("_x._tcp", PTR),
        [full("b._x._tcp"), full("moves._x._tcp")]
    );
    assert_eq!(
        rig.lookup("moves._x._tcp", SRV),
        [format!("0 0 5540 {}", full("two"))]
    );
}

#[test]
fn a_device_with_a_new_name_at_each_boot_keeps_its_latest_32() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    let name = |boot| format!("boot{boot}._matterc._udp");
    (0..40)
        .for_each(|boot| _ = rig.register(&Update::new("lamp").service(&name(boot)).ras(), &key));
    let held: Vec<_> = (0..40).filter(|&boot| is_held(&rig, &name(boot))).collect();
    assert_eq!(held, (7..40).collect::<Vec<_>>());
}

#[test]
fn ttls_stay_within_the_limits_and_the_lease_and_agree_across_an_rrset() {
    let mut rig = Rig::new("leases.ttl_max = 3600");
    for (host, ttl, lease, served) in [
        ("a", 0, 7200, 10),
        ("b", 120, 7200, 120),
        ("c", 7200, 7200, 3600),
        ("d", 7200, 60, 60),
    ] {
        let instance = format!("{host}._x._tcp");
        rig.register(
            &Update {
                ttl,
                ..Update::new(host).service(&instance).leases(lease, 9000)
            },
            &Signer::p256(),
        );
        for (name, rtype) in [(host, AAAA), (&instance, SRV), (&instance, TXT)] {
            assert_eq!(rig.query(name, rtype).answers[0].ttl, served, "{name}");
        }
    }
    assert_eq!(
        rig.query("_x._tcp", PTR)
            .answers
            .iter()
            .map(|record| record.ttl)
            .collect::<Vec<_>>(),
        [10; 4]
    );
}
