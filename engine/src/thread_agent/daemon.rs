//! Sends commands to OpenThread's daemon, as `ot-ctl` does.
//!
//! The daemon has one client at a time, and drops it for the next. Each command therefore has a
//! connection of its own. While a slow command of another client runs, the daemon ignores ours and
//! sends us that one's output. So a `Done` proves little, and callers look again after a change.

use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::time::{Instant, sleep, timeout};

use super::netdata::{Entry, Listing, NetworkData, Rloc16, View};

/// The daemon answers these commands from memory.
const REPLY_TIMEOUT: Duration = Duration::from_secs(3);
/// An open `ot-ctl` connects again as soon as it is dropped, and often before the daemon has read our
/// command. So a command that is cut off is sent again, this many times.
const MAX_CONNECTIONS_PER_COMMAND: usize = 100;
/// This lets a single command of `ot-ctl` finish.
const RECONNECT_DELAY: Duration = Duration::from_millis(20);
/// A change that must be made before the process exits is tried for this long.
const LAST_CHANGE_PATIENCE: Duration = Duration::from_secs(10);
const LAST_CHANGE_RETRY: Duration = Duration::from_millis(250);
/// The network data holds 254 bytes, which print as less than 4 KiB. A longer reply is an error.
const MAX_REPLY_BYTES: u64 = 16 * 1024;
/// A message quotes this much of the daemon's text.
const MAX_QUOTED_CHARS: usize = 100;

#[derive(Debug, thiserror::Error)]
pub(super) enum DaemonError {
    #[error("no OpenThread daemon listens on {0:?}")]
    Absent(PathBuf),
    #[error("{0:?} belongs to another user; run this as the daemon's user, usually root")]
    Denied(PathBuf),
    #[error("the OpenThread command `{command}` failed: {cause}")]
    Command { command: String, cause: String },
}

/// The daemon makes its socket anew at each start, so this value changes with a restart.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Incarnation {
    inode: u64,
    changed_at: (i64, i64),
}

pub(super) struct Daemon {
    socket: PathBuf,
}

impl Daemon {
    pub(super) fn at(socket: &Path) -> Self {
        Self {
            socket: socket.into(),
        }
    }

    /// This does not connect, and so disturbs no other client.
    pub(super) fn incarnation(&self) -> Option<Incarnation> {
        let file = self.socket.metadata().ok()?;
        Some(Incarnation {
            inode: file.ino(),
            changed_at: (file.ctime(), file.ctime_nsec()),
        })
    }

    pub(super) async fn view(&self) -> Result<View, DaemonError> {
        let is_role = |text: &&str| text.bytes().all(|byte| byte.is_ascii_lowercase());
        let role = |text: &str| Some(text).filter(is_role).map(String::from);
        let addresses = self.command("ipaddr").await?;
        Ok(View {
            role: self.value("state", role).await?,
            rloc16: self.value("rloc16", Rloc16::parse).await?,
            addresses: addresses.iter().flat_map(|line| line.parse()).collect(),
            own_entries: self.own_entries().await?,
            network: NetworkData::parse(&self.command("netdata show").await?),
        })
    }

    async fn own_entries(&self) -> Result<Vec<Entry>, DaemonError> {
        let lines = self.command("service").await?;
        let is_service = |line: &&String| {
            let enterprise = line.split(' ').next();
            enterprise.is_some_and(|number| number.parse::<u32>().is_ok())
        };
        if let Some(line) = lines.iter().find(|line| !is_service(line)) {
            return Err(unexpected("service", line));
        }
        let listings = lines.iter().filter_map(|line| Listing::parse(line));
        Ok(listings.map(|listing| listing.entry).collect())
    }

    /// Replaces the border router's entries, and has it tell the leader in one message.
    pub(super) async fn replace(&self, old: &[Entry], new: &[Entry]) -> Result<(), DaemonError> {
        // The daemon may tell the leader at any moment, and devices must not see a gap.
        for entry in new.iter().filter(|entry| !old.contains(entry)) {
            self.command(&format!("service add {}", entry.arguments()))
                .await?;
        }
        for entry in old.iter().filter(|entry| !new.contains(entry)) {
            self.command(&format!("service remove {}", entry.arguments()))
                .await?;
        }
        self.command("netdata register").await.map(drop)
    }

    /// Makes these the border router's only entries. It outwaits another client, but not a dead daemon.
    pub(super) async fn insist_on(&self, entries: &[Entry]) -> Result<(), DaemonError> {
        let deadline = Instant::now() + LAST_CHANGE_PATIENCE;
        loop {
            match self.set(entries).await {
                Err(DaemonError::Command { .. }) if Instant::now() < deadline => {}
                outcome => return outcome,
            }
            sleep(LAST_CHANGE_RETRY).await;
        }
    }

    async fn set(&self, entries: &[Entry]) -> Result<(), DaemonError> {
        self.replace(&self.own_entries().await?, entries).await?;
        let found = self.own_entries().await?;
        if found.len() == entries.len() && found.iter().all(|entry| entries.contains(entry)) {
            return Ok(());
        }
        Err(failed("service", "it does not list the change"))
    }

    /// Runs a command that prints one line.
    async fn value<T>(
        &self,
        command: &str,
        parse: impl Fn(&str) -> Option<T>,
    ) -> Result<T, DaemonError> {
        let reply = self.command(command).await?.join("\n");
        let value = parse(&reply).filter(|_| !reply.is_empty());
        value.ok_or_else(|| unexpected(command, &reply))
    }

    /// Returns the lines before `Done`.
    async fn command(&self, command: &str) -> Result<Vec<String>, DaemonError> {
        tracing::debug!(command, "asking the OpenThread daemon");
        for _ in 0..MAX_CONNECTIONS_PER_COMMAND {
            let error = match timeout(REPLY_TIMEOUT, exchange(&self.socket, command)).await {
                Ok(Ok(lines)) => return Ok(lines),
                Ok(Err(error)) => error,
                Err(_) => {
                    return Err(failed(
                        command,
                        "no reply; the daemon may be busy with another client's command",
                    ));
                }
            };
            match error.kind() {
                ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
                    return Err(DaemonError::Absent(self.socket.clone()));
                }
                ErrorKind::PermissionDenied => {
                    return Err(DaemonError::Denied(self.socket.clone()));
                }
                ErrorKind::BrokenPipe
                | ErrorKind::ConnectionReset
                | ErrorKind::UnexpectedEof
                | ErrorKind::WouldBlock => sleep(RECONNECT_DELAY).await,
                _ => return Err(failed(command, error)),
            }
        }
        Err(failed(
            command,
            "the daemon keeps dropping the agent for another client, such as an open ot-ctl",
        ))
    }
}

async fn exchange(socket: &Path, command: &str) -> io::Result<Vec<String>> {
    let mut stream = UnixStream::connect(socket).await?;
    // The daemon takes whatever one read gives for a whole command, so this is one write.
    stream.write_all(format!("{command}\n").as_bytes()).await?;
    let mut reply = BufReader::new(stream).take(MAX_REPLY_BYTES);
    let mut lines = Vec::new();
    loop {
        let mut bytes = Vec::new();
        reply.read_until(b'\n', &mut bytes).await?;
        if !bytes.ends_with(b"\n") {
            return Err(match reply.limit() {
                0 => io::Error::other(format!("the reply is longer than {MAX_REPLY_BYTES} bytes")),
                _ => ErrorKind::UnexpectedEof.into(),
            });
        }
        let text = String::from_utf8_lossy(&bytes);
        match text.trim_start_matches("> ").trim_end() {
            "Done" => return Ok(lines),
            "" => {}
            line if line.starts_with("Error ") => return Err(io::Error::other(quote(line))),
            line => lines.push(line.into()),
        }
    }
}

fn failed(command: &str, cause: impl ToString) -> DaemonError {
    DaemonError::Command {
        command: command.into(),
        cause: cause.to_string(),
    }
}

fn unexpected(command: &str, reply: &str) -> DaemonError {
    failed(command, format!("unexpected reply {}", quote(reply)))
}

/// The daemon's text may hold names from the radio, so only printable ASCII reaches the log.
fn quote(text: &str) -> String {
    let start = text.chars().take(MAX_QUOTED_CHARS);
    format!(
        "\"{}\"",
        String::from_iter(start.flat_map(char::escape_default))
    )
}
