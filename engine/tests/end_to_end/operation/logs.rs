//! Log lines, as text and as JSON.

use std::net::SocketAddr;
use std::time::Instant;

use serde_json::Value;
use srp_testkit::rtype::AAAA;
use srp_testkit::{Client, Engine, Signer, Update, eventually, full};

use super::{assert_has, assert_printable};
use crate::engine;

/// Registers `host` and has a second key claim it. Returns that claim's source address and key
/// fingerprint.
fn refuse_a_rival(engine: &Engine, host: &str) -> (SocketAddr, String) {
    let mut client = engine.udp();
    let rival = Signer::p256();
    client.register(&Update::new(host), &Signer::p256());
    client.update(&Update::new(host), &rival);
    let Client::Udp(socket) = client else {
        unreachable!()
    };
    (socket.local_addr().unwrap(), rival.fingerprint())
}

/// Parses every complete line of the log, each of which must be JSON.
fn events(engine: &Engine) -> Vec<Value> {
    let log = engine.log();
    let whole = log
        .split_inclusive('\n')
        .filter(|line| line.ends_with('\n'));
    whole
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn a_refusal_names_the_device_the_source_and_the_reason() {
    let mut engine = engine("", &[]);
    let (source, key) = refuse_a_rival(&engine, "lamp");
    assert_has(
        &engine.log_line(&["update refused"]),
        &[
            "WARN update refused: name is held by another key",
            &format!(" device=lamp.default.service.arpa. source={source} "),
            &format!(" rcode=YXDOMAIN reason=name_held key={key}"),
        ],
    );
    engine.udp().query("example.com.", AAAA);
    engine.stop();
    let log = engine.log();
    assert!(!log.contains("query refused") && !log.contains("update accepted"));
}

#[test]
fn a_json_log_is_json_from_start_to_stop() {
    let mut engine = engine("[log]\nformat = 'json'\nlevel = 'debug'", &[]);
    let (source, key) = refuse_a_rival(&engine, "lamp");
    engine.udp().query("example.com.", AAAA);
    engine.write_config("[log]\nlevel = 'loud'");
    engine.control(&["reload"]);
    engine.stop();

    let events = events(&engine);
    let event = |start: &str| {
        let is_it = |event: &&Value| event["message"].as_str().unwrap().starts_with(start);
        events
            .iter()
            .find(is_it)
            .unwrap_or_else(|| panic!("no {start}"))
    };
    assert!(
        events
            .iter()
            .all(|event| event["timestamp"].is_string() && event["level"].is_string())
    );
    assert_eq!(
        ["device", "source", "rcode", "reason", "key"]
            .map(|field| event("update refused")[field].as_str().unwrap()),
        [
            &full("lamp"),
            &source.to_string(),
            "YXDOMAIN",
            "name_held",
            &key
        ]
    );
    assert_eq!(event("update accepted")["lease"], 7200);
    assert_eq!(event("query refused")["name"], "example.com.");
    assert_has(
        event("reload failed")["error"].as_str().unwrap(),
        &["engine.toml:2: "],
    );
    assert_eq!(event("stopped")["updates"], 2);
}

#[test]
fn a_device_cannot_forge_lines_or_fields() {
    let host = r#"x\010ERROR\032source=1\027[2J"\255"#;
    for format in ["text", "json"] {
        let engine = engine("", &["--log-format", format, "--log-level", "debug"]);
        refuse_a_rival(&engine, host);
        let line = engine.log_line(&["update refused", "name_held", "device"]);
        assert!(!line.contains(" source=1\\"), "{line}");
        assert_printable(&engine.log());
        if format == "json" {
            assert_eq!(
                serde_json::from_str::<Value>(&line).unwrap()["device"],
                full(host)
            );
        }
    }
}

#[test]
fn a_flood_is_limited_and_counted_and_hides_no_other_reason() {
    let config =
        "[log]\nformat = 'json'\nlines_per_second = 4\n[updates]\nforbidden_names = ['www']";
    let started = Instant::now();
    let mut engine = engine(config, &[]);
    let mut client = engine.udp();
    let forbidden = Update::new("www").sign(&Signer::p256());
    let mut sent = 100;
    for _ in 0..sent {
        client.exchange(&forbidden);
    }
    refuse_a_rival(&engine, "lamp");
    engine.log_line(&["name_held"]);

    let lines = |engine: &Engine| -> Vec<Value> {
        let of_the_flood = |event: &Value| event["reason"] == "name_not_allowed";
        events(engine).into_iter().filter(of_the_flood).collect()
    };
    // A line reports the refusals suppressed before it, so the totals match only when the latest
    // refusal was logged.
    eventually("every refusal is logged or counted", || {
        client.exchange(&forbidden);
        sent += 1;
        std::thread::sleep(std::time::Duration::from_millis(100));
        let stands_for = |line: &Value| 1 + line["suppressed"].as_u64().unwrap_or(0);
        lines(&engine).iter().map(stands_for).sum::<u64>() == sent
    });
    engine.stop();
    let allowed = 4.0 * (1.0 + started.elapsed().as_secs_f64());
    assert!(lines(&engine).len() as f64 <= allowed);
}
