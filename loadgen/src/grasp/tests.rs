//! GRASP on a simulated link. The examples are written in CBOR's data model, as the documents give them.

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use ciborium::{Value, cbor};
use data_encoding::HEXLOWER;

use super::message::{Body, Message};
use super::{Announcer, Seeker, objective_name};
use crate::discovery::brski::{Revision, Service};
use crate::discovery::responder::Responder;
use crate::limits::MAX_RESPONDERS;
use crate::link::simulation::{Simulation, address, damaged, multicast, rng};
use crate::link::{MAX_PACKET_BYTES, Node, Route};

const REGISTRAR: &str = "_brski-registrar._tcp";
const REGISTRAR_UDP: &str = "_brski-registrar._udp";
const STATELESS: &str = "_brski-registrar-rpy._udp";
const PROXY: &str = "_brski-proxy._tcp";
const PROXY_UDP: &str = "_brski-proxy._udp";
const TCP: u8 = 6;
const UDP: u8 = 17;

/// An objective's name, loop count and value, and its locator's protocol and port.
type Pair = (&'static str, u8, &'static str, u8, u16);

fn bytes(value: &Value) -> Vec<u8> {
    let mut bytes = Vec::new();
    ciborium::into_writer(value, &mut bytes).unwrap();
    bytes
}

fn fe80_1() -> Value {
    Value::Bytes("fe80::1".parse::<Ipv6Addr>().unwrap().octets().to_vec())
}

fn pairs(all: &[Pair]) -> Vec<Value> {
    let pair = |&(name, loops, value, protocol, port): &Pair| {
        cbor!([[name, 4, loops, value], [103, fe80_1(), protocol, port]]).unwrap()
    };
    all.iter().map(pair).collect()
}

fn flood(session: u32, items: Vec<Value>) -> Vec<u8> {
    let start = vec![9.into(), session.into(), fe80_1(), 180_000.into()];
    bytes(&Value::Array([start, items].concat()))
}

fn seeker(service_type: &str) -> Seeker {
    let service = Service::named(service_type);
    Seeker::new(
        service,
        objective_name(service.role).unwrap(),
        address(2).ip(),
        rng(2),
    )
}

fn announcer(responders: &[Responder], revision: Revision, seconds: u64) -> Announcer {
    Announcer::new(
        responders,
        revision,
        address(1).ip(),
        Duration::from_secs(seconds),
        rng(1),
    )
}

fn summaries(responders: &[Responder]) -> Vec<String> {
    let mut all: Vec<_> = responders.iter().map(Responder::summary).collect();
    all.sort();
    all
}

fn read_all(messages: &[Vec<u8>]) -> Vec<String> {
    let mut found = Vec::new();
    for service_type in [REGISTRAR, REGISTRAR_UDP, STATELESS, PROXY, PROXY_UDP] {
        let mut seeker = seeker(service_type);
        for message in messages {
            seeker.hear(&multicast(message), Duration::ZERO);
        }
        found.extend(seeker.responders());
    }
    summaries(&found)
}

fn at(port: u16, service_type: &str, strings: &str) -> Responder {
    Responder::example(&format!("[fe80::1]:{port}"), service_type, strings)
}

fn assert_written(responders: &[Responder], revision: Revision, expected: &[Pair]) {
    let sent = announcer(responders, revision, 3600)
        .next_packet(Duration::ZERO)
        .unwrap();
    let session = Message::read(&sent.bytes).unwrap().unwrap().session;
    assert_eq!(sent.bytes, flood(session, pairs(expected)));
}

fn fleet(count: u16) -> Vec<Responder> {
    let strings = ["est-tls prm-jose", "cmp", "prm-cose quic"];
    (1..=count)
        .map(|port| at(port, PROXY, strings[usize::from(port) % 3]))
        .collect()
}

/// What is written follows the draft's registry and RFC 8990 where the examples depart from them: in
/// the names' case, the strings, the loop count on one link, and the nesting.
#[test]
fn the_drafts_grasp_registrar_and_proxy_are_read_and_written() {
    const NAME: &str = "AN_Join_Registrar";
    for (loops, [rrm, prm, udp, stateless]) in [
        (255, [4443, 4443, 4684, 4686]),
        (1, [5553, 5555, 5684, 5686]),
    ] {
        let example = pairs(&[
            (NAME, loops, "", TCP, rrm),
            (NAME, loops, "prm", TCP, prm),
            (NAME, loops, "rrm", UDP, udp),
            ("AN_Join_Registrar_rjp", loops, "rrm", UDP, stateless),
        ]);
        let mut responders = match rrm == prm {
            true => vec![at(rrm, REGISTRAR, "est-tls prm-jose")],
            false => vec![at(rrm, REGISTRAR, ""), at(prm, REGISTRAR, "prm-jose")],
        };
        responders.extend([at(udp, REGISTRAR_UDP, ""), at(stateless, STATELESS, "")]);
        let read = read_all(&[flood(12_340_815, vec![Value::Array(example)])]);
        assert_eq!(read, summaries(&responders));
        let written = [
            ("AN_join_registrar", 1, "EST-TLS", TCP, rrm),
            ("AN_join_registrar", 1, "prm-jose", TCP, prm),
            ("AN_join_registrar", 1, "", UDP, udp),
            ("AN_join_registrar_rjp", 1, "", UDP, stateless),
        ];
        assert_written(&responders, Revision::Strings, &written);
    }
}

#[test]
fn the_drafts_two_grasp_processes_are_read_and_written() {
    for (name, loops, tcp, udp, written_name, default) in [
        (
            "AN_Join_Registrar",
            255,
            REGISTRAR,
            REGISTRAR_UDP,
            "AN_join_registrar",
            "EST-TLS",
        ),
        ("AN_Proxy", 1, PROXY, PROXY_UDP, "AN_Proxy", ""),
    ] {
        let first = pairs(&[(name, loops, "", TCP, 4443), (name, loops, "", UDP, 4684)]);
        let second = pairs(&[(name, loops, "prm", TCP, 44000)]);
        let responders = [
            at(4443, tcp, ""),
            at(4684, udp, ""),
            at(44000, tcp, "prm-jose"),
        ];
        let read = read_all(&[flood(12_340_815, first), flood(42_310_815, second)]);
        assert_eq!(read, summaries(&responders));
        let name = written_name;
        let first = [(name, 1, default, TCP, 4443), (name, 1, "", UDP, 4684)];
        assert_written(&responders[..2], Revision::Choices, &first);
        assert_written(
            &responders[2..],
            Revision::Choices,
            &[(name, 1, "prm", TCP, 44000)],
        );
    }
}

#[test]
fn the_grasp_proxy_of_revision_01_is_read_and_written() {
    let example = [
        ("AN_Proxy", 1, "", TCP, 4443),
        ("AN_Proxy", 1, "prm", TCP, 4443),
        ("AN_Proxy", 1, "", UDP, 4684),
    ];
    let responders = [at(4443, PROXY, "est-tls prm-jose"), at(4684, PROXY_UDP, "")];
    assert_eq!(
        read_all(&[flood(12_340_815, pairs(&example))]),
        summaries(&responders)
    );
    assert_written(&responders, Revision::Choices, &example);
}

/// The flood is printed with an array length of 6, and has five items.
#[test]
fn the_encoded_examples_of_grasp_itself_are_read_and_written_byte_for_byte() {
    for hex in [
        "84011a00d4d7485020010db8f000baaa28ccdc4c970367818463455831050200",
        "85021a00d4d7485020010db8f000baaa28ccdc4c9703678119ea6084186750\
         20010db8f000baaaf000baaaf000baaa0619c123",
        "85091a00357b4e5020010db8f000baaa28ccdc4c97036781192710\
         828463455831050282704578616d706c6520312076616c75653d186480",
    ] {
        let bytes = HEXLOWER.decode(hex.as_bytes()).unwrap();
        assert_eq!(Message::read(&bytes).unwrap().unwrap().write(), bytes);
    }
}

#[test]
fn a_flood_is_not_fragmented_repeats_each_minute_and_is_not_valid_past_the_end() {
    let responders = fleet(300);
    let (mut announcer, mut seeker) = (
        announcer(&responders, Revision::Strings, 200),
        seeker(PROXY),
    );
    let mut link = Simulation::default();
    link.run(&mut [&mut announcer], 125_000);
    let mut starts = Vec::new();
    for sent in &link.log {
        assert!(sent.bytes.len() <= MAX_PACKET_BYTES);
        let Body::Flood { ttl_ms, .. } = Message::read(&sent.bytes).unwrap().unwrap().body else {
            panic!("not a flood");
        };
        assert_eq!(
            u128::from(ttl_ms),
            (200_000 - sent.time.as_millis()).min(180_000)
        );
        starts.push(sent.time.as_secs());
        seeker.hear(&multicast(&sent.bytes), sent.time);
    }
    starts.dedup();
    assert_eq!(starts, [0, 60, 120]);
    seeker.stop(Duration::from_secs(199));
    assert_eq!(summaries(&seeker.responders()), summaries(&responders));
    seeker.stop(Duration::from_secs(200));
    assert!(seeker.responders().is_empty());
}

#[test]
fn discovery_finds_a_fleet_between_floods_and_is_answered_after_20_to_120_ms() {
    let mut responders = fleet(300);
    responders.push(at(1, REGISTRAR, ""));
    let (mut announcer, mut seeker) =
        (announcer(&responders, Revision::Choices, 99), seeker(PROXY));
    let mut link = Simulation::default();
    link.run(&mut [&mut announcer], 1000);
    link.log.clear();
    link.run(&mut [&mut announcer, &mut seeker], 10_000);
    assert_eq!(
        summaries(&seeker.responders()),
        summaries(&responders[..300])
    );
    assert!((20..=125).contains(&(link.log[1].time - link.log[0].time).as_millis()));
    assert!(
        link.log[1..]
            .iter()
            .all(|sent| sent.route == Route::Stream(address(2)))
    );
}

#[test]
fn an_unanswered_discovery_backs_off_with_new_sessions() {
    let mut link = Simulation::default();
    link.run(&mut [&mut seeker(PROXY)], 22_000);
    assert_eq!(
        Vec::from_iter(link.log.iter().map(|sent| sent.time.as_secs())),
        [0, 3, 9, 21]
    );
    assert!(
        link.log
            .windows(2)
            .all(|pair| pair[0].bytes != pair[1].bytes)
    );
}

#[test]
fn only_link_local_neighbours_and_answers_to_our_session_are_heard() {
    let mut seeker = seeker(PROXY);
    let discovery = seeker.next_packet(Duration::ZERO).unwrap().bytes;
    let session = Message::read(&discovery).unwrap().unwrap().session;
    let IpAddr::V6(own) = address(2).ip() else {
        unreachable!()
    };
    let own = Value::Bytes(own.octets().to_vec());
    let answer =
        |session: u32, locator: Value| bytes(&cbor!([2, session, own, 0, locator]).unwrap());
    let locator = |port: u16| cbor!([103, fe80_1(), TCP, port]).unwrap();
    let mut routed = multicast(&answer(session, locator(1)));
    routed.source = "[2001:db8::1]:1".parse().unwrap();
    for packet in [
        routed,
        multicast(&answer(session ^ 1, locator(2))),
        multicast(&answer(session, cbor!([100, locator(3)]).unwrap())),
        multicast(&answer(
            session,
            cbor!([105, "a\x1b.test", TCP, 4]).unwrap(),
        )),
        multicast(&[[0x81; 99].as_slice(), &[0]].concat()),
    ] {
        seeker.hear(&packet, Duration::ZERO);
    }
    let found = seeker.responders();
    assert_eq!(summaries(&found), ["Proxy Tcp [] 4 rrm-cms-est"]);
    assert_eq!(found[0].host, r"a\027.test");
    assert_eq!(seeker.notes().0.len(), 3);

    let mut routed = multicast(&discovery);
    routed.source = "[2001:db8::1]:1".parse().unwrap();
    let mut announcer = announcer(&fleet(1), Revision::Choices, 99);
    let mut link = Simulation::default();
    let sent = link.exchange(&mut announcer, &routed, 500);
    assert!(sent.iter().all(|sent| sent.route == Route::Groups));
}

#[test]
fn a_grasp_search_keeps_no_more_than_its_limit() {
    let mut seeker = seeker(PROXY);
    for port in 0..=MAX_RESPONDERS as u16 {
        let message = flood(1, pairs(&[("AN_Proxy", 1, "", TCP, port)]));
        seeker.hear(&multicast(&message), Duration::ZERO);
    }
    assert_eq!(seeker.responders().len(), MAX_RESPONDERS);
    assert!(seeker.notes().0[0].contains("limit of 4096"));
}

#[test]
fn damaged_grasp_messages_harm_neither_side_and_what_is_read_can_be_written() {
    let (mut announcer, mut seeker) = (announcer(&fleet(3), Revision::Strings, 999), seeker(PROXY));
    let mut link = Simulation::default();
    link.run(&mut [&mut announcer, &mut seeker], 500);
    let samples: Vec<_> = link.log.iter().map(|sent| sent.bytes.clone()).collect();
    let (mut rng, mut readable) = (rng(3), 0);
    for sample in samples.iter().cycle().take(10_000) {
        let packet = multicast(&damaged(sample, &mut rng));
        if let Ok(Some(message)) = Message::read(&packet.bytes) {
            readable += 1;
            let written = message.write();
            if let Ok(Some(again)) = Message::read(&written) {
                assert_eq!(again.write(), written);
            }
        }
        announcer.hear(&packet, link.now);
        link.exchange(&mut seeker, &packet, 5);
    }
    assert!((500..9000).contains(&readable), "{readable}");
    let text = format!(
        "{}{}",
        summaries(&seeker.responders()).concat(),
        seeker.notes().0.concat()
    );
    assert!(!text.contains(char::is_control));
}
