//! This build's engine against another's, to tell what a change costs.
//!
//! A shared machine drifts by more within seconds than a change may cost. So both engines run at
//! once, and take turns of a few dozen milliseconds.

use anyhow::Result;

use super::trial::Script;
use crate::engine::{Engine, Setup};
use crate::lab::Lab;
use crate::report::Target::AtLeast;
use crate::report::Unit::PerCpuSecond;
use crate::report::{Figure, Row};
use crate::sender::Shape;
use crate::workload::Request;

const UPDATES_PER_TURN: usize = 2000;

pub(super) fn compare(lab: &Lab, single: &Script, matter: &Script) -> Result<Vec<Row>> {
    let stored = Setup {
        is_durable: true,
        ..Setup::USUAL
    };
    let mut rows = Vec::new();
    for (case, script, setup, shape) in [
        ("", single, Setup::USUAL, Shape::USUAL),
        (
            ", from 256 sockets",
            single,
            Setup::USUAL,
            Shape::MANY_SOCKETS,
        ),
        (
            ", two services a device",
            matter,
            Setup::USUAL,
            Shape::USUAL,
        ),
        (", stored", single, stored, Shape::USUAL),
    ] {
        let rounds = lab.repeat(|| round(lab, script, setup, shape))?;
        for (phase, work) in ["First registrations", "Reboots"].into_iter().enumerate() {
            let [ours, theirs] = [0, 1].map(|side| Figure::of(&rounds, |rates| rates[phase][side]));
            let label = format!("{work} against the other build{case}");
            rows.push(Row::ratio(label, &ours, &theirs, PerCpuSecond).target(AtLeast(0.97)));
        }
    }
    Ok(rows)
}

/// The rates of first registrations and of reboots, each with ours first.
fn round(lab: &Lab, script: &Script, setup: Setup, shape: Shape) -> Result<[[f64; 2]; 2]> {
    let start = |is_other_build| {
        Engine::start(
            lab,
            Setup {
                is_other_build,
                ..setup
            },
        )
    };
    let engines = [start(false)?, start(true)?];
    let first = take_turns(&engines, &script.registrations, shape)?;
    let reboots = take_turns(&engines, &script.reboots, shape)?;
    for engine in &engines {
        engine.check_holds(script.devices.count)?;
    }
    Ok([first, reboots])
}

/// Each engine's updates per CPU-second.
fn take_turns(engines: &[Engine; 2], updates: &[Request], shape: Shape) -> Result<[f64; 2]> {
    let mut cpu = [0.0; 2];
    for (turn, part) in updates.chunks(UPDATES_PER_TURN).enumerate() {
        for side in [turn % 2, 1 - turn % 2] {
            cpu[side] += engines[side].accept(part, shape)?.cpu;
            // Its idle-time work must not fall into the other's turn.
            engines[side].server.settle()?;
        }
    }
    Ok(cpu.map(|seconds| updates.len() as f64 / seconds))
}
