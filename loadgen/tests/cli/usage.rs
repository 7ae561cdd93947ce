//! Mistakes, missing servers and interruptions.

use std::net::UdpSocket;
use std::process::{Child, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::harness::{Outcome, Run, command, run};
use crate::mock::{Mock, Quirk};

#[test]
fn wrong_settings_are_status_2_and_send_nothing() {
    let mock = Mock::start(Quirk::None);
    let directory = tempfile::tempdir().unwrap();
    for (flags, cause) in [
        ("storm --devices 0", "--devices"),
        ("storm --loss 5", "percentage"),
        ("storm --hold 5", "with a unit"),
        ("storm --profile mater", "neither a file nor one of matter"),
        (
            "storm --lease 100 --key-lease 50",
            "longer than --key-lease",
        ),
        ("storm --threads 2 --sockets 1", "too few"),
        ("storm --bind ::1", "different IP versions"),
        ("storm --tls-name a", "--transport tls"),
        ("storm --ras-code 2", "Update Lease"),
        (
            "storm --conflicts 60% --bad-signatures 60%",
            "more than 100%",
        ),
        (
            "storm --json absent/run.json",
            "cannot write absent/run.json",
        ),
        ("storm --json run --html ./run", "two outputs"),
        ("steady --rate NaN", "--rate"),
        ("capacity --precision 0%", "at least 0.1%"),
        ("audit", "--seed"),
        ("storm --transport auto --profile mater", "neither a file"),
        ("storm --transport auto --tls-ca absent.pem", "absent.pem"),
        (
            "storm --transport auto --tls-testing-key 3",
            "--tls-testing-key",
        ),
        (
            "probe --lease 100 --key-lease 50",
            "longer than --key-lease",
        ),
        ("probe --json absent/probe.json", "cannot write"),
        ("discover", "--service"),
        ("discover --brski pim", "not one of rrm, prm"),
        ("discover --brski prm --service _ipp._tcp", "--brski needs"),
        (
            "discover --service _a._udp --connect",
            "needs a _tcp service",
        ),
        ("discover --serial a --instance b", "cannot be used with"),
        ("discover --serial=", "has 0 bytes"),
    ] {
        let outcome: Outcome = command(&format!("{flags} --server {}", mock.address))
            .current_dir(&directory)
            .output()
            .unwrap()
            .into();
        assert!(
            outcome.status == 2 && outcome.stderr.contains(cause),
            "{flags}: {}",
            outcome.stderr
        );
    }
    assert!(mock.registrar().heard.is_empty() && mock.registrar().questions.is_empty());
    assert_eq!(directory.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_missing_server_is_an_error_before_any_load() {
    // No other test can take these ports, and both refuse: the UDP socket is connected to itself,
    // and the TCP socket does not listen.
    let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
    udp.connect(udp.local_addr().unwrap()).unwrap();
    let tcp = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    tcp.bind(&std::net::SocketAddr::from(([127, 0, 0, 1], 0)).into())
        .unwrap();
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    for (address, transport, cause) in [
        (udp.local_addr().unwrap(), "udp", "refused"),
        (
            tcp.local_addr().unwrap().as_socket().unwrap(),
            "tcp",
            "refused",
        ),
        (silent.local_addr().unwrap(), "udp", "no reply"),
    ] {
        let outcome = run(&format!(
            "storm --server {address} --transport {transport} --devices 1000000"
        ));
        assert_eq!(outcome.status, 1);
        assert!(
            outcome
                .stderr
                .contains(&format!("no registrar answers at {address}"))
                && outcome.stderr.contains(cause),
            "{}",
            outcome.stderr
        );
    }
}

#[test]
fn a_wrong_zone_is_named() {
    let mock = Mock::start(Quirk::None);
    let outcome = run(&format!("storm --server {} --zone home.arpa", mock.address));
    assert!(
        outcome.status == 1
            && outcome
                .stderr
                .contains("does not serve the zone home.arpa."),
        "{}",
        outcome.stderr
    );
}

/// Starts a run, and returns once the mock has heard `updates`.
fn start(mock: &Mock, line: &str, updates: usize) -> Child {
    let mut command = command(&format!("{line} --server {} --json -", mock.address));
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    while mock.registrar().heard.len() < updates && child.try_wait().unwrap().is_none() {
        std::thread::sleep(Duration::from_millis(5));
    }
    child
}

fn signal(child: &Child, signal: Signal) {
    kill(Pid::from_raw(child.id() as i32), signal).unwrap();
}

#[test]
fn ctrl_c_still_gives_the_report() {
    let mock = Mock::start(Quirk::DeafAfter(60));
    let child = start(
        &mock,
        "steady --devices 50 --profile single --rate 20 --duration 60s",
        85,
    );
    signal(&child, Signal::SIGINT);
    let outcome = child.wait_with_output().unwrap().into();
    let steady = Run::from_outcome(&outcome, 1);
    assert!(
        steady.get("interrupted") == true
            && steady.count("accepted") == 10
            && steady.count("unfinished") >= 25
    );
    assert!(
        outcome.stderr.contains("steady: 1s ")
            && outcome.stderr.contains(", p50 ")
            && !outcome.stderr.contains(['\r', '\x1b']),
        "plain lines in a pipe: {}",
        outcome.stderr
    );
}

#[test]
fn a_generator_that_falls_behind_says_so() {
    let mock = Mock::start(Quirk::None);
    let child = start(
        &mock,
        "steady --devices 60 --profile single --rate 50 --duration 2s --no-audit",
        61,
    );
    signal(&child, Signal::SIGSTOP);
    std::thread::sleep(Duration::from_millis(500));
    signal(&child, Signal::SIGCONT);
    let steady = Run::from_outcome(&child.wait_with_output().unwrap().into(), 0);
    assert!(
        steady.get("generator.limited") == true
            && steady.says("notes", "the generator, not the server")
    );
    assert!(steady.count("accepted") == 100 && steady.count("send_lag_us.max") >= 400_000);
}
