//! The advertising proxy beside Avahi and python-zeroconf, and what it costs the engine and the link.

use std::net::Ipv6Addr;
use std::time::Duration;

use anyhow::{Result, bail, ensure};

use super::MIB;
use super::trial::{Script, UPDATES_PER_TURN, take_turns};
use crate::engine::{Engine, Setup};
use crate::lab::Lab;
use crate::link::{Client, Echo, Link, Pace, traffic};
use crate::local_device::LocalDevice;
use crate::peers::{Avahi, Zeroconf};
use crate::process::Server;
use crate::report::Target::{AtLeast, AtMost};
use crate::report::Unit::{self, Bytes, Count, Mebibytes, Microseconds, Milliseconds};
use crate::report::Unit::{PerCpuSecond, Percent};
use crate::report::{Figure, Outcome, Row, grouped};
use crate::sender::Shape;
use crate::workload::{Devices, Request};

const PROFILE: &str = "single";
const ADVERTISING: Setup = Setup::with("[mdns]\nadvertise = ['eth0']");
/// The engine's default budgets.
const PACKETS_PER_SECOND: f64 = 20.0;
const RECORDS_PER_TTL: f64 = 2000.0;
/// How many names of its neighbour the bystander is asked for.
const NEIGHBOURS: u16 = 10;
/// Avahi caches 4,096 records.
const MORE_THAN_AVAHI_CACHES: u16 = 5000;

#[derive(Clone, Copy)]
enum Side {
    Engine,
    LargeEngine,
    Avahi,
    Zeroconf,
    Echo,
}

/// What a responder spent in one round.
struct Spent {
    publishing_ms: f64,
    unicast_us: f64,
    multicast_us: f64,
    lone_us: f64,
}

type Reading = fn(&Spent) -> f64;

pub(super) fn mdns(lab: &Lab) -> Result<Outcome> {
    let link = Link::new()?;
    let peers = [
        Avahi::name_and_version(lab)?,
        Zeroconf::name_and_version(lab)?,
    ];
    let small = Devices::new(lab.size.devices / 10, PROFILE)?;
    let large = Devices::new(lab.size.devices * 10, PROFILE)?;
    let (spent, memory) = rounds(lab, &link, &small, &large)?;
    let mut rows = cpu_rows(&spent, [small.count, large.count], &peers);
    rows.extend([memory, reboot_rate(lab, &link)?]);
    rows.extend(storm(lab, &link, &large)?);
    check_bystander_can_fail(lab, &link)?;
    Ok(Outcome::of(rows))
}

fn local(devices: &Devices, order: impl Iterator<Item = u32>) -> Result<Vec<LocalDevice>> {
    order.map(|one| LocalDevice::new(devices, one)).collect()
}

/// Returns what each side spent in each round, and the row on the large engine's memory.
fn rounds(
    lab: &Lab,
    link: &Link,
    small: &Devices,
    large: &Devices,
) -> Result<([Vec<Spent>; 5], Row)> {
    let fleet = local(small, small.shuffled().into_iter())?;
    let registrations = small.registrations();
    let client = Client::on(&link.controller)?;
    // The large engine lives through all rounds, and must not hear the other responders.
    let large_link = Link::new()?;
    let large_client = Client::on(&large_link.controller)?;
    let large_engine = filled(lab, &large_link, ADVERTISING, large)?;
    let mut unasked = large.shuffled().into_iter();

    let sides = [
        Side::Engine,
        Side::LargeEngine,
        Side::Avahi,
        Side::Zeroconf,
        Side::Echo,
    ];
    let spent = lab.interleave(sides, |side| match side {
        Side::Engine => link.responder.run(|| {
            let engine = Engine::start(lab, ADVERTISING)?;
            let register = || engine.accept(&registrations, Shape::USUAL).map(drop);
            publish_and_resolve(&client, &engine.server, register, &fleet)
        }),
        Side::LargeEngine => {
            let sample = local(large, unasked.by_ref().take(fleet.len()))?;
            publish_and_resolve(&large_client, &large_engine.server, || Ok(()), &sample)
        }
        Side::Avahi => {
            let avahi = Avahi::start(lab, &link.responder, "responder", lab.server_cores(1))?;
            avahi.prepare(&fleet)?;
            let server = &avahi.server;
            let spent = publish_and_resolve(&client, server, || server.reload(), &fleet)?;
            avahi.check_took_all()?;
            Ok(spent)
        }
        Side::Zeroconf => {
            let server = &Zeroconf::start(lab, &link.responder, &fleet)?.server;
            publish_and_resolve(&client, server, || server.reload(), &fleet)
        }
        Side::Echo => {
            let echo = Echo::start(lab, &link.responder)?;
            let ask = |devices: &[LocalDevice], pace| client.echo(devices, pace);
            resolving_costs(&echo.server, &fleet, ask)
        }
    })?;
    Ok((spent, memory(lab, link, &large_engine, large)?))
}

fn cpu_rows(spent: &[Vec<Spent>; 5], sizes: [u32; 2], peers: &[String; 2]) -> Vec<Row> {
    let [engine, large_engine, avahi, zeroconf, echo] = spent;
    let [few, many] = sizes.map(grouped);
    let against_better = |what: String, side: &[Spent], read: Reading, unit: Unit| {
        let figures = [avahi, zeroconf].map(|runs| Figure::of(runs, read));
        let mut ranked = [0, 1].map(|peer| (&peers[peer], &figures[peer]));
        ranked.sort_by(|a, b| a.1.median.total_cmp(&b.1.median));
        let [(better, its_cost), (worse, worse_cost)] = ranked;
        let label = format!("{what}, against the better peer ({better})");
        Row::ratio(label, &Figure::of(side, read), its_cost, unit)
            .note(format!("{worse}: {}", unit.bare(worse_cost.median)))
    };
    let what = format!("CPU to make {few} devices resolvable by mDNS");
    let publishing = against_better(what, engine, |spent| spent.publishing_ms, Milliseconds);
    let mut rows = vec![publishing.target(AtMost(0.1))];
    let kinds: [(_, Reading); 3] = [
        ("QU", |spent| spent.unicast_us),
        ("QM", |spent| spent.multicast_us),
        ("one at a time", |spent| spent.lone_us),
    ];
    for (kind, read) in kinds {
        let what = format!("CPU per mDNS resolve at {few} devices, {kind}");
        rows.push(against_better(what, engine, read, Microseconds).target(AtMost(0.2)));
        let what = format!("CPU of a bare mDNS echo, {kind}");
        rows.push(against_better(what, echo, read, Microseconds));
    }
    let growth = format!("CPU per mDNS resolve at {many} devices against {few}");
    let mean = |spent: &Spent| spent.unicast_us.midpoint(spent.multicast_us);
    let [at_few, at_many] = [engine, large_engine].map(|runs| Figure::of(runs, mean));
    rows.push(Row::ratio(growth, &at_many, &at_few, Microseconds).target(AtMost(1.3)));
    rows
}

/// Publishing lasts until the last probe and announcement, and then every device must resolve.
fn publish_and_resolve(
    client: &Client,
    responder: &Server,
    publish: impl FnOnce() -> Result<()>,
    fleet: &[LocalDevice],
) -> Result<Spent> {
    let publishing = responder.meter(|| {
        publish()?;
        client.wait_for_silence(responder)?;
        Ok(fleet.len())
    })?;
    let resolve = |devices: &[LocalDevice], pace| client.resolve(devices, pace);
    Ok(Spent {
        publishing_ms: publishing.cpu * 1e3,
        ..resolving_costs(responder, fleet, resolve)?
    })
}

fn resolving_costs(
    responder: &Server,
    fleet: &[LocalDevice],
    ask: impl Fn(&[LocalDevice], Pace) -> Result<usize>,
) -> Result<Spent> {
    let cost = |devices, pace| -> Result<f64> {
        let cost = responder.meter(|| ask(devices, pace))?;
        // A responder multicasts a record at most once a second.
        std::thread::sleep(Duration::from_secs(1));
        Ok(cost.cpu_us_each())
    };
    Ok(Spent {
        publishing_ms: 0.0,
        unicast_us: cost(fleet, Pace::QU)?,
        multicast_us: cost(fleet, Pace::QM)?,
        lone_us: cost(&fleet[..fleet.len().div_ceil(5)], Pace::ONE_AT_A_TIME)?,
    })
}

/// An idle engine that holds `devices`.
fn filled(lab: &Lab, link: &Link, setup: Setup, devices: &Devices) -> Result<Engine> {
    link.responder.run(|| {
        let engine = Engine::start(lab, setup)?;
        engine.fill(devices, devices.count)?;
        engine.server.settle()?;
        Ok(engine)
    })
}

/// Compares an engine that has announced and answered for `devices` with one that only holds them.
fn memory(lab: &Lab, link: &Link, advertising: &Engine, devices: &Devices) -> Result<Row> {
    let silent = filled(lab, link, Setup::USUAL, devices)?;
    let on = advertising.resident_at_rest()?;
    let off = silent.resident_at_rest()?;
    let count = grouped(devices.count);
    let label = format!("Extra memory per device for advertising {count}");
    let each = Figure::new(vec![(on - off) / f64::from(devices.count)]);
    let [on, off] = [on, off].map(|bytes| Mebibytes.show(bytes / MIB));
    Ok(Row::new(label, each, Bytes)
        .basis(format!("{on} against {off} in all"))
        .target(AtMost(100.0)))
}

fn reboot_rate(lab: &Lab, link: &Link) -> Result<Row> {
    let script = Script::new(lab, PROFILE)?;
    let reboot = |engine: &Engine, part: &[Request]| {
        let mut cost = engine.accept(part, Shape::USUAL)?;
        // The proxy learns of a change after the device has its reply.
        cost.cpu += engine.server.settle()?;
        Ok(cost)
    };
    let rounds = link.responder.run(|| {
        lab.repeat(|| {
            let on = script.known_to(lab, ADVERTISING)?;
            let engines = [on, script.known_to(lab, Setup::USUAL)?];
            take_turns(&engines, &script.reboots, UPDATES_PER_TURN, reboot)
        })
    })?;
    let [on, off] = [0, 1].map(|side| Figure::of(&rounds, |rates| rates[side]));
    let label = "Reboots with advertising on against off";
    Ok(Row::ratio(label, &on, &off, PerCpuSecond).target(AtLeast(0.9)))
}

/// The fleet comes from stored state, so that its registration has not used up the budgets.
fn storm(lab: &Lab, link: &Link, devices: &Devices) -> Result<[Row; 3]> {
    let state = filled(lab, link, Setup::STORED, devices)?.stop()?;
    let reboots = devices.reboots(devices.count as usize);
    let bystander = Avahi::start(lab, &link.bystander, "bystander", lab.sender_core())?;
    let client = Client::on(&link.controller)?;
    client.wait_for_silence(&bystander.server)?;
    let engine = link.responder.run(|| {
        let engine = Engine::start_in(lab, ADVERTISING.stored(), state)?;
        engine.check_holds(devices.count)?;
        engine.accept(&reboots, Shape::USUAL)?;
        Ok(engine)
    })?;
    let packets = client.wait_for_silence(&engine.server)?;
    let [first, .., last] = &packets[..] else {
        bail!("the engine did not announce the reboots");
    };
    drop(client);
    let resolved = count_resolved_neighbours(lab, link, &bystander)?;
    let share = Figure::new(vec![100.0 * resolved as f64 / f64::from(NEIGHBOURS)]);

    let seconds = (last.arrival - first.arrival).as_secs_f64();
    let count = grouped(devices.count);
    let row = |what: &str, value: usize| {
        let label = format!("{what} while {count} devices reboot");
        Row::new(label, Figure::new(vec![value as f64]), Count)
    };
    let busiest = traffic::busiest_second(&packets);
    let in_all = grouped(packets.len() as f64);
    Ok([
        row("Multicast packets in the busiest second", busiest)
            .basis(format!("{in_all} in all, over {seconds:.1} s"))
            .target(AtMost(PACKETS_PER_SECOND)),
        row("Records pushed", traffic::distinct_records(&packets))
            .basis("without repeats and goodbyes".into())
            .target(AtMost(RECORDS_PER_TTL)),
        Row::new(
            "Neighbours that an Avahi resolves after those reboots",
            share,
            Percent,
        )
        .basis(format!("{resolved} of {NEIGHBOURS}"))
        .target(AtLeast(100.0)),
    ])
}

/// Makes sure that a bystander can fail, as it must when its cache is full.
fn check_bystander_can_fail(lab: &Lab, link: &Link) -> Result<()> {
    let bystander = Avahi::start(lab, &link.bystander, "bystander", lab.sender_core())?;
    Client::on(&link.controller)?.announce_hosts(MORE_THAN_AVAHI_CACHES)?;
    ensure!(
        count_resolved_neighbours(lab, link, &bystander)? < NEIGHBOURS.into(),
        "this Avahi does not suffer from a flood, so it cannot show that the budgets work"
    );
    Ok(())
}

/// The names are published only now, so the bystander cannot have them from before.
fn count_resolved_neighbours(lab: &Lab, link: &Link, bystander: &Avahi) -> Result<usize> {
    let host = |number| LocalDevice {
        host: format!("neighbour-{number}"),
        addresses: vec![Ipv6Addr::new(0xfd00, 1, 0, 0, 0, 0, 1, number)],
        services: Vec::new(),
    };
    let hosts = Vec::from_iter((0..NEIGHBOURS).map(host));
    let neighbour = Avahi::start(lab, &link.controller, "neighbour", lab.sender_core())?;
    neighbour.prepare(&hosts)?;
    neighbour.server.reload()?;
    bystander.count_resolved(&hosts)
}
