//! The real program under wall clocks that libfaketime makes wrong.

use std::fs;

use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Engine, Signer, Update, eventually, full, say_skipped};

use crate::PROGRAM;
use crate::operation::{assert_has, control, samples};

/// An engine with the host `lamp`, whose wall clock the test sets.
struct Board {
    engine: Engine,
    preload: String,
}

impl Board {
    fn with_lamp(config: &str) -> Option<Self> {
        let arch = std::env::consts::ARCH;
        let dirs = [
            &format!("/usr/lib/{arch}-linux-gnu"),
            "/usr/lib64",
            "/usr/lib",
        ];
        let libraries = dirs.map(|dir| format!("{dir}/faketime/libfaketimeMT.so.1"));
        let Some(library) = libraries
            .iter()
            .find(|path| fs::exists(path).unwrap_or(false))
        else {
            say_skipped("libfaketime is not installed");
            return None;
        };
        let mut board = Self {
            engine: Engine::prepare(PROGRAM, config),
            preload: format!("LD_PRELOAD={library}"),
        };
        board.start_at("+0");
        let lamp = Update::new("lamp").service("a._x._tcp");
        board.engine.udp().register(&lamp, &Signer::p256());
        Some(board)
    }

    /// `offset` is relative to the true time, such as `-30d`.
    fn set_clock(&self, offset: &str) {
        fs::write(self.engine.path("clock.new"), offset).unwrap();
        fs::rename(self.engine.path("clock.new"), self.engine.path("clock")).unwrap();
    }

    fn start_at(&mut self, offset: &str) {
        self.set_clock(offset);
        let wrapper = [
            "env",
            &self.preload,
            "FAKETIME_TIMESTAMP_FILE=clock",
            "FAKETIME_NO_CACHE=1",
            "FAKETIME_DONT_FAKE_MONOTONIC=1",
        ];
        let flags = ["--metrics", "127.0.0.1:0"];
        self.engine.try_start_under(&wrapper, &flags).unwrap();
    }

    fn restart_at(&mut self, offset: &str) {
        self.engine.stop();
        self.start_at(offset);
    }

    fn is_listed(&self) -> bool {
        let mut client = self.engine.udp();
        client.lookup("_x._tcp", PTR) == [full("a._x._tcp")]
            && client.lookup("lamp", AAAA) == ["fd00::1"]
    }

    /// Returns the rcodes that another key gets when it claims the lamp's host name and its
    /// instance name.
    fn takeover(&self) -> [u16; 2] {
        [
            Update::new("lamp"),
            Update::new("rival").service("a._x._tcp"),
        ]
        .map(|update| self.engine.udp().update(&update, &Signer::p256()).rcode)
    }
}

#[test]
fn a_start_with_the_clock_30_days_back_costs_nothing() {
    let Some(mut board) = Board::with_lamp("") else {
        return;
    };
    for offset in ["-30d", "+0"] {
        board.restart_at(offset);
        assert_eq!(
            (board.is_listed(), board.takeover()),
            (true, [YXDOMAIN; 2]),
            "at {offset}"
        );
        // In the first round, this host is registered under the wrong clock.
        board
            .engine
            .udp()
            .update(&Update::new("plug"), &Signer::p256());
    }
    let left = &board.engine.json(&["show", "plug"])["lease_seconds_left"];
    assert!((7000..=7200).contains(&left.as_u64().unwrap()), "{left}");
}

#[test]
fn a_start_with_the_clock_a_year_ahead_hides_records_until_the_clock_is_right() {
    let Some(mut board) = Board::with_lamp("") else {
        return;
    };
    board.restart_at("+365d");
    assert_eq!(
        (board.is_listed(), board.takeover()),
        (false, [YXDOMAIN; 2])
    );
    board.engine.log_line(&[
        "WARN",
        "the wall clock has jumped",
        "jump=+365d 0h",
        "hidden_hosts=1",
    ]);
    assert_eq!(board.engine.log().matches("WARN the wall clock").count(), 1);
    assert_has(
        &control(&board.engine, &["status"]).text(),
        &["wall clock had jumped by +365d"],
    );
    assert_eq!(
        (samples(&board.engine)["srp_clock_jump_seconds"] / 86_400.0).round(),
        365.0
    );

    board.engine.kill();
    board.start_at("+0");
    assert_eq!((board.is_listed(), board.takeover()), (true, [YXDOMAIN; 2]));
    let left = &board.engine.json(&["show", "lamp"])["key_lease_seconds_left"];
    assert!(left.as_u64() > Some(13 * 86_400), "{left}");
}

#[test]
fn a_clock_that_is_set_right_under_the_running_engine_brings_the_records_back() {
    let Some(mut board) = Board::with_lamp("") else {
        return;
    };
    board.restart_at("+365d");
    let serial = board.engine.udp().serial();
    assert!(!board.is_listed());
    board.set_clock("+0");
    eventually("the host is listed again", || board.is_listed());
    assert!(board.engine.udp().serial() > serial);
    let downtime = &board.engine.json(&["status"])["clock"]["downtime_seconds"];
    assert!(downtime.as_u64().unwrap() < 600, "{downtime}");
}

#[test]
fn after_a_long_stop_names_are_held_for_the_grace_and_then_freed() {
    let Some(mut board) = Board::with_lamp("") else {
        return;
    };
    board.restart_at("+20d");
    assert_eq!(
        (board.is_listed(), board.takeover()),
        (false, [YXDOMAIN; 2])
    );
    let left = &board.engine.json(&["show", "lamp"])["key_lease_seconds_left"];
    assert!(
        (86_000..=86_400).contains(&left.as_u64().unwrap()),
        "{left}"
    );

    board.engine.write_config("leases.grace = '1s'");
    board.restart_at("+20d");
    eventually("the names are free", || {
        board.engine.json(&["status"])["reserved_hosts"] == 0
    });
    assert_eq!(board.takeover(), [NOERROR; 2]);
}
