//! The run that most measures share: a fresh engine, a fleet that registers, and its reboots.

use anyhow::Result;

use crate::engine::{Engine, Setup, Status};
use crate::lab::Lab;
use crate::process::Cost;
use crate::report::Figure;
use crate::sender::Shape;
use crate::workload::{Devices, Request};

/// How often each device reboots.
pub(super) const WAVES: u32 = 3;
/// The length of a turn in [`take_turns`].
pub(super) const UPDATES_PER_TURN: usize = 2000;

/// A fleet with its updates, signed in advance.
pub(super) struct Script {
    pub devices: Devices,
    pub registrations: Vec<Request>,
    pub reboots: Vec<Request>,
}

pub(super) struct Trial {
    pub first: Cost,
    /// CPU seconds that the engine spent between the registrations and the reboots.
    pub idle_cpu: f64,
    pub reboots: Cost,
    /// The share of the reboots whose key had a precomputed table in the key cache.
    pub hit_share: f64,
    /// The engine's status after the reboots.
    pub status: Status,
}

impl Script {
    pub(super) fn new(lab: &Lab, profile: &str) -> Result<Self> {
        Ok(Self::of(Devices::new(lab.size.devices, profile)?, WAVES))
    }

    pub(super) fn of(devices: Devices, waves: u32) -> Self {
        Self {
            registrations: devices.registrations(),
            reboots: devices.reboots((devices.count * waves) as usize),
            devices,
        }
    }

    /// Starts an engine, registers the fleet, and waits until the engine is idle.
    pub(super) fn known_to(&self, lab: &Lab, setup: Setup) -> Result<Engine> {
        let engine = Engine::start(lab, setup)?;
        engine.accept(&self.registrations, Shape::USUAL)?;
        engine.server.settle()?;
        Ok(engine)
    }

    pub(super) fn run(&self, lab: &Lab, setup: Setup, shape: Shape) -> Result<Trial> {
        let engine = Engine::start(lab, setup)?;
        let first = engine.accept(&self.registrations, shape)?;
        let idle_cpu = engine.server.settle()?;
        let hits_before = engine.status()?.key_cache.hits;
        let reboots = engine.accept(&self.reboots, shape)?;
        let last_boot = self.reboots.len() as u32 / self.devices.count;
        self.devices.check_served(engine.address, last_boot)?;
        engine.check_holds(self.devices.count)?;
        let status = engine.status()?;
        Ok(Trial {
            first,
            idle_cpu,
            reboots,
            hit_share: (status.key_cache.hits - hits_before) as f64 / reboots.count as f64,
            status,
        })
    }
}

/// First registrations per CPU-second.
pub(super) fn first_rate(trials: &[Trial]) -> Figure {
    Figure::of(trials, |trial| trial.first.per_cpu_second())
}

/// Reboots per CPU-second.
pub(super) fn reboot_rate(trials: &[Trial]) -> Figure {
    Figure::of(trials, |trial| trial.reboots.per_cpu_second())
}

/// A rate of each of two engines.
pub(super) type Rates = [f64; 2];

/// Each engine's requests per CPU-second.
///
/// A shared machine drifts by more within seconds than two engines may differ. So both run at once,
/// and take turns of a few dozen milliseconds.
pub(super) fn take_turns(
    engines: &[Engine; 2],
    requests: &[Request],
    per_turn: usize,
    send: impl Fn(&Engine, &[Request]) -> Result<Cost>,
) -> Result<Rates> {
    let mut cpu = [0.0; 2];
    for (turn, part) in requests.chunks(per_turn).enumerate() {
        for side in [turn % 2, 1 - turn % 2] {
            cpu[side] += send(&engines[side], part)?.cpu;
            // Its idle-time work must not fall into the other's turn.
            engines[side].server.settle()?;
        }
    }
    Ok(cpu.map(|seconds| requests.len() as f64 / seconds))
}
