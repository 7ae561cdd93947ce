//! Runs `srp-loadgen storm` on the sender's core.

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use crate::engine::Engine;
use crate::lab::Lab;
use crate::process;

/// The part of the generator's JSON report that measures read.
#[derive(Deserialize)]
pub(crate) struct Storm {
    failures: Vec<String>,
    pub generator: Generator,
    pub phases: Vec<Phase>,
}

#[derive(Deserialize)]
pub(crate) struct Generator {
    pub peak_rss_bytes: Option<u64>,
}

#[derive(Deserialize)]
pub(crate) struct Phase {
    pub sent: u64,
    pub accepted: u64,
    pub cpu_s: f64,
}

impl Storm {
    /// Returns the report whether or not the storm passed.
    pub(crate) fn run(lab: &Lab, engine: &Engine, devices: u32, flags: &str) -> Result<Self> {
        let output = process::pinned_own(lab.sender_core(), "loadgen")?
            .args("storm --profile single --seed 1 --no-audit --quiet --json -".split(' '))
            .args(["--server", &engine.address.to_string()])
            .args(["--devices", &devices.to_string()])
            .args(flags.split(' '))
            .output()?;
        serde_json::from_slice(&output.stdout).with_context(|| {
            let complaint = String::from_utf8_lossy(&output.stderr);
            format!("the generator gave no report: {}", complaint.trim())
        })
    }

    pub(crate) fn passed(self) -> Result<Self> {
        let failures = self.failures.join("; ");
        ensure!(failures.is_empty(), "the storm failed: {failures}");
        Ok(self)
    }
}
