//! Limits on state, and who may register what.

use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Query, Service, Signer, Update, full};

use super::rig::Rig;

#[test]
fn past_a_limit_of_one_host_the_update_fails_whole_with_its_reason() {
    let mut rig = Rig::new(
        "[limits]\nservices_per_host = 2\nsubtypes_per_host = 2\naddresses_per_host = 2\ntxt_bytes_per_host = 8",
    );
    let key = Signer::p256();
    let full_host = || {
        Update::new("lamp")
            .with(Service::new("a._x._tcp").subtypes(&["_1", "_2"]))
            .service("b._x._tcp")
            .addresses(&["fd00::1", "192.0.2.1"])
    };
    rig.register(&full_host(), &key);
    let state = rig.state();
    for (update, cause) in [
        (
            Update::new("lamp").service("c._x._tcp"),
            "too many services",
        ),
        (
            Update::new("lamp").with(Service::new("b._x._tcp").subtypes(&["_3"])),
            "too many subtypes",
        ),
        (
            full_host().addresses(&["fd00::1", "fd00::2", "fd00::3"]),
            "too many addresses",
        ),
        (
            Update::new("lamp").with(Service {
                txt: vec!["k=vv".into()],
                ..Service::new("b._x._tcp")
            }),
            "too much TXT",
        ),
    ] {
        let reply = rig.update(&update, &key);
        assert!(
            reply.rcode == REFUSED && reply.cause().starts_with(cause),
            "{cause}: {reply:?}"
        );
        assert_eq!(rig.state(), state);
    }
    rig.register(
        &Update::new("lamp")
            .service("c._x._tcp")
            .service("d._x._tcp")
            .ras(),
        &key,
    );

    rig.reconfigure("limits.services_per_host = 1");
    rig.register(&Update::new("lamp").service("c._x._tcp"), &key);
}

#[test]
fn a_full_registry_takes_refreshes_reboots_and_removals() {
    let mut rig = Rig::new("limits.hosts = 1");
    let key = Signer::p256();
    let newcomer = Signer::p256();
    rig.register(&Update::new("lamp").service("a._x._tcp"), &key);
    let reply = rig.update(&Update::new("new").service("n._x._tcp"), &newcomer);
    assert_eq!(
        (reply.rcode, reply.cause().as_str()),
        (SERVFAIL, "registry is full")
    );
    assert_eq!(
        rig.register(&Update::new("new").leases(0, 600), &newcomer)
            .leases(),
        [0, 0]
    );
    assert!(rig.holder("new").is_none() && rig.holder("n._x._tcp").is_none());
    for update in [
        Update::new("lamp").service("a._x._tcp"),
        Update::new("lamp").service("b._x._tcp").ras(),
        Update::new("lamp").leases(0, 0),
    ] {
        rig.register(&update, &key);
    }
    rig.register(&Update::new("new"), &newcomer);
}

#[test]
fn the_limit_on_all_records_refuses_only_growth() {
    let mut rig = Rig::new("limits.records_mib = 1");
    let key = Signer::p256();
    let large = |index: usize, boot| {
        let service = Service {
            txt: vec!["x".repeat(255); 100],
            ..Service::new(&format!("{boot}{index:03}._x._tcp"))
        };
        Update::new(&format!("h{index}")).with(service).ras()
    };
    let accepted = (0..50)
        .take_while(|&index| rig.update(&large(index, "a"), &key).rcode == NOERROR)
        .count();
    assert_eq!(accepted, 40);
    rig.register(&large(0, "b"), &key);
}

#[test]
fn updates_come_only_from_local_sources_by_default_and_queries_from_anywhere() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    let local = [
        "127.0.0.9",
        "::1",
        "10.1.2.3",
        "172.31.0.1",
        "192.168.1.1",
        "169.254.0.1",
        "fd11::1",
        "fe80::1",
    ];
    for (source, rcode) in local
        .map(|source| (source, NOERROR))
        .into_iter()
        .chain(["192.0.2.1", "172.32.0.1", "2001:db8::1"].map(|source| (source, REFUSED)))
    {
        let source = source.parse().unwrap();
        assert_eq!(
            rig.try_exchange(&Update::new("lamp").sign(&key), source)
                .unwrap()
                .rcode,
            rcode,
            "{source}"
        );
        assert_eq!(
            rig.try_exchange(&Query::new("", SOA).encode(), source)
                .unwrap()
                .rcode,
            NOERROR
        );
    }
}

#[test]
fn only_listed_keys_register_when_there_is_a_list() {
    let key = Signer::p256();
    let mut rig = Rig::new(&format!(
        "updates.allowed_keys = [\"{}\"]",
        key.fingerprint()
    ));
    let reply = rig.update(&Update::new("other"), &Signer::p256());
    assert_eq!(
        (reply.rcode, reply.cause().as_str()),
        (REFUSED, "key is not on the allowed list")
    );
    rig.register(&Update::new("lamp"), &key);
}

#[test]
fn reserved_and_forbidden_names_are_refused_but_can_still_be_removed() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    rig.register(&Update::new("www"), &key);
    rig.reconfigure(
        r#"updates.forbidden_names = ["www", "_ssh._tcp", "mail.default.service.arpa."]"#,
    );
    let hosts = ["WWW", "a.www", "mail", "ns"].map(Update::new);
    let services = [
        "www._x._tcp",
        "a._ssh._tcp",
        "b._dns-sd._udp",
        "_services._dns-sd._udp",
    ]
    .map(|name| Update::new("lamp").service(name));
    for update in hosts
        .iter()
        .chain(&services)
        .chain([&Update::new("mail").leases(0, 600)])
    {
        let reply = rig.update(update, &key);
        assert_eq!(
            (reply.rcode, reply.cause().as_str()),
            (REFUSED, "name is reserved or forbidden"),
            "{update:?}"
        );
    }
    rig.register(&Update::new("www2").service("a._http._tcp"), &key);
    rig.register(&Update::new("www").leases(0, 600), &key);
    assert!(rig.lookup("www", AAAA).is_empty());
}

#[test]
fn the_default_zone_is_rewritten_into_the_configured_one_unless_that_is_off() {
    let mut rig = Rig::new("zone.name = \"srp.example.com\"");
    let key = Signer::p256();
    rig.register(&Update::new("lamp").service("a._x._tcp"), &key);
    assert_eq!(
        rig.lookup("a._x._tcp.srp.example.com.", SRV),
        ["0 0 5540 lamp.srp.example.com."]
    );
    assert_eq!(rig.lookup("_x._tcp", PTR), [full("a._x._tcp")]);
    let direct = Update {
        zone: "srp.example.com.".into(),
        ..Update::new("lamp")
    };
    assert_eq!(rig.update(&direct, &Signer::p256()).rcode, YXDOMAIN);

    let mut rig = Rig::new("[zone]\nname = \"srp.example.com\"\nrewrite_default = false");
    assert_eq!(
        (
            rig.update(&Update::new("lamp"), &key).rcode,
            rig.query("", SOA).rcode
        ),
        (NOTAUTH, REFUSED)
    );
    rig.register(&direct, &key);
}

#[test]
fn a_name_that_would_not_fit_the_real_zone_is_refused() {
    let label = "x".repeat(63);
    let mut rig = Rig::new(&format!("zone.name = \"{label}.example.com\""));
    let reply = rig.update(
        &Update::new(&[label.as_str(); 3].join(".")),
        &Signer::p256(),
    );
    assert!(
        reply.rcode == REFUSED && reply.cause().contains("too long"),
        "{reply:?}"
    );
}
