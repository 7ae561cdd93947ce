//! What questions on the link are answered with, when, and to whom.

#![allow(clippy::unwrap_used, reason = "tests")]

mod support;

use std::collections::BTreeSet;

use srp_mdns::{Event, Family, Interface};
use srp_registry::{StaticData, StaticRecord};
use srp_testkit::{Service, Update, rtype};
use support::*;

const TYPE: &str = "_matter._tcp";

fn srv() -> String {
    format!("{INSTANCE} 120 SRV! 0 0 5540 {HOST}")
}

fn ptr(owner: &str) -> String {
    format!("{owner} 120 PTR {INSTANCE}")
}

fn fleet(size: usize) -> Site {
    Site::with((0..size).map(|number| fleet_device(number, 0)))
}

fn pointers(sent: &[Sent]) -> BTreeSet<String> {
    answers(sent)
        .into_iter()
        .filter(|text| text.contains(" PTR "))
        .collect()
}

#[test]
fn a_resolve_is_answered_at_once_with_the_whole_instance_in_one_packet() {
    let mut site = Site::with([device()]);
    let [sent] = &site.hear(&Mdns::query(&INSTANCE.to_lowercase(), rtype::SRV))[..] else {
        panic!()
    };
    assert_eq!(sent.to, Family::V6.group());
    assert_eq!((sent.parsed.id, sent.parsed.flags), (0, 0x8400));
    assert!(sent.parsed.questions.is_empty());
    assert_eq!(sent.answers, [srv()]);
    let rest = [
        format!("{INSTANCE} 120 TXT! k=v"),
        format!("{HOST} 120 AAAA! fd00::1"),
        format!("{HOST} 120 NSEC! [00, 04, 00, 00, 00, 08]"),
    ];
    assert_eq!(sent.additionals, rest);
}

#[test]
fn resolves_that_are_read_together_share_packets_and_a_repeat_is_held_back() {
    let mut site = fleet(8);
    let resolve = |number| Mdns::query(&fleet_instance(number, 0), rtype::SRV);
    let sent = site.hear_all([0, 1, 2, 3, 4].map(resolve));
    let sizes = |one: &Sent| (one.answers.len(), one.additionals.len());
    let sizes = Vec::from_iter(sent.iter().map(sizes));
    assert_eq!(sizes, [(2, 6), (2, 6), (1, 3)]);
    for (number, answer) in answers(&sent).iter().enumerate() {
        assert!(answer.starts_with(&fleet_instance(number, 0)), "{answer}");
    }

    assert_eq!(answers(&site.hear_all([5, 6, 7, 5].map(resolve))).len(), 3);
    assert!(site.run(999).is_empty());
    assert_eq!(answers(&site.run(1)).len(), 1);
}

#[test]
fn any_gets_every_record_and_a_missing_type_gets_nsec() {
    let mut site = Site::with([device()]);
    assert_eq!(
        site.ask(INSTANCE, rtype::ANY, 2000),
        [srv(), format!("{INSTANCE} 120 TXT! k=v")]
    );
    let denial = format!("{INSTANCE} 120 NSEC! [00, 05, 00, 00, 80, 00, 40]");
    assert_eq!(site.ask(INSTANCE, rtype::KEY, 2000), [denial]);
    assert_eq!(
        site.ask(HOST, rtype::A, 2000),
        [format!("{HOST} 120 NSEC! [00, 04, 00, 00, 00, 08]")]
    );
    assert!(site.ask("nobody", rtype::A, 2000).is_empty());
    assert!(site.ask(TYPE, rtype::SRV, 2000).is_empty());
    site.rules.policy.publish_keys = true;
    assert_eq!(
        site.ask(HOST, rtype::KEY, 2000),
        [format!("{HOST} 120 KEY! ..")]
    );
}

#[test]
fn link_local_addresses_are_not_advertised_and_no_ttl_outlasts_the_lease() {
    let mut site = Site::new();
    site.register(
        &device()
            .addresses(&["fe80::1", "fd00::1", "169.254.0.1"])
            .leases(100, 100),
    );
    site.run(69_500);
    assert_eq!(
        site.ask(HOST, rtype::ANY, 30_000),
        [format!("{HOST} 30 AAAA! fd00::1")]
    );
    assert_eq!(
        site.ask(HOST, rtype::ANY, 0),
        [format!("{HOST} 1 AAAA! fd00::1")]
    );
    site.run(5000);
    assert!(site.ask(HOST, rtype::ANY, 2000).is_empty());
}

#[test]
fn labels_and_txt_pass_byte_for_byte() {
    let name = r"Caf\195\169\.\000Lamp._HAP._udp";
    let txt = vec!["bin=\u{0}\u{ff}".into(), String::new()];
    let mut site = Site::with([Update::new(HOST).with(Service {
        txt,
        ..Service::new(name)
    })]);
    let sent = site.hear(&Mdns::query(name, rtype::TXT));
    let record = &sent[0].parsed.answers[0];
    assert_eq!(record.owner, format!("{name}.local."));
    assert_eq!(record.data, b"\x07bin=\0\xc3\xbf\0");
}

#[test]
fn a_static_record_hides_a_registration_on_the_link_too() {
    let mut site = Site::with([device()]);
    let data = StaticData::Opaque(vec![192, 0, 2, 7]);
    site.rules.zone.add(StaticRecord {
        owner: HOST.parse().unwrap(),
        rtype: rtype::A,
        ttl: 60,
        data,
    });
    assert!(site.ask(HOST, rtype::ANY, 2000).is_empty());
    assert!(site.ask(TYPE, rtype::PTR, 2000).is_empty());
}

#[test]
fn a_browse_waits_20_to_120_ms_and_finds_types_and_subtypes() {
    let mut site = Site::with([device()]);
    let mut delays = BTreeSet::new();
    for name in [TYPE, "_IF1._sub._matter._tcp"].repeat(20) {
        let asked = site.now;
        assert!(site.hear(&Mdns::query(name, rtype::PTR)).is_empty());
        let sent = site.run(2000);
        assert_eq!(answers(&sent), [ptr(name)]);
        assert_eq!(sent[0].additionals[0], srv());
        delays.insert(sent[0].at - asked);
    }
    assert!(delays.len() > 10 && delays.iter().all(|delay| (20..=120).contains(delay)));
    let types = "_services._dns-sd._udp";
    assert_eq!(
        site.ask(types, rtype::PTR, 2000),
        [format!("{types} 120 PTR {TYPE}")]
    );
    assert!(
        site.ask("_IF2._sub._matter._tcp", rtype::PTR, 2000)
            .is_empty()
    );
}

#[test]
fn shared_answers_are_merged_into_one_packet() {
    let mut site = Site::with([device().service("00000000000000C1._matterc._udp")]);
    site.hear(&Mdns::query(TYPE, rtype::PTR));
    site.hear_from(
        "[fe80::8]:5353",
        &Mdns::query("_matterc._udp", rtype::PTR).encode(),
    );
    site.hear_from("[fe80::7]:5353", &Mdns::query(TYPE, rtype::PTR).encode());
    let sent = site.run(3000);
    assert_eq!((sent.len(), sent[0].answers.len()), (1, 2));
}

#[test]
fn a_known_answer_is_not_repeated_while_it_has_half_its_ttl() {
    let mut site = Site::with([device()]);
    for (ttl, is_answered) in [(60, false), (59, true)] {
        site.hear(&Mdns::query(TYPE, rtype::PTR).knowing([Rr::ptr(TYPE, INSTANCE).ttl(ttl)]));
        assert_eq!(site.run(2000).len(), usize::from(is_answered));
    }
    let known = Rr::srv(INSTANCE, 5540, HOST);
    assert!(
        site.hear(&Mdns::query(INSTANCE, rtype::SRV).knowing([known]))
            .is_empty()
    );
}

#[test]
fn known_answers_may_follow_in_later_packets_of_the_same_asker() {
    let mut site = Site::with([device()]);
    for (second_source, is_answered) in [(NEIGHBOUR, false), ("[fe80::8]:5353", true)] {
        site.hear(&Mdns {
            flags: 0x0200,
            ..Mdns::query(TYPE, rtype::PTR)
        });
        assert!(site.run(399).is_empty());
        site.hear_from(
            second_source,
            &Mdns::default().knowing([Rr::ptr(TYPE, INSTANCE)]).encode(),
        );
        assert_eq!(site.run(101).len(), usize::from(is_answered));
        site.run(2000);
    }
}

#[test]
fn an_answer_that_another_responder_has_just_given_is_not_repeated() {
    let mut site = Site::with([device()]);
    for (ttl, is_answered) in [(120, false), (119, true)] {
        site.hear(&Mdns::query(TYPE, rtype::PTR));
        site.run(5);
        site.hear(&Mdns::response([Rr::ptr(TYPE, INSTANCE).ttl(ttl)]));
        assert_eq!(site.run(3000).len(), usize::from(is_answered));
    }
}

#[test]
fn a_record_is_multicast_once_a_second_and_a_question_in_between_is_answered_late() {
    let mut site = Site::with([device()]);
    let began = site.now;
    let mut sent = Vec::new();
    for _ in 0..25 {
        sent.extend(site.hear(&Mdns::query(HOST, rtype::AAAA)));
        sent.extend(site.run(100));
    }
    sent.extend(site.run(5000));
    let times: Vec<_> = sent.iter().map(|one| one.at - began).collect();
    assert_eq!(times, [0, 1000, 2000, 3000]);
}

#[test]
fn each_family_is_answered_on_its_own() {
    let mut site = Site::on(&[Interface {
        families: vec![Family::V4, Family::V6],
        ..eth0()
    }]);
    site.register(&device());
    site.run(5000);
    let query = Mdns::query(HOST, rtype::AAAA).encode();
    assert_eq!(
        site.hear_from("192.0.2.9:5353", &query)[0].to,
        Family::V4.group()
    );
    assert_eq!(site.hear_from(NEIGHBOUR, &query)[0].to, Family::V6.group());
}

#[test]
fn a_qu_question_gets_unicast_only_on_the_link_and_for_a_record_that_caches_have() {
    let mut site = Site::with([device()]);
    let query = Mdns::query(HOST, rtype::AAAA).wanting_unicast().encode();
    let mut goes_to = |source, pause| {
        site.run(pause);
        site.hear_from(source, &query)[0].to.to_string()
    };
    assert_eq!(goes_to(NEIGHBOUR, 0), "[ff02::fb]:5353");
    assert_eq!(goes_to(NEIGHBOUR, 10), NEIGHBOUR);
    assert_eq!(goes_to("[fd00:1::9]:5353", 10), "[fd00:1::9]:5353");
    assert_eq!(goes_to("[2001:db8::9]:5353", 1000), "[ff02::fb]:5353");
    assert_eq!(goes_to(NEIGHBOUR, 30_000), "[ff02::fb]:5353");
}

#[test]
fn a_legacy_query_gets_its_id_and_question_back_with_short_ttls_and_no_flush_bit() {
    let mut site = Site::with([device()]);
    let query = Mdns {
        id: 77,
        ..Mdns::query(INSTANCE, rtype::SRV)
    }
    .encode();
    for _ in 0..2 {
        let [sent] = &site.hear_from("192.0.2.9:40000", &query)[..] else {
            panic!()
        };
        assert_eq!(
            (sent.parsed.id, sent.to.to_string()),
            (77, "192.0.2.9:40000".into())
        );
        assert_eq!(
            sent.parsed.questions,
            [(format!("{INSTANCE}.local."), rtype::SRV)]
        );
        assert_eq!(sent.answers, [format!("{INSTANCE} 10 SRV 0 0 5540 {HOST}")]);
        assert_eq!(sent.additionals[1], format!("{HOST} 10 AAAA fd00::1"));
        assert!(sent.parsed.options.is_none() && !sent.parsed.is_truncated());
    }
    assert!(site.hear_from("198.51.100.9:40000", &query).is_empty());
    assert_eq!(site.count(Event::OffLink), 1);
    assert!(
        site.hear_from("192.0.2.9:40000", &Mdns::query("nobody", rtype::A).encode())
            .is_empty()
    );
}

#[test]
fn a_wide_legacy_browse_gets_one_packet_with_another_part_each_time() {
    let mut site = fleet(40);
    let mut seen = BTreeSet::new();
    for _ in 0..5 {
        let sent = site.hear_from("192.0.2.9:40000", &Mdns::query(TYPE, rtype::PTR).encode());
        assert!(sent.len() == 1 && sent[0].bytes.len() <= 512 && sent[0].parsed.is_truncated());
        seen.extend(pointers(&sent));
    }
    assert_eq!(seen.len(), 40);
}

#[test]
fn no_packet_has_more_than_two_srv_records_and_each_instance_is_whole_in_one() {
    for size in [16, 60] {
        let mut site = fleet(size);
        site.hear(&Mdns::query(TYPE, rtype::PTR));
        let sent = site.run(4000);
        assert_eq!(pointers(&sent).len(), size);
        for packet in &sent {
            let count = |rtype| {
                packet
                    .records()
                    .filter(|record| record.rtype == rtype)
                    .count()
            };
            assert_eq!(
                [rtype::PTR, rtype::SRV, rtype::TXT, rtype::AAAA].map(count),
                [2; 4]
            );
        }
    }
}

#[test]
fn packets_fit_the_mtu_unless_one_record_does_not() {
    let service = |name, strings| Service {
        txt: vec!["x".repeat(250); strings],
        ..Service::new(name)
    };
    let update = Update::new(HOST)
        .with(service("a._x._tcp", 3))
        .with(service("b._x._tcp", 3));
    let mut site = Site::on(&[Interface {
        mtu: 1280,
        ..eth0()
    }]);
    site.register(&update.with(service("c._x._tcp", 20)));
    site.run(60_000);
    site.hear(&Mdns::query("_x._tcp", rtype::PTR));
    let sent = site.run(2000);
    assert_eq!(pointers(&sent).len(), 3);
    assert!(sent.iter().all(|one| one.bytes.len() <= 1232));
    let sent = site.hear(&Mdns::query("c._x._tcp", rtype::ANY));
    let sizes: Vec<_> = sent
        .iter()
        .map(|one| (one.bytes.len() > 1232, one.records().count()))
        .collect();
    assert_eq!(sizes, [(false, 3), (true, 1)]);
}

#[test]
fn a_wide_browse_keeps_to_the_budget_gets_another_part_each_time_and_starves_no_resolve() {
    let mut site = fleet(1500);
    site.register(&device());
    site.run(200_000);
    let mut all = Vec::new();
    let mut parts = Vec::new();
    for _ in 0..2 {
        site.hear(&Mdns::query(TYPE, rtype::PTR));
        let mut sent = site.run(500);
        assert_eq!(
            answers(&site.hear(&Mdns::query(INSTANCE, rtype::SRV))),
            [srv()]
        );
        site.hear(&Mdns::query("_IF1._sub._matter._tcp", rtype::PTR));
        sent.extend(site.run(5000));
        let narrow = sent.extract_if(.., |one| one.answers == [ptr("_IF1._sub._matter._tcp")]);
        assert_eq!(narrow.count(), 1);
        parts.push(pointers(&sent));
        all.extend(sent);
    }
    assert!(parts[0].len() > 500 && parts[1].difference(&parts[0]).count() > 100);
    assert!(peak_rate(&all) <= 20);
    let pushed: BTreeSet<_> = all.iter().flat_map(Sent::records).collect();
    assert!(pushed.len() <= 2000);
    assert!(site.count(Event::BrowseCut) >= 1);
}

#[test]
fn a_flood_of_browses_from_one_host_leaves_room_for_another() {
    let mut site = Site::with([device()]);
    for number in 0..2000 {
        let known = Rr::ptr(TYPE, &fleet_instance(number, 9));
        site.hear(&Mdns::query(TYPE, rtype::PTR).knowing([known, Rr::ptr(TYPE, INSTANCE)]));
    }
    assert!(site.count(Event::QuestionDropped) > 1000);
    site.hear_from("[fe80::8]:5353", &Mdns::query(TYPE, rtype::PTR).encode());
    assert_eq!(answers(&site.run(200)), [ptr(TYPE)]);
}

#[test]
fn other_opcodes_error_codes_and_interfaces_are_ignored() {
    let mut site = Site::with([device()]);
    for flags in [0x2800, 0x0003] {
        assert!(
            site.hear(&Mdns {
                flags,
                ..Mdns::query(HOST, rtype::AAAA)
            })
            .is_empty()
        );
    }
    site.call(|proxy, cx, out| {
        proxy.set_interfaces(
            &[Interface {
                advertises: false,
                ..eth0()
            }],
            cx,
            out,
        )
    });
    assert!(site.ask(HOST, rtype::AAAA, 2000).is_empty());
}

#[test]
fn questions_for_several_types_of_one_name_share_a_packet() {
    let mut site = Site::with([device()]);
    let questions = [rtype::A, rtype::AAAA]
        .map(|rtype| (HOST.into(), rtype, 1))
        .into();
    let query = Mdns {
        questions,
        ..Mdns::default()
    };
    let due = [
        format!("{HOST} 120 AAAA! fd00::1"),
        format!("{HOST} 120 NSEC! [00, 04, 00, 00, 00, 08]"),
    ];
    let [sent] = &site.hear(&query)[..] else {
        panic!()
    };
    assert!(sent.answers == due && sent.additionals.is_empty());
    let legacy = site
        .hear_from("192.0.2.9:40000", &query.encode())
        .remove(0)
        .parsed;
    assert_eq!((legacy.questions.len(), legacy.answers.len()), (2, 2));
}
