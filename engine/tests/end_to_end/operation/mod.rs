//! What an operator does: configure, start, watch and control.

mod certificates;
mod configuration;
mod control;
mod control_socket;
mod flags;
mod latency;
mod lists;
mod logs;
mod metrics;
mod refusals;
mod reload;
mod start_and_stop;
mod web;

use std::process::{Command, Output};

use srp_testkit::{Engine, Transport, rtype};

pub(crate) use self::metrics::{http, http_from, samples};
use crate::PROGRAM;

const TLS: [&str; 2] = ["--tls-listen", "127.0.0.1:0"];

/// The exit status and output of a command.
#[derive(Debug)]
pub(crate) struct Ran {
    pub status: i32,
    pub out: String,
    err: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        Self {
            status: output.status.code().unwrap(),
            out: String::from_utf8(output.stdout).unwrap(),
            err: String::from_utf8(output.stderr).unwrap(),
        }
    }
}

impl Ran {
    /// The standard output of a command that must have succeeded.
    #[track_caller]
    pub(crate) fn text(self) -> String {
        assert_eq!((self.status, &*self.err), (0, ""));
        self.out
    }

    #[track_caller]
    pub(crate) fn failed(&self, status: i32, parts: &[&str]) {
        assert_eq!(self.status, status, "{self:?}");
        assert_has(&self.err, parts);
    }
}

/// Runs the program with the engine's directory as its working, home and runtime directory.
pub(crate) fn run(engine: &Engine, words: &[&str]) -> Ran {
    let mut command = Command::new(PROGRAM);
    command.args(words).current_dir(engine.path(""));
    for variable in ["HOME", "XDG_RUNTIME_DIR"] {
        command.env(variable, engine.path(""));
    }
    command
        .env_remove("XDG_STATE_HOME")
        .output()
        .unwrap()
        .into()
}

pub(crate) fn control(engine: &Engine, words: &[&str]) -> Ran {
    engine.control(words).into()
}

#[track_caller]
pub(crate) fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

#[track_caller]
fn assert_printable(text: &str) {
    let is_printable = |byte| matches!(byte, b' '..=b'~' | b'\n');
    assert!(text.bytes().all(is_printable), "{text:?}");
}

/// The line that names the engine at the end of the output of a command that changes state.
fn engine_line(engine: &Engine) -> String {
    let pid = engine.pid();
    let address = engine.address();
    let state = engine.path("state");
    format!(
        "engine: process {pid} on {address}, state in {}\n",
        state.display()
    )
}

fn is_root() -> bool {
    nix::unistd::geteuid().is_root()
}

pub(crate) fn served_certificate(engine: &Engine) -> Vec<u8> {
    let mut client = engine.client(Transport::Tls);
    client.query("", rtype::SOA);
    client.certificate()
}

/// Writes a new `cert.pem` and `key.pem`, and returns the certificate.
fn issue_certificate(engine: &Engine) -> Vec<u8> {
    let issued = rcgen::generate_simple_self_signed(["srp.example".to_owned()]).unwrap();
    std::fs::write(engine.path("cert.pem"), issued.cert.pem()).unwrap();
    std::fs::write(engine.path("key.pem"), issued.signing_key.serialize_pem()).unwrap();
    issued.cert.der().to_vec()
}

const OWN_CERTIFICATE: &str = "[tls]\ncertificate = 'cert.pem'\nkey = 'key.pem'\n";
