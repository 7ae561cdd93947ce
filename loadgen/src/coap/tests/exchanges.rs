use coap_lite::{CoapOption, MessageClass, MessageType, Packet, RequestType, ResponseType};

use super::super::message::{self, Block};
use super::super::transfer::Transfer;
use super::*;
use crate::link::{Heard, Route};

const CONTENT: MessageClass = MessageClass::Response(ResponseType::Content);

fn get(kind: MessageType, path: &str, options: &[(u16, &[u8])]) -> Packet {
    let mut request = message::new(kind, MessageClass::Request(RequestType::Get), 7, b"t");
    for segment in path.split('/') {
        request.add_option(CoapOption::UriPath, segment.into());
    }
    for &(number, value) in options {
        request.add_option(number.into(), value.to_vec());
    }
    request
}

fn unicast(packet: &Packet) -> Heard {
    Heard {
        bytes: packet.to_bytes().unwrap(),
        source: address(1),
        destination: address(2).ip(),
    }
}

fn reply(packet: &Heard) -> Option<Packet> {
    let mut link = Simulation::default();
    let sent = link.exchange(&mut Server::new(&fleet(1..3), rng(1)), packet, 200);
    sent.first().map(|sent| message::read(&sent.bytes).unwrap())
}

#[test]
fn a_multicast_is_answered_after_20_to_120_ms_and_the_later_blocks_come_by_unicast() {
    let (mut first, mut second) = (
        Server::new(&fleet(1..300), rng(1)),
        Server::new(&fleet(300..302), rng(2)),
    );
    let mut client = client(PROXY, false);
    let mut link = Simulation::default();
    link.run(&mut [&mut first, &mut second, &mut client], 1000);
    assert_eq!(summaries(&client.responders()), summaries(&fleet(1..302)));
    assert!((20..=125).contains(&link.log[1].time.as_millis()));
    assert!(link.log.len() > 30 && link.log[1..].iter().all(|sent| sent.route != Route::Groups));
    assert!(!client.is_done(link.now));
}

#[test]
fn a_lost_request_or_block_is_asked_for_again() {
    let (mut server, mut client) = (Server::new(&fleet(1..50), rng(1)), client(PROXY, true));
    let mut link = Simulation {
        lost: vec![0, 4],
        ..Simulation::default()
    };
    link.run(&mut [&mut server, &mut client], 7000);
    assert!(client.is_done(link.now) && client.failure.is_none());
    assert_eq!(client.responders().len(), 49);
}

#[test]
fn a_silent_server_is_asked_five_times_at_doubling_intervals() {
    let (mut client, mut link) = (client(PROXY, true), Simulation::default());
    link.lost = (0..10).collect();
    link.run(&mut [&mut client], 61_000);
    let gaps: Vec<_> = link
        .log
        .windows(2)
        .map(|pair| (pair[1].time - pair[0].time).as_millis())
        .collect();
    assert!(
        gaps.len() == 4 && (2000..=3000).contains(&gaps[0]),
        "{gaps:?}"
    );
    assert!(
        gaps.windows(2)
            .all(|pair| pair[1].abs_diff(2 * pair[0]) <= 10)
    );
    assert!(client.failure.unwrap().contains("no answer in 1m"));
}

#[test]
fn a_separate_response_is_acknowledged_and_a_strange_one_is_rejected() {
    let (mut client, mut link) = (client(PROXY, true), Simulation::default());
    let request = message::read(&client.next_packet(link.now).unwrap().bytes).unwrap();
    let id = request.header.message_id;
    let empty = message::new(MessageType::Acknowledgement, MessageClass::Empty, id, &[]);
    assert!(
        link.exchange(&mut client, &unicast(&empty), 10_000)
            .is_empty()
    );
    for (token, receipt) in [(&b"other"[..], 0x70), (request.get_token(), 0x60)] {
        let mut response = message::new(MessageType::Confirmable, CONTENT, 5, token);
        response.payload = b"<https://[::1]:1>;rt=brski.jp".to_vec();
        let sent = link.exchange(&mut client, &unicast(&response), 5);
        assert_eq!(sent[0].bytes, [receipt, 0, 0, 5]);
    }
    assert!(client.is_done(link.now) && client.responders().len() == 1);
}

#[test]
fn a_wrong_request_gets_its_error_by_unicast_and_nothing_by_multicast() {
    const CORE: &str = ".well-known/core";
    for (path, options, code) in [
        ("other", &[][..], "4.04"),
        (CORE, &[(9, &b""[..])], "4.02"),
        (CORE, &[(17, &[50][..])], "4.06"),
        (CORE, &[(23, &[7][..])], "4.00"),
        (CORE, &[(23, &[0xff, 0xff, 0xf6][..])], "4.00"),
        (CORE, &[(15, &b"a=1"[..]); 9], "4.00"),
        (CORE, &[(15, &b"rt=brski.rs"[..])], "2.05"),
    ] {
        let answer = reply(&unicast(&get(MessageType::Confirmable, path, options))).unwrap();
        assert_eq!(answer.header.code.to_string(), code);
        assert_eq!(
            (answer.header.message_id, answer.get_token()),
            (7, &b"t"[..])
        );
        let request = get(MessageType::NonConfirmable, path, options);
        assert!(reply(&multicast(&request.to_bytes().unwrap())).is_none());
    }
    let mut put = get(MessageType::Confirmable, CORE, &[]);
    put.header.code = MessageClass::Request(RequestType::Put);
    assert_eq!(
        reply(&unicast(&put)).unwrap().header.code.to_string(),
        "4.05"
    );
    let ping = message::new(MessageType::Confirmable, MessageClass::Empty, 7, &[]);
    assert_eq!(
        reply(&unicast(&ping)).unwrap().header.get_type(),
        MessageType::Reset
    );
    assert!(reply(&multicast(&ping.to_bytes().unwrap())).is_none());
}

#[test]
fn a_client_may_choose_smaller_blocks() {
    let request = get(
        MessageType::Confirmable,
        ".well-known/core",
        &[(23, &[0x10])],
    );
    let answer = reply(&unicast(&request)).unwrap();
    assert_eq!(answer.payload, b"1]:1>;rt=brski.j");
    assert_eq!(message::number(&answer, CoapOption::Block2), Some(0x18));
}

#[test]
fn blocks_must_fit_together_and_stay_within_the_limit() {
    let block = |number, bytes, etag: u8| {
        let mut response = message::new(MessageType::Acknowledgement, CONTENT, 1, &[]);
        let (has_more, exponent) = (true, 6);
        Block {
            number,
            has_more,
            exponent,
        }
        .add_to(&mut response);
        response.add_option(CoapOption::ETag, vec![etag]);
        response.payload = vec![b' '; bytes];
        response
    };
    let fault = |blocks: &[Packet]| {
        let mut transfer = Transfer::default();
        blocks
            .iter()
            .find_map(|one| transfer.take(one).err())
            .unwrap()
    };
    assert!(fault(&[block(1, 1024, 0)]).contains("another block"));
    assert!(fault(&[block(0, 1000, 0)]).contains("size"));
    assert!(
        fault(&Vec::from_iter((0..6).map(|n| block(n % 2, 1024, n as u8)))).contains("changing")
    );
    assert!(fault(&Vec::from_iter((0..1025).map(|n| block(n, 1024, 0)))).contains("more than"));
}

#[test]
fn a_server_that_does_not_know_the_transfer_is_asked_from_the_start() {
    let request = get(MessageType::Confirmable, ".well-known/core", &[(23, &[0])]);
    let mut response = reply(&unicast(&request)).unwrap();
    let mut transfer = Transfer::default();
    assert_eq!(transfer.take(&response).unwrap().unwrap().number, 1);
    response.header.code = MessageClass::Response(ResponseType::RequestEntityIncomplete);
    let again = transfer.take(&response).unwrap().unwrap();
    assert_eq!((again.number, again.size()), (0, 16));
    assert!(transfer.body.is_empty());
}
