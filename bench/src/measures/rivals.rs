//! The engine beside Knot and BIND, all holding the same records.

use anyhow::{Result, ensure};

use super::builds;
use super::trial::Script;
use crate::engine::{Engine, Setup};
use crate::lab::Lab;
use crate::peers::{self, Dnsperf, Kind, Peer};
use crate::process::Cost;
use crate::report::Target::AtLeast;
use crate::report::Unit::{Bytes, PerCpuSecond};
use crate::report::{Figure, Outcome, Row, grouped};
use crate::sender::Shape;
use crate::workload::Devices;

/// How often each name is asked for in a run.
const QUERY_PASSES: u32 = 10;
/// Requests in flight. More would overflow the peers' default socket buffers.
const PEER_WINDOW: usize = 100;

pub(super) fn updates(lab: &Lab) -> Result<Outcome> {
    let script = Script::of(Devices::over_many_types(lab, lab.size.devices)?, 1);
    let devices = &script.devices;
    let boots = [
        Dnsperf::new(lab, &peers::updates(devices, 0..devices.count, 0))?,
        Dnsperf::new(
            lab,
            &peers::updates(devices, devices.shuffled().into_iter(), 1),
        )?,
    ];
    let shape = Shape {
        window: PEER_WINDOW,
        ..Shape::USUAL
    };
    let sides = [None, Some(Kind::Knot), Some(Kind::Bind)];
    let [engine, knot, bind] = lab.interleave(sides, |side| {
        let Some(kind) = *side else {
            let trial = script.run(lab, Setup::USUAL, shape)?;
            return Ok([trial.first, trial.reboots]);
        };
        let peer = Peer::start(lab, kind, None)?;
        let send = |boot: u32| {
            let update = || boots[boot as usize].update(peer.address, shape);
            let cost = peer.server.meter(update)?;
            ensure!(
                cost.count == devices.count as usize,
                "dnsperf left updates out"
            );
            devices.check_served(peer.address, boot)?;
            Ok(cost)
        };
        Ok([send(0)?, send(1)?])
    })?;

    let names = [
        Kind::Knot.name_and_version(lab)?,
        Kind::Bind.name_and_version(lab)?,
    ];
    let mut outcome = Outcome::default();
    for (boot, work) in [(1, "Changing updates"), (0, "New hosts")] {
        let rate = |runs: &[[Cost; 2]]| Figure::of(runs, |run| run[boot].per_cpu_second());
        let mut ranked = [(&names[0], rate(&knot)), (&names[1], rate(&bind))];
        ranked.sort_by(|a, b| b.1.median.total_cmp(&a.1.median));
        let [(better, its_rate), (worse, worse_rate)] = &ranked;
        let label = format!("{work}, against the better peer ({better})");
        let row = Row::ratio(label, &rate(&engine), its_rate, PerCpuSecond)
            .note(format!("{worse}: {}", PerCpuSecond.bare(worse_rate.median)));
        if boot == 0 {
            outcome.rows.push(row);
            continue;
        }
        outcome.rows.push(row.target(AtLeast(8.0)));
        for (name, rate) in ranked {
            outcome = outcome.bar(&format!("{name}, changing updates, TSIG"), false, rate);
        }
    }
    Ok(outcome)
}

pub(super) fn queries(lab: &Lab) -> Result<Outcome> {
    let script = Script::of(Devices::over_many_types(lab, lab.size.devices)?, 0);
    let dnsperf = Dnsperf::new(lab, &peers::queries(&script.devices)?)?;
    let pair_on = |cores| -> Result<_> {
        let mut engine = script.known_to(lab, Setup::USUAL)?;
        let mut knot = Peer::start(lab, Kind::Knot, Some(&script.devices))?;
        engine.server.move_to(cores)?;
        knot.server.move_to(cores)?;
        Ok((engine, knot))
    };
    let (engine, knot) = pair_on(lab.server_cores(1))?;
    let (near_engine, near_knot) = pair_on(lab.sender_core())?;
    let no_gathering = script.known_to(lab, Setup::with("[udp]\ngather_micros = 0"))?;
    let portable = script.known_to(lab, Setup::with("io = 'portable'"))?;
    let sides = [
        (&engine.server, engine.address, 1),
        (&knot.server, knot.address, 1),
        (&engine.server, engine.address, 100),
        (&knot.server, knot.address, 100),
        (&near_engine.server, near_engine.address, 1),
        (&near_knot.server, near_knot.address, 1),
        (&no_gathering.server, no_gathering.address, 1),
        (&portable.server, portable.address, 1),
    ];
    let rates = lab.interleave(sides, |&(server, address, sockets)| {
        script.devices.check_served(address, 0)?;
        let shape = Shape {
            sockets,
            window: PEER_WINDOW,
            ..Shape::USUAL
        };
        let ask = || dnsperf.query(address, shape, QUERY_PASSES);
        Ok(server.meter(ask)?.per_cpu_second())
    })?;
    let [
        usual,
        knot,
        many,
        knot_many,
        near,
        knot_near,
        no_gathering,
        portable,
    ] = rates.map(Figure::new);
    let name = Kind::Knot.name_and_version(lab)?;
    let io = engine.status()?.io;
    let row = |label: &str, engine, knot| {
        let label = format!("SRV queries, {label}");
        Row::ratio(label, engine, knot, PerCpuSecond).target(AtLeast(1.2))
    };
    let part = |label: &str, other| {
        Row::ratio(format!("{label}, SRV queries"), &usual, other, PerCpuSecond).part()
    };
    let mut rows = vec![
        row(&format!("against {name}"), &usual, &knot),
        row("from 100 sockets", &many, &knot_many).target(AtLeast(1.3)),
        row("both servers on the sender's core", &near, &knot_near),
        part("Gathering on against off", &no_gathering),
        part(&format!("I/O: {io} against recvmmsg"), &portable),
    ];
    rows.extend(builds::queries(lab, &script)?);
    Ok(Outcome::of(rows))
}

/// Measures once, because memory varies too little to need rounds.
pub(super) fn memory(lab: &Lab) -> Result<Outcome> {
    let devices = Devices::over_many_types(lab, 10 * lab.size.devices)?;
    let row = |name: &str, growth: f64, basis: &str| {
        let hosts = grouped(devices.count);
        let label = format!("Memory per host at {hosts}, 100 a type: {name}");
        let each = Figure::new(vec![growth / f64::from(devices.count)]);
        Row::new(label, each, Bytes).basis(basis.into())
    };
    let engine = Engine::start(lab, Setup::NO_KEY_CACHE)?;
    let empty = engine.server.resident_bytes()?;
    engine.fill(&devices, devices.count)?;
    let growth = engine.server.resident_bytes()? - empty;
    let mut rows = vec![row(
        "srp-engine",
        growth,
        "with keys and leases; key cache off",
    )];
    for kind in [Kind::Knot, Kind::Bind] {
        let empty = Peer::start(lab, kind, None)?.server.resident_bytes()?;
        let peer = Peer::start(lab, kind, Some(&devices))?;
        devices.check_served(peer.address, 0)?;
        let growth = peer.server.resident_bytes()? - empty;
        let basis = "from a zone file, with no KEY records";
        rows.push(row(&kind.name_and_version(lab)?, growth, basis));
    }
    Ok(Outcome::of(rows))
}
