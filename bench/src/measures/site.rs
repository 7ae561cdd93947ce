//! The site workload: Matter devices, each from its own address, with every update stored.

use anyhow::Result;

use crate::baseline::VerifyLoop;
use crate::engine::{Engine, Setup};
use crate::lab::Lab;
use crate::report::Target::{AtLeast, AtMost};
use crate::report::Unit::{Bytes, Microseconds, PerCpuSecond, Seconds};
use crate::report::{Figure, Outcome, Row};
use crate::sender::Shape;
use crate::workload::{Devices, Request};

/// An aged device has rebooted this often.
const AGE: u32 = 40;
/// A warm fleet has rebooted this often, so that the journal is being compacted.
const WARM_UP: u32 = 2;
/// The sides of a comparison take this many turns over a wave.
const TURNS: usize = 10;

/// The fleet of a site.
pub(super) fn devices(lab: &Lab) -> Result<Devices> {
    Devices::new(10 * lab.size.devices, "matter")
}

/// Registers the fleet, and reboots it `boots` times.
pub(super) fn age(engine: &Engine, devices: &Devices, boots: u32) -> Result<()> {
    for boot in 0..=boots {
        engine.accept(&devices.wave(boot), Shape::SITE)?;
        if boot == 0 {
            engine.server.settle()?;
        }
    }
    engine.server.settle()?;
    engine.check_holds(devices.count)
}

/// Updates per CPU-second, and those of a bare verify loop at the same time.
#[derive(Clone, Copy)]
struct Rate {
    engine: f64,
    bare: f64,
}

struct Round {
    first: Rate,
    warm: Rate,
    aged: Rate,
    renewal: Rate,
    cold: Rate,
    /// The CPU seconds of the idle-time work after the first registrations, for each of them.
    idle_cpu: f64,
    /// The storage thread's CPU seconds for each warm reboot.
    storage_cpu: f64,
    start_up_seconds: f64,
    /// The longest turn of the shard, from the first registration to the last cold reboot.
    turn_micros: f64,
}

struct Site<'a> {
    lab: &'a Lab,
    devices: Devices,
    /// The fleet's updates at each boot up to the cold one.
    waves: Vec<Vec<Request>>,
    renewals: Vec<Request>,
    verify_loop: VerifyLoop,
    /// One engine is aged, and serves every round.
    aged: Engine,
}

pub(super) fn rates(lab: &Lab) -> Result<Outcome> {
    let devices = devices(lab)?;
    let aged = Engine::start(lab, Setup::STORED)?;
    let empty = aged.resident_at_rest()?;
    age(&aged, &devices, AGE)?;
    let growth = aged.resident_at_rest()? - empty - aged.status()?.key_cache.bytes;
    let memory = Figure::new(vec![growth / f64::from(devices.count)]);
    let memory = Row::new("Site, memory for an aged host", memory, Bytes)
        .basis("without its key table".into())
        .target(AtMost(2500.0));
    let waves = Vec::from_iter((0..=WARM_UP + 2).map(|boot| devices.wave(boot)));
    let site = Site {
        lab,
        renewals: devices.renewals(WARM_UP),
        verify_loop: VerifyLoop::new(&waves[1][0].bytes)?,
        devices,
        waves,
        aged,
    };
    let mut aged_boot = AGE;
    let rounds = lab.repeat(|| {
        aged_boot += 1;
        site.round(aged_boot)
    })?;
    let mut outcome = outcome(lab, &rounds);
    outcome.rows.push(memory);
    Ok(outcome)
}

impl Site<'_> {
    fn round(&self, aged_boot: u32) -> Result<Round> {
        let count = f64::from(self.devices.count);
        let engine = Engine::start(self.lab, Setup::STORED)?;
        let mut idle_cpu = 0.0;
        let first = self.beside_bare_loop(|| {
            let cost = engine.accept(&self.waves[0], Shape::SITE)?;
            idle_cpu = engine.server.settle()? / count;
            Ok(cost.cpu)
        })?;
        for wave in &self.waves[1..=WARM_UP as usize] {
            engine.accept(wave, Shape::SITE)?;
        }
        engine.server.settle()?;

        let warm_boot = WARM_UP + 1;
        let (rates, storage_cpu) = self.take_turns(&engine, aged_boot)?;
        let [renewal, warm, aged] = rates;
        self.devices.check_served(engine.address, warm_boot)?;
        self.devices.check_served(self.aged.address, aged_boot)?;

        let mut turn_micros = engine.status()?.longest_turn_micros;
        let state = engine.kill();
        let mut start_up_seconds = 0.0;
        let cold = self.beside_bare_loop(|| {
            let engine = Engine::start_in(self.lab, Setup::STORED, state)?;
            engine.accept(&self.waves[warm_boot as usize + 1], Shape::SITE)?;
            let since_exec = engine.server.cpu()?;
            self.devices.check_served(engine.address, warm_boot + 1)?;
            engine.check_holds(self.devices.count)?;
            start_up_seconds = engine.start_up_seconds;
            turn_micros = turn_micros.max(engine.status()?.longest_turn_micros);
            Ok(since_exec)
        })?;
        Ok(Round {
            first,
            warm,
            aged,
            renewal,
            cold,
            idle_cpu,
            storage_cpu,
            start_up_seconds,
            turn_micros,
        })
    }

    /// `wave` sends an update of every device, and returns the CPU seconds that it cost.
    fn beside_bare_loop(&self, wave: impl FnOnce() -> Result<f64>) -> Result<Rate> {
        let before = self.verify_loop.rate(self.lab)?;
        let engine = f64::from(self.devices.count) / wave()?;
        let bare = before.midpoint(self.verify_loop.rate(self.lab)?);
        Ok(Rate { engine, bare })
    }

    /// The rates of renewals, warm reboots and aged reboots, and the storage thread's time for a
    /// warm reboot. The machine drifts, so the sides take turns.
    fn take_turns(&self, engine: &Engine, aged_boot: u32) -> Result<([Rate; 3], f64)> {
        let reboots = &self.waves[WARM_UP as usize + 1];
        let aged_reboots = self.devices.wave(aged_boot);
        let per_turn = reboots.len().div_ceil(TURNS);
        let mut cpu = [0.0; 3];
        let mut storage_cpu = 0.0;
        let mut bare_seconds = Vec::new();
        let parts = reboots.chunks(per_turn).zip(aged_reboots.chunks(per_turn));
        // A device renews before it reboots, so that its renewal changes no record. The aged
        // engine's turn between the two empties the CPU's caches.
        for (renewals, (warm, aged)) in self.renewals.chunks(per_turn).zip(parts) {
            cpu[0] += engine.accept(renewals, Shape::SITE)?.cpu;
            cpu[2] += self.aged.accept(aged, Shape::SITE)?.cpu;
            let before = engine.server.thread_cpu("storage")?;
            cpu[1] += engine.accept(warm, Shape::SITE)?.cpu;
            storage_cpu += engine.server.thread_cpu("storage")? - before;
            bare_seconds.push(self.verify_loop.rate(self.lab)?.recip());
        }
        let count = reboots.len() as f64;
        let bare = bare_seconds.len() as f64 / bare_seconds.iter().sum::<f64>();
        let rate = |seconds| Rate {
            engine: count / seconds,
            bare,
        };
        Ok((cpu.map(rate), storage_cpu / count))
    }
}

pub(super) fn longest_turn(during: &str, micros: Figure) -> Row {
    let label = format!("Site, the longest turn of a shard in {during}");
    Row::new(label, micros, Microseconds).target(AtMost(2000.0))
}

fn outcome(lab: &Lab, rounds: &[Round]) -> Outcome {
    let engine = |of: fn(&Round) -> Rate| Figure::of(rounds, |round| of(round).engine);
    let bare = |of: fn(&Round) -> Rate| Figure::of(rounds, |round| of(round).bare);
    let against_bare = |what: &str, of| {
        let label = format!("Site, {what}, against a bare verify loop");
        Row::ratio(label, &engine(of), &bare(of), PerCpuSecond)
    };
    let against_warm = |what: &str, of| {
        let label = format!("Site, {what}, against warm");
        Row::ratio(
            label,
            &engine(of),
            &engine(|round| round.warm),
            PerCpuSecond,
        )
    };
    let micros = |of: fn(&Round) -> f64| Figure::of(rounds, |round| 1e6 * of(round));
    let start_up = Figure::of(rounds, |round| round.start_up_seconds);
    let label = "Site, the storage thread's CPU for a change";
    let storage = Row::new(label, micros(|round| round.storage_cpu), Microseconds);
    let label = "Site, idle-time work after a first registration";
    let idle = Row::new(label, micros(|round| round.idle_cpu), Microseconds);
    Outcome::of([
        against_bare("warm", |round| round.warm).target(AtLeast(lab.by_cpu(5.0, 4.0))),
        against_warm("aged", |round| round.aged).target(AtLeast(0.95)),
        against_warm("cold", |round| round.cold).target(AtLeast(0.8)),
        against_bare("first", |round| round.first).target(AtLeast(lab.by_cpu(3.0, 2.0))),
        against_warm("renewal", |round| round.renewal).target(AtLeast(1.0)),
        storage.target(AtMost(0.5)),
        longest_turn("storms", Figure::of(rounds, |round| round.turn_micros)),
        against_bare("cold", |round| round.cold),
        Row::new("Site, from exec to the ready line", start_up, Seconds),
        idle.basis("widening and saving key tables; in no rate".into()),
    ])
    .bar(
        "srp-engine, a site's reboots",
        true,
        engine(|round| round.warm),
    )
    .bar(
        "srp-engine, the same after a restart",
        true,
        engine(|round| round.cold),
    )
}
