//! Devices behave as OpenThread's do, also on a bad network.

use std::time::Duration;

use hickory_proto::rr::RecordType;

use crate::harness::Run;
use crate::mock::{Mock, Quirk};

#[test]
fn a_retransmission_is_identical_and_its_wait_counts_as_latency() {
    let mock = Mock::start(Quirk::HearsOnlyRepeats);
    let storm = Run::against(&mock, "storm --devices 5 --window 5 --waves 0", 0);
    // The mock answers only a message whose exact bytes it has seen before.
    assert_eq!(
        storm.counts([
            "accepted",
            "first_try",
            "retransmissions",
            "traffic.requests"
        ]),
        [5, 0, 5, 10]
    );
    assert!(storm.count("latency_us.p50") >= 1_800_000);
}

#[test]
fn a_device_takes_new_names_after_yxdomain() {
    let mock = Mock::start(Quirk::FirstNamesAreTaken);
    let storm = Run::against(&mock, "storm --devices 6 --window 6", 0);
    assert_eq!(
        storm.counts([
            "renames",
            "rcodes.YXDOMAIN",
            "accepted",
            "first_try",
            "audit.devices"
        ]),
        [6, 6, 12, 6, 6]
    );
    assert_eq!(
        mock.registrar()
            .zone()
            .iter()
            .filter(|line| line.contains("-1.default.service.arpa. AAAA"))
            .count(),
        6
    );
}

#[test]
fn a_short_lease_is_renewed_at_half_of_what_was_granted() {
    let mock = Mock::start(Quirk::GrantsLease(4));
    let storm = Run::against(&mock, "storm --devices 3 --window 3 --waves 0 --hold 3s", 0);
    assert_eq!(
        storm.counts(["granted_lease_s", "renewals", "accepted"]),
        [4, 3, 6]
    );
    let registrar = mock.registrar();
    assert!(registrar.heard[5].at - registrar.heard[0].at > Duration::from_millis(1500));
}

#[test]
fn a_refused_renewal_keeps_its_id_and_a_refused_registration_does_not() {
    for (flags, refused, is_same) in [
        ("--event server-change", 1, true),
        ("--event server-change", 0, false),
        ("--event power-cut", 1, false),
    ] {
        let mock = Mock::start(Quirk::FailsOnce(refused));
        let storm = Run::against(&mock, &format!("storm --devices 1 --window 1 {flags}"), 0);
        assert_eq!(
            storm.counts(["accepted", "rcodes.SERVFAIL", "retransmissions"]),
            [2, 1, 0]
        );
        assert!(storm.count("latency_us.max") >= 1_800_000);
        let heard = &mock.registrar().heard;
        assert_eq!(heard[refused].bytes == heard[refused + 1].bytes, is_same);
    }
}

#[test]
fn the_first_registration_is_spread_over_10_s() {
    let line = "storm --devices 20 --profile single --seed 1 --waves 0";
    let storm = Run::against(&Mock::start(Quirk::None), line, 0);
    assert!(storm.number("recovery.p50_ms") > 2000.0 && storm.number("recovery.all_ms") > 8000.0);
}

#[test]
fn a_bad_network_is_survived_and_repeats_with_the_seed() {
    let line = "storm --devices 100 --profile single --jitter 200ms --waves 0 --seed 3 --timeout 1700ms --loss 10% --max-loss 50% --no-audit";
    let zones = [1, 2].map(|threads| {
        let mock = Mock::start(Quirk::None);
        let storm = Run::against(&mock, &format!("{line} --threads {threads}"), 0);
        let heard = mock.registrar().heard.len();
        let lost = storm.count("lost");
        assert!(
            (80..98).contains(&heard) && lost > 100 - heard as u64 && lost < 35,
            "{heard} {lost}"
        );
        mock.registrar().zone()
    });
    assert_eq!(zones[0], zones[1]);
}

#[test]
fn a_late_duplicate_is_not_taken_for_another_reply() {
    let mock = Mock::start(Quirk::None);
    let storm = Run::against(
        &mock,
        "storm --devices 20 --window 20 --profile single --strategy two-step --duplicate 100% --delay-spread 100ms",
        0,
    );
    assert_eq!(
        storm.counts(["accepted", "first_try", "rcodes.NOERROR"]),
        [60, 60, 60]
    );
    assert!(storm.count("surplus_replies") > 0);
}

#[test]
fn flawed_messages_and_queries_are_counted_apart() {
    let mock = Mock::start(Quirk::None);
    let mix = "--bad-signatures 30% --conflicts 20% --browse 0.5 --resolve 2";
    let storm = Run::against(
        &mock,
        &format!("storm --devices 50 --window 8 --profile single --seed 1 --no-audit {mix}"),
        0,
    );
    assert_eq!(storm.get("rcodes").to_string(), r#"{"NOERROR":100}"#);
    let [forged, refused, claims, denied] = storm.counts([
        "bad_signatures.sent",
        "bad_signatures.rejected",
        "conflicts.sent",
        "conflicts.rejected",
    ]);
    assert!(
        (20..40).contains(&forged)
            && forged == refused
            && (10..30).contains(&claims)
            && claims == denied,
        "{forged} {claims}"
    );
    let asked = |kind| {
        mock.registrar()
            .questions
            .iter()
            .filter(|&&asked| asked == kind)
            .count() as u64
    };
    assert!((35..65).contains(&asked(RecordType::PTR)) && asked(RecordType::SRV) == 200);
    assert_eq!(
        storm.count("queries.answered"),
        asked(RecordType::PTR) + 200
    );
}

#[test]
fn a_profile_file_sets_any_label() {
    let mock = Mock::start(Quirk::None);
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("lamp.toml");
    let profile = "\u{feff}host = 'PID:Model-0815 SN:{index}.example.com'\r\naddresses = ['192.0.2.1', '2001:db8::1']\r\n\
        [[service]]\r\ntype = '_lamp._udp'\r\ninstance = 'Küche v1.2 {index}/{copy}'\r\nport = 9\r\npriority = 1\r\nweight = 20\r\ncopies = 2\r\n";
    std::fs::write(&path, profile).unwrap();
    let storm = Run::against(
        &mock,
        &format!("storm --devices 2 --window 1 --profile {}", path.display()),
        0,
    );
    assert_eq!(storm.count("audit.checked"), 2 * (2 + 2 * 3));
    let registrar = mock.registrar();
    let (_, records) = registrar
        .records
        .iter()
        .find(|(name, _)| name.iter().next() == Some("Küche v1.2 1/2".as_bytes()))
        .unwrap();
    let hickory_proto::rr::RData::SRV(srv) = &records[0].data else {
        panic!("{records:?}")
    };
    assert_eq!(
        (srv.priority, srv.weight, srv.target.iter().next().unwrap()),
        (1, 20, &b"PID:Model-0815 SN:1.example.com"[..])
    );
}
