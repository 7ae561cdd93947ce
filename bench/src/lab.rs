//! What every measure shares: sizes, cores and directories.

use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use crate::cores;
use crate::machine::Machine;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Size {
    pub devices: u32,
    pub rounds: u32,
    /// The length of a run at a fixed rate.
    pub seconds: f64,
}

impl Size {
    pub(crate) const FULL: Self = Self {
        devices: 10_000,
        rounds: 5,
        seconds: 2.0,
    };
    pub(crate) const QUICK: Self = Self {
        devices: 1_000,
        rounds: 3,
        seconds: 0.5,
    };
}

pub(crate) struct Lab {
    pub size: Size,
    pub machine: Machine,
    pub work_dir: PathBuf,
    /// Another build of this program, whose engine is compared with ours.
    pub other_build: Option<PathBuf>,
    /// The cores that this process may use. Senders run on the first, servers on the last.
    cores: Vec<usize>,
}

impl Lab {
    /// Pins the calling thread, which does the sending.
    pub(crate) fn new(size: Size, work_dir: Option<PathBuf>) -> Result<Self> {
        let work_dir = match work_dir {
            Some(dir) => std::path::absolute(dir)?,
            None => {
                let program = std::env::current_exe()?;
                let target = program.ancestors().nth(2);
                target.context("pass --work-dir")?.join("srp-bench")
            }
        };
        std::fs::create_dir_all(&work_dir)
            .with_context(|| format!("cannot create {}", work_dir.display()))?;
        let cores = cores::allowed()?;
        let lab = Self {
            size,
            machine: Machine::this(cores.len()),
            work_dir,
            other_build: None,
            cores,
        };
        cores::pin(lab.sender_core())?;
        Ok(lab)
    }

    pub(crate) fn sender_core(&self) -> &[usize] {
        &self.cores[..1]
    }

    /// The last `count` cores. They include the sender's core only if there are too few others.
    pub(crate) fn server_cores(&self, count: usize) -> &[usize] {
        &self.cores[self.cores.len().saturating_sub(count)..]
    }

    /// A directory on the disk, removed when dropped.
    pub(crate) fn scratch(&self) -> Result<TempDir> {
        TempDir::with_prefix_in("run-", &self.work_dir)
            .with_context(|| format!("cannot write in {}", self.work_dir.display()))
    }

    /// Chooses a target by whether this CPU has AVX-512 IFMA.
    pub(crate) fn by_cpu(&self, with_ifma: f64, without: f64) -> f64 {
        if self.machine.has_ifma {
            with_ifma
        } else {
            without
        }
    }

    /// Runs every side of a comparison once a round, and returns the samples of each. The order
    /// rotates from round to round, so that neither drift nor the run before favours one side.
    pub(crate) fn interleave<S, T, const N: usize>(
        &self,
        sides: [S; N],
        mut run: impl FnMut(&S) -> Result<T>,
    ) -> Result<[Vec<T>; N]> {
        let mut samples = [const { Vec::new() }; N];
        for round in 0..self.size.rounds as usize {
            for side in (round..round + N).map(|turn| turn % N) {
                samples[side].push(run(&sides[side])?);
            }
        }
        Ok(samples)
    }

    pub(crate) fn repeat<T>(&self, mut run: impl FnMut() -> Result<T>) -> Result<Vec<T>> {
        (0..self.size.rounds).map(|_| run()).collect()
    }
}
