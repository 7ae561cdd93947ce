//! Which cores a thread or a whole process may run on.

use anyhow::{Context, Result, ensure};
use nix::errno::Errno;
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::Pid;

const THIS_THREAD: Pid = Pid::from_raw(0);

pub(crate) fn allowed() -> Result<Vec<usize>> {
    Ok(list(sched_getaffinity(THIS_THREAD)?))
}

/// Pins the calling thread. Threads and processes that it starts later inherit the pinning.
pub(crate) fn pin(cores: &[usize]) -> Result<()> {
    sched_setaffinity(THIS_THREAD, &set(cores)?).context("cannot pin to a core")
}

/// Pins every thread of a process.
pub(crate) fn pin_process(process: Pid, cores: &[usize]) -> Result<()> {
    for thread in threads(process)? {
        unless_ended(sched_setaffinity(thread, &set(cores)?)).context("cannot pin to a core")?;
    }
    Ok(())
}

/// Fails if any thread of a process may run outside `cores`.
pub(crate) fn check_process(process: Pid, cores: &[usize]) -> Result<()> {
    for thread in threads(process)? {
        let used = unless_ended(sched_getaffinity(thread))?.map_or(Vec::new(), list);
        ensure!(
            used.iter().all(|core| cores.contains(core)),
            "a thread runs on cores {used:?}, not {cores:?}"
        );
    }
    Ok(())
}

fn threads(process: Pid) -> Result<Vec<Pid>> {
    let id = |entry: std::fs::DirEntry| entry.file_name().to_str()?.parse().ok();
    let entries = std::fs::read_dir(format!("/proc/{process}/task"))?;
    Ok(entries
        .flatten()
        .filter_map(id)
        .map(Pid::from_raw)
        .collect())
}

fn unless_ended<T>(result: nix::Result<T>) -> nix::Result<Option<T>> {
    match result {
        Err(Errno::ESRCH) => Ok(None),
        other => other.map(Some),
    }
}

fn set(cores: &[usize]) -> Result<CpuSet> {
    let mut set = CpuSet::new();
    cores.iter().try_for_each(|&core| set.set(core))?;
    Ok(set)
}

fn list(set: CpuSet) -> Vec<usize> {
    let is_in = |core: &usize| set.is_set(*core) == Ok(true);
    (0..CpuSet::count()).filter(is_in).collect()
}

#[cfg(test)]
mod tests {
    use std::process::Command;
    use std::sync::Barrier;

    use super::*;

    const ALONE: &str = "SRP_TEST_ALONE";

    #[test]
    fn a_thread_that_moves_itself_is_noticed_and_brought_back() {
        let all = allowed().unwrap();
        let [first, .., last] = all[..] else {
            return srp_testkit::say_skipped("it needs two cores");
        };
        // This test pins every thread of its process, so it runs itself again in a process of its
        // own.
        if std::env::var_os(ALONE).is_none() {
            let alone = Command::new(std::env::current_exe().unwrap())
                .args(["--exact", std::thread::current().name().unwrap()])
                .env(ALONE, "1")
                .output();
            let said = String::from_utf8(alone.unwrap().stdout).unwrap();
            return assert!(said.contains("ok. 1 passed"), "{said}");
        }
        let process = Pid::this();
        let barrier = Barrier::new(2);
        pin_process(process, &[last]).unwrap();
        let (strayed, back) = std::thread::scope(|scope| {
            scope.spawn(|| {
                pin(&[first]).unwrap();
                barrier.wait();
                barrier.wait();
            });
            barrier.wait();
            let strayed = check_process(process, &[last]);
            let back = pin_process(process, &[last]).and_then(|()| check_process(process, &[last]));
            barrier.wait();
            (strayed, back)
        });
        pin_process(process, &all).unwrap();
        let expected = format!("a thread runs on cores [{first}], not [{last}]");
        assert_eq!(strayed.unwrap_err().to_string(), expected);
        back.unwrap();
    }
}
