//! Links and CoAP on a simulated link.

mod examples;
mod exchanges;

use std::time::Duration;

use super::{Client, Server, query_for};
use crate::discovery::brski::Service;
use crate::discovery::responder::Responder;
use crate::link::Node;
use crate::link::simulation::{Simulation, address, damaged, multicast, rng};

const PROXY: &str = "_brski-proxy._tcp";

/// A client that asks node 1, or the whole link.
fn client(service_type: &str, is_unicast: bool) -> Client {
    let service = Service::named(service_type);
    let (query, server) = (
        query_for(service.role).unwrap(),
        is_unicast.then(|| address(1)),
    );
    Client::new(service, query, server, Duration::from_secs(60), rng(9))
}

fn fleet(ports: std::ops::Range<u16>) -> Vec<Responder> {
    let responder = |port| Responder {
        priority: port,
        ..Responder::example(&format!("[fe80::1]:{port}"), PROXY, "est-tls prm-jose")
    };
    ports.map(responder).collect()
}

fn summaries(responders: &[Responder]) -> Vec<String> {
    let summary = |one: &Responder| {
        let Responder {
            priority,
            weight,
            path,
            ..
        } = one;
        format!("{} {priority} {weight} {path:?}", one.summary())
    };
    let mut all: Vec<_> = responders.iter().map(summary).collect();
    all.sort();
    all
}

#[test]
fn damaged_coap_messages_harm_neither_side() {
    let mut server = Server::new(&fleet(1..20), rng(1));
    let mut link = Simulation::default();
    link.run(&mut [&mut server, &mut client(PROXY, true)], 100);
    let samples: Vec<_> = link.log.iter().map(|sent| sent.bytes.clone()).collect();
    let (mut rng, mut found) = (rng(3), 0);
    for round in 0..3000 {
        let mut client = client(PROXY, true);
        for (position, sample) in samples.iter().enumerate() {
            let mut packet = multicast(sample);
            if position == round % samples.len() {
                packet.bytes = damaged(sample, &mut rng);
            }
            (packet.source, packet.destination) = (address(1), address(2).ip());
            match position % 2 {
                0 => drop(link.exchange(&mut server, &packet, 5)),
                _ => client.hear(&packet, link.now),
            }
        }
        let responders = client.responders();
        found += usize::from(responders.len() == 19);
        let names: String = responders
            .iter()
            .map(|one| one.name.clone() + &one.host)
            .collect();
        let text = names + &summaries(&responders).concat() + &client.notes().0.concat();
        assert!(!text.contains(char::is_control));
    }
    assert!((1500..2900).contains(&found), "{found}");
    assert!(link.log.iter().all(|sent| sent.bytes.len() <= 1152));
}
