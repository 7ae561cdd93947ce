//! mDNS on a simulated link.

mod announcer;
mod querier;

use hickory_proto::op::{Message, MessageType, OpCode, Query};
use hickory_proto::rr::{Name, Record, RecordType};

use super::{Announcer, Catalog, Querier, local_zone, message};
use crate::device::description::{Description, Service};
use crate::discovery::browse::{Browser, Instance, Search};
use crate::link::simulation::{Sent, Simulation, damaged, interface, multicast, rng};
use crate::link::{Heard, MAX_PACKET_BYTES, Node};

const TYPE: &str = "_a._tcp.local.";

fn name(text: &str) -> Name {
    Name::from_ascii(text).unwrap()
}

/// The host `hN` with the instance `iN`.
fn device(number: u16) -> Description {
    Description {
        host: format!("h{number}").into(),
        addresses: vec![[0xfd00, 0, 0, 0, 0, 0, 0, number].into()],
        services: vec![Service {
            instance: format!("i{number}").into(),
            service_type: ["_a".into(), "_tcp".into()],
            subtypes: vec![format!("_s{}", number % 2).into()],
            port: 1,
            txt: vec!["k=v".into()],
            ..Service::default()
        }],
    }
}

fn records(device: &Description, ttl: u32) -> Vec<Record> {
    device.records(&local_zone(), ttl).unwrap()
}

fn announcer(devices: &[Description], seed: u64) -> Announcer {
    Announcer::new(Catalog::new(devices, true).unwrap(), interface(), rng(seed))
}

/// A fleet that has finished announcing itself.
fn settled(count: u16) -> (Simulation, Announcer) {
    let mut announcer = announcer(&Vec::from_iter((0..count).map(device)), 1);
    let mut link = Simulation::default();
    link.run(&mut [&mut announcer], 6000);
    (link, announcer)
}

fn query(owner: &str, record_type: RecordType) -> Message {
    let mut query = Message::new(0, MessageType::Query, OpCode::Query);
    query.queries.push(Query::query(name(owner), record_type));
    query
}

fn response(answers: Vec<Record>) -> Message {
    let mut response = Message::response(0, OpCode::Query);
    response.answers = answers;
    response
}

fn heard(message: &Message) -> Heard {
    multicast(&message.to_vec().unwrap())
}

fn read(sent: &Sent) -> Message {
    assert!(sent.bytes.len() <= MAX_PACKET_BYTES);
    message::read(&sent.bytes).unwrap()
}

fn instances(querier: &mut Querier, search: &Search) -> Vec<Instance> {
    let mut browser = Browser::new(querier);
    browser.search(search).unwrap();
    browser.instances
}

#[test]
fn damaged_mdns_messages_harm_neither_side() {
    let (mut link, mut announcer) = settled(3);
    let browse = Search::Browse(name(TYPE));
    let mut querier = Querier::new(&browse, rng(2));
    link.run(&mut [&mut announcer, &mut querier], 1500);
    let samples: Vec<_> = link.log.iter().map(|sent| sent.bytes.clone()).collect();
    let (mut rng, mut readable) = (rng(3), 0);
    for round in 0..3000 {
        let mut packet = multicast(&damaged(&samples[round % samples.len()], &mut rng));
        packet.source.set_port(5353 + u16::from(round % 5 == 0));
        readable += usize::from(message::read(&packet.bytes).is_some());
        if round % 100 == 0 {
            announcer = self::announcer(&[device(0), device(1)], 1);
        }
        announcer.hear(&packet, link.now);
        querier.hear(&packet, link.now);
        link.run(&mut [&mut announcer, &mut querier], 5);
    }
    assert!((300..2700).contains(&readable), "{readable}");
    link.log.iter().for_each(|sent| drop(read(sent)));
    assert!(!instances(&mut querier, &browse).is_empty());
}
