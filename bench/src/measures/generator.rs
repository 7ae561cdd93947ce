//! Measures in which `srp-loadgen` sends.

use anyhow::{Context, Result, ensure};

use super::MIB;
use super::trial::{Script, WAVES};
use crate::engine::{Engine, Setup};
use crate::lab::Lab;
use crate::loadgen::Storm;
use crate::report::Target::{AtLeast, AtMost};
use crate::report::Unit::{Mebibytes, PerCpuSecond};
use crate::report::{Figure, Outcome, Row, grouped};
use crate::sender::Shape;

/// A storm in a closed loop, in which every update must be accepted.
fn closed_storm(lab: &Lab, engine: &Engine, waves: u32, strategy: &str) -> Result<Storm> {
    let window = Shape::USUAL.window;
    let mut flags = format!("--window {window} --waves {waves}");
    if waves > 0 {
        flags += &format!(" --strategy {strategy}");
    }
    Storm::run(lab, engine, lab.size.devices, &flags)?.passed()
}

pub(super) fn speed_and_memory(lab: &Lab) -> Result<Outcome> {
    let script = Script::new(lab, "single")?;
    let rates = lab.interleave([true, false], |&is_generator| {
        if !is_generator {
            let trial = script.run(lab, Setup::USUAL, Shape::USUAL)?;
            return Ok(trial.reboots.per_cpu_second());
        }
        let storm = closed_storm(lab, &Engine::start(lab, Setup::USUAL)?, WAVES, "ras")?;
        let reboots = storm.phases.iter().skip(1);
        let accepted: u64 = reboots.clone().map(|phase| phase.accepted).sum();
        Ok(accepted as f64 / reboots.map(|phase| phase.cpu_s).sum::<f64>())
    })?;
    let [generator, engine] = rates.map(Figure::new);

    // The generator needs most memory when the whole fleet is due at once. One shard cannot keep up
    // with that, so this storm need not pass.
    let devices = 100 * lab.size.devices;
    let overloaded = Engine::start(lab, Setup::USUAL)?;
    let storm = Storm::run(lab, &overloaded, devices, "--jitter 700ms --timeout 2s")?;
    let sent = storm.phases.first().map_or(0, |phase| phase.sent);
    ensure!(
        sent >= devices.into(),
        "only {sent} of {devices} devices sent"
    );
    let peak = storm.generator.peak_rss_bytes;
    let peak = peak.context("the generator did not report its memory")? as f64 / MIB;

    let speed = "One generator core against one engine core, reboots";
    let memory = format!("Generator's memory for {} devices", grouped(devices));
    let mut memory = Row::new(memory, Figure::new(vec![peak]), Mebibytes)
        .basis("the peak, with all due within 700 ms".into());
    // The target is for a million devices. A smaller fleet would meet it too easily.
    if devices >= 1_000_000 {
        memory = memory.target(AtMost(1024.0));
    }
    Ok(Outcome::of([
        Row::ratio(speed, &generator, &engine, PerCpuSecond).target(AtLeast(1.5)),
        memory,
    ]))
}

pub(super) fn strategies(lab: &Lab) -> Result<Outcome> {
    let rates = lab.interleave(["ras", "two-step"], |strategy| {
        let engine = Engine::start(lab, Setup::USUAL)?;
        let cpu = |waves| {
            let storm = || closed_storm(lab, &engine, waves, strategy).map(|_| 0);
            anyhow::Ok(engine.server.meter(storm)?.cpu)
        };
        cpu(0)?;
        engine.server.settle()?;
        // A storm begins by registering its fleet again, so that part is measured alone and
        // subtracted.
        let renewal = cpu(0)?;
        Ok(f64::from(WAVES * lab.size.devices) / (cpu(WAVES)? - renewal))
    })?;
    let [ras, two_step] = rates.map(Figure::new);
    let label = "SRP-RAS against two-step, whole reboots";
    let row = Row::ratio(label, &ras, &two_step, PerCpuSecond).part();
    Ok(Outcome::of([row]).bar("srp-engine, reboots in two steps", true, two_step))
}
