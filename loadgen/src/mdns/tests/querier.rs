use std::time::Duration;

use hickory_proto::rr::RData;
use hickory_proto::rr::rdata::PTR;

use super::*;
use crate::limits::MAX_RESPONDERS;

#[test]
fn a_fleet_is_found_whole_though_packets_are_lost_and_is_then_not_sent_again() {
    let (mut link, mut announcer) = settled(200);
    let start = link.log.len();
    link.lost = vec![start + 2, start + 5];
    let browse = Search::Browse(name(TYPE));
    let mut querier = Querier::new(&browse, rng(2));
    link.run(&mut [&mut announcer, &mut querier], 2500);
    let found = instances(&mut querier, &browse);
    assert_eq!(found.len(), 200);
    assert!(
        found
            .iter()
            .all(|one| one.addresses.len() == 1 && one.txt.len() == 1)
    );
    let start = link.log.len();
    link.run(&mut [&mut announcer, &mut querier], 3000);
    assert!(link.log.len() > start + 1);
    assert!(link.log[start..].iter().all(|sent| sent.node == 2));
}

#[test]
fn a_subtype_has_only_its_instances() {
    let (mut link, mut announcer) = settled(6);
    let browse = Search::Browse(name("_s1._sub._a._tcp.local."));
    let mut querier = Querier::new(&browse, rng(2));
    link.run(&mut [&mut announcer, &mut querier], 500);
    assert_eq!(instances(&mut querier, &browse).len(), 3);
}

#[test]
fn questions_are_repeated_after_one_two_and_four_seconds() {
    let mut querier = Querier::new(&Search::Browse(name(TYPE)), rng(1));
    let mut link = Simulation::default();
    link.run(&mut [&mut querier], 10_000);
    assert!((20..=120).contains(&link.log[0].time.as_millis()));
    let gaps = link.log.windows(2).map(|pair| pair[1].time - pair[0].time);
    assert_eq!(Vec::from_iter(gaps), [1, 2, 4].map(Duration::from_secs));
    querier.stop(link.now);
    assert!(querier.is_done(link.now));
}

#[test]
fn what_an_answer_lacks_is_asked_for_and_a_resolve_ends_when_it_is_complete() {
    let [address, srv, txt] = records(&device(0), 120).first_chunk().unwrap().clone();
    let mut querier = Querier::new(&Search::Resolve(srv.name.clone()), rng(1));
    let mut link = Simulation::default();
    link.run(&mut [&mut querier], 200);
    let sent = link.exchange(&mut querier, &heard(&response(vec![srv, txt])), 500);
    assert_eq!(read(&sent[0]).queries[0].name, address.name);
    assert!(!querier.is_done(link.now));
    link.exchange(&mut querier, &heard(&response(vec![address])), 300);
    assert!(querier.is_done(link.now));
}

#[test]
fn goodbyes_flushes_and_ttls_take_records_away() {
    let browse = Search::Browse(name(TYPE));
    let mut querier = Querier::new(&browse, rng(1));
    let mut moved = device(0);
    moved.addresses = device(9).addresses;
    let mut link = Simulation::default();
    for answers in [
        [records(&device(0), 120), records(&device(1), 120)].concat(),
        records(&device(2), 2),
        records(&device(1), 0),
        vec![message::with_flush(records(&moved, 120).remove(0))],
    ] {
        link.exchange(&mut querier, &heard(&response(answers)), 1100);
    }
    querier.stop(link.now);
    let found = instances(&mut querier, &browse);
    assert_eq!(found.len(), 1);
    assert_eq!(found[0].addresses, moved.addresses);
}

#[test]
fn only_a_proper_response_counts_and_an_unreadable_record_costs_only_itself() {
    let browse = Search::Browse(name(TYPE));
    let found = |change: fn(&mut Heard)| {
        let mut packet = heard(&response(records(&device(0), 120)));
        change(&mut packet);
        let mut querier = Querier::new(&browse, rng(1));
        querier.hear(&packet, Duration::ZERO);
        instances(&mut querier, &browse).len()
    };
    assert_eq!(found(|packet| packet.source.set_port(53)), 0);
    assert_eq!(found(|packet| packet.bytes[2] &= 0x7f), 0);
    assert_eq!(found(|packet| packet.bytes[2] |= 0x08), 0);
    assert_eq!(found(|packet| packet.bytes[3] |= 3), 0);
    let with_short_address = |packet: &mut Heard| {
        packet.bytes[11] += 1;
        packet.bytes.extend([0, 0, 1, 0, 1, 0, 0, 0, 9, 0, 1, 7]);
    };
    assert_eq!(found(with_short_address), 1);
}

#[test]
fn a_browse_keeps_no_more_than_its_limit() {
    let browse = Search::Browse(name(TYPE));
    let mut querier = Querier::new(&browse, rng(1));
    for hundred in 0..50 {
        let pointer = |index| {
            let target = PTR(name(&format!("i{hundred}-{index}.{TYPE}")));
            Record::from_rdata(name(TYPE), 120, RData::PTR(target))
        };
        querier.hear(
            &heard(&response((0..100).map(pointer).collect())),
            Duration::ZERO,
        );
    }
    let mut browser = Browser::new(&mut querier);
    browser.search(&browse).unwrap();
    assert_eq!(browser.notes.len(), MAX_RESPONDERS);
    assert!(querier.notes().0[0].contains("limit of 4096"));
}
