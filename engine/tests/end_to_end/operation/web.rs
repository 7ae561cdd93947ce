//! The web page, as HTTP. `scripts/interop web` shows it to a browser.

use std::io::{Read, Write};
use std::net::TcpStream;

use srp_testkit::{Engine, Service, Signer, Update};

use super::assert_has;
use crate::engine;

fn fetch(engine: &Engine, request: &str, host: &str) -> String {
    let mut stream = TcpStream::connect(engine.addresses("web")[0]).unwrap();
    write!(stream, "{request} HTTP/1.1\r\n{host}\r\n\r\n").unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response
}

#[test]
fn the_page_is_on_loopback_and_only_for_addresses_and_its_own_names() {
    let engine = engine("server.web_hosts = ['srp.example.com']", &["--web", "0"]);
    assert!(engine.addresses("web")[0].ip().is_loopback());
    for (request, host, status) in [
        ("GET /", "Host: 127.0.0.1:8053", "200"),
        ("GET /", "Host: [::1]:8053", "200"),
        ("GET /", "Host: LOCALHOST", "200"),
        ("GET /", "Host: SRP.example.com.:80", "200"),
        ("GET /", "Host: rebound.example", "421"),
        ("GET /", "Host: 127.0.0.1.example", "421"),
        ("GET /", "Host: localhost\r\nHost: rebound.example", "421"),
        ("GET /", "Accept: */*", "421"),
        ("GET /metrics", "Host: localhost", "404"),
        ("POST /", "Host: localhost", "405"),
    ] {
        assert_eq!(
            &fetch(&engine, request, host)[9..12],
            status,
            "{request} {host}"
        );
    }
}

#[test]
fn the_page_finds_devices_shows_refusals_and_keeps_their_text_as_text() {
    let engine = engine("", &["--web", "127.0.0.1:0"]);
    let key = Signer::p256();
    let service = Service {
        txt: vec!["x=<img src=x>".into()],
        ..Service::new(r"Living\032Room._x._tcp")
    };
    let update = Update::new("<script>").with(service);
    engine.udp().register(&update, &key);
    engine.udp().register(
        &Update::new("plug").addresses(&["192.0.2.7"]),
        &Signer::p256(),
    );
    engine.udp().update(&update, &Signer::p256());
    let page = |query: &str| fetch(&engine, &format!("GET /?q={query}"), "Host: localhost");
    assert_has(
        &page(""),
        &[
            "default-src 'none'",
            "Healthy",
            "class=\"bars\"",
            "Refused devices: 1",
            &key.fingerprint(),
        ],
    );
    for query in ["%3Cscript", "living+room", "fd00::/8", &key.fingerprint()] {
        let found = page(query);
        assert_has(
            &found,
            &[
                "Matching hosts: 1.",
                "&lt;script&gt;.default",
                "x=&lt;img src=x&gt;",
            ],
        );
        assert!(!found.contains("<script") && !found.contains("<img") && !found.contains("plug"));
    }
    assert_has(
        &page("%22%3E%3Cb%3E"),
        &["value=\"&quot;&gt;&lt;b&gt;\"", "Matching hosts: 0."],
    );
    assert_has(&page("a..b"), &["is not a pattern"]);
    assert_has(&page("192.0.2.7"), &["plug.default"]);
}
