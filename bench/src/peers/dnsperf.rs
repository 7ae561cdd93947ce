//! Runs dnsperf on the sender's core, and fails unless every request got NOERROR.

use std::net::SocketAddr;

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use super::TSIG_SECRET;
use super::install::Program;
use crate::lab::Lab;
use crate::process;
use crate::sender::Shape;

/// dnsperf with one input file.
pub(crate) struct Dnsperf<'a> {
    lab: &'a Lab,
    program: Program,
    dir: TempDir,
}

impl<'a> Dnsperf<'a> {
    pub(crate) fn new(lab: &'a Lab, input: &str) -> Result<Self> {
        let dir = lab.scratch()?;
        std::fs::write(dir.path().join("input"), input)?;
        let program = Program::find(lab, "dnsperf", "dnsperf")?;
        Ok(Self { lab, program, dir })
    }

    /// Sends the input once, as updates with TSIG. Returns their number.
    pub(crate) fn update(&self, server: SocketAddr, shape: Shape) -> Result<usize> {
        let key = format!("hmac-sha256:bench:{TSIG_SECRET}");
        self.run(server, shape, &["-u", "-n", "1", "-y", &key])
    }

    /// Sends the input `times` times, as queries. Returns their number.
    pub(crate) fn query(&self, server: SocketAddr, shape: Shape, times: u32) -> Result<usize> {
        self.run(server, shape, &["-n", &times.to_string()])
    }

    fn run(&self, server: SocketAddr, shape: Shape, flags: &[&str]) -> Result<usize> {
        let mut command = self.program.on(self.lab.sender_core())?;
        command.arg("-d").arg(self.dir.path().join("input"));
        command.args(["-s", &server.ip().to_string()]);
        command.args(["-p", &server.port().to_string()]);
        command.args(["-c", &shape.sockets.to_string()]);
        command.args(["-q", &shape.window.to_string()]);
        command.args(["-b", "4096", "-t", "10"]).args(flags);
        all_noerror(&process::output("dnsperf", &mut command)?)
    }
}

/// The number of requests in a summary, if all got NOERROR.
fn all_noerror(summary: &str) -> Result<usize> {
    let after = |label: &str| {
        let (_, rest) = summary.split_once(label)?;
        Some(rest.lines().next()?.trim())
    };
    let sent = after(" sent:").and_then(|count| count.parse().ok());
    let sent: usize = sent.context("dnsperf printed no summary")?;
    let rcodes = after("Response codes:").unwrap_or_default();
    ensure!(
        rcodes.starts_with(&format!("NOERROR {sent} ")),
        "dnsperf sent {sent} requests, and got: {rcodes}"
    );
    Ok(sent)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_run_with_no_loss_and_no_error_counts() {
        let read = |rcodes| {
            all_noerror(&format!(
                "  Updates sent:   100\n  Response codes:   {rcodes}\n"
            ))
        };
        assert_eq!(read("NOERROR 100 (100.00%)").unwrap(), 100);
        assert!(read("NOERROR 99 (100.00%)").is_err());
        assert!(read("NOERROR 10 (10.00%), REFUSED 90 (90.00%)").is_err());
        assert!(read("").is_err());
        assert!(all_noerror("").is_err());
    }
}
