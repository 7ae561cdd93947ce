//! Each scenario against a registrar that does its job.

use std::collections::HashSet;

use crate::harness::{Run, run};
use crate::mock::{Mock, Quirk};

#[test]
fn a_storm_leaves_exactly_the_new_services() {
    let mock = Mock::start(Quirk::None);
    let storm = Run::against(&mock, "storm --devices 40", 0);
    assert_eq!(
        storm.counts([
            "accepted",
            "phases.0.accepted",
            "phases.1.accepted",
            "rcodes.NOERROR",
            "recovery.back"
        ]),
        [80, 40, 40, 80, 40]
    );
    // Each device has 13 records, and 8 more that must be gone.
    assert_eq!(
        storm.counts(["audit.checked", "audit.missing", "audit.stale"]),
        [40 * (13 + 8), 0, 0]
    );
    assert_eq!(mock.registrar().zone().len(), 40 * 13);
    let [half, most, all] =
        ["p50_ms", "p99_ms", "all_ms"].map(|field| storm.number(&format!("recovery.{field}")));
    assert!(
        10.0 < half && half < most && most <= all && all > 500.0,
        "{half} {most} {all}"
    );
    assert!(
        storm.number("phases.1.cpu_s") > 0.0 && storm.count("generator.peak_rss_bytes") > 1 << 20
    );
}

#[test]
fn every_built_in_profile_survives_waves() {
    for (profile, records) in [
        ("operational", 5),
        ("commissionable", 9),
        ("multi-fabric", 21),
        ("single", 5),
        ("brski-pledge", 4),
        ("brski-registrar", 7),
        ("brski-proxy", 10),
    ] {
        let mock = Mock::start(Quirk::None);
        let storm = Run::against(
            &mock,
            &format!("storm --devices 10 --window 4 --waves 3 --profile {profile}"),
            0,
        );
        assert_eq!(
            (storm.count("accepted"), storm.get("phases.3.name").as_str()),
            (40, Some("reboot 3"))
        );
        assert_eq!(mock.registrar().zone().len(), 10 * records, "{profile}");
    }
}

#[test]
fn a_closed_loop_keeps_to_its_window() {
    let mock = Mock::start(Quirk::None);
    let storm = Run::against(
        &mock,
        "storm --devices 12 --window 3 --waves 0 --delay 100ms",
        0,
    );
    assert!(storm.count("latency_us.p50") >= 100_000);
    assert!(
        storm.number("recovery.all_ms") >= 400.0,
        "four rounds of three"
    );
}

#[test]
fn groups_and_a_server_change_spread_the_fleet_out() {
    let mock = Mock::start(Quirk::None);
    let storm = Run::against(
        &mock,
        "storm --devices 9 --event server-change --jitter 0s --groups 3 --group-gap 200ms",
        0,
    );
    assert!(storm.number("recovery.p50_ms") >= 200.0 && storm.number("recovery.all_ms") >= 400.0);
    assert_eq!(storm.count("audit.checked"), 9 * 13, "no service changed");
    let late = Run::against(
        &mock,
        "storm --devices 2 --jitter 0s --groups 2 --group-gap 200ms --max-recovery 100ms",
        1,
    );
    assert!(late.says("failures", "not back within 100 ms"));
}

#[test]
fn streams_threads_and_source_addresses_carry_the_same_storm() {
    let mut mock = Mock::start(Quirk::None);
    let (tls, _) = mock.start_tls();
    for (transport, address) in [("udp", mock.address), ("tcp", mock.address), ("tls", tls)] {
        mock.registrar().heard.clear();
        let flags = "--devices 21 --jitter 20ms --profile single --threads 2 --sockets 5 --bind 127.0.0.2 --bind 127.0.0.3 --json -";
        let storm = Run::from_outcome(
            &run(&format!(
                "storm --server {address} --transport {transport} {flags}"
            )),
            0,
        );
        assert_eq!(
            storm.counts(["accepted", "audit.devices", "socket_errors"]),
            [42, 21, 0]
        );
        let sources: HashSet<_> = mock.registrar().heard[..21]
            .iter()
            .map(|heard| heard.from)
            .collect();
        let addresses: HashSet<_> = sources
            .iter()
            .map(|source| source.ip().to_string())
            .collect();
        assert_eq!(
            (sources.len(), addresses),
            (5, ["127.0.0.2", "127.0.0.3"].map(String::from).into())
        );
    }
}

#[test]
fn a_certificate_is_checked_when_an_authority_is_named() {
    let mut mock = Mock::start(Quirk::None);
    let directory = tempfile::tempdir().unwrap();
    let (address, certificate) = mock.start_tls();
    let (_, stranger) = mock.start_tls();
    let path = directory.path().join("ca.pem");
    for (pem, name, status) in [
        (&certificate, "registrar.test", 0),
        (&certificate, "other.test", 1),
        (&stranger, "registrar.test", 1),
    ] {
        std::fs::write(&path, pem).unwrap();
        let outcome = run(&format!(
            "storm --server {address} --devices 1 --window 1 --transport tls --tls-ca {} --tls-name {name}",
            path.display()
        ));
        assert_eq!(
            (outcome.status, outcome.stderr.contains("certificate")),
            (status, status == 1),
            "{}",
            outcome.stderr
        );
    }
}

#[test]
fn steady_sends_every_scheduled_update_and_no_two_alike() {
    let mock = Mock::start(Quirk::None);
    let steady = Run::against(
        &mock,
        "steady --devices 4 --threads 3 --rate 202 --duration 500ms --profile single",
        0,
    );
    assert_eq!(
        steady.counts(["sent", "accepted", "phases.0.accepted"]),
        [101, 101, 4]
    );
    assert!(steady.number("phases.1.duration_s") >= 0.49);
    assert_eq!(
        mock.registrar()
            .heard
            .iter()
            .map(|heard| &heard.bytes)
            .collect::<HashSet<_>>()
            .len(),
        105
    );
}

#[test]
fn capacity_finds_the_rate_of_a_throttled_server() {
    let mock = Mock::start(Quirk::TakesPerSecond(50.0));
    let flags = "--devices 8 --profile single --start-rate 25 --trial 1s --timeout 500ms --max-p99 450ms --precision 100% --no-audit";
    let search = Run::against(&mock, &format!("capacity {flags} --min-rate 500"), 1);
    // With its burst the server takes 60 in one second.
    assert_eq!(
        (
            search.number("capacity.rate"),
            search.count("capacity.fleet.first_try")
        ),
        (50.0, 34)
    );
    assert_eq!(
        search.counts(["sent", "lost"]),
        [50, 0],
        "the totals are those of the best trial"
    );
    assert!(search.says("failures", "below --min-rate"));
}

#[test]
fn capacity_says_when_it_was_told_to_stop() {
    let mock = Mock::start(Quirk::None);
    let search = Run::against(
        &mock,
        "capacity --devices 10 --start-rate 20 --max-rate 60 --trial 200ms --max-p99 5s",
        0,
    );
    assert_eq!(
        (
            search.number("capacity.rate"),
            search.get("capacity.bound").as_str()
        ),
        (60.0, Some("max_rate"))
    );
}

#[test]
fn capacity_does_not_blame_the_server_for_a_small_fleet() {
    // One device with a round trip of 100 ms cannot offer more than 10 updates a second.
    let flags =
        "--devices 1 --delay 100ms --start-rate 10 --trial 500ms --max-p99 400ms --precision 100%";
    let search = Run::against(&Mock::start(Quirk::None), &format!("capacity {flags}"), 0);
    assert_eq!(search.get("capacity.bound"), "generator");
    assert!(search.says("notes", "more --devices"));
}

#[test]
fn compare_shows_what_each_strategy_costs() {
    for (quirk, messages, stale) in [
        (Quirk::None, [2.0, 4.0, 2.0, 2.0], [0, 0, 20, 0]),
        (
            Quirk::IgnoresRemoveAll,
            [2.0, 4.0, 2.0, 6.0],
            [20, 0, 20, 0],
        ),
    ] {
        let run = Run::against(
            &Mock::start(quirk),
            "compare --devices 5 --profile single --jitter 30ms",
            0,
        );
        let column =
            |field: &str| [0, 1, 2, 3].map(|row| run.number(&format!("comparison.{row}.{field}")));
        assert_eq!(
            (column("messages"), column("stale")),
            (messages, stale.map(f64::from))
        );
        assert_eq!(
            column("unlisted_ms").map(|time| time >= 10.0),
            messages.map(|count| count > 2.0)
        );
        assert_eq!(
            column("bytes")[0],
            column("bytes")[2] + if quirk == Quirk::None { 8.0 } else { 4.0 },
            "the option and its echo take 4 bytes each"
        );
        assert!(column("radio_frames")[1] > column("radio_frames")[0]);
    }
}

#[test]
fn a_seed_repeats_a_fleet_without_replaying_it() {
    let mock = Mock::start(Quirk::None);
    let storm = |seed: &str| {
        let run = Run::against(&mock, &format!("storm --devices 8 --window 8 {seed}"), 0);
        assert_eq!(run.counts(["first_try", "renames"]), [16, 0]);
        mock.registrar().zone()
    };
    let first = storm("--seed 5");
    assert_eq!(storm("--seed 5"), first);
    assert_eq!(
        (storm("").len(), storm("").len()),
        (2 * first.len(), 3 * first.len())
    );

    let updates = mock.registrar().heard.len();
    assert_eq!(
        Run::against(&mock, "audit --devices 8 --seed 5", 0).count("audit.devices"),
        8
    );
    assert_eq!(
        Run::against(&mock, "audit --devices 8 --seed 5 --audit-sample 3", 0)
            .count("audit.devices"),
        3
    );
    assert_eq!(
        Run::against(&mock, "audit --devices 8 --seed 6 --audit-sample 1", 1)
            .count("audit.missing"),
        13
    );
    assert_eq!(mock.registrar().heard.len(), updates);
}

#[test]
fn the_audit_can_wait_for_a_secondary() {
    let primary = Mock::start(Quirk::None);
    let secondary = Mock::start(Quirk::None);
    let storm = format!(
        "storm --devices 3 --window 3 --seed 1 --audit-server {}",
        secondary.address
    );
    assert_eq!(
        Run::against(&primary, &storm, 1).count("audit.missing"),
        3 * 13
    );
    assert!(primary.registrar().questions.is_empty());
    secondary.registrar().questions.clear();
    std::thread::scope(|scope| {
        let patient =
            scope.spawn(|| Run::against(&primary, &format!("{storm} --audit-wait 30s"), 0));
        while secondary.registrar().questions.len() < 30 && !patient.is_finished() {
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        secondary.registrar().records = primary.registrar().records.clone();
    });
}

#[test]
fn the_library_gives_the_same_fleet_as_the_command() {
    use srp_loadgen::fleet::{Fleet, Update};
    let mock = Mock::start(Quirk::None);
    Run::against(&mock, "storm --devices 3 --window 1 --seed 9", 0);
    let fleet = Fleet::new(9, 3, "matter", "default.service.arpa").unwrap();
    let registrar = mock.registrar();
    let heard = &registrar.heard[5].bytes;
    let id = u16::from_be_bytes([heard[0], heard[1]]);
    assert_eq!(
        &fleet.sign(Update {
            index: 2,
            boot: 1,
            id,
            remove_all: Some(65053)
        }),
        heard
    );
    let records = fleet.records(2, 1);
    assert_eq!(
        records
            .iter()
            .filter(|record| registrar.records[&record.name].contains(record))
            .count(),
        13
    );
}
