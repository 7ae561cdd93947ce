//! DNS-SD answers.

use srp_registry::Transport;
use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Query, RAS, Record, Service, Signer, Update, full};

use super::rig::Rig;
use crate::base::Count;

fn lamp() -> Rig {
    let mut rig = Rig::new("");
    let update = Update::new("lamp.hall")
        .with(Service::new("a._x._tcp").subtypes(&["_s"]))
        .addresses(&["fd00::1", "192.0.2.1"]);
    rig.register(&update, &Signer::p256());
    rig
}

/// A registry with `count` instances of `_x._tcp`, 50 to a host.
fn fleet(count: usize) -> Rig {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    for host in 0..count.div_ceil(50) {
        let names =
            (host * 50..count.min(host * 50 + 50)).map(|index| format!("{index:033}._x._tcp"));
        rig.register(
            &names.fold(Update::new(&format!("h{host}")), |update, name| {
                update.service(&name)
            }),
            &key,
        );
    }
    rig
}

fn types(records: &[Record]) -> Vec<u16> {
    records.iter().map(|record| record.rtype).collect()
}

#[test]
fn additional_records_are_those_that_rfc_6763_asks_for() {
    let mut rig = lamp();
    for (name, rtype, extras) in [
        ("_x._tcp", PTR, &[SRV, TXT, AAAA, A][..]),
        ("_s._sub._x._tcp", PTR, &[SRV, TXT, AAAA, A]),
        ("a._x._tcp", SRV, &[AAAA, A]),
        ("a._x._tcp", TXT, &[]),
        ("_services._dns-sd._udp", PTR, &[]),
    ] {
        let reply = rig.query(name, rtype);
        assert_eq!(
            (types(&reply.answers), &types(&reply.additional)[..]),
            (vec![rtype], extras),
            "{name}"
        );
        assert!(reply.is_authoritative() && reply.answers[0].owner == full(name));
    }
    assert_eq!(rig.lookup("_services._dns-sd._udp", PTR), [full("_x._tcp")]);
    assert_eq!(rig.lookup("", NS), [full("ns")]);
}

#[test]
fn denials_carry_the_soa_and_an_empty_non_terminal_exists() {
    let mut rig = lamp();
    let no_data = [
        "",
        "lamp.hall",
        "hall",
        "a._x._tcp",
        "_x._tcp",
        "_tcp",
        "_udp",
        "_sub._x._tcp",
        "_s._sub._x._tcp",
        "_dns-sd._udp",
    ];
    let no_name = [
        "lamp",
        "x.lamp.hall",
        "b._x._tcp",
        "_y._tcp",
        "_t._sub._x._tcp",
        "_sub._y._tcp",
        "x.a._x._tcp",
    ];
    for (name, rcode) in no_data
        .map(|name| (name, NOERROR))
        .into_iter()
        .chain(no_name.map(|name| (name, NXDOMAIN)))
    {
        // KEY records are there, but are not shown.
        let reply = rig.query(name, KEY);
        assert_eq!(
            (reply.rcode, reply.answers.len(), types(&reply.authority)),
            (rcode, 0, vec![SOA]),
            "{name}"
        );
        assert!(reply.is_authoritative());
    }
}

#[test]
fn a_service_without_a_pointer_resolves_but_is_not_browsed() {
    let mut rig = Rig::new("");
    let key = Signer::p256();
    let mut draft = Update::new("lamp").service("a._x._tcp").draft(&key);
    draft.without(PTR);
    draft.first(TXT).data.clear();
    assert_eq!(rig.exchange(&draft.sign(&key)).rcode, NOERROR);
    let browse = rig.query("_x._tcp", PTR);
    assert_eq!((browse.rcode, browse.answers.len()), (NOERROR, 0));
    assert_eq!(
        rig.query("a._x._tcp", TXT).answers[0].data,
        [0],
        "an empty TXT is served as one empty string"
    );
}

#[test]
fn unusable_addresses_are_dropped_and_link_local_ones_kept() {
    let mut rig = Rig::new("");
    let addresses = [
        "::1",
        "::",
        "ff02::1",
        "::ffff:127.0.0.1",
        "127.0.0.1",
        "0.0.0.0",
        "224.0.0.1",
        "fe80::1",
        "fe80::1",
        "169.254.0.1",
    ];
    rig.register(&Update::new("lamp").addresses(&addresses), &Signer::p256());
    assert_eq!(
        [rig.lookup("lamp", AAAA), rig.lookup("lamp", A)],
        [["fe80::1"], ["169.254.0.1"]]
    );
}

#[test]
fn any_gets_one_rrset() {
    let mut rig = lamp();
    for (name, rtype) in [
        ("", SOA),
        ("lamp.hall", AAAA),
        ("a._x._tcp", SRV),
        ("_x._tcp", PTR),
    ] {
        assert_eq!(types(&rig.query(name, ANY).answers), [rtype], "{name}");
    }
}

#[test]
fn other_zones_classes_transfers_and_multiple_questions_are_refused() {
    let mut rig = lamp();
    let srv = || Query::new("a._x._tcp", SRV);
    for (query, rcode) in [
        (Query::new("example.com.", A), REFUSED),
        (Query::new("service.arpa.", SOA), REFUSED),
        (
            Query {
                questions: vec![(full(""), SOA, 3)],
                ..srv()
            },
            REFUSED,
        ),
        (Query::new("", AXFR), REFUSED),
        (
            Query {
                questions: Vec::new(),
                ..srv()
            },
            FORMERR,
        ),
        (srv().and("a._x._tcp", SRV), FORMERR),
        (srv().and("b._x._tcp", TXT), FORMERR),
        (srv().and("a._x._tcp", TXT).and("a._x._tcp", TXT), FORMERR),
        (Query::new("lamp.hall", A).and("lamp.hall", AAAA), FORMERR),
    ] {
        let reply = rig.ask(&query, Transport::Stream);
        assert!(
            reply.rcode == rcode && !reply.is_authoritative() && !reply.cause().is_empty(),
            "{query:?}: {reply:?}"
        );
    }
}

#[test]
fn remove_all_in_a_query_is_ignored() {
    let reply = lamp().ask(
        &Query {
            options: vec![(RAS, vec![1])],
            ..Query::new("_x._tcp", PTR)
        },
        Transport::Udp,
    );
    assert_eq!((reply.answers.len(), reply.options), (1, Some(Vec::new())));
}

#[test]
fn additional_records_are_left_out_before_the_answer_is_truncated() {
    let browse = Query::new("_x._tcp", PTR);
    let reply = fleet(9).ask(&browse.clone().without_edns(), Transport::Udp);
    assert!(
        !reply.is_truncated()
            && reply.len <= 512
            && reply.answers.len() == 9
            && reply.options.is_none(),
        "{reply:?}"
    );

    let mut rig = fleet(10);
    let reply = rig.ask(&browse.clone().without_edns(), Transport::Udp);
    assert!(
        reply.is_truncated() && reply.answers.is_empty(),
        "{reply:?}"
    );
    for size in (0..1500).step_by(13) {
        let reply = rig.ask(
            &Query {
                udp_size: Some(size),
                ..browse.clone()
            },
            Transport::Udp,
        );
        assert!(reply.len <= usize::from(size).clamp(512, 1232) && reply.options.is_some());
        let count = |rtype| {
            reply
                .additional
                .iter()
                .filter(|record| record.rtype == rtype)
                .count()
        };
        assert!(
            reply.is_truncated() != (reply.answers.len() == 10) && count(SRV) == count(TXT),
            "{size}: {reply:?}"
        );
    }
}

#[test]
fn a_browse_too_large_for_tcp_returns_what_fits_and_is_counted() {
    let mut rig = fleet(1500);
    let reply = rig.query("_x._tcp", PTR);
    // Each PTR takes 48 bytes, after 45 of header and question and before the OPT record's 11.
    assert_eq!(
        (reply.rcode, reply.is_truncated(), reply.answers.len()),
        (NOERROR, false, (65_535 - 45 - 11) / 48)
    );
    assert_eq!(rig.recorder.get(Count::QueryCapped), 1);
}

#[test]
fn large_udp_answers_are_rate_limited_by_prefix_and_loopback_is_exempt() {
    let mut rig = fleet(15);
    rig.reconfigure("udp.large_answers_per_second = 5");
    let mut whole_answers = |name, rtype, sources: &[&str]| {
        let replies = sources.iter().cycle().take(20).map(|source| {
            rig.try_exchange(&Query::new(name, rtype).encode(), source.parse().unwrap())
                .unwrap()
        });
        replies
            .inspect(|reply| assert_eq!(reply.is_truncated(), reply.answers.is_empty()))
            .filter(|reply| !reply.is_truncated())
            .count()
    };
    assert_eq!(
        whole_answers("_x._tcp", PTR, &["192.0.2.1", "192.0.2.200"]),
        5
    );
    assert_eq!(
        whole_answers("h0", AAAA, &["192.0.2.1"]),
        20,
        "small answers are not limited"
    );
    assert_eq!(whole_answers("_x._tcp", PTR, &["127.0.0.1", "::1"]), 20);
    // Two prefixes may share a bucket by chance, but hardly all of these.
    assert!(
        whole_answers(
            "_x._tcp",
            PTR,
            &[
                "2001:db8:1::1",
                "2001:db8:2::1",
                "2001:db8:3::1",
                "198.51.100.1"
            ]
        ) >= 15
    );
}
