//! `thread-agent`, with real engines and a mock of OpenThread's daemon.

mod daemon;

use std::fs::{self, File};
use std::net::Ipv6Addr;
use std::path::PathBuf;
use std::process::{Child, Command};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use srp_testkit::{Engine, eventually};
use tempfile::{NamedTempFile, TempDir};

use self::daemon::{Daemon, State};
use super::Namespace;
use crate::PROGRAM;
use crate::operation::{Ran, assert_has};

const FIRST: &str = "fd00:1::1";
const SECOND: &str = "fd00:1::2";

/// The service data of the entry for this address.
fn entry(address: &str) -> String {
    let address: Ipv6Addr = address.parse().unwrap();
    format!("5d{:032x}0035", address.to_bits())
}

/// A daemon's state with these entries, as a killed agent leaves it.
fn left_with(entries: &[String]) -> State {
    let mut state = State::default();
    (state.local, state.registered) = (entries.into(), entries.into());
    state
}

/// A machine that has both engines' addresses.
struct Site {
    namespace: Namespace,
    dir: TempDir,
}

impl Site {
    fn new(role: &str) -> Option<Self> {
        let namespace = Namespace::new(&format!("agent-{role}"))?;
        for address in [FIRST, SECOND] {
            namespace.run(&format!("address add {address} dev lo nodad"));
        }
        let dir = tempfile::tempdir().unwrap();
        Some(Self { namespace, dir })
    }

    fn socket(&self) -> PathBuf {
        self.dir.path().join("daemon.sock")
    }

    fn daemon(&self, state: State) -> Daemon {
        Daemon::start(&self.socket(), state)
    }

    fn engine(&self, address: &str, config: &str) -> Engine {
        self.namespace
            .engine(config, &["--listen", &format!("[{address}]:53")])
    }

    fn agent(&self, servers: &[&str]) -> Agent {
        let servers = servers.iter().flat_map(|server| ["--server", server]);
        self.run(&Vec::from_iter(servers.chain(["--interval", "100ms"])))
    }

    fn run(&self, flags: &[&str]) -> Agent {
        let log = NamedTempFile::new().unwrap();
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.namespace.0, PROGRAM, "thread-agent"]);
        command.arg("--socket").arg(self.socket()).args(flags);
        let child = command.stderr(File::create(&log).unwrap()).spawn().unwrap();
        Agent { child, log }
    }
}

struct Agent {
    child: Child,
    log: NamedTempFile,
}

impl Agent {
    fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    /// Waits for a line with all of `parts`.
    #[track_caller]
    fn logs(&self, parts: &[&str]) {
        let has_parts = |line: &str| parts.iter().all(|part| line.contains(part));
        eventually(&format!("the log has {parts:?}"), || {
            self.log().lines().any(has_parts)
        });
    }

    fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    #[track_caller]
    fn exits(&mut self, status: i32, parts: &[&str]) {
        eventually("the agent has exited", || {
            self.child.try_wait().unwrap().is_some()
        });
        assert_eq!(self.child.wait().unwrap().code(), Some(status));
        assert_has(&self.log(), parts);
    }
}

impl Drop for Agent {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("the agent's log:\n{}", self.log());
        }
    }
}

#[track_caller]
fn publishes(daemon: &Daemon, addresses: &[&str]) {
    let wanted = Vec::from_iter(addresses.iter().map(|address| entry(address)));
    eventually(&format!("{addresses:?} is published"), || {
        daemon.state().registered == wanted
    });
}

/// Waits until a whole check of the daemon has begun and ended.
#[track_caller]
fn after_a_check(daemon: &Daemon) {
    let before = daemon.state().checks;
    eventually("the agent has checked", || {
        daemon.state().checks >= before + 2
    });
}

#[test]
fn the_entry_follows_the_engine_and_ends_with_the_agent() {
    let Some(site) = Site::new("follows") else {
        return;
    };
    let daemon = site.daemon(State::default());
    let mut agent = site.agent(&[FIRST]);
    agent.logs(&["the engine does not answer", "[fd00:1::1]:53", "refused"]);
    assert!(daemon.state().history.is_empty());

    let mut engine = site.engine(FIRST, "");
    publishes(&daemon, &[FIRST]);
    engine.signal("SIGSTOP");
    publishes(&daemon, &[]);
    agent.logs(&["no reply", "answers_needed=5"]);
    engine.kill();
    let _engine = site.engine(FIRST, "");
    publishes(&daemon, &[FIRST]);

    agent.signal(Signal::SIGTERM);
    agent.exits(0, &["leaves no entry"]);
    let published = vec![entry(FIRST)];
    assert_eq!(
        daemon.state().history,
        [published.clone(), vec![], published, vec![]]
    );
}

#[test]
fn an_engine_with_no_route_to_the_thread_network_is_not_published() {
    let Some(site) = Site::new("route") else {
        return;
    };
    // The rule for local addresses moves back, so that one can stand before it.
    for change in [
        "address add fd11:22::9 dev lo nodad",
        "-6 rule add priority 2 table local",
        "-6 rule delete priority 0",
        "-6 rule add priority 1 to fd11:22::/64 blackhole",
    ] {
        site.namespace.run(change);
    }
    let daemon = site.daemon(State::default());
    let _engine = site.engine(FIRST, "");
    let agent = site.agent(&[FIRST]);
    agent.logs(&[
        "WARN",
        "answers on the LAN, but not the Thread address fd11:22::9",
    ]);
    assert!(daemon.state().history.is_empty());
    site.namespace.run("-6 rule delete priority 1");
    publishes(&daemon, &[FIRST]);
}

#[test]
fn an_engine_with_another_zone_counts_only_if_it_takes_the_devices_zone_too() {
    let Some(site) = Site::new("zone") else {
        return;
    };
    let daemon = site.daemon(State::default());
    let _first = site.engine(
        FIRST,
        "[zone]\nname = 'srp.example'\nrewrite_default = false",
    );
    let _second = site.engine(SECOND, "[zone]\nname = 'srp.example'");
    let agent = site.agent(&[FIRST, SECOND]);
    agent.logs(&[FIRST, "REFUSED for the SOA of default.service.arpa."]);
    publishes(&daemon, &[SECOND]);
}

#[test]
fn the_agent_waits_for_the_daemon_and_restores_an_entry_that_it_loses() {
    let Some(site) = Site::new("restart") else {
        return;
    };
    let _engine = site.engine(FIRST, "");
    let mut agent = site.agent(&[FIRST]);
    agent.logs(&["no OpenThread daemon listens on", "daemon.sock"]);
    for _ in 0..2 {
        let daemon = site.daemon(State::default());
        publishes(&daemon, &[FIRST]);
        // A reset that keeps the socket.
        *daemon.state() = State::default();
        publishes(&daemon, &[FIRST]);
    }
    agent.signal(Signal::SIGINT);
    agent.exits(0, &["the OpenThread daemon answers"]);
}

#[test]
fn a_stale_entry_is_taken_over_without_a_gap_or_removed() {
    let Some(site) = Site::new("stale") else {
        return;
    };
    let _first = site.engine(FIRST, "");
    let second = site.engine(SECOND, "");
    let anycast = "5c01".to_owned();
    let daemon = site.daemon(left_with(&[
        entry("fd00:1::9") + "01",
        entry(SECOND),
        anycast.clone(),
    ]));
    let agent = site.agent(&[FIRST, SECOND]);
    agent.logs(&["removed an entry that no --server names", "fd00:1::9"]);
    agent.logs(&["took over", SECOND]);
    after_a_check(&daemon);
    assert_eq!(daemon.state().history, [[entry(SECOND), anycast.clone()]]);

    drop((agent, second));
    let _agent = site.agent(&[SECOND]);
    eventually("the dead engine's entry is gone", || {
        daemon.state().registered == [&*anycast]
    });
}

#[test]
fn a_second_engine_takes_over_in_one_step_and_keeps_its_place() {
    let Some(site) = Site::new("two") else { return };
    let daemon = site.daemon(State::default());
    let mut first = site.engine(FIRST, "");
    let _second = site.engine(SECOND, "");
    let agent = site.agent(&[FIRST, SECOND]);
    publishes(&daemon, &[FIRST]);
    first.kill();
    publishes(&daemon, &[SECOND]);
    let _first = site.engine(FIRST, "");
    let answers = || {
        agent
            .log()
            .matches("the engine answers server=[fd00:1::1]")
            .count()
    };
    eventually("the first engine is up again", || answers() == 2);
    after_a_check(&daemon);
    assert_eq!(daemon.state().history, [[entry(FIRST)], [entry(SECOND)]]);
}

#[test]
fn another_border_routers_choice_is_followed_and_a_rival_is_named() {
    let Some(site) = Site::new("routers") else {
        return;
    };
    let daemon = site.daemon(State::default());
    daemon.state().of_other_router = vec![entry(SECOND)];
    let _engines = [FIRST, SECOND].map(|address| site.engine(address, ""));
    let agent = site.agent(&[FIRST, SECOND]);
    publishes(&daemon, &[SECOND]);
    daemon.state().of_other_router = vec![entry(FIRST)];
    agent.logs(&[
        "WARN",
        "border router 0800 publishes another registrar, [fd00:1::1]:53",
    ]);
    assert_eq!(daemon.state().history, [[entry(SECOND)]]);
}

#[test]
fn a_thread_interface_that_is_down_is_reported_once() {
    let Some(site) = Site::new("down") else {
        return;
    };
    let daemon = site.daemon(State::default());
    daemon.state().is_detached = true;
    let _engine = site.engine(FIRST, "");
    let agent = site.agent(&[FIRST]);
    agent.logs(&["WARN", "not attached"]);
    after_a_check(&daemon);
    assert_eq!(agent.log().matches("not attached").count(), 1);
    site.run(&["--reregister"]).exits(1, &["not attached"]);
    daemon.state().is_detached = false;
    publishes(&daemon, &[FIRST]);
    agent.logs(&["no longer holds", "not attached"]);
}

#[test]
fn bad_replies_are_survived_and_logged_as_short_plain_text() {
    let Some(site) = Site::new("replies") else {
        return;
    };
    let daemon = site.daemon(State::default());
    let noisy = [
        &b"Error 1: \x1b[2J\rINFO \xff\xe2\x80\xae"[..],
        &[b'x'; 2000],
        b"\r\n",
    ]
    .concat();
    daemon.state().wrong_replies = [noisy, vec![b'y'; 20_000], vec![]].into();
    let _engine = site.engine(FIRST, "");
    let agent = site.agent(&[FIRST]);
    agent.logs(&["published the entry"]);
    let log = agent.log();
    assert_has(
        &log,
        &[
            r"Error 1: \u{1b}[2J\rINFO",
            "longer than 16384 bytes",
            "no reply",
        ],
    );
    assert!(
        log.bytes().all(|byte| matches!(byte, b' '..=b'~' | b'\n')),
        "{log:?}"
    );
    assert!(log.lines().all(|line| line.len() < 300), "{log}");
}

#[test]
fn the_end_of_another_clients_command_is_not_taken_for_a_withdrawal() {
    let Some(site) = Site::new("busy") else {
        return;
    };
    let daemon = site.daemon(State::default());
    let _engine = site.engine(FIRST, "");
    let mut agent = site.run(&["--server", FIRST, "--interval", "60s"]);
    agent.logs(&["published the entry"]);
    daemon.state().wrong_replies = [b"Done\r\n> ".into()].into();
    agent.signal(Signal::SIGHUP);
    agent.exits(0, &[]);
    assert!(daemon.state().registered.is_empty());
}

#[test]
fn a_command_that_another_client_cuts_off_is_sent_again() {
    let Some(site) = Site::new("cut") else {
        return;
    };
    let daemon = site.daemon(State::default());
    daemon.state().drops_per_command = usize::MAX;
    let _engine = site.engine(FIRST, "");
    let agent = site.agent(&[FIRST]);
    agent.logs(&["WARN", "keeps dropping the agent"]);
    daemon.state().drops_per_command = 3;
    publishes(&daemon, &[FIRST]);
}

#[test]
fn a_second_agent_and_a_thread_address_are_refused() {
    let Some(site) = Site::new("refused") else {
        return;
    };
    let daemon = site.daemon(State::default());
    for address in ["fd11:22::9", "fd00:db8::7"] {
        site.agent(&[FIRST, address])
            .exits(2, &[address, "Thread network's own prefix"]);
    }
    let _engine = site.engine(FIRST, "");
    let _agent = site.agent(&[FIRST]);
    publishes(&daemon, &[FIRST]);
    site.agent(&[SECOND])
        .exits(1, &["another thread-agent runs"]);
    assert_eq!(daemon.state().history, [[entry(FIRST)]]);
}

#[test]
fn reregister_withdraws_the_entry_beside_a_running_agent_and_puts_it_back() {
    let Some(site) = Site::new("again") else {
        return;
    };
    let daemon = site.daemon(State::default());
    site.run(&["--reregister"])
        .exits(1, &["publishes no engine"]);
    let _engine = site.engine(FIRST, "");
    let mut agent = site.agent(&[FIRST]);
    agent.logs(&["published the entry"]);

    // The pause is longer than the time between two of the agent's checks.
    site.run(&["--reregister", "3s"])
        .exits(0, &["put the entry back"]);
    assert_eq!(
        daemon.state().history,
        [vec![entry(FIRST)], vec![], vec![entry(FIRST)]]
    );
    assert_eq!(agent.log().matches("published the entry").count(), 1);

    let mut interrupted = site.run(&["--reregister", "10m"]);
    interrupted.logs(&["withdrew the entry"]);
    site.run(&["--reregister"]).exits(1, &["under way"]);
    interrupted.signal(Signal::SIGINT);
    interrupted.exits(1, &["cut the pause short"]);
    assert_eq!(daemon.state().registered, [entry(FIRST)]);

    let mut orphaned = site.run(&["--reregister", "10m"]);
    orphaned.logs(&["withdrew the entry"]);
    agent.signal(Signal::SIGTERM);
    agent.exits(0, &[]);
    orphaned.signal(Signal::SIGINT);
    orphaned.exits(1, &["stays withdrawn"]);
    assert!(daemon.state().registered.is_empty());
}

#[test]
fn wrong_flags_are_refused_with_the_reason() {
    let Some(site) = Site::new("flags") else {
        return;
    };
    let many = String::from_iter((1..=9).map(|n| format!(" --server fd00::{n}")));
    for (line, reason) in [
        ("AGENT", "--server"),
        ("AGENT --server 192.0.2.1:53", "Thread has no IPv4"),
        ("AGENT --server fd00::1 --server [fd00::1]:53", "twice"),
        (&format!("AGENT{many}"), "the limit is 8"),
        ("AGENT --server fd00::1 --interval 2", "with its unit"),
        ("AGENT --server fd00::1 --interval 0s", "from 100ms to 1m"),
        ("AGENT --server fd00::1 --reregister", "cannot be used with"),
        (
            "AGENT --server fd00::1 --zone srp.example",
            "--zone has no effect",
        ),
        (
            "AGENT --server fd00::1 --config x.toml",
            "--config has no effect",
        ),
        (
            "--ephemeral AGENT --reregister",
            "--ephemeral has no effect",
        ),
        (
            "--shards 2 AGENT --server fd00::1",
            "--shards has no effect",
        ),
        (
            &format!("thread-agent --reregister --socket {}", "x".repeat(200)),
            "cannot name a socket",
        ),
    ] {
        let line = line.replace("AGENT", "thread-agent --socket daemon.sock");
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &site.namespace.0, "timeout", "30", PROGRAM]);
        let output = command
            .args(line.split(' '))
            .current_dir(&site.dir)
            .output();
        Ran::from(output.unwrap()).failed(2, &[reason]);
    }
}
