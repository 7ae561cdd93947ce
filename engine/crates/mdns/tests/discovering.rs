//! What a device finds in the zone when the link is asked too.

#![allow(clippy::unwrap_used, reason = "tests")]

mod support;

use srp_mdns::{Event, Search};
use srp_registry::{AnswerOptions, Transport};
use srp_testkit::{Query, Reply, full, rcode, rtype};
use support::*;

const PRINTER: &str = "Desk._ipp._tcp";

fn printer() -> Mdns {
    Mdns::response([
        Rr::ptr("_ipp._tcp", PRINTER).ttl(4500),
        Rr::srv(PRINTER, 631, "desk"),
        Rr::txt(PRINTER, "rp=a"),
        Rr::address("desk", "fe80::9"),
        Rr::address("desk", "fd00:1::9"),
    ])
}

fn search_of(site: &Site, query: &Query) -> Option<Search> {
    Search::of(
        &parse(&query.encode()),
        &site.registry,
        &site.rules,
        site.now,
    )
}

fn start(site: &mut Site, query: &Query) {
    let search = search_of(site, query).unwrap();
    site.call(|proxy, cx, out| proxy.search(0, search, cx, out));
}

/// The device's answer, if the search has ended.
fn reply(site: &mut Site, query: &Query) -> Option<Reply> {
    let discovered = site.out.findings.pop()?.1.unwrap();
    let mut options = AnswerOptions::default();
    options.discovered = Some(&discovered);
    let mut bytes = Vec::new();
    let query = query.encode();
    (site.registry)
        .answer_with(
            options,
            &parse(&query),
            Transport::Udp,
            &site.rules,
            site.now,
            &mut bytes,
        )
        .unwrap();
    Some(Reply::parse(&bytes))
}

fn look_up(site: &mut Site, name: &str, rtype: u16) -> Vec<String> {
    let query = Query::new(name, rtype);
    start(site, &query);
    site.run(6100);
    reply(site, &query).unwrap().texts()
}

#[test]
fn a_resolve_is_answered_as_soon_as_the_link_does_with_short_ttls_and_no_link_local_address() {
    let mut site = Site::new();
    let query = Query::new(PRINTER, rtype::SRV).and(PRINTER, rtype::TXT);
    start(&mut site, &query);
    let asked = [rtype::SRV, rtype::TXT].map(|rtype| (format!("{PRINTER}.local."), rtype));
    assert_eq!(site.run(30)[0].parsed.questions, asked);
    assert!(reply(&mut site, &query).is_none());
    site.hear(&printer());
    let answer = reply(&mut site, &query).unwrap();
    assert_eq!(
        answer.texts(),
        [format!("0 0 631 {}", full("desk")), "rp=a".into()]
    );
    assert_eq!(
        answer
            .additional
            .iter()
            .map(|one| &*one.text)
            .collect::<Vec<_>>(),
        ["fd00:1::9"]
    );
    assert!(
        answer
            .answers
            .iter()
            .chain(&answer.additional)
            .all(|one| one.ttl == 10)
    );
    assert!(site.run(60_000).is_empty());

    start(&mut site, &Query::new("desk", rtype::AAAA));
    assert_eq!(
        reply(&mut site, &Query::new("desk", rtype::AAAA))
            .unwrap()
            .texts(),
        ["fd00:1::9"]
    );
}

#[test]
fn an_absent_name_is_asked_three_times_and_has_no_data_after_six_seconds() {
    let mut site = Site::new();
    let query = Query::new("nobody", rtype::AAAA);
    let began = site.now;
    start(&mut site, &query);
    let sent = site.run(5999);
    assert_eq!(
        sent.iter().map(|one| one.at - began).collect::<Vec<_>>(),
        [0, 1000, 3000]
    );
    assert!(reply(&mut site, &query).is_none());
    site.run(1);
    let answer = reply(&mut site, &query).unwrap();
    assert_eq!(
        (answer.rcode, answer.answers.len(), answer.authority.len()),
        (rcode::NOERROR, 0, 1)
    );
    let other_type = Query::new("nobody", rtype::A);
    start(&mut site, &other_type);
    assert!(reply(&mut site, &other_type).unwrap().answers.is_empty());
    site.run(10_000);
    assert_eq!(site.proxy.next_due(), None);
}

#[test]
fn a_host_with_only_the_other_kind_of_address_is_denied_without_the_long_wait() {
    let mut site = Site::new();
    let query = Query::new("old", rtype::AAAA);
    start(&mut site, &query);
    site.run(10);
    site.hear(&Mdns::response([Rr::address("old", "192.0.2.9")]));
    site.run(250);
    assert!(reply(&mut site, &query).unwrap().answers.is_empty());
}

#[test]
fn a_browse_has_the_registered_instances_first_and_then_those_of_the_link() {
    let mut site = Site::with([device().service("00000000000000B1._ipp._tcp")]);
    let query = Query::new("_ipp._tcp", rtype::PTR);
    start(&mut site, &query);
    site.run(100);
    site.hear(&printer());
    site.run(160);
    let answer = reply(&mut site, &query).unwrap();
    let targets: Vec<_> = answer
        .answers
        .iter()
        .map(|one| (one.text.clone(), one.ttl))
        .collect();
    assert_eq!(
        targets,
        [
            (full("00000000000000B1._ipp._tcp"), 10),
            (full(PRINTER), 10)
        ]
    );
    assert_eq!(answer.additional.len(), 6);
    start(&mut site, &query);
    assert_eq!(reply(&mut site, &query).unwrap().answers.len(), 2);
}

#[test]
fn a_browse_that_the_zone_can_answer_does_not_wait_for_a_silent_link() {
    let mut site = Site::with([device()]);
    for name in ["_matter._tcp", "_services._dns-sd._udp"] {
        let query = Query::new(name, rtype::PTR);
        start(&mut site, &query);
        site.run(300);
        assert_eq!(reply(&mut site, &query).unwrap().answers.len(), 1);
    }
}

#[test]
fn registered_names_win_and_nothing_of_ours_comes_back() {
    let mut site = Site::with([device()]);
    let (types, old) = (
        "_services._dns-sd._udp",
        "00000000000000F1-0000000000000009._matter._tcp",
    );
    site.register(&device().service(old));
    site.register(&device().ras());
    site.hear(&Mdns::response([
        Rr::ptr("_matter._tcp", INSTANCE),
        Rr::ptr("_matter._tcp", old),
        Rr::ptr(types, "_matter._tcp"),
        Rr::ptr(types, "_ipp._tcp"),
        Rr::srv(PRINTER, 631, HOST),
    ]));
    assert_eq!(
        look_up(&mut site, "_matter._tcp", rtype::PTR),
        [full(INSTANCE)]
    );
    assert_eq!(
        look_up(&mut site, types, rtype::PTR),
        [full("_ipp._tcp"), full("_matter._tcp")]
    );
    assert!(look_up(&mut site, PRINTER, rtype::SRV).is_empty());
    for (name, rtype) in [
        (HOST, rtype::A),
        (INSTANCE, rtype::SRV),
        (old, rtype::TXT),
        ("ns", rtype::A),
    ] {
        assert!(
            search_of(&site, &Query::new(name, rtype)).is_none(),
            "{name}"
        );
    }
}

#[test]
fn the_link_is_not_asked_what_no_responder_has() {
    let site = Site::new();
    for (name, rtype) in [
        ("", rtype::SOA),
        ("_tcp", rtype::A),
        ("_ipp._tcp", rtype::A),
        (PRINTER, rtype::A),
        ("desk", rtype::NS),
        ("b._dns-sd._udp", rtype::PTR),
        ("example.com.", rtype::A),
    ] {
        assert!(
            search_of(&site, &Query::new(name, rtype)).is_none(),
            "{name}"
        );
    }
}

#[test]
fn the_cache_follows_goodbyes_flushes_and_ttls() {
    let mut site = Site::new();
    site.hear(&printer());
    site.run(2000);
    site.hear(&Mdns::response([
        Rr::address("desk", "fd00:1::8"),
        Rr::txt(PRINTER, "rp=a").ttl(0),
    ]));
    site.run(1000);
    assert_eq!(look_up(&mut site, "desk", rtype::AAAA), ["fd00:1::8"]);
    assert!(look_up(&mut site, PRINTER, rtype::TXT).is_empty());
    assert_eq!(look_up(&mut site, "_ipp._tcp", rtype::PTR).len(), 1);
    site.run(120_000);
    assert!(look_up(&mut site, "_ipp._tcp", rtype::PTR).is_empty());
}

#[test]
fn a_flood_of_absent_names_is_no_flood_on_the_link_and_a_browse_still_gets_through() {
    let mut site = Site::new();
    let mut sent = Vec::new();
    for number in 0..1000 {
        start(
            &mut site,
            &Query::new(&format!("absent{number}"), rtype::AAAA),
        );
        sent.extend(site.run(1));
    }
    start(&mut site, &Query::new("_ipp._tcp", rtype::PTR));
    let next = site.run(1100);
    assert!(
        next.iter()
            .any(|one| one.parsed.questions[0].1 == rtype::PTR)
    );
    sent.extend(next);
    sent.extend(site.run(60_000));
    assert!(peak_rate(&sent) <= 20 && sent.len() < 300, "{}", sent.len());
    assert_eq!(site.out.findings.len(), 1001);
    let unasked = site
        .out
        .findings
        .iter()
        .filter(|one| one.1.is_none())
        .count() as u64;
    assert!(unasked > 400 && unasked == site.count(Event::SearchNotAsked));
}

#[test]
fn records_that_nobody_asked_for_cannot_fill_the_cache() {
    let mut site = Site::new();
    for packet in 0..100 {
        let junk = (0..100).map(|number| Rr::address(&format!("h{packet}-{number}"), "fd00::9"));
        site.hear(&Mdns::response(junk));
    }
    let query = Query::new(PRINTER, rtype::SRV);
    start(&mut site, &query);
    site.run(30);
    site.hear(&printer());
    assert_eq!(reply(&mut site, &query).unwrap().answers.len(), 1);
}

#[test]
fn with_no_interface_a_search_fails_at_once() {
    let mut site = Site::on(&[]);
    start(&mut site, &Query::new("desk", rtype::A));
    assert!(matches!(site.out.findings[..], [(0, None)]));
}
