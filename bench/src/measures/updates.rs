//! Updates per CPU-second, and what each part of the engine does for them.

use anyhow::Result;

use super::builds;
use super::trial::{Script, Trial, UPDATES_PER_TURN, first_rate, reboot_rate, take_turns};
use crate::baseline::VerifyLoop;
use crate::engine::Setup;
use crate::lab::Lab;
use crate::report::Target::{AtLeast, AtMost};
use crate::report::Unit::{Bytes, Microseconds, PerCpuSecond, PerSecond, Percent};
use crate::report::{Figure, Outcome, Row, grouped};
use crate::sender::Shape;

pub(super) fn throughput(lab: &Lab) -> Result<Outcome> {
    let single = Script::new(lab, "single")?;
    let matter = Script::new(lab, "matter")?;
    let verify_loop = VerifyLoop::new(&single.reboots[0].bytes)?;
    let sides = [
        (&single, Shape::USUAL),
        (&single, Shape::MANY_SOCKETS),
        (&matter, Shape::USUAL),
    ];
    let runs = lab.interleave(sides, |&(script, shape)| {
        let before = verify_loop.rate(lab)?;
        let trial = script.run(lab, Setup::USUAL, shape)?;
        Ok((trial, before.midpoint(verify_loop.rate(lab)?)))
    })?;
    let [usual, many, two_services] = runs.map(|runs| {
        let (trials, bare): (Vec<Trial>, _) = runs.into_iter().unzip();
        (trials, Figure::new(bare))
    });

    let cases = [
        (", against a bare verify loop", &usual),
        (", from 256 sockets", &many),
        (", two services a device", &two_services),
    ];
    let mut rows = Vec::new();
    let mut add = |work: &str, rate: fn(&[Trial]) -> Figure, target| {
        for (case, (trials, bare)) in cases {
            let row = Row::ratio(format!("{work}{case}"), &rate(trials), bare, PerCpuSecond);
            rows.push(row.target(AtLeast(target)));
        }
    };
    add("Reboots with SRP-RAS", reboot_rate, lab.by_cpu(5.0, 1.2));
    add("First registrations", first_rate, lab.by_cpu(3.0, 0.8));

    let (trials, bare) = usual;
    let status = &trials[0].status;
    let idle = Figure::of(&trials, |t| 1e6 * t.idle_cpu / t.first.count as f64);
    let hits = Figure::of(&trials, |trial| 100.0 * trial.hit_share);
    let size = |script: &Script| script.reboots[0].bytes.len() as f64;
    let one_service = Figure::new(vec![size(&single)]);
    rows.extend([
        Row::new(
            "Idle-time work after a first registration",
            idle,
            Microseconds,
        )
        .basis("building key tables; in neither rate".into()),
        Row::new("Reboots that found a key table", hits, Percent)
            .basis(format!("verifier {}, I/O {}", status.verifier, status.io)),
        Row::new("A reboot's message", one_service, Bytes)
            .basis(format!("{} with two services", Bytes.show(size(&matter)))),
    ]);
    rows.extend(builds::throughput(lab, &single, &matter)?);
    let many = reboot_rate(&many.0);
    Ok(Outcome::of(rows)
        .bar(
            "srp-engine, reboots with SRP-RAS",
            true,
            reboot_rate(&trials),
        )
        .bar("srp-engine, reboots from 256 sockets", true, many)
        .bar("srp-engine, first registrations", true, first_rate(&trials))
        .bar("aws-lc-rs, verifying and nothing else", false, bare))
}

pub(super) fn shards(lab: &Lab) -> Result<Outcome> {
    let script = Script::new(lab, "single")?;
    let [one, two] = lab.interleave([1, 2], |&shards| {
        let setup = Setup {
            shards,
            ..Setup::USUAL
        };
        script.run(lab, setup, Shape::USUAL)
    })?;
    let cost = |trials: &[Trial]| Figure::of(trials, |trial| trial.reboots.cpu_us_each());
    let speed = |trials: &[Trial]| Figure::of(trials, |trial| trial.reboots.per_second());
    let split = Figure::of(&two, |trial| {
        let counts = trial.status.accepted_by_shard.iter();
        let busiest = counts.clone().max().copied().unwrap_or(0);
        100.0 * busiest as f64 / counts.sum::<usize>() as f64
    });
    let label = "CPU per reboot, two shards from one socket against one";
    let cpu = Row::ratio(label, &cost(&two), &cost(&one), Microseconds);
    let label = "Two shards against one, reboots by wall clock";
    let mut wall = Row::ratio(label, &speed(&two), &speed(&one), PerSecond).part();
    if lab.machine.cores < 3 {
        wall = wall.note("a shard shares the sender's core");
    }
    Ok(Outcome::of([
        cpu.target(AtMost(1.2)),
        Row::new("The busier shard's share", split, Percent).target(AtMost(55.0)),
        wall,
    ]))
}

pub(super) fn durable(lab: &Lab) -> Result<Outcome> {
    let script = Script::new(lab, "single")?;
    let [memory, disk] = lab.interleave([false, true], |&is_durable| {
        let setup = Setup {
            is_durable,
            ..Setup::USUAL
        };
        script.run(lab, setup, Shape::DEEP)
    })?;
    let speed = |trials: &[Trial]| Figure::of(trials, |trial| trial.reboots.per_second());
    let per_commit = Figure::of(&disk, |trial| {
        let commits = trial.status.storage.as_ref().map_or(0, |s| s.commits);
        (trial.first.count + trial.reboots.count) as f64 / commits as f64
    });
    let label = |what| format!("Durable against in-memory, {what}");
    let by_cpu = |what, rate: fn(&[Trial]) -> Figure| {
        Row::ratio(label(what), &rate(&disk), &rate(&memory), PerCpuSecond)
    };
    let by_wall = label("reboots by wall clock");
    let mut rows = vec![
        by_cpu("reboots by CPU time", reboot_rate).target(AtLeast(0.7)),
        Row::ratio(by_wall, &speed(&disk), &speed(&memory), PerSecond)
            .note(format!("{} updates a commit", grouped(per_commit.median)))
            .target(AtLeast(0.7)),
        by_cpu("first registrations", first_rate).part(),
    ];
    rows.extend(builds::durable(lab, &script)?);
    Ok(Outcome::of(rows).bar("srp-engine, durable reboots", true, reboot_rate(&disk)))
}

pub(super) fn parts(lab: &Lab) -> Result<Outcome> {
    let script = Script::new(lab, "single")?;
    let setups = [
        Setup::USUAL,
        Setup::with("max_batch = 1"),
        Setup::with("max_batch = 8"),
        Setup::with("verifier = 'aws-lc'"),
        Setup::NO_KEY_CACHE,
    ];
    let [usual, batch_1, batch_8, aws_lc, no_cache] =
        lab.interleave(setups, |&setup| script.run(lab, setup, Shape::USUAL))?;
    let verifier = &usual[0].status.verifier;
    let comparisons = [
        ("Full batches against batches of 1".into(), &batch_1),
        ("Full batches against batches of 8".into(), &batch_8),
        (format!("Verifier: {verifier} against aws-lc-rs"), &aws_lc),
        ("Key cache on against off".into(), &no_cache),
    ];
    let mut rows = vec![against_recvmmsg(lab, &script, &usual[0].status.io)?];
    for (label, other) in comparisons {
        let row = |work, rate: fn(&[Trial]) -> Figure| {
            let label = format!("{label}, {work}");
            Row::ratio(label, &rate(&usual), &rate(other), PerCpuSecond).part()
        };
        rows.push(row("reboots", reboot_rate));
        rows.push(row("first registrations", first_rate));
    }
    let no_cache = reboot_rate(&no_cache);
    let aws_lc = reboot_rate(&aws_lc);
    Ok(Outcome::of(rows)
        .bar("srp-engine, reboots, key cache off", true, no_cache)
        .bar("srp-engine, reboots, aws-lc-rs verifier", true, aws_lc))
}

/// `io` is from the engine's status, because where io_uring is forbidden both sides use `recvmmsg`.
fn against_recvmmsg(lab: &Lab, script: &Script, io: &str) -> Result<Row> {
    let rounds = lab.repeat(|| {
        let portable = script.known_to(lab, Setup::with("io = 'portable'"))?;
        let engines = [script.known_to(lab, Setup::USUAL)?, portable];
        take_turns(
            &engines,
            &script.reboots,
            UPDATES_PER_TURN,
            |engine, part| engine.accept(part, Shape::SITE),
        )
    })?;
    let [usual, portable] = [0, 1].map(|side| Figure::of(&rounds, |rates| rates[side]));
    let label = format!("I/O: {io} against recvmmsg, reboots");
    Ok(Row::ratio(label, &usual, &portable, PerCpuSecond).target(AtLeast(1.0)))
}
