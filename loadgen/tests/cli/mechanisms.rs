//! `discover` and `announce` as far as they need no link. scripts/interop.d has the rest.

use std::net::UdpSocket;

use hickory_proto::rr::RecordType::{A, PTR, SRV, TXT};
use serde_json::{Value, json};

use crate::harness::{ClosedPort, Outcome, findings, run};
use crate::mock::{Mock, Quirk};

const TYPE: &str = "_brski-registrar._tcp.default.service.arpa.";

/// A zone with registrars that have these names, priorities and TXT strings.
fn zone(port: u16, registrars: &[(&str, u16, &str)]) -> Mock {
    let mock = Mock::start(Quirk::None);
    let mut registrar = mock.registrar();
    registrar.publish("host.test.", A, "127.0.0.1");
    for (instance, priority, txt) in registrars {
        let name = format!("{instance}.{TYPE}");
        registrar.publish(TYPE, PTR, &name);
        registrar.publish(&name, SRV, &format!("{priority} 0 {port} host.test."));
        registrar.publish(&name, TXT, txt);
    }
    drop(registrar);
    mock
}

fn instances(list: &Value) -> Vec<&str> {
    let entries = list.as_array().unwrap().iter();
    entries
        .map(|entry| entry["instance"].as_str().unwrap())
        .collect()
}

#[test]
fn both_spellings_are_read_and_the_first_preference_wins() {
    let mock = zone(
        1,
        &[
            ("old", 3, "prm jose"),
            ("new", 2, "est-tls prm-jose"),
            ("plain", 1, "cmp"),
            ("lone", 0, "prm"),
        ],
    );
    let discover = format!("discover --server {}", mock.address);
    let found = findings(&format!("{discover} --brski prm-jose --brski cmp"), 0);
    assert_eq!(instances(&found["responders"]), ["new", "old", "plain"]);
    assert_eq!(
        found["responders"][0]["variations"],
        json!(["prm-jose-est", "rrm-cms-est"])
    );
    assert_eq!(found["wanted"], json!(["prm", "jose", "est"]));
    assert!(
        found["notes"][0]
            .as_str()
            .unwrap()
            .starts_with("1 more would match with --draft 07")
    );
    let found = findings(&format!("{discover} --brski prm --draft 07"), 0);
    assert_eq!(instances(&found["responders"]), ["lone", "new", "old"]);
    assert_eq!(
        findings(&format!("{discover} --brski rrm,jose"), 1)["found"],
        4
    );
}

#[test]
fn each_responder_is_tried_once_up_to_the_limit_that_is_given() {
    let closed = ClosedPort::new();
    let mock = zone(
        closed.port,
        &[("a", 1, "rrm"), ("b", 2, "rrm"), ("c", 3, "rrm")],
    );
    let connect = format!("discover --server {} --brski rrm --connect", mock.address);
    assert_eq!(
        instances(&findings(&connect, 1)["attempts"]),
        ["a", "b", "c"]
    );
    let limited = findings(&format!("{connect} --connect-limit 2"), 1);
    assert_eq!(instances(&limited["attempts"]), ["a", "b"]);
}

#[test]
fn a_coap_server_is_asked_by_unicast_and_what_it_says_stays_text() {
    let server = UdpSocket::bind("127.0.0.1:0").unwrap();
    let line = format!(
        "discover --via coap --server {} --brski cmp --wait 60s",
        server.local_addr().unwrap()
    );
    std::thread::spawn(move || {
        let mut request = [0; 256];
        while let Ok((_, client)) = server.recv_from(&mut request) {
            let links = "<https://192.0.2.1:7/\x1b[2J>;rt=brski.rs;var=\"cmp \u{9b}\";pw=\"1 2\",\
                         <\u{202e}>;rt=brski.rs";
            let reply = [&[0x68, 0x45], &request[2..12], &[0xff], links.as_bytes()].concat();
            server.send_to(&reply, client).unwrap();
        }
    });
    let Outcome { status, stdout, .. } = run(&line);
    let expected = r"/.well-known/core?rt=brski.rs: 1 found, 1 with rrm cms cmp
192.0.2.1:7
  target     192.0.2.1 port 7, priority 1, weight 2
  addresses  192.0.2.1
  TXT        none
  supports   rrm cms cmp
  only as    rrm-cms-cmp \194\155
  path       /\027[2J
note: from 127.0.0.1:";
    assert!(status == 0 && stdout.starts_with(expected), "{stdout}");
    let json = findings(&line, 0).to_string();
    assert!(stdout.is_ascii() && json.is_ascii(), "{json}");
}

#[test]
fn flags_that_do_not_suit_the_mechanism_are_refused() {
    let discover = [
        ("--brski rrm", "--server is needed"),
        ("--brski rrm --interface none0", "no effect with --via dns"),
        ("--via mdns --brski rrm", "needs --interface"),
        ("--via coap --brski rrm", "--interface or --server"),
        (
            "--via mdns --brski rrm --server 127.0.0.1",
            "--server has no effect",
        ),
        (
            "--via mdns --brski rrm --zone a.test",
            "--zone has no effect",
        ),
        (
            "--via mdns --brski rrm --interface none0",
            "does not exist; there are",
        ),
        ("--via mdns --brski rrm --wait 91s", "the limit is 90s"),
        ("--via grasp --serial 1", "--serial has no effect"),
        ("--via coap --service _brski-pledge._tcp", "use --via mdns"),
        ("--via grasp --service _ipp._tcp", "only BRSKI's"),
        ("--via mdns --service _ipp._tcp --draft 07", "not BRSKI's"),
    ];
    let announce = [
        ("mdns --brski rrm", "--port"),
        ("mdns --profile brski-proxy --port 1", "cannot be used with"),
        (
            "mdns --profile brski-proxy --devices 2000",
            "6000 responders",
        ),
        (
            "mdns --service _ipp._tcp --port 1 --brski rrm",
            "--brski needs",
        ),
        (
            "mdns --service _a._udp --port 1 --listen",
            "--listen has no effect",
        ),
        (
            "mdns --brski rrm --port 1 --path /b",
            "--path has no effect",
        ),
        ("mdns --brski rrm --port 1", "does not exist"),
        (
            "grasp --brski rrm --port 1 --priority 1",
            "--priority has no effect",
        ),
        ("grasp --profile brski-pledge", "use --via mdns"),
        ("coap --brski rrm --port 1 --path b>", "such as /b"),
        ("coap --profile matter", "only BRSKI's"),
    ];
    let discover = discover.map(|(flags, cause)| (format!("discover {flags}"), cause));
    let announce =
        announce.map(|(flags, cause)| (format!("announce --interface none0 --via {flags}"), cause));
    for (line, cause) in discover.into_iter().chain(announce) {
        let Outcome { status, stderr, .. } = run(&line);
        assert!(status == 2 && stderr.contains(cause), "{line}: {stderr}");
    }
}
