//! `discover` with service types of any kind.

use std::collections::HashSet;

use serde_json::json;
use srp_testkit::{Service, Signer, Update};

use crate::harness::Site;

#[test]
fn static_and_registered_instances_are_resolved() {
    let zone_file = "\
        printer        A    192.0.2.1\n\
        _ipp._tcp      PTR  Desk._ipp._tcp\n\
        Desk._ipp._tcp SRV  5 0 631 printer\n";
    let site = Site::start("", zone_file, "");
    let service = "--service _ipp._tcp";
    site.register(
        "hall",
        &format!(
            "--address fd00::1 {service} --instance Küche~1.2 --port 632 --subtype _color --txt a=b"
        ),
    );
    let responders = &site.json(&format!("discover {service}"), 0)["responders"];
    let expected = json!({
        "instance": "Küche 1.2", "name": r"K\195\188che\0321\.2._ipp._tcp.default.service.arpa.",
        "priority": 0, "weight": 0, "host": "hall.default.service.arpa.", "port": 632,
        "addresses": ["fd00::1"], "txt": ["a=b"], "supports": null,
    });
    assert_eq!(responders[0], expected);
    assert_eq!(responders[1]["addresses"], json!(["192.0.2.1"]));
    assert_eq!(
        site.discover(&format!("{service} --subtype _color")),
        ["Küche 1.2"]
    );
    assert_eq!(
        site.discover(&format!("{service} --instance desk")),
        ["desk"]
    );
    assert!(site.discover("--service _absent._udp").is_empty());
}

#[test]
fn a_list_too_long_for_udp_comes_over_tcp_and_one_too_long_for_that_is_flagged() {
    let site = Site::plain();
    let profile = format!(
        "[[service]]\ntype = '_a._udp'\nport = 1\ncopies = 10\ninstance = '{}{{node}}'",
        "x".repeat(47)
    );
    std::fs::write(site.engine.path("long.toml"), profile).unwrap();
    let storm = "storm --profile long.toml --waves 0 --window 8 --no-audit --devices";
    site.run(&format!("{storm} 10"), 0);
    let instances = site.discover("--service _a._udp");
    assert_eq!(HashSet::<String>::from_iter(instances).len(), 100);
    assert_eq!(
        site.json("discover --service _a._udp", 0)["notes"],
        json!([])
    );

    site.run(&format!("{storm} 80"), 0);
    let found = site.json("discover --service _a._udp", 0);
    assert!(found["notes"].to_string().contains("there may be more"));
}

#[test]
fn a_devices_text_cannot_steer_a_terminal() {
    let site = Site::plain();
    let service = Service {
        txt: vec!["a=\x1b[2J\n\u{9b}".to_owned()],
        ..Service::new(r"\027[2J\010\194\155._a._tcp")
    };
    let update = Update::new(r"\027c").with(service);
    site.engine.udp().register(&update, &Signer::p256());
    for flags in ["", "--json"] {
        let (text, _) = site.run(&format!("discover --service _a._tcp {flags}"), 0);
        assert!(
            text.contains("027[2J") && text.contains("u{1b}[2J"),
            "{text}"
        );
        assert!(
            !text.contains(|c: char| c.is_control() && c != '\n'),
            "{text}"
        );
    }
}
