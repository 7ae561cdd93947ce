//! What a hundred times the hosts costs: CPU, memory, start-up time and disk.

use anyhow::{Context, Result};

use super::trial::Script;
use super::{MIB, site};
use crate::engine::{Engine, Setup};
use crate::lab::Lab;
use crate::report::Target::AtMost;
use crate::report::Unit::{Bytes, Mebibytes, Microseconds, Seconds, Times};
use crate::report::{Figure, Outcome, Row, grouped};
use crate::sender::Shape;
use crate::workload::Devices;

/// Growth counts as linear while the cost of a host rises by no more than this.
const LINEAR: f64 = 1.3;

pub(super) fn scale(lab: &Lab) -> Result<Outcome> {
    let few = lab.size.devices;
    let script = Script::of(Devices::new(few, "single")?, 1);
    let devices = Devices::new(100 * few, "single")?;
    let large = Engine::start(lab, Setup::NO_KEY_CACHE)?;
    let empty = large.resident_at_rest()?;
    large.fill(&devices, devices.count)?;
    let full = large.resident_at_rest()?;

    // On both sides every host that is measured reboots for the first time.
    let mut unused = devices.shuffled().into_iter();
    let costs = lab.interleave([false, true], |&is_large| {
        let cost = if is_large {
            let reboots = devices.updates(unused.by_ref().take(few as usize), 1);
            large.accept(&reboots, Shape::USUAL)?
        } else {
            script.run(lab, Setup::NO_KEY_CACHE, Shape::USUAL)?.reboots
        };
        Ok(cost.cpu_us_each())
    })?;
    large.check_holds(devices.count)?;

    let [small_cost, large_cost] = costs.map(Figure::new);
    let few = grouped(few);
    let many = grouped(devices.count);
    let label = format!("CPU per reboot at {many} hosts against {few}");
    let each = Figure::new(vec![(full - empty) / f64::from(devices.count)]);
    let full = Mebibytes.show(full / MIB);
    let empty = Mebibytes.show(empty / MIB);
    Ok(Outcome::of([
        Row::ratio(label, &large_cost, &small_cost, Microseconds).target(AtMost(1.3)),
        Row::new(format!("Memory per host at {many} hosts"), each, Bytes)
            .basis(format!("{full} in all, {empty} when empty"))
            .target(AtMost(600.0)),
    ]))
}

/// A site that registers with the shortest leases, and is then left alone.
pub(super) fn expiry(lab: &Lab) -> Result<Outcome> {
    const SHORT_LEASES: Setup =
        Setup::with("[leases]\nmax = '30s'\nkey_max = '30s'\n[updates]\nreplay_window = '30s'");
    let devices = site::devices(lab)?;
    let engine = Engine::start(lab, SHORT_LEASES.stored())?;
    let empty = engine.resident_at_rest()?;
    site::age(&engine, &devices, 1)?;
    let full = engine.server.resident_bytes()?;
    engine.wait_until_empty()?;
    let after = engine.resident_at_rest()?;
    let [empty, full, after] = [empty, full, after].map(|bytes| Figure::new(vec![bytes / MIB]));
    let label = "Site, resident memory after the fleet has expired, against empty";
    let turn = Figure::new(vec![engine.status()?.longest_turn_micros]);
    Ok(Outcome::of([
        Row::ratio(label, &after, &empty, Mebibytes)
            .note(format!("{} with the fleet", Mebibytes.show(full.median)))
            .target(AtMost(1.3)),
        site::longest_turn("growth and expiry", turn),
    ]))
}

pub(super) fn startup(lab: &Lab) -> Result<Outcome> {
    let sizes = [10, 100].map(|factor| factor * lab.size.devices);
    let devices = Devices::new(sizes[1], "single")?;
    let mut states = [None, None];
    let mut disk_bytes = [0.0; 2];
    for side in 0..2 {
        let engine = Engine::start(lab, Setup::NO_KEY_CACHE.stored())?;
        engine.fill(&devices, sizes[side])?;
        let storage = engine
            .status()?
            .storage
            .context("the engine has no store")?;
        disk_bytes[side] = storage.disk_bytes as f64;
        states[side] = Some(engine.stop()?);
    }
    let times = lab.interleave([0, 1], |&side| {
        let state = states[side].take().context("the state is gone")?;
        let engine = Engine::start_in(lab, Setup::STORED, state)?;
        engine.check_holds(sizes[side])?;
        let seconds = engine.start_up_seconds;
        states[side] = Some(engine.stop()?);
        Ok(seconds)
    })?;

    let [few, many] = sizes.map(grouped);
    let per_host = |what: &str, [small, large]: [Figure; 2], unit: crate::report::Unit| {
        let growth = Figure::of(&large.over(&small).samples, |ratio| ratio / 10.0);
        let large = unit.show(large.median);
        let small = unit.show(small.median);
        Row::new(
            format!("{what} per host at {many} against {few}"),
            growth,
            Times,
        )
        .basis(format!("{large} against {small} in all"))
        .target(AtMost(LINEAR))
    };
    let disk = disk_bytes.map(|bytes| Figure::new(vec![bytes / MIB]));
    Ok(Outcome::of([
        per_host("Start-up time", times.map(Figure::new), Seconds),
        per_host("Disk", disk, Mebibytes),
    ]))
}
