//! This build's engine against another's, to tell what a change costs.
//!
//! Without another build there are no rows.

use anyhow::Result;

use super::trial::{Rates, Script, UPDATES_PER_TURN, take_turns};
use crate::engine::{Engine, Setup};
use crate::lab::Lab;
use crate::report::Target::AtLeast;
use crate::report::Unit::PerCpuSecond;
use crate::report::{Figure, Row};
use crate::sender::{Sender, Shape};
use crate::workload::Request;

const QUERIES_PER_TURN: usize = 10_000;
/// A round asks for each device this many times.
const QUERY_PASSES: usize = 20;
const TARGET: f64 = 0.97;

pub(super) fn throughput(lab: &Lab, single: &Script, matter: &Script) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for (case, script, shape) in [
        ("", single, Shape::USUAL),
        (", from 256 sockets", single, Shape::MANY_SOCKETS),
        (", two services a device", matter, Shape::USUAL),
    ] {
        rows.extend(updates(lab, case, script, Setup::USUAL, shape)?);
    }
    Ok(rows)
}

pub(super) fn durable(lab: &Lab, script: &Script) -> Result<Vec<Row>> {
    updates(lab, ", stored", script, Setup::STORED, Shape::USUAL)
}

pub(super) fn queries(lab: &Lab, script: &Script) -> Result<Vec<Row>> {
    if lab.other_build.is_none() {
        return Ok(Vec::new());
    }
    let queries = script.devices.srv_queries(QUERY_PASSES)?;
    let mut rows = Vec::new();
    for (case, shape) in [
        ("", Shape::USUAL),
        (", from 256 sockets", Shape::MANY_SOCKETS),
    ] {
        let rounds = lab.repeat(|| {
            let engines = both(Setup::USUAL, |setup| script.known_to(lab, setup))?;
            take_turns(&engines, &queries, QUERIES_PER_TURN, |engine, part| {
                let mut sender = Sender::of_shape(engine.address, shape)?;
                engine
                    .server
                    .meter(|| sender.closed_loop(part, shape.window))
            })
        })?;
        rows.push(row("SRV queries", case, &rounds));
    }
    Ok(rows)
}

fn updates(lab: &Lab, case: &str, script: &Script, setup: Setup, shape: Shape) -> Result<Vec<Row>> {
    if lab.other_build.is_none() {
        return Ok(Vec::new());
    }
    let accept = |engine: &Engine, part: &[Request]| engine.accept(part, shape);
    let rounds = lab.repeat(|| {
        let engines = both(setup, |setup| Engine::start(lab, setup))?;
        let first = take_turns(&engines, &script.registrations, UPDATES_PER_TURN, accept)?;
        let reboots = take_turns(&engines, &script.reboots, UPDATES_PER_TURN, accept)?;
        for engine in &engines {
            engine.check_holds(script.devices.count)?;
        }
        Ok((first, reboots))
    })?;
    let (first, reboots): (Vec<Rates>, Vec<Rates>) = rounds.into_iter().unzip();
    Ok(vec![
        row("First registrations", case, &first),
        row("Reboots", case, &reboots),
    ])
}

fn row(work: &str, case: &str, rounds: &[Rates]) -> Row {
    let [ours, theirs] = [0, 1].map(|side| Figure::of(rounds, |rates| rates[side]));
    let label = format!("{work} against the other build{case}");
    Row::ratio(label, &ours, &theirs, PerCpuSecond).target(AtLeast(TARGET))
}

/// An engine of each build, with ours first.
fn both(setup: Setup, start: impl Fn(Setup) -> Result<Engine>) -> Result<[Engine; 2]> {
    let other = Setup {
        is_other_build: true,
        ..setup
    };
    Ok([start(setup)?, start(other)?])
}
