//! TCP and TLS: framing, pipelining, time-outs and limits.

use std::io::ErrorKind;
use std::time::Duration;

use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Client, Engine, Query, Signer, Transport, Update, eventually, full};

const BOTH: [Transport; 2] = [Transport::Tcp, Transport::Tls];

fn engine(config: &str) -> Engine {
    crate::engine(config, &["--tls-listen", "127.0.0.1:0"])
}

fn framed(message: &[u8]) -> Vec<u8> {
    [&(message.len() as u16).to_be_bytes(), message].concat()
}

#[track_caller]
fn assert_closed(client: &mut Client) {
    let error = client.try_receive().unwrap_err();
    assert!(
        !matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut),
        "it is still open"
    );
}

fn wait_for_endings(engine: &Engine, how: &str, count: u64) {
    eventually(&format!("{count} connections have ended as {how}"), || {
        engine.json(&["status"])["connections"][how] == count
    });
}

#[test]
fn the_discovery_records_lead_to_the_registrar() {
    let engine = engine("");
    let mut client = engine.udp();
    for (name, field) in [
        ("_dnssd-srp._tcp", "listen"),
        ("_dnssd-srp-tls._tcp", "tls"),
    ] {
        let reply = client.query(name, SRV);
        assert_eq!(
            reply.texts(),
            [format!(
                "0 0 {} {}",
                engine.addresses(field)[0].port(),
                full("ns")
            )]
        );
        assert_eq!(reply.additional[0].text, "127.0.0.1");
    }
    for label in ["b", "db", "r", "dr", "lb"] {
        assert_eq!(
            client.lookup(&format!("{label}._dns-sd._udp"), PTR),
            [full("")]
        );
    }
    assert_eq!(
        client
            .update(
                &Update::new("lamp").service("fake._dnssd-srp._tcp"),
                &Signer::p256()
            )
            .rcode,
        REFUSED
    );
    assert_eq!(
        crate::engine("", &[])
            .udp()
            .query("_dnssd-srp-tls._tcp", SRV)
            .rcode,
        NXDOMAIN
    );
}

#[test]
fn a_removal_without_a_key_keeps_its_place_among_pipelined_updates() {
    let engine = engine("");
    let key = Signer::p256();
    let removal = |host| {
        let mut draft = Update::new(host).addresses(&[]).leases(0, 0).draft(&key);
        draft.without(KEY);
        draft.sign(&key)
    };
    let registration = |host| Update::new(host).sign(&key);
    let requests = [
        registration("gone"),
        removal("gone"),
        removal("stays"),
        registration("stays"),
    ];
    let mut client = engine.client(Transport::Tcp);
    let bytes = requests.each_ref().map(|request| framed(request)).concat();
    client.send_raw(&bytes).unwrap();
    assert_eq!(requests.map(|_| client.receive().rcode), [NOERROR; 4]);
    assert_eq!(
        ["gone", "stays"].map(|host| client.query(host, AAAA).rcode),
        [NXDOMAIN, NOERROR]
    );
}

#[test]
fn pipelined_requests_past_the_window_are_all_answered() {
    let engine = engine("");
    let key = Signer::p256();
    for transport in BOTH {
        let update = |index| Update::new(&format!("{transport:?}{index}")).sign(&key);
        let requests: Vec<_> = (0..300)
            .flat_map(|index| [update(index), Query::new("", SOA).encode()])
            .collect();
        let mut client = engine.client(transport);
        // The empty message in front gets no reply, and must not upset the framing.
        client
            .send_raw(
                &[
                    framed(&[]),
                    requests
                        .iter()
                        .flat_map(|request| framed(request))
                        .collect(),
                ]
                .concat(),
            )
            .unwrap();
        let mut answered: Vec<_> = requests
            .iter()
            .map(|_| client.receive())
            .map(|reply| (reply.id, reply.rcode))
            .collect();
        let mut asked: Vec<_> = requests
            .iter()
            .map(|request| (u16::from_be_bytes([request[0], request[1]]), NOERROR))
            .collect();
        answered.sort_unstable();
        asked.sort_unstable();
        assert_eq!(answered, asked);
    }
}

#[test]
fn a_message_may_be_split_anywhere() {
    let engine = engine("");
    for transport in BOTH {
        let mut client = engine.client(transport);
        let two = [
            framed(&Query::new("", SOA).encode()),
            framed(&Query::new("", NS).encode()),
        ]
        .concat();
        for cut in 1..two.len() {
            client.send_raw(&two[..cut]).unwrap();
            std::thread::sleep(Duration::from_millis(2));
            client.send_raw(&two[cut..]).unwrap();
            assert_eq!(
                [(); 2].map(|()| client.receive().answers[0].rtype),
                [SOA, NS],
                "cut at {cut}"
            );
        }
    }
}

#[test]
fn a_client_that_half_closes_still_gets_its_replies() {
    let engine = engine("");
    let mut client = engine.client(Transport::Tcp);
    client.send(&Update::new("lamp").sign(&Signer::p256()));
    let Client::Tcp(stream) = &client else {
        unreachable!()
    };
    stream.shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!(client.receive().rcode, NOERROR);
    assert_closed(&mut client);
}

#[test]
fn an_idle_connection_is_closed() {
    let engine = engine("tcp.idle_timeout = 1\ntcp.io_timeout = 600");
    let mut clients = BOTH.map(|transport| {
        let mut client = engine.client(transport);
        client.query("", SOA);
        client
    });
    clients.iter_mut().for_each(assert_closed);
    wait_for_endings(&engine, "idle", 2);
}

#[test]
fn a_sender_that_trickles_or_stalls_its_handshake_is_closed() {
    let engine = engine("tcp.idle_timeout = 600\ntcp.io_timeout = 1");
    let mut stalled = Client::connect(engine.addresses("tls")[0], Transport::Tcp);
    for transport in BOTH {
        let mut client = engine.client(transport);
        eventually("the trickle is cut off", || {
            client.send_raw(&[0xff]).is_err()
        });
    }
    assert_closed(&mut stalled);
    wait_for_endings(&engine, "slow", 3);
}

#[test]
fn a_client_that_never_reads_is_closed_and_holds_up_nobody() {
    let engine = engine("tcp.io_timeout = 1");
    let key = Signer::p256();
    let large = srp_testkit::Service {
        txt: vec!["x".repeat(255); 120],
        ..srp_testkit::Service::new("big._x._tcp")
    };
    let mut other = engine.client(Transport::Tcp);
    other.register(&Update::new("lamp").with(large), &key);
    let mut deaf = engine.client(Transport::Tcp);
    deaf.send_raw(&framed(&Query::new("big._x._tcp", TXT).encode()).repeat(1000))
        .unwrap();
    assert_eq!(other.lookup("lamp", AAAA), ["fd00::1"]);
    wait_for_endings(&engine, "slow", 1);
}

#[test]
fn connections_past_a_limit_are_closed_until_a_place_is_free() {
    for limit in ["max_connections", "max_connections_per_source"] {
        let engine = engine(&format!("tcp.{limit} = 2"));
        let mut clients = Vec::from(BOTH.map(|transport| engine.client(transport)));
        clients
            .iter_mut()
            .for_each(|client| _ = client.query("", SOA));
        assert_closed(&mut engine.client(Transport::Tcp));
        engine.log_line(&["connection refused", &format!("tcp.{limit} is")]);
        clients.pop();
        eventually("a place is free", || {
            engine.json(&["status"])["open_connections"] == 1
        });
        assert_eq!(engine.client(Transport::Tcp).query("", SOA).rcode, NOERROR);
    }
}

#[test]
fn plain_dns_on_the_tls_port_gets_no_answer() {
    let engine = engine("");
    let mut client = Client::connect(engine.addresses("tls")[0], Transport::Tcp);
    client.send(&Query::new("", SOA).encode());
    assert_closed(&mut client);
    wait_for_endings(&engine, "tls_failed", 1);
}
