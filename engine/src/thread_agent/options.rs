//! The agent's flags.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::server::Server;
use crate::base::Failure;
use crate::base::config::{LogFormat, LogLevel};

/// Each server costs one socket and one query a round.
const MAX_SERVERS: usize = 8;
const INTERVALS: RangeInclusive<Duration> = Duration::from_millis(100)..=Duration::from_secs(60);
const PAUSES: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(600);

#[derive(Args)]
#[command(next_help_heading = "Options of the agent, which takes no others")]
pub(crate) struct Options {
    /// The engine's IPv6 address on the LAN, where it serves port 53; may be repeated, best first
    #[arg(long, value_name = "ADDR", required_unless_present = "reregister")]
    pub(super) server: Vec<Server>,
    /// The socket of OpenThread's daemon
    #[arg(
        long,
        value_name = "PATH",
        default_value = "/run/openthread-wpan0.sock"
    )]
    pub(super) socket: PathBuf,
    /// How often to ask each engine whether it serves
    #[arg(long, value_name = "TIME", default_value = "2s")]
    #[arg(value_parser = |text: &str| duration_in(&INTERVALS, text))]
    pub(super) interval: Duration,
    /// Make all devices register again: withdraw the entry for this long, put it back, and exit [default: 5s]
    #[arg(long, value_name = "TIME", num_args = 0..=1, default_missing_value = "5s")]
    #[arg(conflicts_with_all = ["server", "interval"])]
    #[arg(value_parser = |text: &str| duration_in(&PAUSES, text))]
    pub(super) reregister: Option<Duration>,
    /// The least severe events to log
    #[arg(long, value_enum, default_value = "info")]
    pub(super) log_level: LogLevel,
    /// The form of log lines
    #[arg(long, value_enum, default_value = "text")]
    pub(super) log_format: LogFormat,
}

impl Options {
    /// Checks what no single value shows.
    pub(super) fn check(&self) -> Result<(), Failure> {
        let count = self.server.len();
        if count > MAX_SERVERS {
            return Err(Failure::Settings(format!(
                "--server is given {count} times; the limit is {MAX_SERVERS}"
            )));
        }
        for (index, server) in self.server.iter().enumerate() {
            if self.server[..index].contains(server) {
                return Err(Failure::Settings(format!("--server names {server} twice")));
            }
        }
        match std::os::unix::net::SocketAddr::from_pathname(&self.socket) {
            Ok(_) => Ok(()),
            Err(error) => Err(Failure::Settings(format!(
                "--socket {:?} cannot name a socket: {error}",
                self.socket
            ))),
        }
    }
}

fn duration_in(range: &RangeInclusive<Duration>, text: &str) -> Result<Duration, String> {
    let duration = humantime::parse_duration(text.trim()).ok();
    duration.filter(|time| range.contains(time)).ok_or_else(|| {
        let [least, most] = [*range.start(), *range.end()].map(humantime::format_duration);
        format!("write a time with its unit, from {least} to {most}")
    })
}
