//! An engine under measurement.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;
use tempfile::TempDir;

use crate::lab::Lab;
use crate::process::{self, Cost, Server};
use crate::sender::{Sender, Shape};
use crate::workload::{Devices, Request};

/// How an engine is set up.
#[derive(Clone, Copy)]
pub(crate) struct Setup {
    pub shards: usize,
    pub is_durable: bool,
    /// Whether the engine is that of [`Lab::other_build`].
    pub is_other_build: bool,
    /// Lines for the config file. They follow the header of its `[server]` table.
    pub settings: &'static str,
}

impl Setup {
    /// The engine has one shard, keeps its state in memory, and otherwise uses its defaults.
    pub(crate) const USUAL: Self = Self::with("");
    pub(crate) const NO_KEY_CACHE: Self = Self::with("key_cache_mib = 0");

    /// The defaults, with the state on disk.
    pub(crate) const STORED: Self = Self::USUAL.stored();

    pub(crate) const fn stored(self) -> Self {
        Self {
            is_durable: true,
            ..self
        }
    }

    pub(crate) const fn with(settings: &'static str) -> Self {
        Self {
            shards: 1,
            is_durable: false,
            is_other_build: false,
            settings,
        }
    }
}

/// The part of `srp-engine status --json` that measures read.
#[derive(Deserialize)]
pub(crate) struct Status {
    pub io: String,
    pub verifier: String,
    pub hosts: usize,
    pub dropped: BTreeMap<String, u64>,
    pub accepted_by_shard: Vec<usize>,
    pub key_cache: KeyCache,
    pub storage: Option<Storage>,
    pub reserved_hosts: usize,
    /// An earlier build does not report it.
    #[serde(default)]
    pub longest_turn_micros: f64,
}

#[derive(Deserialize)]
pub(crate) struct KeyCache {
    pub hits: u64,
    pub bytes: f64,
}

#[derive(Deserialize)]
pub(crate) struct Storage {
    pub disk_bytes: u64,
    pub commits: u64,
}

impl Status {
    fn accepted(&self) -> usize {
        self.accepted_by_shard.iter().sum()
    }
}

pub(crate) struct Engine {
    pub server: Server,
    pub address: SocketAddr,
    /// The time from the start of the process until it said that it was ready.
    pub start_up_seconds: f64,
    dir: TempDir,
}

impl Engine {
    /// Starts an empty engine, and makes sure that it checks signatures.
    pub(crate) fn start(lab: &Lab, setup: Setup) -> Result<Self> {
        let engine = Self::start_in(lab, setup, lab.scratch()?)?;
        Sender::new(engine.address, 1)?
            .closed_loop(&Devices::forgeries(1)?, 1)
            .context("a bad signature must be refused")?;
        Ok(engine)
    }

    /// Starts an engine on the state that an earlier one has left in `dir`.
    pub(crate) fn start_in(lab: &Lab, setup: Setup, dir: TempDir) -> Result<Self> {
        let config = dir.path().join("engine.toml");
        std::fs::write(&config, format!("[server]\n{}\n", setup.settings))?;
        let cores = lab.server_cores(setup.shards);
        let mut command = match &lab.other_build {
            Some(program) if setup.is_other_build => process::pinned(cores, program)?,
            _ => process::pinned(cores, &std::env::current_exe()?)?,
        };
        command.arg("engine");
        command.arg("--config").arg(config);
        command.arg("--control").arg(dir.path().join("control"));
        command.args(["--listen", "127.0.0.1:0", "--shards"]);
        command.arg(setup.shards.to_string());
        match setup.is_durable {
            true => command.arg("--state-dir").arg(dir.path().join("state")),
            false => command.arg("--ephemeral"),
        };
        let start = Instant::now();
        let mut server = Server::start("the engine", &mut command, cores, dir.path())?;
        let address = server.wait_for(|engine| {
            let log = engine.log();
            let (_, rest) = log.split_once("ready: listen=")?;
            rest.split_once(' ')?.0.parse().ok()
        })?;
        Ok(Self {
            server,
            address,
            start_up_seconds: start.elapsed().as_secs_f64(),
            dir,
        })
    }

    pub(crate) fn dir(&self) -> &Path {
        self.dir.path()
    }

    /// Stops cleanly, and keeps the state.
    pub(crate) fn stop(self) -> Result<TempDir> {
        self.server.stop()?;
        Ok(self.dir)
    }

    /// Ends the engine with SIGKILL, and keeps the state.
    pub(crate) fn kill(self) -> TempDir {
        self.dir
    }

    pub(crate) fn status(&self) -> Result<Status> {
        let mut command = std::process::Command::new(std::env::current_exe()?);
        command.args(["engine", "status", "--json", "--control"]);
        let json = process::output("status", command.arg(self.dir().join("control")))?;
        serde_json::from_str(&json).context("cannot read the engine's status")
    }

    /// Sends updates in a closed loop. The sender and the engine must both count all as accepted.
    pub(crate) fn accept(&self, updates: &[Request], shape: Shape) -> Result<Cost> {
        let mut sender = Sender::of_shape(self.address, shape)?;
        let before = self.status()?.accepted();
        let send = || sender.closed_loop(updates, shape.window);
        let cost = self.server.meter(send)?;
        let counted = self.status()?.accepted() - before;
        ensure!(
            counted == updates.len(),
            "the engine counted {counted} of {} updates as accepted",
            updates.len()
        );
        Ok(cost)
    }

    /// Registers the first `count` devices. Their updates are signed in parts, to bound the memory
    /// that they take.
    pub(crate) fn fill(&self, devices: &Devices, count: u32) -> Result<()> {
        const PART: u32 = 50_000;
        for first in (0..count).step_by(PART as usize) {
            let part = devices.updates(first..count.min(first + PART), 0);
            self.accept(&part, Shape::USUAL)?;
        }
        self.check_holds(count)
    }

    /// Waits until the last key lease has ended, which must be within two minutes.
    pub(crate) fn wait_until_empty(&self) -> Result<()> {
        for _ in 0..120 {
            let status = self.status()?;
            if status.hosts + status.reserved_hosts == 0 {
                return Ok(());
            }
            std::thread::sleep(Duration::from_secs(1));
        }
        bail!("the engine still holds hosts whose leases have ended")
    }

    /// The engine gives memory back once it has been quiet for a few seconds.
    pub(crate) fn resident_at_rest(&self) -> Result<f64> {
        std::thread::sleep(Duration::from_secs(5));
        self.server.resident_bytes()
    }

    pub(crate) fn check_holds(&self, hosts: u32) -> Result<()> {
        let held = self.status()?.hosts;
        ensure!(
            held == hosts as usize,
            "the engine holds {held} hosts, not {hosts}"
        );
        Ok(())
    }
}
