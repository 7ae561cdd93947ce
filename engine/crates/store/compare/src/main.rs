//! Measures candidate stores on the engine's workload. `docs/storage.md` explains the columns.

mod candidates;
mod faults;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use candidates::{Key, NAMES, Result};
use rustix::time::{ClockId, clock_gettime};

const USAGE: &str = "usage: srp-store-compare speed HOSTS OVERWRITES MIN_BYTES MAX_BYTES [STORE]...
       srp-store-compare damage [STORE]...
       srp-store-compare full [STORE]...    (with TMPDIR on a small tmpfs)
Files go under $TMPDIR, which must be on the disk to be measured.";
const GROUP: usize = 200;

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    match arguments[..] {
        ["speed", hosts, overwrites, min, max, name] => speed(
            name,
            hosts.parse()?,
            overwrites.parse()?,
            min.parse()?,
            max.parse()?,
        ),
        // One process a store, so that peak memory is each store's own.
        ["speed", hosts, overwrites, min, max, ref names @ ..] => {
            for name in or_all(names) {
                let mut child = Command::new(std::env::current_exe()?);
                if !child
                    .args(["speed", hosts, overwrites, min, max, name])
                    .status()?
                    .success()
                {
                    return Err(format!("{name} failed").into());
                }
            }
            Ok(())
        }
        ["damage", ref names @ ..] => real_stores(names).try_for_each(faults::damage),
        ["full", ref names @ ..] => real_stores(names).try_for_each(faults::full_disk),
        _ => {
            eprintln!("{USAGE}");
            std::process::exit(2)
        }
    }
}

fn or_all<'a>(names: &'a [&'a str]) -> &'a [&'a str] {
    if names.is_empty() { NAMES } else { names }
}

fn real_stores<'a>(names: &'a [&'a str]) -> impl Iterator<Item = &'a str> {
    or_all(names)
        .iter()
        .copied()
        .filter(|name| *name != "append")
}

/// Registers every host, overwrites for a while to warm up, then measures as many overwrites again.
fn speed(name: &str, hosts: usize, overwrites: usize, min: usize, max: usize) -> Result<()> {
    let dir = tempfile::tempdir()?;
    let mut random = fastrand::Rng::with_seed(1);
    let mut noise = vec![0; 1 << 20];
    random.fill(&mut noise);
    let mut store = candidates::open(name, dir.path(), &mut |_| {})?;
    let mut written = 0;
    let mut commit_next_group = || -> Result<f64> {
        let group: Vec<_> = (written..written + GROUP)
            .map(|n| {
                let host = if n < hosts { n } else { random.usize(..hosts) };
                let value = &noise[random.usize(..noise.len() - max)..];
                (key(host), &value[..random.usize(min..=max)])
            })
            .collect();
        written += GROUP;
        let start = Instant::now();
        store.commit(&group)?;
        Ok(start.elapsed().as_secs_f64() * 1e3)
    };
    for _ in 0..(hosts + overwrites) / GROUP {
        commit_next_group()?;
    }

    let (cpu, wall) = (cpu_seconds(), Instant::now());
    let (mut commit_ms, mut peak_disk) = (Vec::new(), 0);
    for n in 0..overwrites / GROUP {
        commit_ms.push(commit_next_group()?);
        if n % 64 == 0 {
            peak_disk = peak_disk.max(disk_bytes(dir.path()));
        }
    }
    let cpu_us = (cpu_seconds() - cpu) * 1e6 / overwrites as f64;
    let rate = overwrites as f64 / wall.elapsed().as_secs_f64();
    let memory_mib = peak_memory_kib()? / 1024;
    drop(store);

    let (cpu, mut loaded) = (cpu_seconds(), 0);
    let _store = candidates::open(name, dir.path(), &mut |_| loaded += 1)?;
    let start_cpu = cpu_seconds() - cpu;
    if name != "append" && loaded != hosts {
        return Err(format!("{name} came back with {loaded} of {hosts} hosts").into());
    }
    commit_ms.sort_by(f64::total_cmp);
    let percentile = |p: usize| commit_ms[(commit_ms.len() - 1) * p / 100];
    println!(
        "{name:12} {cpu_us:5.1} us CPU/change {rate:7.0}/s  commit p50 {:.1} p99 {:.1} max {:.0} ms  \
         disk {:.1}x live  memory {memory_mib} MiB  start {start_cpu:.2} s CPU",
        percentile(50),
        percentile(99),
        percentile(100),
        peak_disk as f64 / (hosts * (size_of::<Key>() + (min + max) / 2)) as f64,
    );
    Ok(())
}

fn key(host: usize) -> Key {
    let mut key = Key::default();
    fastrand::Rng::with_seed(host as u64).fill(&mut key);
    key
}

/// User and kernel time of all threads.
fn cpu_seconds() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

fn peak_memory_kib() -> Result<u64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find(|line| line.starts_with("VmHWM:"));
    Ok(line
        .and_then(|line| line.split_whitespace().nth(1))
        .ok_or("no VmHWM")?
        .parse()?)
}

/// Allocated bytes. Files may vanish under a background compaction.
fn disk_bytes(dir: &Path) -> u64 {
    use std::os::unix::fs::MetadataExt;
    files(dir)
        .iter()
        .filter_map(|path| path.metadata().ok())
        .map(|file| file.blocks() * 512)
        .sum()
}

fn files(dir: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(dir).into_iter().flatten().flatten();
    entries
        .map(|entry| entry.path())
        .flat_map(|path| {
            if path.is_dir() {
                files(&path)
            } else {
                vec![path]
            }
        })
        .collect()
}
