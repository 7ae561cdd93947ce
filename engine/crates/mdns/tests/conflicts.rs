//! Probing, defending and giving up names, and two proxies with one device.

#![allow(clippy::unwrap_used, reason = "tests")]

mod support;

use srp_mdns::{Event, PROBE_TIME_LIMIT, Verdict, needs_probe};
use srp_testkit::{Update, rtype};
use support::*;

fn kitchen() -> Update {
    Update::new("kitchen").service("Printer._ipp._tcp")
}

fn rival() -> Mdns {
    Mdns::response([Rr::address("kitchen", "192.0.2.9")])
}

/// Two sites that take the same key, with clocks that differ.
fn pair() -> (Site, Site) {
    let (first, mut second) = (Site::new(), Site::new());
    second.signer = first.signer.clone();
    second.run(777_777);
    (first, second)
}

#[test]
fn only_a_new_name_that_a_person_may_have_chosen_needs_a_probe() {
    let mut site = Site::new();
    for (update, is_needed) in [
        (device(), false),
        (Update::new("eui-0123456789abcdef"), false),
        (Update::new("0123456789abcde"), true),
        (device().service("Lamp._hap._udp"), true),
        (kitchen(), true),
        (kitchen().addresses(&["fd00::2"]).ras(), false),
        (
            Update {
                lease: 0,
                ..Update::new("kitchen")
            },
            false,
        ),
        (Update::new("kitchen"), true),
    ] {
        let transaction = site.stage(&update);
        assert_eq!(
            transaction.changes().any(needs_probe),
            is_needed,
            "{update:?}"
        );
        site.commit(transaction);
    }
}

#[test]
fn a_free_name_is_probed_three_times_and_then_announced_without_another_probe() {
    let mut site = Site::new();
    let began = site.now;
    let transaction = site.stage_and_probe(&kitchen());
    let probes = site.run(749);
    assert_eq!(
        probes.iter().map(|one| one.at - began).collect::<Vec<_>>(),
        [0, 250, 500]
    );
    let names =
        ["kitchen.local.", "Printer._ipp._tcp.local."].map(|name| (name.into(), rtype::ANY));
    assert!(
        probes
            .iter()
            .all(|one| one.is_query && one.parsed.questions == names)
    );
    assert_eq!(probes[0].authorities[0], "kitchen 120 AAAA fd00::1");
    assert!(site.out.verdicts.is_empty());
    assert!(site.ask("kitchen", rtype::AAAA, 1).is_empty());
    assert_eq!(site.out.verdicts, [(1, Verdict::Free)]);
    site.commit(transaction);
    let sent = site.run(60_000);
    assert!(sent.len() == 2 && sent.iter().all(|one| !one.is_query));
}

#[test]
fn a_name_that_another_responder_holds_with_other_data_is_refused() {
    let same = Rr::address("kitchen", "fd00::1");
    for (records, verdict) in [
        (vec![Rr::address("KITCHEN", "192.0.2.9")], Verdict::Held),
        (
            vec![Rr::srv("Printer._ipp._tcp", 631, "other")],
            Verdict::Held,
        ),
        (vec![Rr::address("kitchen", "fe80::9")], Verdict::Held),
        (
            vec![same.clone(), Rr::srv("Printer._ipp._tcp", 5540, "kitchen")],
            Verdict::Free,
        ),
        (vec![same, Rr::address("kitchen", "fe80::9")], Verdict::Free),
        (
            vec![Rr::address("kitchen", "192.0.2.9").ttl(0)],
            Verdict::Free,
        ),
    ] {
        let mut site = Site::new();
        let _staged = site.stage_and_probe(&kitchen());
        site.run(10);
        site.hear(&Mdns::response(records));
        site.run(PROBE_TIME_LIMIT);
        assert_eq!(site.out.verdicts, [(1, verdict)]);
        assert_eq!(
            site.out.conflicts.len(),
            usize::from(verdict == Verdict::Held)
        );
    }
}

#[test]
fn of_two_simultaneous_probes_the_later_data_wins() {
    for (theirs, verdict) in [
        ("fd00::2", Verdict::Held),
        ("fd00::1", Verdict::Free),
        ("fc00::2", Verdict::Free),
    ] {
        let mut site = Site::new();
        let _staged = site.stage_and_probe(&kitchen());
        site.run(10);
        site.hear(&Mdns::probe(Rr::address("kitchen", theirs)));
        site.run(PROBE_TIME_LIMIT);
        assert_eq!(site.out.verdicts, [(1, verdict)], "{theirs}");
    }
}

#[test]
fn every_probe_ends_in_time_and_what_finds_no_room_is_probed_later() {
    let mut site = Site::new();
    let staged: Vec<_> = (0..100)
        .map(|number| site.stage_and_probe(&Update::new(&format!("lamp{number}"))))
        .collect();
    let mut sent = site.run(PROBE_TIME_LIMIT);
    let postponed = site
        .out
        .verdicts
        .iter()
        .filter(|one| one.1 == Verdict::Postponed)
        .count();
    assert_eq!((site.out.verdicts.len(), postponed), (100, 84));
    staged
        .into_iter()
        .for_each(|transaction| site.commit(transaction));
    assert_eq!(site.ask("lamp99", rtype::AAAA, 0).len(), 1);
    sent.extend(site.run(60_000));
    assert!(peak_rate(&sent) <= 20);
    let concerns = |one: &&Sent| {
        (one.answers.iter().chain(&one.authorities)).any(|text| text.starts_with("lamp98 "))
    };
    let kinds: Vec<_> = sent
        .iter()
        .filter(concerns)
        .map(|one| one.is_query)
        .collect();
    assert_eq!(kinds, [true, true, true, false, false]);
}

#[test]
fn a_probe_for_our_name_is_answered_at_once_even_within_the_second() {
    let mut site = Site::with([kitchen()]);
    let probe = Mdns::probe(Rr::address("kitchen", "192.0.2.9"));
    for _ in 0..3 {
        assert_eq!(answers(&site.hear(&probe)), ["kitchen 120 AAAA! fd00::1"]);
        site.run(250);
    }
    assert!(site.conflicts().is_empty());
}

#[test]
fn a_conflict_found_later_stops_the_name_until_the_rival_has_gone() {
    let mut site = Site::with([kitchen()]);
    site.hear(&rival());
    for _ in 0..2000 {
        let sent = site.run(50);
        assert!(sent.iter().all(|one| one.is_query));
        if !sent.is_empty() {
            site.hear(&rival());
        }
    }
    assert_eq!(site.conflicts(), ["kitchen"]);
    assert_eq!(site.count(Event::Conflict), 1);
    assert_eq!(site.out.conflicts[0].rival.to_string(), "fe80::9");
    assert!(site.ask("kitchen", rtype::AAAA, 0).is_empty());
    assert!(site.ask("Printer._ipp._tcp", rtype::SRV, 0).is_empty());
    assert!(answers(&site.run(200_000)).contains(&"kitchen 120 AAAA! fd00::1".into()));
    assert!(site.conflicts().is_empty());
}

#[test]
fn one_stale_packet_stops_a_name_for_only_a_second() {
    let mut site = Site::with([device()]);
    site.hear(&Mdns::response([Rr::srv(INSTANCE, 1, HOST)]));
    assert_eq!(site.conflicts(), [INSTANCE]);
    assert!(site.ask(INSTANCE, rtype::SRV, 0).is_empty());
    assert_eq!(
        site.ask(HOST, rtype::AAAA, 1000)[0],
        format!("{HOST} 120 AAAA! fd00::1")
    );
    assert!(site.conflicts().is_empty());
}

#[test]
fn a_name_in_conflict_gets_no_goodbye_and_a_response_from_another_port_is_no_conflict() {
    let mut site = Site::with([kitchen()]);
    site.hear_from("[fe80::9]:5354", &rival().encode());
    assert!(site.conflicts().is_empty());
    site.hear(&rival());
    site.run(10);
    site.hear(&rival());
    site.register(&Update {
        lease: 0,
        ..Update::new("kitchen")
    });
    assert!(site.conflicts().is_empty());
    assert!(answers(&site.run(600_000)).is_empty());
    assert_eq!(site.proxy.next_due(), None);
}

#[test]
fn our_own_packets_come_back_unnoticed() {
    let mut site = Site::new();
    site.register(&device());
    let sent = site.run(100);
    site.register(&device().addresses(&["fd00::2"]));
    site.hear_from("[fe80::1]:5353", &sent[0].bytes);
    assert_eq!(site.count(Event::Received), 0);
}

#[test]
fn tsr_has_the_layout_that_goes_with_its_code() {
    let mut site = Site::with([device()]);
    let key = site.signer.key_data();
    let words = key[4..]
        .chunks(4)
        .map(|word| u32::from_be_bytes(word.try_into().unwrap()));
    let checksum = words.fold(0, u32::wrapping_add).to_be_bytes();
    let options = |site: &mut Site| {
        site.hear(&Mdns::query(INSTANCE, rtype::SRV))
            .remove(0)
            .parsed
            .options
            .unwrap()
    };
    let apple = |index| {
        (
            65002,
            [&[0, 0, 0, 200], &checksum[..], &[0, index]].concat(),
        )
    };
    assert_eq!(options(&mut site), [apple(0), apple(2)]);
    site.run(1000);
    site.settings.tsr_option = 40;
    let draft = |index| (40, [&[0, index], &checksum[..], &[0, 0, 0, 201]].concat());
    assert_eq!(options(&mut site), [draft(0), draft(2)]);
}

#[test]
fn two_proxies_with_the_same_data_both_go_on_and_fall_silent() {
    let (mut first, mut second) = pair();
    first.register(&kitchen());
    run_together([&mut first, &mut second], 10_000);
    let transaction = second.stage_and_probe(&kitchen());
    run_together([&mut first, &mut second], 1000);
    assert_eq!(second.out.verdicts, [(1, Verdict::Free)]);
    second.commit(transaction);
    run_together([&mut first, &mut second], 5000);
    assert!(
        run_together([&mut first, &mut second], 60_000)
            .iter()
            .all(Vec::is_empty)
    );
    for site in [&mut first, &mut second] {
        assert_eq!(site.ask("kitchen", rtype::AAAA, 0).len(), 1);
        assert_eq!(site.count(Event::Conflict) + site.count(Event::Yielded), 0);
    }
}

#[test]
fn with_other_data_for_one_key_the_later_registration_wins_each_time() {
    let moved = [
        kitchen().addresses(&["fd00::2"]),
        Update::new("kitchen").service("Other._ipp._tcp").ras(),
    ];
    for later in moved {
        let (mut first, mut second) = pair();
        first.register(&kitchen());
        run_together([&mut first, &mut second], 10_000);
        let transaction = second.stage_and_probe(&later);
        run_together([&mut first, &mut second], 1000);
        assert_eq!(second.out.verdicts, [(1, Verdict::Free)]);
        second.commit(transaction);
        let [of_first, _] = run_together([&mut first, &mut second], 60_000);
        assert!(of_first.is_empty());
        assert!(first.ask("Printer._ipp._tcp", rtype::SRV, 0).is_empty());
        assert_eq!(second.ask("kitchen", rtype::AAAA, 0).len(), 1);

        first.register(&kitchen().addresses(&["fd00::3"]));
        run_together([&mut first, &mut second], 5000);
        assert_eq!(
            first.ask("kitchen", rtype::AAAA, 0),
            ["kitchen 120 AAAA! fd00::3"]
        );
        assert!(second.ask("kitchen", rtype::AAAA, 0).is_empty());
        assert_eq!(
            first.count(Event::Conflict) + second.count(Event::Conflict),
            0
        );
    }
}

#[test]
fn a_proxy_that_hears_an_earlier_registration_corrects_the_link() {
    let (mut first, mut second) = pair();
    first.register(&device());
    first.run(200_000);
    second.register(&device().addresses(&["fd00::2"]));
    second.run(100_000);
    let stale = first.hear(&Mdns::query(HOST, rtype::AAAA));
    second.hear_from(NEIGHBOUR, &stale[0].bytes);
    let [_, of_second] = run_together([&mut first, &mut second], 500);
    assert!(answers(&of_second).contains(&format!("{HOST} 120 AAAA! fd00::2")));
    assert_eq!(
        [first.count(Event::Yielded), second.count(Event::Yielded)],
        [1, 0]
    );
}

#[test]
fn the_same_name_under_another_key_is_a_conflict_however_late() {
    let (mut first, mut second) = (Site::with([kitchen()]), Site::new());
    let _staged = second.stage_and_probe(&kitchen().addresses(&["fd00::2"]));
    run_together([&mut first, &mut second], 2000);
    assert_eq!(second.out.verdicts, [(1, Verdict::Held)]);
    assert!(first.conflicts().is_empty());
}
