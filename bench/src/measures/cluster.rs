//! The site workload on three engines and three members of etcd, beside one engine with its own disk.

use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde::Deserialize;

use super::{MIB, site};
use crate::engine::{Engine, Setup};
use crate::lab::Lab;
use crate::peers::etcd::Etcd;
use crate::process;
use crate::report::Target::{AtLeast, AtMost};
use crate::report::Unit::{Mebibytes, Microseconds, PerCpuSecond, Seconds};
use crate::report::{Figure, Outcome, Row};
use crate::sender::{Sender, Shape};
use crate::workload::Devices;

/// The fleet reboots this often before any rate is taken.
const WARM_UP: u32 = 2;
/// etcd's size is read after these reboots.
const YOUNG: u32 = 5;
const OLD: u32 = 20;
/// The two sides take this many turns over a wave, because the machine drifts.
const TURNS: usize = 5;
/// A member that has come back needs this long to catch up and settle.
const REJOIN_TIME: Duration = Duration::from_secs(2);

/// CPU microseconds for each update of one wave.
struct Round {
    alone: f64,
    receiving: f64,
    applying: f64,
}

/// The part of `srp-engine cluster status --json` that is read here.
#[derive(Deserialize)]
struct Overview {
    checkpoint_bytes: f64,
    members: Vec<Member>,
}

#[derive(Deserialize)]
struct Member {
    leader: bool,
    bytes: Option<f64>,
}

struct Cluster {
    /// It takes all updates. It is the oldest, so it writes the checkpoints too.
    receiver: Engine,
    followers: [Engine; 2],
    etcd: Etcd,
}

pub(super) fn cluster(lab: &Lab) -> Result<Outcome> {
    let devices = site::devices(lab)?;
    let mut cluster = Cluster::start(lab)?;
    let alone = Engine::start(lab, Setup::STORED)?;
    site::age(&alone, &devices, WARM_UP)?;
    site::age(&cluster.receiver, &devices, WARM_UP)?;
    let (mut rounds, mut sizes) = (Vec::new(), Vec::new());
    let etcd_before = cluster.etcd.cpu()?;
    for boot in WARM_UP + 1..=OLD {
        if rounds.len() < lab.size.rounds as usize {
            rounds.push(cluster.round(&alone, &devices, boot)?);
        } else {
            cluster.receiver.accept(&devices.wave(boot), Shape::SITE)?;
        }
        if boot == YOUNG || boot == OLD {
            sizes.push(cluster.sizes()?);
        }
    }
    for engine in cluster.followers.iter().chain([&cluster.receiver]) {
        engine.server.settle()?;
        devices.check_served(engine.address, OLD)?;
    }
    // A wave with a checkpoint costs etcd far more than one without, so this is the mean of all.
    let etcd = cluster.etcd.cpu()?.into_iter().zip(etcd_before);
    let busiest = etcd.map(|(now, before)| now - before).fold(0.0, f64::max);
    let etcd_micros = 1e6 * busiest / f64::from((OLD - WARM_UP) * devices.count);
    let mut boot = OLD;
    let pauses = lab.repeat(|| {
        boot += 1;
        cluster.kill_leader(lab, &devices, boot)
    })?;
    Ok(outcome(&rounds, etcd_micros, pauses, &sizes))
}

impl Cluster {
    fn start(lab: &Lab) -> Result<Self> {
        let etcd = Etcd::start(lab)?;
        let start = |node: &str| {
            let members = &etcd.client_urls;
            let table =
                format!("[cluster]\nmembers = {members:?}\nnode = {node:?}\ncompact = true");
            Engine::start(lab, Setup::with(table.leak()).stored())
        };
        let receiver = start("receiver")?;
        let mut followers = [start("second")?, start("third")?];
        for follower in &mut followers {
            follower.server.move_to(lab.sender_core())?;
        }
        Ok(Self {
            receiver,
            followers,
            etcd,
        })
    }

    fn round(&self, alone: &Engine, devices: &Devices, boot: u32) -> Result<Round> {
        let wave = devices.wave(boot);
        let [follower, _] = &self.followers;
        let follower_before = follower.server.cpu()?;
        let receiver_before = self.receiver.server.cpu()?;
        let mut alone_cpu = 0.0;
        for part in wave.chunks(wave.len().div_ceil(TURNS)) {
            alone_cpu += alone.accept(part, Shape::SITE)?.cpu;
            self.receiver.accept(part, Shape::SITE)?;
        }
        // This lets a checkpoint that has begun count.
        self.receiver.server.settle()?;
        follower.server.settle()?;
        let each = |seconds: f64| 1e6 * seconds / wave.len() as f64;
        let round = Round {
            alone: each(alone_cpu),
            receiving: each(self.receiver.server.cpu()? - receiver_before),
            applying: each(follower.server.cpu()? - follower_before),
        };
        devices.check_served(follower.address, boot)?;
        Ok(round)
    }

    /// The seconds from the kill until an update that was sent after it has been accepted.
    fn kill_leader(&mut self, lab: &Lab, devices: &Devices, boot: u32) -> Result<f64> {
        let members = self.overview()?.members;
        let leader = members.iter().position(|member| member.leader);
        let leader = leader.context("etcd has no leader")?;
        let update = devices.updates(0..1, boot);
        let mut sender = Sender::new(self.receiver.address, 1)?;
        let start = Instant::now();
        self.etcd.kill(leader);
        sender.closed_loop(&update, 1)?;
        let pause = start.elapsed().as_secs_f64();
        self.etcd.restart(lab, leader)?;
        std::thread::sleep(REJOIN_TIME);
        Ok(pause)
    }

    /// The MiB of the largest member's database, which never shrinks, and of the last checkpoint.
    fn sizes(&self) -> Result<[f64; 2]> {
        let overview = self.overview()?;
        let sizes = overview.members.iter().filter_map(|member| member.bytes);
        let largest = sizes.fold(0.0, f64::max);
        ensure!(largest > 0.0, "etcd does not tell its size");
        Ok([largest / MIB, overview.checkpoint_bytes / MIB])
    }

    fn overview(&self) -> Result<Overview> {
        let mut command = Command::new(std::env::current_exe()?);
        command.args(["engine", "cluster", "status", "--json", "--config"]);
        command.arg(self.receiver.dir().join("engine.toml"));
        let json = process::output("cluster status", &mut command)?;
        serde_json::from_str(&json).context("cannot read the cluster's status")
    }
}

fn outcome(rounds: &[Round], etcd_micros: f64, pauses: Vec<f64>, sizes: &[[f64; 2]]) -> Outcome {
    let micros = |of: fn(&Round) -> f64| Figure::of(rounds, of);
    let rate = |of: fn(&Round) -> f64| Figure::of(rounds, |round| 1e6 / of(round));
    let growth = |label: &str, part: usize| {
        let [young, old] = [0, 1].map(|age| Figure::new(vec![sizes[age][part]]));
        Row::ratio(label, &old, &young, Mebibytes)
    };
    Outcome::of([
        Row::ratio(
            "Cluster, the receiving engine, against one with its own disk",
            &rate(|round| round.receiving),
            &rate(|round| round.alone),
            PerCpuSecond,
        )
        .target(AtLeast(0.8)),
        Row::ratio(
            "Cluster, applying another engine's update, against receiving it",
            &micros(|round| round.applying),
            &micros(|round| round.receiving),
            Microseconds,
        )
        .target(AtMost(0.25)),
        Row::new(
            "Cluster, CPU of etcd's busiest member for an update",
            Figure::new(vec![etcd_micros]),
            Microseconds,
        )
        .target(AtMost(5.0)),
        Row::new(
            "Cluster, from killing etcd's leader to an accepted update",
            Figure::new(pauses),
            Seconds,
        )
        .target(AtMost(3.0)),
        growth("Cluster, etcd's size after 20 reboots, against after 5", 0).target(AtMost(1.3)),
        growth("Cluster, the same for the checkpoint alone", 1),
    ])
}
