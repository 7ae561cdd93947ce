//! `hosts`, `services` and `evict` with filters.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use serde_json::{Value, json};
use srp_testkit::{Engine, Service, Signer, Update, full};

use super::{assert_has, assert_printable, control};
use crate::engine;

/// Returns the fingerprint of the lamp's key.
fn register_three(engine: &Engine) -> String {
    let key = Signer::p256();
    let with_txt = |name, txt: &[&str]| Service {
        txt: txt.iter().map(|&one| one.into()).collect(),
        ..Service::new(name)
    };
    let lamp = Update::new("Lamp")
        .with(with_txt("A1._matter._tcp", &["SII=5000", "T"]).subtypes(&["_I11"]))
        .with(with_txt(r"Living\032Room._hap._udp", &["md=\u{1b}[2J<b>"]));
    let plug = Update::new("plug")
        .addresses(&["192.0.2.7"])
        .leases(60, 600);
    engine.udp().register(&lamp, &key);
    engine.udp().register(
        &plug.with(with_txt("B2._matter._tcp", &["SII=500"])),
        &Signer::p256(),
    );
    let gone = Signer::p256();
    engine.udp().register(&Update::new("lamp-old"), &gone);
    engine
        .udp()
        .register(&Update::new("lamp-old").leases(0, 600), &gone);
    key.fingerprint()
}

/// The first label of each row's name.
fn listed(engine: &Engine, words: &[&str]) -> Vec<String> {
    let rows = engine.json(words)[words[0]].as_array().unwrap().clone();
    let label = |row: &Value| {
        row["name"]
            .as_str()
            .unwrap()
            .split('.')
            .next()
            .unwrap()
            .to_owned()
    };
    rows.iter().map(label).collect()
}

#[test]
fn hosts_and_services_are_listed_by_every_filter() {
    let engine = engine("", &[]);
    let key = register_three(&engine);
    let room = r"Living\032Room";
    let cases: [(&[&str], &[&str]); 21] = [
        (&["hosts"], &["Lamp", "lamp-old", "plug"]),
        (&["hosts", "--name", "LAMP"], &["Lamp"]),
        (
            &["hosts", "--name", "lamp*.default.service.arpa."],
            &["Lamp", "lamp-old"],
        ),
        (&["hosts", "--prefix", "192.0.2.0/24"], &["plug"]),
        (&["hosts", "--prefix", "fd00::1"], &["Lamp"]),
        (&["hosts", "--key", &key], &["Lamp"]),
        (&["hosts", "--expires-within", "2m"], &["lamp-old", "plug"]),
        (&["hosts", "--expires-within", "0"], &["lamp-old"]),
        (
            &["hosts", "--expires-within", "2m", "--name", "l*"],
            &["lamp-old"],
        ),
        (&["hosts", "--type", "_hap._udp"], &["Lamp"]),
        (&["services"], &["A1", room, "B2"]),
        (&["services", "--type", "_MATTER._tcp"], &["A1", "B2"]),
        (&["services", "--subtype", "_i11"], &["A1"]),
        (&["services", "--host", "plug"], &["B2"]),
        (&["services", "--name", "living room"], &[room]),
        (&["services", "--txt", "sii"], &["A1", "B2"]),
        (&["services", "--txt", "SII=500"], &["B2"]),
        (&["services", "--txt", "SII=5*", "--txt", "T"], &["A1"]),
        (&["services", "--txt", "T="], &[]),
        (&["services", "--expires-within", "2m"], &["B2"]),
        (
            &["services", "--key", &key, "--type", "_matter._tcp"],
            &["A1"],
        ),
    ];
    for (words, due) in cases {
        assert_eq!(listed(&engine, words), due, "{words:?}");
    }
    let mut row = engine.json(&["services", "--subtype", "_I11"])["services"][0].take();
    assert!(row["lease_seconds_left"].take().as_u64().unwrap() > 7000);
    let due = json!({"name": full("A1._matter._tcp"), "host": full("Lamp"), "port": 5540, "subtypes": ["_I11"], "txt": ["SII=5000", "T"], "lease_seconds_left": null});
    assert_eq!(row, due);
    let text = control(&engine, &["services"]).text();
    assert_printable(&text);
    assert_has(
        &text,
        &["SERVICE", r#"_I11 "SII=5000" "T""#, r#""md=\027[2J<b>""#],
    );
    control(&engine, &["hosts", "--prefix", "lamp"]).failed(2, &["is not a prefix"]);
}

#[test]
fn evict_with_a_filter_frees_nothing_without_yes_and_then_just_what_it_has_shown() {
    let mut engine = engine("", &[]);
    register_three(&engine);
    let shown = engine.json(&["evict", "--name", "lamp*"])["would_evict"].take();
    let names = [
        "Lamp",
        "A1._matter._tcp",
        r"Living\032Room._hap._udp",
        "lamp-old",
    ];
    assert_eq!(shown, json!(names.map(full)));
    assert_has(
        &control(&engine, &["evict", "--name", "lamp*"]).text(),
        &["would free Lamp.", "add --yes"],
    );
    assert_eq!(listed(&engine, &["hosts"]).len(), 3);
    assert_eq!(
        engine.json(&["evict", "--name", "lamp*", "--yes"])["evicted"],
        shown
    );

    assert_eq!(
        engine.json(&["evict", "--txt", "SII", "--yes"])["evicted"],
        json!([full("B2._matter._tcp")])
    );
    assert_eq!(
        control(&engine, &["evict", "--name", "lamp*", "--yes"]).text(),
        "no name matches\n"
    );
    for words in [
        &["evict"][..],
        &["evict", "--yes"],
        &["evict", "plug", "--name", "*"],
    ] {
        assert_eq!(control(&engine, words).status, 2, "{words:?}");
    }
    engine.kill();
    engine.start(&[]);
    assert_eq!(listed(&engine, &["hosts"]), ["plug"]);
    assert!(listed(&engine, &["services"]).is_empty());
}

#[test]
fn a_list_of_many_batches_is_sorted_and_evicted_whole() {
    let engine = engine("", &["--ephemeral"]);
    let (mut client, key) = (engine.udp(), Signer::p256());
    let mut names: Vec<_> = (0..1200).map(|number| format!("h{number}")).collect();
    for name in &names {
        client.register(
            &Update::new(name)
                .service(&format!("{name}a._x._tcp"))
                .service(&format!("{name}b._x._tcp")),
            &key,
        );
    }
    names.sort();
    assert_eq!(listed(&engine, &["hosts"]), names);
    assert_eq!(control(&engine, &["services"]).text().lines().count(), 2401);
    for (filter, freed) in [
        (["--type", "_x._tcp"], 2400),
        (["--prefix", "fd00::/8"], 1200),
    ] {
        let reply = engine.json(&[&["evict", "--yes"][..], &filter].concat());
        assert_eq!(reply["evicted"].as_array().unwrap().len(), freed);
    }
    assert_eq!(engine.json(&["status"])["hosts"], 0);
}

#[test]
fn the_hosts_request_of_the_first_release_is_still_answered() {
    let engine = engine("", &[]);
    register_three(&engine);
    let mut stream = UnixStream::connect(engine.path("control.sock")).unwrap();
    stream.write_all(b"{\"command\":\"hosts\"}\n").unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    assert_eq!(
        serde_json::from_str::<Value>(&reply).unwrap()["ok"]["hosts"][2]["name"],
        full("plug")
    );
}
