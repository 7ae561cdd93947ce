use std::collections::HashMap;
use std::time::Duration;

use hickory_proto::rr::RecordType::{A, AAAA, ANY, NSEC, PTR, SRV, TXT};

use super::*;
use crate::link::Route;

fn types(records: &[Record]) -> Vec<RecordType> {
    records.iter().map(Record::record_type).collect()
}

#[test]
fn names_are_probed_three_times_announced_twice_and_withdrawn_at_the_end() {
    let (mut link, mut announcer) = settled(1);
    let start = link.log[0].time;
    let steps = link.log.iter().map(|sent| {
        let message = read(sent);
        let time = (sent.time - start).as_millis();
        (time, message.queries.len(), message.answers.len())
    });
    let steps: Vec<_> = steps.collect();
    assert_eq!(
        steps,
        [
            (0, 2, 0),
            (250, 2, 0),
            (500, 2, 0),
            (750, 0, 5),
            (1750, 0, 5)
        ]
    );
    for record in read(&link.log[3]).answers {
        assert_eq!(message::flushes(&record), record.record_type() != PTR);
        assert_eq!(record.ttl, 120);
    }
    announcer.stop(link.now);
    assert!(!announcer.is_done(link.now));
    link.run(&mut [&mut announcer], 100);
    let goodbyes = read(&link.log[5]).answers;
    assert!(goodbyes.len() == 5 && goodbyes.iter().all(|record| record.ttl == 0));
    assert!(announcer.is_done(link.now) && link.log.len() == 6 && announcer.held_all());
    let mut hasty = self::announcer(&[device(0)], 1);
    hasty.stop(Duration::ZERO);
    assert!(hasty.is_done(Duration::ZERO) && !hasty.held_all());
}

#[test]
fn a_browse_of_a_fleet_is_answered_after_20_to_120_ms_in_shared_packets() {
    let (mut link, mut announcer) = settled(100);
    for _ in 0..5 {
        let asked = link.now;
        let sent = link.exchange(&mut announcer, &heard(&query(TYPE, PTR)), 1500);
        assert!((20..=120).contains(&(sent[0].time - asked).as_millis()));
        assert!(sent.len() <= 20, "{}", sent.len());
        let count = |message: Message| [message.answers.len(), message.additionals.len()];
        let counts = sent.iter().map(read).map(count);
        let total = counts.fold([0, 0], |a, b| [a[0] + b[0], a[1] + b[1]]);
        assert_eq!(total, [100, 400]);
    }
}

#[test]
fn no_record_is_multicast_twice_in_a_second_however_often_it_is_asked_for() {
    let (mut link, mut announcer) = settled(3);
    let questions = [
        query(TYPE, PTR),
        query("i1._a._tcp.local.", ANY),
        query("h1.local.", A),
    ];
    for question in questions.iter().cycle().take(300) {
        link.exchange(&mut announcer, &heard(question), 15);
    }
    let mut last = HashMap::new();
    for sent in &link.log {
        let message = read(sent);
        for record in message.answers.into_iter().chain(message.additionals) {
            let before = last.insert((record.name, record.data), sent.time);
            assert!(before.is_none_or(|time| sent.time - time >= Duration::from_secs(1)));
        }
    }
    assert!(link.log.len() > 10);
}

#[test]
fn a_unique_name_is_answered_at_once_and_a_missing_type_is_denied() {
    let (mut link, mut announcer) = settled(1);
    let mut ask = |owner, record_type| {
        link.run(&mut [&mut announcer], 1000);
        let sent = link.exchange(&mut announcer, &heard(&query(owner, record_type)), 5);
        sent.first().map(read)
    };
    let reply = ask("I0._a._tcp.local.", SRV).unwrap();
    assert_eq!(types(&reply.answers), [SRV]);
    assert_eq!(types(&reply.additionals), [AAAA, NSEC]);
    assert_eq!(types(&ask("h0.local.", A).unwrap().answers), [NSEC]);
    assert_eq!(
        types(&ask("i0._a._tcp.local.", ANY).unwrap().answers),
        [TXT, SRV]
    );
    assert!(ask("h1.local.", A).is_none());
}

#[test]
fn known_answers_are_left_out_also_when_they_follow_in_another_packet() {
    let (mut link, mut announcer) = settled(3);
    let pointer = |number, ttl| records(&device(number), ttl).remove(3);
    let mut first = query(TYPE, PTR);
    first.metadata.truncation = true;
    first.answers = vec![pointer(0, 60), pointer(1, 59)];
    assert!(
        link.exchange(&mut announcer, &heard(&first), 395)
            .is_empty()
    );
    let mut second = Message::new(0, MessageType::Query, OpCode::Query);
    second.answers.push(pointer(2, 120));
    let sent = link.exchange(&mut announcer, &heard(&second), 1000);
    assert_eq!(sent.len(), 1);
    assert_eq!(read(&sent[0]).answers, [pointer(1, 120)]);
}

#[test]
fn a_plain_dns_client_on_the_link_gets_one_unicast_reply() {
    let (mut link, mut announcer) = settled(100);
    let mut question = query(TYPE, PTR);
    question.metadata.id = 7;
    let mut packet = heard(&question);
    packet.source.set_port(40_000);
    let sent = link.exchange(&mut announcer, &packet, 500);
    assert!(sent.len() == 1 && sent[0].route != Route::Groups);
    let reply = Message::from_vec(&sent[0].bytes).unwrap();
    assert!(reply.metadata.truncation && reply.answers.iter().all(|record| record.ttl == 10));
    assert_eq!((reply.metadata.id, reply.queries), (7, question.queries));
    packet.source = "[2001:db8::1]:40000".parse().unwrap();
    assert!(link.exchange(&mut announcer, &packet, 500).is_empty());
}

#[test]
fn a_name_that_another_holds_is_given_up_and_the_rest_goes_on() {
    let (mut link, mut holder) = settled(1);
    let mut rival = device(0);
    rival.services[0].port = 2;
    let mut late = announcer(&[rival, device(1)], 2);
    link.run(&mut [&mut holder, &mut late], 4000);
    assert_eq!((holder.conflicts(), late.conflicts()), (0, 1));
    assert!(late.notes().0[0].starts_with("fe80::1 holds i0._a._tcp.local."));
    let browse = Search::Browse(name(TYPE));
    let mut querier = Querier::new(&browse, rng(3));
    link.run(&mut [&mut holder, &mut late, &mut querier], 3000);
    let found = instances(&mut querier, &browse);
    assert_eq!(Vec::from_iter(found.iter().map(|one| one.srv.port)), [1, 1]);
}

#[test]
fn of_two_that_probe_at_once_the_later_data_wins() {
    for seed in 0..5 {
        let mut later = device(0);
        later.addresses = device(9).addresses;
        let (mut loser, mut winner) = (announcer(&[device(0)], seed), announcer(&[later], 9));
        let mut link = Simulation::default();
        link.run(&mut [&mut loser, &mut winner], 4000);
        assert_eq!((loser.conflicts(), winner.conflicts()), (1, 0));
        assert!(loser.is_done(link.now) && !winner.is_done(link.now));
    }
}

#[test]
fn a_later_conflict_starts_the_probing_again_and_a_strangers_goodbye_is_countered() {
    let (mut link, mut announcer) = settled(1);
    let mut rival = device(0);
    rival.addresses = device(9).addresses;
    let sent = link.exchange(
        &mut announcer,
        &heard(&response(records(&rival, 120))),
        3000,
    );
    let questions: Vec<_> = sent.iter().map(|sent| read(sent).queries.len()).collect();
    assert_eq!(questions, [1, 1, 1, 0, 0]);
    let sent = link.exchange(
        &mut announcer,
        &heard(&response(records(&device(0), 0))),
        900,
    );
    assert_eq!(read(&sent[0]).answers.len(), 5);
    assert_eq!(announcer.conflicts(), 0);
}

#[test]
fn a_fleet_that_is_not_browsable_is_found_only_by_name() {
    let catalog = Catalog::new(&[device(0)], false).unwrap();
    let mut announcer = Announcer::new(catalog, interface(), rng(1));
    for (search, count) in [
        (Search::Browse(name(TYPE)), 0),
        (Search::Resolve(name("i0._a._tcp.local.")), 1),
    ] {
        let mut querier = Querier::new(&search, rng(2));
        Simulation::default().run(&mut [&mut announcer, &mut querier], 4000);
        assert_eq!(instances(&mut querier, &search).len(), count);
        announcer = Announcer::new(
            Catalog::new(&[device(0)], false).unwrap(),
            interface(),
            rng(1),
        );
    }
}

#[test]
fn a_repeated_name_and_records_that_fit_no_packet_are_refused() {
    let fault = |devices: &[Description]| Catalog::new(devices, true).err().unwrap();
    assert!(fault(&[device(0), device(0)]).contains("twice"));
    let mut large = device(0);
    large.services[0].txt = vec![vec![b'a'; 255]; 5];
    assert!(fault(&[large]).contains("do not fit"));
}
