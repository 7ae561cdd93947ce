//! What the link is told when hosts change, and how much.

#![allow(clippy::unwrap_used, reason = "tests")]

mod support;

use std::collections::BTreeSet;

use srp_mdns::{Event, Family, Interface};
use srp_testkit::{Service, Update, rtype};
use support::*;

const NEW: &str = "00000000000000F1-0000000000000002._matter._tcp";

fn times_sent(sent: &[Sent], record: &str) -> Vec<u64> {
    let with_record = sent
        .iter()
        .filter(|one| one.answers.iter().any(|text| text == record));
    with_record.map(|one| one.at).collect()
}

fn goodbyes(sent: &[Sent]) -> BTreeSet<String> {
    let is_goodbye = |text: &String| text.split(' ').nth(1) == Some("0");
    answers(sent).into_iter().filter(is_goodbye).collect()
}

#[test]
fn a_new_host_is_announced_twice_a_second_apart_in_both_families() {
    let mut site = Site::on(&[Interface {
        families: vec![Family::V6, Family::V4],
        ..eth0()
    }]);
    site.register(&device());
    let sent = site.run(60_000);
    let groups: Vec<_> = sent.iter().map(|one| one.to).collect();
    assert_eq!(groups, [Family::V6.group(), Family::V4.group()].repeat(2));
    assert!((1000..1100).contains(&(sent[2].at - sent[0].at)));
    let records = [
        format!("{HOST} 120 AAAA! fd00::1"),
        format!("{INSTANCE} 120 SRV! 0 0 5540 {HOST}"),
        format!("{INSTANCE} 120 TXT! k=v"),
        format!("_matter._tcp 120 PTR {INSTANCE}"),
        format!("_IF1._sub._matter._tcp 120 PTR {INSTANCE}"),
        "_services._dns-sd._udp 120 PTR _matter._tcp".into(),
    ];
    assert!(
        sent.iter()
            .all(|one| one.answers == records && one.additionals.is_empty())
    );
    assert_eq!(site.proxy.next_due(), None);
}

#[test]
fn a_remove_all_gives_goodbyes_for_the_old_instances_and_none_for_one_that_stays() {
    let stays = "00000000000000C1._matterc._udp";
    let mut site = Site::with([device().service(stays)]);
    let changed = Service {
        port: 1,
        ..Service::new(stays)
    };
    site.register(&Update::new(HOST).service(NEW).with(changed).ras());
    let sent = site.run(60_000);
    let expected = [
        format!("{INSTANCE} 0 SRV 0 0 5540 {HOST}"),
        format!("{INSTANCE} 0 TXT k=v"),
        format!("_matter._tcp 0 PTR {INSTANCE}"),
        format!("_IF1._sub._matter._tcp 0 PTR {INSTANCE}"),
    ];
    assert_eq!(goodbyes(&sent), expected.into());
    for record in [
        format!("_matter._tcp 120 PTR {NEW}"),
        format!("{stays} 120 SRV! 0 0 1 {HOST}"),
    ] {
        assert_eq!(times_sent(&sent, &record).len(), 2, "{record}");
    }
}

#[test]
fn a_renewal_or_a_change_of_ttl_sends_nothing() {
    let mut site = Site::with([device()]);
    site.register(&device());
    site.register(&device().ras());
    site.register(&Update {
        ttl: 3000,
        ..device()
    });
    assert!(site.run(60_000).is_empty());
}

#[test]
fn a_change_of_addresses_announces_the_whole_rrset_and_no_instance() {
    let mut site = Site::with([device().addresses(&["fd00::1", "fd00::2"])]);
    site.register(&device().addresses(&["fd00::1"]));
    let expected = [
        format!("{HOST} 0 AAAA fd00::2"),
        format!("{HOST} 120 AAAA! fd00::1"),
    ];
    assert_eq!(site.run(500)[0].answers, expected);
}

#[test]
fn the_end_of_a_lease_gives_goodbyes_for_everything_and_for_a_type_only_with_its_last_instance() {
    let mut site = Site::new();
    site.register(&device().leases(60, 600));
    site.register(&fleet_device(1, 0).leases(90, 600));
    site.run(59_990);
    let first = goodbyes(&site.run(29_000));
    assert!(first.len() == 5 && first.contains(&format!("{HOST} 0 AAAA fd00::1")));
    assert!(goodbyes(&site.run(5000)).contains("_services._dns-sd._udp 0 PTR _matter._tcp"));
    assert!(site.run(1_000_000).is_empty());
}

#[test]
fn an_instance_that_moves_to_another_host_gets_no_goodbye() {
    let mut site = Site::with([device()]);
    site.register(&Update {
        host: "00000000000000A2".into(),
        ..device()
    });
    let sent = site.run(5000);
    assert!(goodbyes(&sent).is_empty());
    assert_eq!(
        times_sent(
            &sent,
            &format!("{INSTANCE} 120 SRV! 0 0 5540 00000000000000A2")
        )
        .len(),
        2
    );
}

#[test]
fn a_change_that_is_undone_before_it_is_sent_says_no_goodbye_to_what_is_registered() {
    let mut site = Site::with([device()]);
    site.register(&Update::new(HOST).service(NEW).ras());
    site.register(&device().ras());
    let gone = goodbyes(&site.run(5000));
    assert!(!gone.is_empty() && gone.iter().all(|text| text.contains(NEW)));
}

#[test]
fn a_storm_keeps_to_both_budgets_and_every_name_still_answers() {
    let mut site = Site::on(&[Interface {
        families: vec![Family::V6, Family::V4],
        ..eth0()
    }]);
    let mut sent = Vec::new();
    for boot in 0..2 {
        for number in 0..1500 {
            site.register(&fleet_device(number, boot));
            sent.extend(site.run(30));
        }
    }
    sent.extend(site.run(25_000));
    assert!((10..=20).contains(&peak_rate(&sent)));
    let pushed: BTreeSet<_> = sent
        .iter()
        .flat_map(Sent::records)
        .filter(|one| one.ttl > 0)
        .collect();
    assert!((500..=2000).contains(&pushed.len()), "{}", pushed.len());
    site.run(40_000);
    assert_eq!(
        site.count(Event::Announced) + site.count(Event::AnnouncementDropped),
        3000
    );
    assert!(site.count(Event::AnnouncementDropped) > 1500);
    assert_eq!(site.proxy.next_due(), None);
    for number in (0..1500).step_by(100) {
        assert_eq!(site.ask(&fleet_instance(number, 1), rtype::SRV, 0).len(), 1);
    }
}

#[test]
fn in_a_storm_a_name_that_was_asked_for_goes_first_and_goodbyes_next() {
    let mut site = Site::with([fleet_device(5000, 0)]);
    assert!(site.ask(INSTANCE, rtype::ANY, 0).is_empty());
    (0..1000).for_each(|number| site.register(&fleet_device(number, 0)));
    site.register(&Update {
        lease: 0,
        ..fleet_device(5000, 0).remove(NEW)
    });
    site.register(&device());
    let sent = site.run(100);
    assert!(
        sent[0]
            .answers
            .contains(&format!("_matter._tcp 120 PTR {INSTANCE}"))
    );
    assert!(!goodbyes(&sent[1..2]).is_empty());
}

#[test]
fn the_budgets_are_settings() {
    let mut site = Site::new();
    site.settings.packets_per_second = 200;
    site.settings.records_per_ttl = 100;
    (0..200).for_each(|number| site.register(&fleet_device(number, 0)));
    let pushed: BTreeSet<_> = site
        .run(60_000)
        .iter()
        .flat_map(Sent::records)
        .cloned()
        .collect();
    assert!((50..=100).contains(&pushed.len()));
    site.settings.records_per_ttl = 100_000;
    (200..600).for_each(|number| site.register(&fleet_device(number, 0)));
    assert!((100..=200).contains(&peak_rate(&site.run(60_000))));
}

#[test]
fn a_link_that_comes_up_is_told_of_a_small_registry_and_not_of_a_large_one() {
    for (size, is_announced) in [(128, true), (129, false)] {
        let mut site = Site::on(&[]);
        (0..size).for_each(|number| site.register(&fleet_device(number, 0)));
        assert!(site.run(5000).is_empty());
        site.call(|proxy, cx, out| proxy.set_interfaces(&[eth0()], cx, out));
        let sent = site.run(60_000);
        let last = format!("_matter._tcp 120 PTR {}", fleet_instance(size - 1, 0));
        assert_eq!(
            times_sent(&sent, &last).len(),
            2 * usize::from(is_announced)
        );
        assert!(goodbyes(&sent).is_empty());
        site.call(|proxy, cx, out| proxy.set_interfaces(&[eth0()], cx, out));
        assert!(site.run(5000).is_empty());
    }
}

#[test]
fn another_responders_goodbye_for_a_record_that_we_hold_is_countered_within_a_second() {
    let mut site = Site::with([device()]);
    site.hear(&Mdns::response([Rr::ptr("_matter._tcp", NEW).ttl(0)]));
    assert!(site.run(5000).is_empty());
    site.ask("_matter._tcp", rtype::PTR, 200);
    site.hear(&Mdns::response([Rr::ptr("_matter._tcp", INSTANCE).ttl(0)]));
    assert_eq!(
        times_sent(&site.run(500), &format!("_matter._tcp 120 PTR {INSTANCE}")).len(),
        1
    );
}

#[test]
fn a_change_just_after_another_is_announced_twice_too() {
    let mut site = Site::new();
    site.register(&device());
    site.run(30);
    site.register(&Update::new(HOST).service(NEW).ras());
    let sent = site.run(5000);
    assert_eq!(
        times_sent(&sent, &format!("{NEW} 120 SRV! 0 0 5540 {HOST}")).len(),
        2
    );
}

#[test]
fn a_burst_that_leaves_late_holds_the_next_one_back() {
    let mut site = Site::new();
    (0..100).for_each(|number| site.register(&fleet_device(number, 0)));
    let made = site.run(60).last().unwrap().at;
    site.proxy.note_sent(made, made + 400);
    assert!(site.run(2000)[0].at > made + 1400);
}
