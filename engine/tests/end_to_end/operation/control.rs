//! Each control command, as text and as JSON.

use serde_json::{Value, json};
use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Engine, Service, Signer, Update, eventually, full};

use super::{assert_has, assert_printable, control, engine_line};
use crate::engine;

/// Starts an engine with two hosts. `lamp` has one live service and one removed service, and `gone`
/// only holds its name.
fn engine_with_lamp() -> (Engine, Signer) {
    let engine = engine("", &[]);
    let key = Signer::p256();
    let mut client = engine.udp();
    client.register(&Update::new("lamp").service("old._hap._udp"), &key);
    let service = Service::new("Hall._hap._udp").subtypes(&["_light"]);
    let lamp = Update::new("lamp").addresses(&["fd00::1", "192.0.2.1"]);
    client.register(&lamp.with(service).ras(), &key);
    client.register(&Update::new("gone").leases(0, 600), &Signer::p256());
    (engine, key)
}

/// Returns a command's output with one space between columns.
fn columns(engine: &Engine, words: &[&str]) -> String {
    let text = control(engine, words).text();
    let row = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ") + "\n";
    text.lines().map(row).collect()
}

#[track_caller]
fn assert_just_under(seconds_left: &Value, granted: u64) {
    assert!(
        (granted - 60..=granted).contains(&seconds_left.as_u64().unwrap()),
        "{seconds_left}"
    );
}

#[test]
fn status_tells_what_is_served_held_and_done() {
    let (engine, _) = engine_with_lamp();
    let mut client = engine.udp();
    client.update(&Update::new("lamp"), &Signer::p256());
    client.query("nobody", AAAA);
    let serial = client.serial();

    let status = engine.json(&["status"]);
    let wanted = json!({
        "version": env!("CARGO_PKG_VERSION"), "zone": full(""), "serial": serial,
        "listen": [engine.address()], "tls_listen": [], "shards": 2,
        "io": engine.ready["io"], "verifier": engine.ready["verifier"],
        "hosts": 1, "reserved_hosts": 1, "services": 1,
        "updates": { "accepted": 3, "name_held": 1 },
        "queries": { "answered": 1, "no_such_name": 1 },
        "dropped": {},
    });
    for (field, value) in wanted.as_object().unwrap() {
        assert_eq!(&status[field], value, "{field}");
    }
    assert_eq!(status["storage"]["failing"], false);
    assert_has(
        &columns(&engine, &["status"]),
        &[
            &format!("zone default.service.arpa. serial {serial}\n"),
            &format!("listen {}\n", engine.address()),
            "healthy\n",
            "hosts 1 with 1 services; 1 more hold names only\n",
            "updates 3 accepted, 1 name_held\n",
        ],
    );
}

#[test]
fn hosts_lists_live_and_reserved_hosts_by_name() {
    assert_eq!(engine("", &[]).json(&["hosts"]), json!({ "hosts": [] }));
    let (engine, _) = engine_with_lamp();
    let list = engine.json(&["hosts"]);
    let [gone, lamp] = &list["hosts"].as_array().unwrap()[..] else {
        panic!("{list}")
    };
    assert_eq!(
        (&gone["name"], &lamp["name"]),
        (&json!(full("gone")), &json!(full("lamp")))
    );
    assert_eq!(gone["lease_seconds_left"], 0);
    assert_just_under(&gone["key_lease_seconds_left"], 600);
    assert_eq!(lamp["addresses"], json!(["fd00::1", "192.0.2.1"]));
    assert_eq!(lamp["services"], 1);
    assert_just_under(&lamp["lease_seconds_left"], 7200);
    assert_has(
        &columns(&engine, &["hosts"]),
        &[
            "HOST SERVICES LEASE KEY LEASE ADDRESSES\ngone.default.service.arpa. 0 ended ",
            " -\nlamp.default.service.arpa. 1 ",
            " fd00::1 192.0.2.1\n",
        ],
    );
}

#[test]
fn show_gives_records_key_and_time_left_by_any_of_the_hosts_names() {
    let (engine, key) = engine_with_lamp();
    for name in [
        "lamp",
        "LAMP.default.service.arpa",
        "hall._hap._udp",
        &full("old._hap._udp"),
    ] {
        assert_eq!(engine.json(&["show", name])["name"], full("lamp"), "{name}");
    }
    let lamp = engine.json(&["show", "lamp"]);
    assert_eq!(lamp["key_algorithm"], "ECDSAP256SHA256");
    assert_eq!(lamp["key_fingerprint"], key.fingerprint());
    assert_just_under(&lamp["key_lease_seconds_left"], 1_209_600);
    assert_just_under(&lamp["instances"][0]["lease_seconds_left"], 7200);
    assert_eq!(lamp["instances"][1]["name"], full("old._hap._udp"));
    assert_eq!(lamp["instances"][1]["lease_seconds_left"], 0);

    let text = columns(&engine, &["show", "lamp"]);
    let hall = full("Hall._hap._udp");
    assert_has(
        &text,
        &[
            &key.fingerprint(),
            "old._hap._udp.default.service.arpa. ended ",
        ],
    );
    let records = lamp["records"].as_array().unwrap();
    assert_eq!(records.len(), 6);
    for (name, kind, data) in [
        ("lamp", "AAAA", "fd00::1"),
        ("lamp", "A", "192.0.2.1"),
        ("_hap._udp", "PTR", &hall),
        ("_light._sub._hap._udp", "PTR", &hall),
        (&hall, "SRV", "0 0 5540 lamp.default.service.arpa."),
        (&hall, "TXT", "\"k=v\""),
    ] {
        let record = json!({ "name": full(name), "ttl": 7200, "type": kind, "data": data });
        assert!(records.contains(&record), "{record} is not in {lamp}");
        assert_has(&text, &[&format!("{} 7200 IN {kind} {data}\n", full(name))]);
    }
}

#[test]
fn an_unknown_name_is_status_1_and_an_error_in_the_json() {
    let engine = engine("", &[]);
    for command in ["show", "evict"] {
        let ran = control(&engine, &[command, "nobody"]);
        ran.failed(1, &["no key holds nobody"]);
        assert_eq!(ran.out, "");
        let ran = control(&engine, &[command, "nobody", "--json"]);
        let reply: Value = serde_json::from_str(&ran.out).unwrap();
        ran.failed(1, &[reply["error"].as_str().unwrap()]);
        control(&engine, &[command, "a..b"]).failed(2, &["is not a name"]);
    }
}

#[test]
fn latency_has_a_histogram_for_each_stage() {
    assert_has(
        &columns(&engine("", &[]), &["latency"]),
        &["total 0 - - - - -\n"],
    );
    let (engine, _) = engine_with_lamp();
    engine.udp().query("lamp", AAAA);
    let count = |stage: &str| engine.json(&["latency"])[stage]["count"].clone();
    eventually("all are timed", || {
        count("total") == 3 && count("query") == 1
    });

    let latency = engine.json(&["latency"]);
    let text = columns(&engine, &["latency"]);
    let micros = |stage: &str, field: &str| latency[stage][field].as_f64().unwrap();
    for stage in ["queue", "verify", "commit", "total"] {
        assert_eq!(
            latency[stage]["buckets"]
                .as_array()
                .unwrap()
                .last()
                .unwrap()["count"],
            3
        );
        let points =
            ["p50_us", "p90_us", "p99_us", "p999_us", "max_us"].map(|at| micros(stage, at));
        assert!(points[0] > 0.0 && points.is_sorted(), "{points:?}");
        assert!(micros(stage, "max_us") <= micros("total", "max_us"));
        assert_has(
            &text,
            &[&format!("\n{stage} 3 "), &format!("\n\n{stage}\n<= ")],
        );
    }
}

#[test]
fn evict_frees_a_host_and_its_names_across_sigkill() {
    let (mut engine, _) = engine_with_lamp();
    let reset = Update::new("lamp")
        .service("Hall._hap._udp")
        .service("old._hap._udp");
    let new_key = Signer::p256();
    assert_eq!(engine.udp().update(&reset, &new_key).rcode, YXDOMAIN);

    let freed = ["lamp", "Hall._hap._udp", "old._hap._udp"].map(full);
    assert_eq!(engine.json(&["evict", "lamp"])["evicted"], json!(freed));
    engine.kill();
    engine.start(&[]);
    assert_eq!(engine.ready["hosts"], "1");
    assert_eq!(engine.udp().query("_hap._udp", PTR).rcode, NXDOMAIN);
    engine.udp().register(&reset, &new_key);
}

#[test]
fn evict_of_an_instance_leaves_its_host() {
    let (mut engine, _) = engine_with_lamp();
    for name in ["Hall._hap._udp", "old._hap._udp"] {
        assert_eq!(
            control(&engine, &["evict", name]).text(),
            format!("freed {}\n{}", full(name), engine_line(&engine))
        );
        engine.log_line(&["evicted by the operator", name]);
    }
    engine.kill();
    engine.start(&[]);
    let mut client = engine.udp();
    assert_eq!(client.lookup("lamp", AAAA), ["fd00::1"]);
    assert_eq!(client.query("_light._sub._hap._udp", PTR).rcode, NXDOMAIN);
    let other = Update::new("other")
        .service("Hall._hap._udp")
        .service("old._hap._udp");
    client.register(&other, &Signer::p256());
}

#[test]
fn hostile_bytes_stay_text_and_printed_names_can_be_pasted_back() {
    let engine = engine("", &[]);
    let host = r#"\027[2J\010\000\255"\\\.\226\128\174"#;
    let service = Service {
        txt: vec!["\u{1b}]0;title\u{7}\r\n\"\\\u{202e}".into()],
        ..Service::new(r"\027[31m\013\155._hap._udp").subtypes(&[r"\008\127"])
    };
    engine
        .udp()
        .register(&Update::new(host).with(service), &Signer::p256());

    let listed = engine.json(&["hosts"]);
    let name = listed["hosts"][0]["name"].as_str().unwrap();
    assert_eq!(name, full(host));
    assert_printable(name);
    let hosts = control(&engine, &["hosts"]).text();
    let shown = control(&engine, &["show", name]).text();
    assert_eq!(hosts.lines().count(), 2);
    assert_has(
        &shown,
        &[r#" IN TXT "\027]0;title\007\013\010\"\\\226\128\174""#],
    );
    let shown_json = control(&engine, &["show", name, "--json"]).text();
    let evicted = control(&engine, &["evict", name]).text();
    let unknown = control(&engine, &["show", name]).err;
    assert_eq!(evicted.lines().count(), 3);
    engine.log_line(&["evicted by the operator"]);
    for text in [hosts, shown, shown_json, evicted, unknown, engine.log()] {
        assert_printable(&text);
    }
}
