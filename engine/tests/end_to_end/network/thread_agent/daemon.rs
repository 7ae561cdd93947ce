//! A stand-in for OpenThread's daemon, which prints what the real one prints.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::JoinHandle;

/// Entries are their service data in hex.
#[derive(Default)]
pub(super) struct State {
    /// What `service add` has stored.
    pub local: Vec<String>,
    /// What `netdata register` has handed to the leader.
    pub registered: Vec<String>,
    /// Each value that `registered` has taken.
    pub history: Vec<Vec<String>>,
    /// What border router 0800 publishes.
    pub of_other_router: Vec<String>,
    pub is_detached: bool,
    /// The next commands are not run, and get these replies. An empty one is silence.
    pub wrong_replies: VecDeque<Vec<u8>>,
    /// This many connections are dropped before one is served, as if for another client.
    pub drops_per_command: usize,
    /// How often the network data has been read.
    pub checks: usize,
    is_stopping: bool,
}

impl State {
    fn reply(&mut self, command: &str) -> Vec<u8> {
        if let Some(reply) = self.wrong_replies.pop_front() {
            return reply;
        }
        let list = |entries: &[String], rloc16: &str| {
            String::from_iter(
                entries
                    .iter()
                    .map(|data| format!("44970 {data}  s {rloc16} 0\n")),
            )
        };
        let text = match Vec::from_iter(command.split_whitespace())[..] {
            ["state"] if self.is_detached => "disabled\n".into(),
            ["state"] => "leader\n".into(),
            ["rloc16"] => "0400\n".into(),
            ["ipaddr"] => "fd11:22:0:0:0:0:0:9\nfd00:db8:0:0:0:ff:fe00:400\n".into(),
            ["service"] => list(&self.local, "0400"),
            ["service", verb @ ("add" | "remove"), "44970", data] => {
                self.local.retain(|entry| entry != data);
                self.local.extend((verb == "add").then(|| data.into()));
                String::new()
            }
            ["netdata", "register"] => {
                if !self.is_detached && self.registered != self.local {
                    self.registered = self.local.clone();
                    self.history.push(self.local.clone());
                }
                String::new()
            }
            ["netdata", "show"] => {
                self.checks += 1;
                let services =
                    list(&self.registered, "0400") + &list(&self.of_other_router, "0800");
                format!(
                    "Prefixes:\nfd11:22:0:0::/64 paos low 0400\nRoutes:\nfc00::/7 sa med 0400\nServices:\n{services}Contexts:\n"
                )
            }
            _ => return b"Error 35: InvalidCommand\r\n> ".into(),
        };
        (text + "Done\n> ").replace('\n', "\r\n").into()
    }
}

pub(super) struct Daemon {
    socket: PathBuf,
    state: Arc<Mutex<State>>,
    thread: Option<JoinHandle<()>>,
}

impl Daemon {
    pub(super) fn start(socket: &Path, state: State) -> Self {
        let _ = std::fs::remove_file(socket);
        let listener = UnixListener::bind(socket).unwrap();
        let state = Arc::new(Mutex::new(state));
        let shared = state.clone();
        let serve = move || {
            let mut dropped = 0;
            for mut client in listener.incoming().flatten() {
                if shared.lock().unwrap().is_stopping {
                    return;
                }
                if dropped < shared.lock().unwrap().drops_per_command {
                    dropped += 1;
                    continue;
                }
                dropped = 0;
                let mut command = [0; 640];
                let len = client.read(&mut command).unwrap_or(0);
                if len > 0 {
                    let command = String::from_utf8_lossy(&command[..len]);
                    let reply = shared.lock().unwrap().reply(&command);
                    let _ = client.write_all(&reply);
                }
                // Nothing more is answered here, so a client that stays connected fails its test.
                let _ = std::io::copy(&mut client, &mut std::io::sink());
            }
        };
        Self {
            socket: socket.into(),
            state,
            thread: Some(std::thread::spawn(serve)),
        }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state
            .lock()
            .unwrap_or_else(|poison| poison.into_inner())
    }
}

/// The socket's file stays, as after a crash.
impl Drop for Daemon {
    fn drop(&mut self) {
        self.state().is_stopping = true;
        let _ = UnixStream::connect(&self.socket);
        let _ = self.thread.take().unwrap().join();
    }
}
