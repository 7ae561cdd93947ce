//! Sequences of updates that have broken other registrars.

use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Query, RAS, Service, Signer, Update, eventually, full};

use crate::engine;

#[test]
fn a_rebooted_device_that_forgot_its_services_leaves_none_behind() {
    let engine = engine("", &[]);
    let key = Signer::p256();
    let mut client = engine.udp();
    let old = Service::new("old._matterc._udp").subtypes(&["_CM"]);
    client.register(
        &Update::new("lamp").with(old).service("kept._matter._tcp"),
        &key,
    );

    let plain = client.register(&Update::new("lamp").service("kept._matter._tcp"), &key);
    assert_eq!(plain.option(RAS), None);
    assert_eq!(
        client.lookup("_matterc._udp", PTR),
        [full("old._matterc._udp")]
    );

    let reboot = Update::new("lamp")
        .service("kept._matter._tcp")
        .service("new._matter._tcp")
        .ras();
    assert_eq!(client.register(&reboot, &key).option(RAS), Some(&[][..]));
    assert_eq!(
        client.lookup("_matter._tcp", PTR),
        [full("kept._matter._tcp"), full("new._matter._tcp")]
    );
    // The old name is still held, so it and its type exist without data.
    for (name, rtype, rcode) in [
        ("old._matterc._udp", SRV, NOERROR),
        ("old._matterc._udp", TXT, NOERROR),
        ("_matterc._udp", PTR, NOERROR),
        ("_CM._sub._matterc._udp", PTR, NXDOMAIN),
    ] {
        let reply = client.query(name, rtype);
        assert_eq!((reply.rcode, reply.answers.len()), (rcode, 0), "{name}");
    }
    let rival = Update::new("rival").service("old._matterc._udp");
    assert_eq!(client.update(&rival, &Signer::p256()).rcode, YXDOMAIN);

    client.register(&Update::new("lamp").ras(), &key);
    assert!(client.lookup("_matter._tcp", PTR).is_empty());
    assert_eq!(client.lookup("lamp", AAAA), ["fd00::1"]);
}

#[test]
fn only_the_new_address_is_answered() {
    let engine = engine("", &[]);
    let key = Signer::p256();
    let mut client = engine.udp();
    client.register(
        &Update::new("lamp")
            .addresses(&["fd00::1", "192.0.2.1"])
            .service("a._x._tcp"),
        &key,
    );
    client.register(&Update::new("lamp").addresses(&["fd00::2"]), &key);
    assert_eq!(client.lookup("lamp", AAAA), ["fd00::2"]);
    let gone = client.query("lamp", A);
    assert_eq!((gone.rcode, gone.answers.len()), (NOERROR, 0));
    let extras: Vec<_> = client
        .query("a._x._tcp", SRV)
        .additional
        .into_iter()
        .map(|record| record.text)
        .collect();
    assert_eq!(extras, ["fd00::2"]);
}

#[test]
fn removing_what_was_never_registered_does_not_block_registering_at_once() {
    let engine = engine("", &[]);
    let key = Signer::p256();
    let mut client = engine.udp();
    let removals = [
        Update::new("h0").leases(0, 0),
        Update::new("h1").leases(0, 600),
        Update::new("h2").remove("s2._x._tcp"),
    ];
    for (index, removal) in removals.iter().enumerate() {
        let service = format!("s{index}._x._tcp");
        // The two are sent back to back, so the second arrives while the first is being written to
        // disk.
        client.send(&removal.sign(&key));
        client.send(&Update::new(&removal.host).service(&service).sign(&key));
        assert_eq!(
            [client.receive().rcode, client.receive().rcode],
            [NOERROR; 2]
        );
        assert_eq!(
            client.lookup(&service, SRV),
            [format!("0 0 5540 {}", full(&removal.host))]
        );
    }
}

#[test]
fn a_held_name_is_refused_until_its_key_lease_ends_and_attempts_do_not_extend_it() {
    let engine = engine("", &["--min-lease", "1"]);
    let rival = Signer::p256();
    let mut client = engine.udp();
    let before = std::time::Instant::now();
    assert_eq!(
        client
            .register(&Update::new("lamp").leases(1, 2), &Signer::p256())
            .leases(),
        [1, 2]
    );
    // If a refused attempt extended the key lease, these attempts would keep the name held for
    // ever.
    eventually("the name is free", || {
        match client
            .update(&Update::new("lamp").addresses(&["fd00::2"]), &rival)
            .rcode
        {
            YXDOMAIN => false,
            NOERROR => true,
            other => panic!("rcode {other}"),
        }
    });
    assert!(
        before.elapsed().as_millis() >= 1990,
        "the name was freed before its key lease ended"
    );
    assert_eq!(client.lookup("lamp", AAAA), ["fd00::2"]);
}

#[test]
fn subtypes_change_without_the_txt() {
    let engine = engine("", &[]);
    let key = Signer::p256();
    let mut client = engine.udp();
    let with = |labels| Update::new("lamp").with(Service::new("a._x._tcp").subtypes(labels));
    client.register(&with(&["_one", "_two"]), &key);
    let serial = client.serial();
    client.register(&with(&["_two", "_three"]), &key);
    assert_ne!(client.serial(), serial);
    assert_eq!(client.query("_one._sub._x._tcp", PTR).rcode, NXDOMAIN);
    for name in ["_two._sub._x._tcp", "_three._sub._x._tcp", "_x._tcp"] {
        assert_eq!(client.lookup(name, PTR), [full("a._x._tcp")], "{name}");
    }
    assert_eq!(client.lookup("a._x._tcp", TXT), ["k=v"]);
}

#[test]
fn a_dot_in_an_instance_label_is_part_of_the_label() {
    let engine = engine("", &[]);
    let mut client = engine.udp();
    client.register(
        &Update::new("lamp").service("Lamp v1\\.2._x._tcp"),
        &Signer::p256(),
    );
    assert_eq!(
        client.lookup("_x._tcp", PTR),
        ["Lamp\\032v1\\.2._x._tcp.default.service.arpa."]
    );
    assert_eq!(client.lookup("Lamp v1\\.2._x._tcp", TXT), ["k=v"]);
    assert_eq!(client.query("Lamp v1.2._x._tcp", TXT).rcode, NXDOMAIN);
}

#[test]
fn letter_case_makes_no_other_name_and_is_kept_in_answers() {
    let engine = engine("", &[]);
    let key = Signer::p256();
    let mut client = engine.udp();
    client.register(&Update::new("Lamp").service("Desk._x._tcp"), &key);
    for rival in [
        Update::new("LAMP"),
        Update::new("other").service("dESK._X._TCP"),
    ] {
        assert_eq!(client.update(&rival, &Signer::p256()).rcode, YXDOMAIN);
    }
    let reply = client.query("desk._X._tcp", SRV);
    assert_eq!(reply.questions, [(full("desk._X._tcp"), SRV)]);
    assert_eq!(
        (&reply.answers[0].owner, &reply.answers[0].text),
        (&full("Desk._x._tcp"), &format!("0 0 5540 {}", full("Lamp")))
    );
    client.register(&Update::new("lamp").service("DESK._x._tcp"), &key);
    assert_eq!(client.lookup("_x._tcp", PTR), [full("DESK._x._tcp")]);
}

#[test]
fn srv_and_txt_are_answered_in_one_query() {
    let engine = engine("", &[]);
    let mut client = engine.udp();
    client.register(&Update::new("lamp").service("a._x._tcp"), &Signer::p256());
    let reply = client.exchange(
        &Query::new("a._x._tcp", SRV)
            .and("a._x._tcp", TXT)
            .without_edns()
            .encode(),
    );
    assert_eq!(
        reply.questions,
        [(full("a._x._tcp"), SRV), (full("a._x._tcp"), TXT)]
    );
    assert_eq!(
        reply.texts(),
        [format!("0 0 5540 {}", full("lamp")), "k=v".into()]
    );
    assert_eq!(reply.additional[0].text, "fd00::1");
}

#[test]
fn the_update_port_answers_soa_on_both_families() {
    let engine = engine("", &["--listen", "127.0.0.1:0", "--listen", "[::1]:0"]);
    for (index, address) in engine.addresses("listen").into_iter().enumerate() {
        let mut client = srp_testkit::Client::connect(address, srp_testkit::Transport::Udp);
        client.register(&Update::new(&format!("lamp{index}")), &Signer::p256());
        let reply = client.query("", SOA);
        assert!(
            reply.is_authoritative() && reply.answers[0].text.starts_with(&full("ns")),
            "{reply:?}"
        );
    }
}
