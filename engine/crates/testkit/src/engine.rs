//! Runs the real `srp-engine` program as a child process, in a temporary directory of its own.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Output};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::{Client, Transport};

/// Waits until `holds` returns true, and panics after 30 seconds.
#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Reports that the current test cannot run here, as `SKIPPED name: why` on standard error.
///
/// The harness counts such a test as passed, so the line bypasses its capture of output.
/// `scripts/check` and `.ci/run` collect these lines.
pub fn say_skipped(why: &str) {
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    // A single write keeps other tests' output out of the middle of the line.
    let line = format!("SKIPPED {test}: {why}\n");
    let _ = std::io::stderr().write_all(line.as_bytes());
}

/// Runs `act` on a thread to which seccomp denies io_uring, as Docker does by default.
///
/// Processes that `act` starts inherit the denial.
pub fn without_io_uring<R: Send>(act: impl FnOnce() -> R + Send) -> R {
    with_io_uring_failing(libc::EPERM, act)
}

/// As [`without_io_uring`], with `errno` as the error of each io_uring system call.
pub fn with_io_uring_failing<R: Send>(errno: i32, act: impl FnOnce() -> R + Send) -> R {
    use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};
    let calls = [
        libc::SYS_io_uring_setup,
        libc::SYS_io_uring_enter,
        libc::SYS_io_uring_register,
    ];
    let denial = SeccompAction::Errno(errno as u32);
    let architecture = std::env::consts::ARCH.try_into().unwrap();
    let filter = SeccompFilter::new(
        calls.map(|call| (call, Vec::new())).into(),
        SeccompAction::Allow,
        denial,
        architecture,
    );
    let program = BpfProgram::try_from(filter.unwrap()).unwrap();
    std::thread::scope(|scope| {
        let confined = scope.spawn(|| {
            seccompiler::apply_filter(&program).unwrap();
            act()
        });
        confined.join().unwrap()
    })
}

/// An engine whose working directory holds `engine.toml`, `log`, `control.sock` and `state/`.
///
/// Unless a test's flags say otherwise, the engine is durable, has two shards, and listens on a
/// free loopback port.
///
/// The variable `SRP_TEST_IO` applies to every test that passes no `--io` flag of its own. The
/// values `uring` and `portable` choose that I/O path. With `denied`, seccomp denies io_uring to
/// the engine, which must then fall back to the portable path by itself.
pub struct Engine {
    program: &'static str,
    dir: TempDir,
    child: Option<Child>,
    /// The fields of the start-up line.
    pub ready: HashMap<String, String>,
}

impl Engine {
    /// Creates the engine's directory and configuration file, but does not start the engine.
    pub fn prepare(program: &'static str, config: &str) -> Self {
        let engine = Self {
            program,
            dir: tempfile::tempdir().unwrap(),
            child: None,
            ready: HashMap::new(),
        };
        engine.write_config(config);
        engine
    }

    /// Returns the path of a file in the engine's working directory.
    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn write_config(&self, config: &str) {
        fs::write(self.path("engine.toml"), config).unwrap();
    }

    #[track_caller]
    pub fn start(&mut self, flags: &[&str]) {
        if let Err((status, log)) = self.try_start(flags) {
            panic!("the engine did not start ({status}): {log}");
        }
    }

    /// Starts the engine. If it exits before it is ready, returns its status and its log.
    pub fn try_start(&mut self, flags: &[&str]) -> Result<(), (ExitStatus, String)> {
        self.try_start_under(&[], flags)
    }

    /// Like [`Self::try_start`], but runs the engine through `wrapper`.
    ///
    /// The wrapper must replace itself with the engine, as `prlimit` does, so that signals reach it.
    pub fn try_start_under(
        &mut self,
        wrapper: &[&str],
        flags: &[&str],
    ) -> Result<(), (ExitStatus, String)> {
        assert!(self.child.is_none(), "the engine is running already");
        let test_io = std::env::var("SRP_TEST_IO").ok();
        let test_io = test_io.filter(|_| !flags.contains(&"--io"));
        let is_denied = test_io.as_deref() == Some("denied");
        let io = test_io.as_deref().filter(|_| !is_denied).unwrap_or("auto");

        let mut command = self.command(wrapper, flags, io);
        let mut spawn = || command.spawn().unwrap();
        self.child = Some(if is_denied {
            without_io_uring(spawn)
        } else {
            spawn()
        });
        self.wait_until_ready()?;
        if is_denied {
            assert_eq!(self.ready["io"], "portable", "io_uring was not denied");
        }
        Ok(())
    }

    /// Builds the engine's command line, with a default for each flag that the test left out.
    fn command(&self, wrapper: &[&str], flags: &[&str], io: &str) -> Command {
        let words = [wrapper, &[self.program, "--config", "engine.toml"], flags].concat();
        let mut command = Command::new(words[0]);
        command.args(&words[1..]).current_dir(self.dir.path());
        let mut defaults = vec![
            ("--listen", "127.0.0.1:0"),
            ("--control", "control.sock"),
            ("--shards", "2"),
            ("--io", io),
        ];
        if !flags.contains(&"--ephemeral") {
            defaults.push(("--state-dir", "state"));
        }
        for (flag, default) in defaults {
            if !flags.contains(&flag) {
                command.args([flag, default]);
            }
        }
        command.stderr(File::create(self.path("log")).unwrap());
        command
    }

    /// Waits for the start-up line. If the engine exits first, returns its status and its log.
    fn wait_until_ready(&mut self) -> Result<(), (ExitStatus, String)> {
        let mut exit = None;
        eventually("the engine is ready or has exited", || {
            exit = self.child.as_mut().unwrap().try_wait().unwrap();
            self.ready = self
                .log()
                .split_inclusive('\n')
                .find_map(start_up_fields)
                .unwrap_or_default();
            exit.is_some() || !self.ready.is_empty()
        });
        exit.map_or(Ok(()), |status| {
            self.child = None;
            Err((status, self.log()))
        })
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    /// Waits until a line of the log contains all of `parts`, and returns the first such line.
    #[track_caller]
    pub fn log_line(&self, parts: &[&str]) -> String {
        let find = || {
            self.log()
                .lines()
                .find(|line| parts.iter().all(|part| line.contains(part)))
                .map(String::from)
        };
        eventually(&format!("the log has {parts:?}"), || find().is_some());
        find().unwrap()
    }

    /// Returns the addresses in a field of the start-up line: `listen`, `tls` or `metrics`.
    pub fn addresses(&self, field: &str) -> Vec<SocketAddr> {
        self.ready[field]
            .split(',')
            .map(|address| address.parse().unwrap())
            .collect()
    }

    pub fn address(&self) -> SocketAddr {
        self.addresses("listen")[0]
    }

    pub fn udp(&self) -> Client {
        self.client(Transport::Udp)
    }

    pub fn client(&self, transport: Transport) -> Client {
        let field = match transport {
            Transport::Udp | Transport::Tcp => "listen",
            Transport::Tls => "tls",
        };
        Client::connect(self.addresses(field)[0], transport)
    }

    /// Runs a control command, such as `status`.
    pub fn control(&self, words: &[&str]) -> Output {
        Command::new(self.program)
            .args(words)
            .arg("--control")
            .arg(self.path("control.sock"))
            .output()
            .unwrap()
    }

    /// Runs a control command that must succeed, and returns its output as JSON.
    #[track_caller]
    pub fn json(&self, words: &[&str]) -> serde_json::Value {
        let output = self.control(&[words, &["--json"]].concat());
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        serde_json::from_slice(&output.stdout).unwrap()
    }

    pub fn pid(&self) -> u32 {
        self.child.as_ref().unwrap().id()
    }

    /// Sends the engine the signal of this name, such as `SIGHUP`.
    pub fn signal(&self, name: &str) {
        let signal: Signal = name.parse().unwrap();
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
    }

    /// Sends SIGTERM, and expects the engine to exit with status 0.
    #[track_caller]
    pub fn stop(&mut self) {
        self.signal("SIGTERM");
        eventually("the engine has exited", || {
            self.child.as_mut().unwrap().try_wait().unwrap().is_some()
        });
        let status = self.child.take().unwrap().wait().unwrap();
        assert_eq!(status.code(), Some(0), "{}", self.log());
    }

    /// Ends the engine with SIGKILL, if it is running.
    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!(
                "the engine's log:\n{}",
                fs::read_to_string(self.path("log")).unwrap_or_default()
            );
        }
    }
}

/// Parses the start-up line, in text or JSON. Returns `None` for any other or unfinished line.
fn start_up_fields(line: &str) -> Option<HashMap<String, String>> {
    match line.strip_suffix('\n')?.strip_prefix("srp-engine ready: ") {
        Some(text) => Some(
            text.split(' ')
                .filter_map(|field| field.split_once('='))
                .map(|(key, value)| (key.into(), value.into()))
                .collect(),
        ),
        None => serde_json::from_str(line)
            .ok()
            .filter(|fields: &HashMap<String, String>| fields["message"] == "ready"),
    }
}
