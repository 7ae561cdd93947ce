//! `probe` tells registrars apart, and leaves nothing behind.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

use crate::harness::{ClosedPort, Outcome, command, findings, run};
use crate::mock::{Mock, Quirk};

fn probe(mock: &Mock, status: i32) -> Value {
    findings(&format!("probe --server {}", mock.address), status)["servers"][0].take()
}

#[track_caller]
fn assert_left_nothing(mock: &Mock) {
    let registrar = mock.registrar();
    assert_eq!(registrar.zone(), [""; 0]);
    assert_eq!(registrar.removals, [0], "one removal, with key lease 0");
}

#[test]
fn srp_ras_is_judged_by_its_effect() {
    for (quirk, verdict) in [
        (Quirk::None, "supported"),
        (Quirk::IgnoresRemoveAll, "unsupported"),
        (Quirk::OnlyEchoesRemoveAll, "broken"),
        (Quirk::AnswersNoQueries, "unverified"),
    ] {
        let mock = Mock::start(quirk);
        let server = probe(&mock, 0);
        assert_eq!(server["srp"]["ras"], verdict);
        assert_eq!(server["srp"]["removed"], true);
        assert_left_nothing(&mock);
    }
}

#[test]
fn leases_refusals_and_the_status_reply_are_the_servers() {
    let server = probe(&Mock::start(Quirk::GrantsLease(45)), 0);
    assert_eq!(server["srp"]["lease_s"], 45);
    assert_eq!(server["srp"]["key_lease_s"], 1_209_600);
    assert_eq!(server["status_opcode"], "NOTIMP");

    let mock = Mock::start(Quirk::Refuses("not\x1b[2J\nhere"));
    let Outcome { status, stdout, .. } = run(&format!("probe --server {}", mock.address));
    assert_eq!(status, 0);
    assert!(stdout.contains(r"REFUSED: not\u{1b}[2J\nhere"), "{stdout}");
    assert!(stdout.contains("REFUSED; it should be NOTIMP"), "{stdout}");
}

#[test]
fn the_host_is_removed_after_an_update_with_no_reply() {
    for answered in [0, 1] {
        let mock = Mock::start(Quirk::DeafAfter(answered));
        let srp = &probe(&mock, 0)["srp"];
        assert_eq!((&srp["ras"], &srp["removed"]), (&json!(null), &json!(true)));
        assert!(srp["errors"].to_string().contains("no reply"));
        assert_left_nothing(&mock);
    }
}

#[test]
fn ctrl_c_waits_for_the_removal() {
    let first = Mock::start(Quirk::DeafAfter(1));
    let second = Mock::start(Quirk::None);
    let line = format!("probe --server {} {}", first.address, second.address);
    let mut child = command(&line)
        .stdout(std::process::Stdio::null())
        .spawn()
        .unwrap();
    while first.registrar().heard.is_empty() {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    kill(Pid::from_raw(child.id() as i32), Signal::SIGINT).unwrap();
    assert_eq!(child.wait().unwrap().code(), Some(1));
    assert_left_nothing(&first);
    assert!(second.registrar().heard.is_empty());
}

#[test]
fn a_host_that_stays_is_named_and_fails_the_probe() {
    let mock = Mock::start(Quirk::RefusesRemovals);
    let server = probe(&mock, 1);
    let host = server["srp"]["host"].as_str().unwrap();
    assert!(mock.registrar().zone()[0].starts_with(host));
    assert!(server["failures"][0].as_str().unwrap().starts_with(host));
}

#[test]
fn a_dead_server_fails_the_probe_but_not_the_others() {
    let mock = Mock::start(Quirk::None);
    let closed = ClosedPort::new();
    let line = format!(
        "probe --transport tcp --server 127.0.0.1:{} {}",
        closed.port, mock.address
    );
    let servers = &findings(&line, 1)["servers"];
    assert!(
        servers[0]["failures"]
            .to_string()
            .contains("nothing answers")
    );
    assert_eq!(servers[1]["srp"]["ras"], "supported");
}

#[test]
fn servers_that_declare_dnssecval_with_authority_rank_first() {
    let mocks = [
        &["\x08qnamemin"][..],
        &["\x09dnssecval"],
        &["\x09dnssecval", "\x08qnamemin"],
        &["\x0bdnssecval=0"],
        &["\x09DNSSECVAL\x08temp-a=\x1b\x05other"],
    ]
    .map(|records| {
        let mock = Mock::start(Quirk::None);
        for data in records {
            mock.registrar()
                .publish_raw("resolver.arpa.", 261, data.as_bytes());
        }
        mock
    });
    mocks[1].registrar().quirk = Quirk::ClaimsNoAuthority;
    let addresses = mocks.each_ref().map(|mock| mock.address.to_string());
    let found = findings(&format!("probe --server {}", addresses.join(" ")), 0);
    let order = |list: &str| -> Vec<usize> {
        let place = |entry: &Value| {
            addresses
                .iter()
                .position(|a| entry["server"] == *a)
                .unwrap()
        };
        found[list].as_array().unwrap().iter().map(place).collect()
    };
    assert_eq!(order("servers"), [4, 0, 1, 2, 3]);
    assert_eq!(order("resolvers"), [4, 0, 3]);
    assert_eq!(
        found["resolvers"][0]["keys"],
        json!(["DNSSECVAL", r"temp-a=\027"])
    );
}
