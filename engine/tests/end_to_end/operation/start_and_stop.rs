//! What the engine says when it starts, cannot start, and stops.

use std::fs::{self, Permissions};
use std::net::{TcpListener, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::time::Duration;

use srp_testkit::{Engine, Signer, Update, say_skipped, with_io_uring_failing};

use super::{assert_has, is_root, run};
use crate::{PROGRAM, engine};

/// Returns a command prefix that drops the capabilities of root.
fn unprivileged() -> Vec<&'static str> {
    if is_root() {
        vec!["setpriv", "--bounding-set=-all", "--inh-caps=-all"]
    } else {
        Vec::new()
    }
}

/// Returns the log of a start that must fail with status 1.
#[track_caller]
fn failure(engine: &mut Engine, wrapper: &[&str], flags: &[&str]) -> String {
    let (status, log) = engine.try_start_under(wrapper, flags).unwrap_err();
    assert_eq!(status.code(), Some(1), "{log}");
    log
}

#[test]
fn the_start_up_line_names_the_paths_in_use_at_any_log_level() {
    let flags = [
        "--io",
        "portable",
        "--verifier",
        "aws-lc",
        "--log-level",
        "error",
    ];
    let engine = engine("", &flags);
    assert_eq!(
        engine.log(),
        format!(
            "srp-engine ready: listen={} io=portable verifier=aws-lc shards=2 \
             zone=default.service.arpa. hosts=0 state=state control=control.sock\n",
            engine.address()
        )
    );
}

#[test]
fn a_clean_stop_prints_the_latency() {
    let mut engine = engine("", &[]);
    for host in ["lamp", "plug", "lock"] {
        engine.udp().register(&Update::new(host), &Signer::p256());
    }
    engine.stop();
    let log = engine.log();
    let (lines, table) = log.split_once("Latency from receive to reply\n").unwrap();
    assert_has(lines, &["stopped updates=3 p50_us="]);
    let (_, histogram) = table.split_once("\n\ntotal\n").unwrap();
    let count = |row: &str| {
        row.split_whitespace()
            .nth(3)
            .unwrap()
            .parse::<u32>()
            .unwrap()
    };
    assert_eq!(histogram.lines().map(count).sum::<u32>(), 3);
}

#[test]
fn a_service_manager_hears_of_readiness_and_of_the_stop() {
    let mut engine = Engine::prepare(PROGRAM, "");
    let manager = UnixDatagram::bind(engine.path("notify")).unwrap();
    manager
        .set_read_timeout(Some(Duration::from_secs(20)))
        .unwrap();
    let heard = || {
        let mut buffer = [0; 256];
        let len = manager.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..len]).into_owned()
    };
    let variable = format!("NOTIFY_SOCKET={}", engine.path("notify").display());
    engine.try_start_under(&["env", &variable], &[]).unwrap();
    assert_eq!(heard(), "READY=1\n");
    engine.stop();
    assert_eq!(heard(), "STOPPING=1\n");
}

#[test]
fn a_port_in_use_is_named_with_its_flag() {
    let mut engine = Engine::prepare(PROGRAM, "");
    let tcp = TcpListener::bind("127.0.0.1:0").unwrap();
    let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
    let tcp_address = tcp.local_addr().unwrap();
    let udp_address = udp.local_addr().unwrap();
    for (flag, address) in [
        ("--listen", udp_address),
        ("--listen", tcp_address),
        ("--tls-listen", tcp_address),
        ("--metrics", tcp_address),
    ] {
        assert_has(
            &failure(&mut engine, &[], &[flag, &address.to_string()]),
            &[
                &format!("cannot listen on {address}: "),
                &format!("`ss -tulpn sport = :{}`", address.port()),
                &format!("choose another with {flag}"),
            ],
        );
    }
}

#[test]
fn a_second_engine_is_told_about_the_first() {
    let first = engine("", &[]);
    let address = first.address().to_string();
    run(&first, &["--listen", &address, "--state-dir", "state"])
        .failed(1, &["in use by another engine"]);
    run(&first, &["--listen", &address, "--ephemeral"]).failed(1, &["cannot listen on"]);
}

#[test]
fn a_state_directory_without_permission_gets_the_remedy() {
    let mut engine = Engine::prepare(PROGRAM, "");
    fs::create_dir(engine.path("state")).unwrap();
    fs::set_permissions(engine.path("state"), Permissions::from_mode(0o500)).unwrap();
    assert_has(
        &failure(&mut engine, &unprivileged(), &[]),
        &[
            "Permission denied",
            "give the engine's user the state directory",
        ],
    );
}

#[test]
fn a_low_port_without_permission_gets_the_remedy() {
    let first_free = fs::read_to_string("/proc/sys/net/ipv4/ip_unprivileged_port_start").unwrap();
    if first_free.trim().parse::<u16>().unwrap() <= 53 {
        return say_skipped("anyone may bind low ports here");
    }
    let mut engine = Engine::prepare(PROGRAM, "");
    assert_has(
        &failure(&mut engine, &unprivileged(), &["--listen", "127.0.0.1:53"]),
        &["cannot listen on 127.0.0.1:53", "CAP_NET_BIND_SERVICE"],
    );
}

#[test]
fn a_low_memlock_limit_gets_the_remedy_and_the_portable_path() {
    let mut engine = Engine::prepare(PROGRAM, "");
    let uring = ["--io", "uring"];
    if engine.try_start(&uring).is_err() {
        return say_skipped("io_uring is not available here");
    }
    engine.stop();
    let wrapper = [unprivileged(), vec!["prlimit", "--memlock=0"]].concat();
    let counts_rings = engine.try_start_under(&wrapper, &uring).is_err();
    if !counts_rings {
        engine.stop();
    }
    // Some kernels do not count rings as locked memory. There seccomp gives the error of those that do.
    let start = |engine: &mut Engine, flags: &[&str]| match counts_rings {
        true => engine.try_start_under(&wrapper, flags),
        false => with_io_uring_failing(libc::ENOMEM, || engine.try_start_under(&wrapper, flags)),
    };
    let (status, log) = start(&mut engine, &uring).unwrap_err();
    assert_eq!(status.code(), Some(1));
    assert_has(&log, &["ulimit -l", "LimitMEMLOCK="]);

    start(&mut engine, &["--io", "auto"]).unwrap();
    assert_eq!(engine.ready["io"], "portable");
    engine.log_line(&["WARN", "ulimit -l"]);
    engine.udp().register(&Update::new("lamp"), &Signer::p256());
}
