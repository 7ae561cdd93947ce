//! A wrong server must show in the report.

use std::time::Duration;

use crate::harness::{Run, run};
use crate::mock::{Mock, Quirk};

const STORM: &str = "storm --devices 10 --window 5 --profile single";

#[test]
fn a_stall_shows_in_the_percentiles() {
    // With 3 devices the generator cannot send during the stall. Latency must still count from the
    // scheduled times.
    for devices in [100, 3] {
        let mock = Mock::start(Quirk::Stalls(devices + 10, Duration::from_millis(800)));
        let steady = Run::against(
            &mock,
            &format!(
                "steady --devices {devices} --profile single --rate 100 --duration 1s --max-p99 200ms --no-audit"
            ),
            1,
        );
        assert_eq!(steady.count("accepted"), 100);
        let [p50, p90] = steady.counts(["latency_us.p50", "latency_us.p90"]);
        assert!(p50 >= 280_000 && p90 >= 680_000, "{p50} {p90}");
        assert!(steady.says("failures", "p99 latency"));
        assert!(devices > 3 || steady.says("notes", "every device was busy"));
    }
}

#[test]
fn lost_updates_are_counted_and_keep_their_latency() {
    let mock = Mock::start(Quirk::DeafAfter(14));
    let storm = Run::against(&mock, &format!("{STORM} --timeout 1s"), 1);
    assert_eq!(
        storm.counts([
            "accepted",
            "lost",
            "recovery.back",
            "audit.skipped",
            "audit.missing"
        ]),
        [14, 6, 4, 6, 0]
    );
    assert!(storm.count("latency_us.p90") >= 1_000_000);
    assert!(storm.get("recovery.p50_ms").is_null() && storm.get("recovery.all_ms").is_null());
}

#[test]
fn a_dead_server_loses_the_whole_schedule() {
    let line = "steady --devices 2 --rate 100 --duration 500ms --timeout 200ms --no-audit";
    assert_eq!(
        Run::against(&Mock::start(Quirk::DeafAfter(2)), line, 1).counts(["sent", "lost"]),
        [50, 50]
    );
    Run::against(
        &Mock::start(Quirk::DeafAfter(2)),
        &format!("{line} --max-loss 100%"),
        0,
    );
}

#[test]
fn the_audit_catches_a_server_that_only_acknowledges() {
    let storm = Run::against(&Mock::start(Quirk::LiesAfter(0)), STORM, 1);
    assert_eq!(
        storm.counts(["accepted", "audit.missing", "audit.stale"]),
        [20, 50, 0]
    );
    let storm = Run::against(&Mock::start(Quirk::LiesAfter(19)), STORM, 1);
    assert_eq!(
        storm.counts(["accepted", "audit.missing", "audit.stale"]),
        [20, 5, 5],
        "one lie is enough"
    );
}

#[test]
fn ignoring_remove_all_fails_ras_but_not_auto() {
    let mock = Mock::start(Quirk::IgnoresRemoveAll);
    let ras = Run::against(&mock, STORM, 1);
    assert_eq!(
        ras.counts(["ras_not_echoed", "audit.stale", "audit.missing"]),
        [10, 40, 0]
    );
    assert!(
        Run::against(&mock, &format!("{STORM} --no-audit"), 1).says("failures", "did not echo")
    );
    let auto = Run::against(&mock, &format!("{STORM} --strategy auto"), 0);
    assert_eq!(
        auto.counts(["fallbacks", "phases.1.accepted", "audit.stale"]),
        [10, 30, 0]
    );
}

#[test]
fn another_option_code_is_really_sent() {
    let storm = Run::against(
        &Mock::start(Quirk::None),
        &format!("{STORM} --ras-code 65100"),
        1,
    );
    assert_eq!(storm.count("ras_not_echoed"), 10);
}

#[test]
fn the_audit_catches_stale_records_behind_an_echo() {
    let storm = Run::against(
        &Mock::start(Quirk::OnlyEchoesRemoveAll),
        &format!("{STORM} --waves 2"),
        1,
    );
    assert_eq!(storm.counts(["ras_not_echoed", "audit.stale"]), [0, 80]);
    // The answer that lists 80 instances of one type needs TCP.
    let storm = Run::against(
        &Mock::start(Quirk::LeavesPointers),
        "storm --devices 40 --window 5 --profile single",
        1,
    );
    assert_eq!(storm.count("audit.stale"), 80);
    assert!(storm.says("audit.findings", " PTR "));
}

#[test]
fn accepting_a_forgery_or_a_taken_name_fails_the_run() {
    for (flag, field) in [
        ("--bad-signatures", "bad_signatures.accepted"),
        ("--conflicts", "conflicts.accepted"),
    ] {
        let storm = Run::against(
            &Mock::start(Quirk::ChecksNothing),
            &format!("{STORM} --no-audit {flag} 100%"),
            1,
        );
        assert_eq!(storm.count(field), 20);
    }
}

#[test]
fn a_registrar_without_queries_needs_the_audit_off() {
    let mock = Mock::start(Quirk::AnswersNoQueries);
    let outcome = run(&format!("{STORM} --server {}", mock.address));
    assert!(
        outcome.status == 1 && outcome.stderr.contains("--no-audit"),
        "{}",
        outcome.stderr
    );
    assert!(
        mock.registrar().heard.is_empty(),
        "it says so before the load"
    );
    assert_eq!(
        Run::against(&mock, &format!("{STORM} --no-audit"), 0).get("audit.performed"),
        false
    );
}

#[test]
fn a_refusal_is_reported_as_harmless_text() {
    let mock = Mock::start(Quirk::Refuses("\x1b[2J<script>no\nPASSED"));
    let directory = tempfile::tempdir().unwrap();
    let page = directory.path().join("report.html");
    let outcome = run(&format!(
        "storm --devices 2 --window 2 --server {} --json - --html {}",
        mock.address,
        page.display()
    ));
    assert_eq!(
        Run::from_outcome(&outcome, 1).counts(["failed", "rcodes.REFUSED", "retransmissions"]),
        [2, 6, 0]
    );
    assert!(
        outcome
            .stderr
            .contains(r"6 × REFUSED: \u{1b}[2J<script>no\nPASSED"),
        "{}",
        outcome.stderr
    );
    let page = std::fs::read_to_string(page).unwrap();
    assert!(page.contains("&lt;script&gt;no") && !page.contains("<script"));
    let ids: std::collections::HashSet<_> = mock
        .registrar()
        .heard
        .iter()
        .map(|heard| heard.bytes.clone())
        .collect();
    assert_eq!(
        ids.len(),
        6,
        "after an error reply a device sends a new message"
    );
}

#[test]
fn a_closed_connection_is_made_again() {
    let storm = Run::against(
        &Mock::start(Quirk::HearsOnlyRepeats),
        "storm --devices 1 --window 1 --waves 0 --transport tcp",
        0,
    );
    assert_eq!(
        storm.counts(["accepted", "retransmissions", "socket_errors"]),
        [1, 1, 1]
    );
}

#[test]
fn a_closed_loop_does_not_wait_out_a_dead_server() {
    let line =
        "storm --devices 5000 --window 10 --waves 0 --timeout 300ms --max-loss 100% --no-audit";
    let storm = Run::against(&Mock::start(Quirk::DeafAfter(0)), line, 1);
    assert!(storm.count("lost") < 30 && storm.count("lost") + storm.count("not_started") == 5000);
}
