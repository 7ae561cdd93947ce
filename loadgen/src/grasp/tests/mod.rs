//! GRASP on a simulated link.

mod examples;

use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use ciborium::{Value, cbor};

use super::message::{Body, Message};
use super::{Announcer, Seeker, objective_name};
use crate::discovery::brski::{Revision, Service};
use crate::discovery::responder::Responder;
use crate::limits::MAX_RESPONDERS;
use crate::link::simulation::{Simulation, address, damaged, multicast, rng};
use crate::link::{MAX_PACKET_BYTES, Node, Route};

const REGISTRAR: &str = "_brski-registrar._tcp";
const PROXY: &str = "_brski-proxy._tcp";
const TCP: u8 = 6;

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

fn at(port: u16, service_type: &str, strings: &str) -> Responder {
    Responder::example(&format!("[fe80::1]:{port}"), service_type, strings)
}

fn fleet(count: u16) -> Vec<Responder> {
    let strings = ["est-tls prm-jose", "cmp", "prm-cose quic"];
    (1..=count)
        .map(|port| at(port, PROXY, strings[usize::from(port) % 3]))
        .collect()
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
            // A response whose locators are all of no use cannot be written.
            if !matches!(&message.body, Body::Response { locators, .. } if locators.is_empty()) {
                let written = message.write();
                assert_eq!(Message::read(&written).unwrap().unwrap().write(), written);
                readable += 1;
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

#[test]
fn a_length_that_cbor_only_claims_reserves_no_memory() {
    for kind in [0x5b, 0x7b, 0x9b, 0xbb] {
        for length in [u64::MAX, 1 << 56, 1 << 40] {
            let claim = [&[0x82, 9, kind][..], &length.to_be_bytes()].concat();
            assert!(Message::read(&claim).is_err());
        }
    }
}
