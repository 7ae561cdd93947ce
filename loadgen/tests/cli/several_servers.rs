//! Several `--server` addresses. The mocks share no state, so each one lacks the others' devices.

use crate::harness::{Run, run};
use crate::mock::{Mock, Quirk};

const STORM: &str = "storm --devices 10 --window 10 --profile single";

#[test]
fn devices_are_spread_and_the_audit_finds_what_each_server_lacks() {
    let [first, second] = [Quirk::None, Quirk::None].map(Mock::start);
    let storm = Run::against(&first, &format!("{STORM} --server {}", second.address), 1);
    assert_eq!(storm.counts(["accepted", "failover.moved"]), [20, 0]);
    assert_eq!(
        *storm.get("failover.accepted_by_server"),
        serde_json::json!([10, 10])
    );
    let servers = storm.get("audit.servers").as_array().unwrap();
    assert!(servers.len() == 2 && servers.iter().all(|one| one["missing"].as_u64() > Some(0)));
    assert!(storm.says("failures", "missing"));
}

#[test]
fn the_devices_of_a_silent_server_move_and_the_time_is_reported() {
    // It answers only the first registrations of its five devices.
    let [first, second] = [Quirk::None, Quirk::DeafAfter(5)].map(Mock::start);
    let line = format!("{STORM} --no-audit --server {}", second.address);
    let storm = Run::against(&first, &line, 0);
    assert_eq!(storm.counts(["accepted", "failover.moved"]), [20, 5]);
    assert!(storm.count("failover.time_us.p50") >= 1_000_000);
}

#[test]
fn a_server_twice_or_several_for_one_device_are_refused() {
    for (line, cause) in [
        ("storm --server 127.0.0.1:9 --server 127.0.0.1:9", "twice"),
        (
            "storm --server 127.0.0.1:9 --server 127.0.0.2:9 --transport auto",
            "takes one --server",
        ),
        (
            "register --server 127.0.0.1:9 --server 127.0.0.2:9 --key none.pem --host a --address fd00::1",
            "takes one --server",
        ),
    ] {
        let outcome = run(line);
        assert!(
            outcome.status == 2 && outcome.stderr.contains(cause),
            "{}",
            outcome.stderr
        );
    }
}
