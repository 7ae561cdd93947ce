//! The table of refusals.

use serde_json::Value;
use srp_testkit::rcode::*;
use srp_testkit::{Engine, Signer, Update, full};

use super::{assert_has, assert_printable, control};
use crate::engine;

fn refusals(engine: &Engine, flags: &[&str]) -> Vec<Value> {
    engine.json(&[&["refusals"], flags].concat())["refusals"]
        .as_array()
        .unwrap()
        .clone()
}

#[test]
fn a_held_name_is_shown_with_its_holder_until_the_device_has_registered() {
    let engine = engine("", &[]);
    assert_has(&control(&engine, &["refusals"]).text(), &["no such update"]);
    let (old, new) = (Signer::p256(), Signer::p256());
    engine.udp().register(
        &Update::new("lamp").service("a._x._tcp").leases(600, 3600),
        &old,
    );
    let update = Update::new("plug")
        .service("b._x._tcp")
        .service("a._x._tcp");
    for _ in 0..3 {
        assert_eq!(engine.udp().update(&update, &new).rcode, YXDOMAIN);
    }
    let [row] = &refusals(&engine, &[])[..] else {
        panic!()
    };
    let texts = ["device", "name", "key_fingerprint", "rcode", "reason"]
        .map(|field| row[field].as_str().unwrap());
    assert_eq!(
        texts,
        [
            &full("plug"),
            &full("a._x._tcp"),
            &new.fingerprint(),
            "YXDOMAIN",
            "name_held"
        ]
    );
    assert!(row["times"] == 3 && row["accepted_since"] == false);
    assert!(row["source"].as_str().unwrap().starts_with("127.0.0.1:"));
    let age = humantime::parse_rfc3339(row["time"].as_str().unwrap())
        .unwrap()
        .elapsed()
        .unwrap();
    assert!(age.as_secs() < 300);
    let holder = &row["holder"];
    assert!(holder["host"] == full("lamp") && holder["key_fingerprint"] == old.fingerprint());
    assert!((300..=600).contains(&holder["lease_seconds_left"].as_u64().unwrap()));
    assert!((3300..=3600).contains(&holder["key_lease_seconds_left"].as_u64().unwrap()));
    assert_has(
        &control(&engine, &["refusals"]).text(),
        &[&old.fingerprint(), "srp-engine evict", "refused 3 times"],
    );

    engine
        .udp()
        .update(&Update::new("lamp").service("a._x._tcp"), &new);
    assert_eq!(refusals(&engine, &[])[0]["name"], full("lamp"));

    engine.json(&["evict", "lamp"]);
    assert_has(
        &control(&engine, &["refusals"]).text(),
        &["the name is free now"],
    );
    engine.udp().register(&update, &new);
    let row = &refusals(&engine, &["--name", "plug"])[0];
    assert!(row["accepted_since"] == true && row["holder"].is_null());
}

#[test]
fn every_device_is_listed_though_the_log_has_dropped_its_line() {
    let engine = engine(
        "log.lines_per_second = 1\nupdates.forbidden_names = ['_bad._tcp']",
        &[],
    );
    let (mut client, key) = (engine.udp(), Signer::p256());
    for number in 0..200 {
        client.update(
            &Update::new(&format!("h{number}")).service(r"\027[2J._bad._tcp"),
            &key,
        );
    }
    client.update(
        &Update {
            zone: "other.example.".into(),
            ..Update::new("stray")
        },
        &key,
    );
    client.exchange(&[0, 1, 0x28, 0, 0, 1, 0, 0, 0, 0, 0, 0]);
    client.query("example.com.", 1);
    let rows = refusals(&engine, &[]);
    assert!(rows.len() == 202 && engine.log().matches("update refused").count() < 100);
    assert!(rows[0]["device"].is_null() && rows[0]["reason"] == "malformed");
    assert!(rows[1]["device"] == "stray.other.example." && rows[1]["name"] == "other.example.");
    assert!(rows[2]["device"] == full("h199") && rows[2]["name"] == full(r"\027[2J._bad._tcp"));
    assert_eq!(refusals(&engine, &["--name", "h19*"]).len(), 11);
    let text = control(&engine, &["refusals"]).text();
    assert_printable(&text);
    assert_has(&text, &["updates.forbidden_names"]);
}
