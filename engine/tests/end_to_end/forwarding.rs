//! Queries for outside names, against stand-ins for the site's resolver on loopback.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Client, Engine, Query, Reply, Signer, Transport, Update, eventually};

use crate::operation::samples;
use crate::{PROGRAM, engine};

const RECURSION_AVAILABLE: u16 = 0x80;

/// A resolver that answers with TXT records. The first label of a name says how many, as in
/// `3.example.`. Any other name gets NXDOMAIN.
struct Resolver {
    address: SocketAddr,
    queries: Arc<Mutex<Vec<UdpQuery>>>,
}

/// The source port and the bytes.
type UdpQuery = (u16, Vec<u8>);

impl Resolver {
    /// With `rcode`, it gives that code to every query.
    fn start(rcode: Option<u16>) -> Self {
        let bind = |_| {
            let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
            Some((TcpListener::bind(udp.local_addr().unwrap()).ok()?, udp))
        };
        let (tcp, udp) = (0..100).find_map(bind).unwrap();
        let resolver = Self {
            address: udp.local_addr().unwrap(),
            queries: Arc::default(),
        };
        let queries = resolver.queries.clone();
        std::thread::spawn(move || {
            let mut buffer = [0; 2000];
            while let Ok((len, source)) = udp.recv_from(&mut buffer) {
                queries
                    .lock()
                    .unwrap()
                    .push((source.port(), buffer[..len].to_vec()));
                udp.send_to(&answer(&buffer[..len], rcode, 512), source)
                    .unwrap();
            }
        });
        std::thread::spawn(move || {
            for mut stream in tcp.incoming().flatten() {
                let mut len = [0; 2];
                stream.read_exact(&mut len).unwrap();
                let mut query = vec![0; u16::from_be_bytes(len).into()];
                stream.read_exact(&mut query).unwrap();
                let answer = answer(&query, rcode, 65_535);
                stream
                    .write_all(&[&(answer.len() as u16).to_be_bytes()[..], &answer].concat())
                    .unwrap();
            }
        });
        resolver
    }

    fn asked(&self) -> Vec<UdpQuery> {
        self.queries.lock().unwrap().clone()
    }
}

fn answer(query: &[u8], rcode: Option<u16>, limit: usize) -> Vec<u8> {
    let question_end = 12 + query[12..].iter().position(|&byte| byte == 0).unwrap() + 5;
    let label = String::from_utf8_lossy(&query[13..13 + usize::from(query[12])]);
    let count: Option<u8> = label.parse().ok().filter(|_| rcode.is_none());
    let mut answer = query[..question_end].to_vec();
    let rcode = rcode.unwrap_or(if count.is_some() { NOERROR } else { NXDOMAIN });
    answer[2..4].copy_from_slice(&(0x8580 | rcode).to_be_bytes());
    for number in 0..count.unwrap_or(0) {
        answer.extend([0xc0, 12, 0, 16, 0, 1, 0, 0, 0, 60, 0, 100, 99]);
        answer.extend([b'a' + number; 99]);
        answer[7] += 1;
    }
    if answer.len() > limit {
        answer.truncate(question_end);
        answer[2] |= 2;
        answer[7] = 0;
    }
    answer.extend(&query[question_end..]);
    answer
}

fn ask_from(source: &str, engine: &Engine, query: &Query) -> Reply {
    Client::udp_from(source.parse().unwrap(), engine.address()).exchange(&query.encode())
}

#[test]
fn outside_names_are_forwarded_with_random_ports_and_ids_and_none_of_the_clients_options() {
    let resolver = Resolver::start(None);
    let engine = engine(
        "",
        &[
            "--forward",
            &resolver.address.to_string(),
            "--metrics",
            "127.0.0.1:0",
        ],
    );
    let query = Query {
        options: vec![(10, b"a cookie".to_vec())],
        ..Query::new("1.Example.", TXT)
    };
    let bytes = query.encode();
    for transport in [Transport::Udp, Transport::Tcp].repeat(5) {
        let reply = engine.client(transport).exchange(&bytes);
        assert_eq!((reply.flags, reply.answers.len()), (0x8180, 1));
        assert_eq!(reply.questions, [("1.Example.".into(), TXT)]);
        assert_eq!(reply.options, Some(Vec::new()));
    }
    let asked = resolver.asked();
    let ports: BTreeSet<_> = asked.iter().map(|(port, _)| port).collect();
    let ids: BTreeSet<_> = asked.iter().map(|(_, query)| &query[..2]).collect();
    assert!(asked.len() == 10 && ports.len() >= 8 && ids.len() >= 8);
    let reply = engine
        .udp()
        .exchange(&Query::new("absent.example.", A).without_edns().encode());
    assert_eq!((reply.rcode, reply.options), (NXDOMAIN, None));
    assert_eq!(
        engine.json(&["status"])["forward"]["counts"]["answered"],
        11
    );
    assert_eq!(
        samples(&engine)["srp_forwarded_total{outcome=\"answered\"}"],
        11.0
    );
}

#[test]
fn only_allowed_sources_may_recurse_and_names_of_the_site_are_never_forwarded() {
    let resolver = Resolver::start(None);
    let config = format!(
        "zone.name = 'srp.example'\nforward = {{ to = ['{}'], allow_from = ['127.0.0.2'] }}",
        resolver.address
    );
    let engine = engine(&config, &[]);
    let outcome = |source, query: Query| {
        let reply = ask_from(source, &engine, &query);
        (reply.rcode, reply.flags & RECURSION_AVAILABLE != 0)
    };
    assert_eq!(
        outcome("127.0.0.3", Query::new("1.example.", TXT)),
        (REFUSED, false)
    );
    assert_eq!(outcome("127.0.0.3", Query::new("", SOA)), (NOERROR, false));
    assert_eq!(outcome("127.0.0.2", Query::new("", SOA)), (NOERROR, true));
    for name in ["1.srp.example.", "1.default.service.arpa."] {
        assert_eq!(
            outcome("127.0.0.2", Query::new(name, TXT)),
            (NXDOMAIN, true)
        );
    }
    for query in [
        Query::new("1.LOCAL.", TXT),
        Query::new("1.other.service.arpa.", TXT),
        Query::new("1.example.", AXFR),
        Query {
            flags: 0,
            ..Query::new("1.example.", TXT)
        },
        Query {
            questions: vec![("version.bind.".into(), TXT, 3)],
            ..Query::new("", TXT)
        },
    ] {
        assert_eq!(outcome("127.0.0.2", query).0, REFUSED);
    }
    // OpenThread then asks for each type on its own.
    assert_eq!(
        outcome(
            "127.0.0.2",
            Query::new("1.example.", SRV).and("1.example.", TXT)
        )
        .0,
        FORMERR
    );
    assert!(resolver.asked().is_empty());
    assert_eq!(
        outcome("127.0.0.2", Query::new("1.example.", TXT)),
        (NOERROR, true)
    );
}

#[test]
fn a_truncated_answer_is_fetched_over_tcp_and_cut_only_for_a_client_that_cannot_take_it() {
    let resolver = Resolver::start(None);
    let engine = engine(
        "",
        &[
            "--forward",
            &resolver.address.to_string(),
            "--thread-prefix",
            "127.0.0.2",
        ],
    );
    let shape = |reply: Reply| {
        (
            reply.answers.len(),
            reply.is_truncated(),
            reply.is_authoritative(),
        )
    };
    let medium = Query::new("8.example.", TXT).without_edns();
    assert_eq!(
        shape(ask_from("127.0.0.2", &engine, &medium)),
        (8, false, false)
    );
    assert_eq!(
        shape(ask_from("127.0.0.3", &engine, &medium)),
        (0, true, false)
    );
    assert_eq!(
        shape(engine.udp().query("8.example.", TXT)),
        (8, false, false)
    );
    assert_eq!(
        shape(engine.udp().query("20.example.", TXT)),
        (0, true, false)
    );
    assert_eq!(
        shape(engine.client(Transport::Tcp).query("20.example.", TXT)),
        (20, false, false)
    );
}

#[test]
fn a_silent_or_failing_resolver_is_passed_over_and_the_one_that_works_is_asked_first() {
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let [failing, working] = [Some(SERVFAIL), None].map(Resolver::start);
    let config = format!(
        "forward.to = ['{}', '{}', '{}']",
        silent.local_addr().unwrap(),
        failing.address,
        working.address
    );
    let engine = engine(&config, &[]);
    for _ in 0..3 {
        assert_eq!(engine.udp().lookup("1.example.", TXT).len(), 1);
    }
    assert_eq!([failing.asked().len(), working.asked().len()], [1, 3]);
}

#[test]
fn while_the_resolver_is_silent_updates_go_on_and_queries_past_the_limit_fail_at_once() {
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut engine = engine(
        "",
        &["--forward", &silent.local_addr().unwrap().to_string()],
    );
    let mut connections = [(); 3].map(|()| engine.client(Transport::Tcp));
    for connection in &mut connections {
        connection.set_timeout(Duration::from_secs(30));
        (0..200).for_each(|_| connection.send(&Query::new("1.example.", TXT).encode()));
    }
    engine.udp().register(&Update::new("lamp"), &Signer::p256());
    for connection in &mut connections {
        assert!((0..200).all(|_| connection.receive().rcode == SERVFAIL));
    }
    let counts = &engine.json(&["status"])["forward"]["counts"];
    assert_eq!([&counts["failed"], &counts["over_limit"]], [512, 88]);
    engine.log_line(&["a forwarded query got SERVFAIL", "no answer"]);

    let mut waiting = engine.udp();
    waiting.send(&Query::new("1.example.", TXT).encode());
    eventually("it is forwarded", || {
        engine.json(&["status"])["queries"]["forwarded"] == 513
    });
    engine.stop();
    assert_eq!(waiting.receive().rcode, SERVFAIL);
}

#[test]
fn forwarding_to_the_engine_itself_or_for_everyone_is_refused_at_the_start() {
    let port = UdpSocket::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port();
    let (own, all) = (format!("127.0.0.1:{port}"), format!("0.0.0.0:{port}"));
    for (flags, cause) in [
        (
            ["--listen", &own, "--forward", &own],
            "which is this engine",
        ),
        (
            ["--listen", &all, "--forward", &own],
            "which is this engine",
        ),
        (
            ["--thread-prefix", "::/0", "--forward", &own],
            "open resolver",
        ),
        (
            ["--listen", &own, "--forward", "resolver.example"],
            "not a resolver's address",
        ),
        (
            ["--listen", &own, "--advertise", "eth0,eth1"],
            "not the name of one interface",
        ),
    ] {
        let checked = std::process::Command::new(PROGRAM)
            .args(flags)
            .args(["--ephemeral", "check-config"])
            .output()
            .unwrap();
        let error = String::from_utf8_lossy(&checked.stderr);
        assert!(
            checked.status.code() == Some(2) && error.contains(cause),
            "{flags:?}: {error}"
        );
    }
    let mut engine = Engine::prepare(PROGRAM, "");
    let (status, log) = engine
        .try_start(&["--listen", &own, "--forward", &own])
        .unwrap_err();
    assert!(
        status.code() == Some(2) && log.contains("which is this engine"),
        "{log}"
    );
}
