//! Who may use the control socket, and how commands find it.

use std::fs::{self, Permissions};
use std::io::{Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use srp_testkit::{Engine, Signer, Update, eventually, say_skipped};

use super::{Ran, assert_has, is_root, run};
use crate::{PROGRAM, engine};

/// An engine that is started without `--control`, with `home`'s directory as its home and runtime
/// directory.
struct Plain(Child);

impl Plain {
    fn start(home: &Engine, flags: &[&str]) -> Self {
        let mut command = Command::new(PROGRAM);
        command
            .args(["--listen", "127.0.0.1:0", "--shards", "1"])
            .args(flags);
        command
            .env("HOME", home.path(""))
            .env("XDG_RUNTIME_DIR", home.path(""));
        command
            .env_remove("XDG_STATE_HOME")
            .current_dir(home.path(""));
        let log = fs::File::create(home.path("log")).unwrap();
        let plain = Self(command.stdout(Stdio::null()).stderr(log).spawn().unwrap());
        eventually("it is ready", || home.log().contains(" control="));
        plain
    }
}

impl Drop for Plain {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn commands_find_the_engine_by_the_flags_that_it_was_given() {
    let home = Engine::prepare(PROGRAM, "[server]\nstate_dir = 'from-file'\n");
    let too_long_for_a_socket = "d".repeat(120);
    for (flags, state) in [
        (&[][..], ".local/state/srp-engine"),
        (&["--state-dir", "from-flag"], "from-flag"),
        (&["--config", "engine.toml"], "from-file"),
        (
            &["--state-dir", &too_long_for_a_socket],
            &too_long_for_a_socket,
        ),
    ] {
        let _engine = Plain::start(&home, flags);
        assert_has(&run(&home, &[&["status"], flags].concat()).text(), &[state]);
    }
    run(&home, &["status", "--state-dir", "from-flag"]).failed(
        1,
        &[
            "found no running engine",
            "from-flag/control.sock",
            "--state-dir",
        ],
    );
}

#[test]
fn an_ephemeral_engine_is_found_by_its_address() {
    let home = Engine::prepare(PROGRAM, "");
    let _engine = Plain::start(&home, &["--ephemeral"]);
    let line = home.log_line(&["ready"]);
    let address = line
        .split(' ')
        .find_map(|field| field.strip_prefix("listen="))
        .unwrap();
    assert_has(
        &run(&home, &["status", "--listen", address]).text(),
        &[address, "ephemeral"],
    );
    assert_eq!(
        home.path("srp-engine").metadata().unwrap().mode() & 0o777,
        0o700
    );
}

#[test]
fn the_socket_is_its_owners_alone() {
    let engine = engine("", &[]);
    let socket = engine.path("control.sock");
    assert_eq!(socket.metadata().unwrap().mode() & 0o777, 0o600);
    if !is_root() {
        return say_skipped("acting as another user needs root");
    }
    engine.udp().register(&Update::new("lamp"), &Signer::p256());
    // The other user may not be able to reach the build directory.
    let copy = engine.path("program");
    assert!(
        Command::new("install")
            .arg(PROGRAM)
            .arg(&copy)
            .status()
            .unwrap()
            .success()
    );
    fs::set_permissions(engine.path(""), Permissions::from_mode(0o755)).unwrap();
    let evict_as_nobody = || {
        let mut command = Command::new(&copy);
        command.args(["evict", "lamp", "--control"]).arg(&socket);
        Ran::from(command.uid(65534).gid(65534).output().unwrap())
    };
    evict_as_nobody().failed(1, &["run this as the engine's user or as root"]);
    fs::set_permissions(&socket, Permissions::from_mode(0o666)).unwrap();
    evict_as_nobody().failed(1, &["cannot talk to the engine"]);
    assert_eq!(engine.json(&["status"])["hosts"], 1);
}

#[test]
fn a_live_socket_or_another_file_is_never_replaced() {
    let mut first = engine("", &[]);
    fs::write(first.path("notes"), "mine").unwrap();
    for path in ["control.sock", "notes"] {
        run(
            &first,
            &["--ephemeral", "--listen", "127.0.0.1:0", "--control", path],
        )
        .failed(1, &["cannot open the control socket", "--control"]);
    }
    assert_eq!(fs::read(first.path("notes")).unwrap(), b"mine");
    assert_eq!(first.json(&["status"])["shards"], 2);
    first.stop();
    assert!(!first.path("control.sock").exists());
}

#[test]
fn a_silent_or_confused_client_does_not_stop_the_next() {
    let engine = engine("", &[]);
    let connect = || UnixStream::connect(engine.path("control.sock")).unwrap();
    let _silent = connect();
    let mut confused = connect();
    let mut reply = String::new();
    confused.write_all(b"status\n").unwrap();
    confused.read_to_string(&mut reply).unwrap();
    assert_has(&reply, &["does not know this request"]);
    assert_eq!(engine.json(&["status"])["shards"], 2);
}
