//! Open loops: latency at half of capacity, twice the capacity, and a stream of bad signatures.
//!
//! Each round first finds the capacity by wall clock, in a closed loop on an engine of its own.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use anyhow::{Result, ensure};

use super::MIB;
use super::trial::Script;
use crate::baseline::Echo;
use crate::engine::Setup;
use crate::lab::Lab;
use crate::report::Target::{AtLeast, AtMost};
use crate::report::Unit::{Mebibytes, Microseconds, PerSecond, Percent, Times};
use crate::report::{Figure, Outcome, Row};
use crate::sender::{OpenLoopRun, RETRY_TIMEOUT, Sender, Shape};
use crate::workload::{Devices, Request};

/// A run whose sender reached less than this share of the planned rate proves nothing.
const MIN_SHARE_OFFERED: f64 = 0.9;
const FORGERS: u8 = 64;
/// Forgeries come at twice the capacity, so this makes the honest load a quarter of the capacity.
const FORGERIES_PER_HONEST: usize = 8;

/// A percentile in microseconds. A lost request counts as the wait until a device asks again.
fn percentile(latencies: &[Option<Duration>], share: f64) -> f64 {
    let mut sorted = Vec::from_iter(latencies.iter().map(|time| time.unwrap_or(RETRY_TIMEOUT)));
    sorted.sort_unstable();
    let rank = (share * sorted.len() as f64).ceil() as usize;
    1e6 * sorted[rank.saturating_sub(1)].as_secs_f64()
}

/// The number of requests that fill `seconds` at this rate, but at least 100.
fn count_for(per_second: f64, seconds: f64) -> usize {
    ((per_second * seconds) as usize).max(100)
}

/// Formats the offered rate as a multiple of the capacity. Fails if the sender fell well short of
/// twice the capacity.
fn check_offered(offered: Figure) -> Result<String> {
    let shown = Times.show(offered.median);
    ensure!(
        offered.median >= 2.0 * MIN_SHARE_OFFERED,
        "the sender could offer only {shown} the capacity; is the machine busy?"
    );
    Ok(shown)
}

pub(super) fn latency(lab: &Lab) -> Result<Outcome> {
    let script = Script::new(lab, "single")?;
    let echo = Echo::blocking(lab)?;
    let runs = lab.repeat(|| {
        let capacity = script.run(lab, Setup::USUAL, Shape::USUAL)?.reboots;
        let rate = capacity.per_second() / 2.0;
        let reboots = script.devices.reboots(count_for(rate, lab.size.seconds));
        let send = |server: SocketAddr| {
            Sender::new(server, 1)?.open_loop(&Vec::from_iter(&reboots), rate, |_| 0, |_| Ok(()))
        };
        let engine = script.known_to(lab, Setup::USUAL)?;
        let engine = send(engine.address)?;
        let echo = send(echo.address)?;
        let spinning = Echo::spinning(lab)?;
        Ok((rate, [engine, echo, send(spinning.address)?]))
    })?;
    let of = |side: usize, share| {
        Figure::of(&runs, |(_, open_loop)| {
            percentile(&open_loop[side].latencies, share)
        })
    };
    let slow = |side: usize| {
        Figure::of(&runs, |(_, open_loop)| {
            let all = &open_loop[side].latencies;
            let is_slow =
                |time: &&Option<Duration>| time.is_none_or(|time| time.as_micros() > 1000);
            100.0 * all.iter().filter(is_slow).count() as f64 / all.len() as f64
        })
    };
    let echo_at = |share| format!("echo: {}", Microseconds.show(of(1, share).median));
    let rate = Figure::of(&runs, |(rate, _)| *rate).median;
    Ok(Outcome::of([
        Row::new("p99 latency at half of capacity", of(0, 0.99), Microseconds)
            .basis(echo_at(0.99))
            .note(PerSecond.show(rate))
            .target(AtMost((3.0 * of(1, 0.99).median).max(1000.0))),
        Row::new("p50 latency at half of capacity", of(0, 0.5), Microseconds).basis(echo_at(0.5)),
        Row::new("Slower than 1 ms at half of capacity", slow(0), Percent).basis(format!(
            "an echo that never sleeps: {}",
            Percent.show(slow(2).median)
        )),
    ]))
}

struct Overload {
    capacity: f64,
    open_loop: OpenLoopRun,
    /// Resident bytes at the start and after each quarter.
    memory: Vec<f64>,
    shed: u64,
    kernel_drops: u64,
}

pub(super) fn overload(lab: &Lab) -> Result<Outcome> {
    // These devices keep their instance names. New names would stay reserved, and that memory would
    // look like a growing queue.
    let script = Script::new(lab, "operational")?;
    let runs = lab.repeat(|| {
        let closed_loop = script.run(lab, Setup::USUAL, Shape::USUAL)?;
        let capacity = closed_loop.reboots.per_second();
        let count = count_for(2.0 * capacity, 1.5 * lab.size.seconds);
        let reboots = script.devices.reboots(count);
        let engine = script.known_to(lab, Setup::USUAL)?;
        let mut memory = vec![engine.server.resident_bytes()?];
        let watch = |sent| {
            while memory.len() <= 4 * sent / count {
                memory.push(engine.server.resident_bytes()?);
            }
            Ok(())
        };
        let mut sender = Sender::new(engine.address, 1)?;
        let open_loop =
            sender.open_loop(&Vec::from_iter(&reboots), 2.0 * capacity, |_| 0, watch)?;
        let mut dropped = engine.status()?.dropped;
        Ok(Overload {
            capacity,
            open_loop,
            memory,
            kernel_drops: dropped.remove("kernel").unwrap_or(0),
            shed: dropped.values().sum(),
        })
    })?;

    let offered = |run: &Overload| run.open_loop.latencies.len() as f64;
    let times_offered = Figure::of(&runs, |run| {
        offered(run) / run.open_loop.seconds / run.capacity
    });
    let accepted = Figure::of(&runs, |run| {
        run.open_loop.answered_while_sending as f64 / run.open_loop.seconds
    });
    let capacity = Figure::of(&runs, |run| run.capacity);
    let share = |count: fn(&Overload) -> u64| {
        Figure::of(&runs, |run| 100.0 * count(run) as f64 / offered(run))
    };
    let memory_at = |quarter: usize| Figure::of(&runs, |run| run.memory[quarter] / MIB);
    let course = Vec::from_iter((0..=4).map(|quarter| Mebibytes.bare(memory_at(quarter).median)));
    let by_kernel = Percent.show(share(|run| run.kernel_drops).median);
    let label = "Accepted under twice the capacity, against the capacity";
    let growth = memory_at(4).over(&memory_at(2));
    Ok(Outcome::of([
        Row::ratio(label, &accepted, &capacity, PerSecond)
            .note(format!("{} offered", check_offered(times_offered)?))
            .target(AtLeast(0.8)),
        Row::new("Memory at the end of that, against halfway", growth, Times)
            .basis(format!("by quarters: {} MiB", course.join(", ")))
            .target(AtMost(1.05)),
        Row::new(
            "Shed by the engine under twice the capacity",
            share(|run| run.shed),
            Percent,
        )
        .basis(format!("dropped by the kernel: {by_kernel}")),
    ]))
}

pub(super) fn forgeries(lab: &Lab) -> Result<Outcome> {
    let script = Script::new(lab, "single")?;
    let forgeries = Devices::forgeries(10 * lab.size.devices)?;
    const CYCLE: usize = FORGERIES_PER_HONEST + 1;
    let runs = lab.repeat(|| {
        // The engine has no precomputed table for a forger's key, nor for a first registration's.
        // So first registrations give the capacity that forgeries compete for.
        let engine = crate::engine::Engine::start(lab, Setup::USUAL)?;
        let capacity = engine
            .accept(&script.registrations, Shape::USUAL)?
            .per_second();
        engine.server.settle()?;
        let honest_rate = 2.0 * capacity / FORGERIES_PER_HONEST as f64;
        let honest = script
            .devices
            .reboots(count_for(honest_rate, lab.size.seconds));
        let mut bad = forgeries.iter().cycle();
        let mut mixed: Vec<&Request> = Vec::new();
        for update in &honest {
            mixed.push(update);
            mixed.extend(bad.by_ref().take(FORGERIES_PER_HONEST));
        }
        // The honest source address is as new to the engine as the forgers', so it gets no
        // preference.
        let forgers = (1..=FORGERS).map(|host| Ipv4Addr::new(127, 0, 1, host));
        let sources = [Ipv4Addr::new(127, 0, 0, 2)].into_iter().chain(forgers);
        let socket_of = |index| match index % CYCLE {
            0 => 0,
            _ => 1 + index % usize::from(FORGERS),
        };
        let rate = honest_rate * CYCLE as f64;
        let mut sender = Sender::from_addresses(engine.address, sources)?;
        let open_loop = sender.open_loop(&mixed, rate, socket_of, |_| Ok(()))?;
        let offered = (mixed.len() - honest.len()) as f64 / open_loop.seconds / capacity;
        Ok((
            offered,
            Vec::from_iter(open_loop.latencies.into_iter().step_by(CYCLE)),
        ))
    })?;

    let offered = check_offered(Figure::of(&runs, |(offered, _)| *offered))?;
    let first_try = Figure::of(&runs, |(_, honest)| {
        let in_time = honest
            .iter()
            .flatten()
            .filter(|time| **time < RETRY_TIMEOUT);
        100.0 * in_time.count() as f64 / honest.len() as f64
    });
    let p99 = Figure::of(&runs, |(_, honest)| percentile(honest, 0.99)).median;
    let label = "Honest updates accepted at the first try beside bad signatures";
    Ok(Outcome::of([Row::new(label, first_try, Percent)
        .basis(format!("bad ones at {offered} the capacity"))
        .note(format!("honest p99 {}", Microseconds.show(p99)))
        .target(AtLeast(99.0))]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lost_requests_raise_the_percentiles() {
        let mut latencies = vec![Some(Duration::from_millis(1)); 100];
        latencies[0] = None;
        assert_eq!(percentile(&latencies, 0.99), 1e3);
        latencies[1] = None;
        assert_eq!(percentile(&latencies, 0.99), 1.8e6);
    }
}
