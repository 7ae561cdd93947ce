//! The real program on a link, with the test as the only other responder.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

use socket2::{Domain, Socket, Type};
use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{
    Client, Engine, Query, Reply, Signer, Transport, Update, eventually, full, wire_name,
};

use super::Site;
use crate::operation::samples;

const GROUP: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 251);
const NEIGHBOUR: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
const HOST: &str = "00000000000000A1";
const OLD: &str = "00000000000000F1-0000000000000001._matter._tcp";
const NEW: &str = "00000000000000F1-0000000000000002._matter._tcp";

/// An mDNS socket of the other host on the link.
struct Neighbour(UdpSocket);

impl Neighbour {
    fn join(site: &Site) -> Self {
        site.device.enter(|| {
            let socket = Socket::new(Domain::IPV4, Type::DGRAM, None).unwrap();
            socket
                .bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, 5353)).into())
                .unwrap();
            socket.join_multicast_v4(&GROUP, &NEIGHBOUR).unwrap();
            socket.set_multicast_if_v4(&NEIGHBOUR).unwrap();
            socket.set_multicast_loop_v4(false).unwrap();
            socket
                .set_read_timeout(Some(Duration::from_millis(100)))
                .unwrap();
            Self(socket.into())
        })
    }

    fn ask(&self, name: &str, rtype: u16) {
        let query = Query {
            flags: 0,
            ..Query::new(&format!("{name}.local."), rtype)
        };
        self.0
            .send_to(&query.without_edns().encode(), (GROUP, 5353))
            .unwrap();
    }

    /// Sends a response with one record.
    fn claim(&self, name: &str, rtype: u16, data: &[u8]) {
        let header = [0, 0, 0x84, 0, 0, 0, 0, 1, 0, 0, 0, 0];
        let fields = [0, rtype as u8, 0, 1, 0, 0, 0, 120, 0, data.len() as u8];
        let packet = [
            &header[..],
            &wire_name(&format!("{name}.local.")),
            &fields,
            data,
        ]
        .concat();
        self.0.send_to(&packet, (GROUP, 5353)).unwrap();
    }

    /// The next packet within the socket's time-out, and whether it is a response.
    fn hear(&self) -> Option<(Reply, bool)> {
        let mut buffer = [0; 9000];
        let len = self.0.recv(&mut buffer).ok()?;
        let is_response = buffer[2] & 0x80 != 0;
        buffer[2] |= 0x80;
        Some((Reply::parse(&buffer[..len]), is_response))
    }

    #[track_caller]
    fn expect(&self, what: &str, is_it: impl Fn(&Reply, bool) -> bool) {
        let deadline = Instant::now() + Duration::from_secs(20);
        while !self
            .hear()
            .is_some_and(|(packet, is_response)| is_it(&packet, is_response))
        {
            assert!(Instant::now() < deadline, "the link never heard {what}");
        }
    }

    #[track_caller]
    fn expect_record(&self, name: &str, rtype: u16, is_goodbye: bool) {
        let wanted = (format!("{name}.local."), rtype, is_goodbye);
        self.expect(&format!("{wanted:?}"), |packet, is_response| {
            is_response
                && (packet.answers.iter())
                    .any(|one| (one.owner.clone(), one.rtype, one.ttl == 0) == wanted)
        });
    }

    #[track_caller]
    fn expect_question(&self, name: &str) {
        let name = format!("{name}.local.");
        self.expect(&name, |packet, _| {
            packet.questions.iter().any(|one| one.0 == name)
        });
    }
}

fn connect(site: &Site) {
    site.connect("lan0", &["192.0.2.1/24"], &["192.0.2.2/24"]);
}

fn client(site: &Site, engine: &Engine, transport: Transport) -> Client {
    site.server.enter(|| engine.client(transport))
}

#[test]
fn changes_reach_the_link_and_a_stop_or_a_restart_says_no_goodbye() {
    let Some(site) = Site::new("mdns-changes") else {
        return;
    };
    connect(&site);
    let neighbour = Neighbour::join(&site);
    let flags = ["--advertise", "lan0"];
    let mut engine = site.server.engine("", &flags);
    let mut device = client(&site, &engine, Transport::Udp);
    let signer = Signer::p256();
    device.register(&Update::new(HOST).service(OLD), &signer);
    neighbour.expect_record(OLD, SRV, false);
    device.register(&Update::new(HOST).service(NEW).ras(), &signer);
    neighbour.expect_record(OLD, SRV, true);
    neighbour.expect_record(NEW, SRV, false);

    engine.stop();
    engine
        .try_start_under(&["ip", "netns", "exec", &site.server.0], &flags)
        .unwrap();
    neighbour.ask(HOST, A);
    neighbour.expect("the restarted engine's denial", |packet, _| {
        assert!(
            packet
                .answers
                .iter()
                .all(|one| one.ttl > 0 || one.text.contains(OLD) || one.owner.contains(OLD))
        );
        packet.answers.iter().any(|one| one.rtype == NSEC)
    });
    engine.json(&["evict", HOST]);
    neighbour.expect_record(NEW, SRV, true);
}

#[test]
fn every_resolve_of_a_burst_is_answered_and_some_share_a_packet() {
    let Some(site) = Site::new("mdns-burst") else {
        return;
    };
    connect(&site);
    let flags = ["--advertise", "lan0"];
    // Nothing is announced, so whatever the link hears is an answer.
    let engine = site.server.engine("[mdns]\nrecords_per_ttl = 0", &flags);
    let mut device = client(&site, &engine, Transport::Udp);
    let signer = Signer::p256();
    let instance = |number: usize| format!("00000000000000F1-{number:016X}._matter._tcp");
    for number in 0..100 {
        let update = Update::new(&format!("{number:016X}")).service(&instance(number));
        device.register(&update, &signer);
    }
    let neighbour = Neighbour::join(&site);
    // On a busy machine a burst may reach the engine one question at a time.
    eventually("two answers in one packet", || {
        (0..100).for_each(|number| neighbour.ask(&instance(number), SRV));
        let unanswered = (0..100).map(|number| format!("{}.local.", instance(number)));
        let unanswered = RefCell::new(BTreeSet::from_iter(unanswered));
        let most_in_a_packet = Cell::new(0);
        neighbour.expect("every answer", |packet, _| {
            let answers = packet.answers.iter();
            let answered = answers.filter(|one| unanswered.borrow_mut().remove(&one.owner));
            most_in_a_packet.set(answered.count().max(most_in_a_packet.get()));
            unanswered.borrow().is_empty()
        });
        assert!(most_in_a_packet.get() <= 2);
        most_in_a_packet.get() == 2
    });
}

#[test]
fn a_name_that_a_neighbour_holds_gets_yxdomain_and_a_later_conflict_shows_everywhere() {
    let Some(site) = Site::new("mdns-conflict") else {
        return;
    };
    connect(&site);
    let neighbour = Neighbour::join(&site);
    let engine = site
        .server
        .engine("", &["--advertise", "lan0", "--metrics", "127.0.0.1:0"]);
    let mut device = client(&site, &engine, Transport::Udp);
    let signer = Signer::p256();
    device.send(&Update::new("kitchen").sign(&signer));
    neighbour.expect_question("kitchen");
    neighbour.claim("kitchen", A, &NEIGHBOUR.octets());
    assert_eq!(device.receive().rcode, YXDOMAIN);
    assert_eq!(device.query("kitchen", AAAA).rcode, NXDOMAIN);
    engine.log_line(&[
        "mDNS conflict",
        "YXDOMAIN",
        "kitchen.local.",
        "192.0.2.2",
        "lan0",
    ]);

    let refusal = engine.json(&["refusals"])["refusals"][0].take();
    assert!(refusal["name"] == full("kitchen") && refusal["rival"] == "192.0.2.2");

    device.register(&Update::new("hall"), &signer);
    neighbour.expect_record("hall", AAAA, false);
    neighbour.claim("hall", A, &NEIGHBOUR.octets());
    neighbour.expect_question("hall");
    neighbour.claim("hall", A, &NEIGHBOUR.octets());
    let conflict =
        serde_json::json!([{"name": "hall.local.", "rival": "192.0.2.2", "interface": "lan0"}]);
    assert_eq!(engine.json(&["status"])["mdns"]["conflicts"], conflict);
    assert_eq!(engine.json(&["show", "hall"])["mdns_conflicts"], conflict);
    for words in [&["status"][..], &["show", "hall"]] {
        let text = String::from_utf8(engine.control(words).stdout).unwrap();
        assert!(
            text.contains("hall.local. is not advertised, because 192.0.2.2 on lan0 holds it"),
            "{text}"
        );
    }
    let metrics = site.server.enter(|| samples(&engine));
    assert_eq!(metrics["srp_mdns_conflicts"], 1.0);
    assert_eq!(metrics["srp_mdns_events_total{event=\"conflict\"}"], 2.0);
    assert_eq!(metrics["srp_mdns_interface_up{interface=\"lan0\"}"], 1.0);
    assert_eq!(device.lookup("hall", AAAA), ["fd00::1"]);
}

#[test]
fn an_interface_is_waited_for_and_followed_when_it_is_made_again() {
    let Some(site) = Site::new("mdns-follow") else {
        return;
    };
    let engine = site.server.engine("", &["--advertise", "lan0"]);
    engine.log_line(&["mDNS waits for lan0: there is no such interface"]);
    client(&site, &engine, Transport::Udp).register(&Update::new("lamp"), &Signer::p256());
    let interface = || engine.json(&["status"])["mdns"]["interfaces"][0].clone();
    for _ in 0..2 {
        connect(&site);
        let neighbour = Neighbour::join(&site);
        eventually("mDNS works", || {
            interface()["families"] == serde_json::json!(["IPv4"])
        });
        neighbour.ask("lamp", AAAA);
        neighbour.expect_record("lamp", AAAA, false);
        site.server.run("link delete lan0");
        eventually("it is missed", || {
            interface()["problem"] == "there is no such interface"
        });
    }
}

#[test]
fn a_port_that_another_program_keeps_to_itself_is_named_and_taken_once_it_is_free() {
    let Some(site) = Site::new("mdns-port") else {
        return;
    };
    connect(&site);
    let selfish = site
        .server
        .enter(|| UdpSocket::bind("0.0.0.0:5353").unwrap());
    let engine = site.server.engine("", &["--advertise", "lan0"]);
    engine.log_line(&["mDNS waits for lan0: another program keeps port 5353"]);
    drop(selfish);
    eventually("mDNS works", || {
        engine.json(&["status"])["mdns"]["interfaces"][0]["problem"].is_null()
    });
}

#[test]
fn a_device_finds_a_neighbour_over_udp_and_tcp_while_other_requests_go_on() {
    let Some(site) = Site::new("mdns-discover") else {
        return;
    };
    connect(&site);
    let neighbour = Neighbour::join(&site);
    let engine = site.server.engine("", &["--discover", "lan0"]);
    for (name, transport) in [("desk", Transport::Udp), ("shelf", Transport::Tcp)] {
        let mut device = client(&site, &engine, transport);
        device.send(&Query::new(name, A).encode());
        neighbour.expect_question(name);
        device.register(&Update::new(&format!("beside-{name}")), &Signer::p256());
        assert_eq!(device.query("_tcp", A).rcode, NOERROR);
        neighbour.claim(name, A, &NEIGHBOUR.octets());
        let found = device.receive().answers.remove(0);
        assert_eq!(
            (found.owner, found.ttl, &*found.text),
            (full(name), 10, "192.0.2.2")
        );
    }
    let status = engine.json(&["status"]);
    assert_eq!(
        [
            &status["hosts"],
            &status["mdns"]["counts"]["search_found"],
            &status["mdns"]["counts"]["announced"]
        ],
        [2, 2, 0]
    );
}

#[test]
fn the_manual_has_every_mdns_metric_and_event() {
    let engine = crate::engine("", &["--discover", "absent0", "--metrics", "127.0.0.1:0"]);
    let manual = include_str!("../../../../docs/mdns.md");
    let mut series: Vec<_> = samples(&engine).into_keys().collect();
    series.retain(|one| one.starts_with("srp_mdns_"));
    assert!(series.len() > 20);
    for one in series {
        let event = one
            .split("event=\"")
            .nth(1)
            .map(|rest| rest.trim_end_matches("\"}"));
        for word in one.split('{').take(1).chain(event) {
            assert!(manual.contains(&format!("`{word}`")), "{word}");
        }
    }
}
