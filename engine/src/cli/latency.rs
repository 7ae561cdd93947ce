//! The `latency` command.

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::time::Duration;

use super::args::LatencyOptions;
use super::client::Client;
use super::output::after_printing;
use crate::admin::Latencies;
use crate::admin::control::{LatencyLog, Request};
use crate::base::Failure;
use crate::base::clock::span;

const WATCH_SECONDS: u32 = 10;
const WATCH_INTERVAL: Duration = Duration::from_secs(1);
const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

pub(super) fn latency(client: &Client<'_>, options: &LatencyOptions) -> Result<(), Failure> {
    let seconds = options.last.map(|last| last.0);
    if options.watch {
        return watch(
            client,
            seconds.unwrap_or(WATCH_SECONDS),
            options.output.json,
        );
    }
    let request = seconds.map_or(Request::Latency, |seconds| Request::RecentLatency {
        seconds,
    });
    let saved = (options.hlog.iter()).try_for_each(|path| save_log(client, seconds, path));
    options
        .output
        .finish(saved.and_then(|()| client.ask::<Latencies>(request)))
}

fn save_log(client: &Client<'_>, seconds: Option<u32>, path: &Path) -> Result<(), Failure> {
    let log: LatencyLog = client.ask(Request::LatencyLog { seconds })?;
    std::fs::write(path, log.text)
        .map_err(Failure::cannot(format_args!("write {}", path.display())))?;
    let _ = writeln!(
        io::stderr(),
        "wrote {} intervals to {}",
        log.intervals,
        path.display()
    );
    Ok(())
}

/// It ends when the engine or the reader of the output does.
fn watch(client: &Client<'_>, seconds: u32, is_json: bool) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    let start = if out.is_terminal() {
        CLEAR_SCREEN
    } else {
        "\n"
    };
    loop {
        let latencies: Latencies = client.ask(Request::RecentLatency { seconds })?;
        let printed = if is_json {
            serde_json::to_writer(&mut out, &latencies)
                .map_err(io::Error::from)
                .and_then(|()| writeln!(out))
        } else {
            write!(out, "{start}the last {}\n{latencies}", span(seconds.into()))
        };
        if let Err(error) = printed.and_then(|()| out.flush()) {
            return after_printing(Err(error));
        }
        std::thread::sleep(WATCH_INTERVAL);
    }
}
