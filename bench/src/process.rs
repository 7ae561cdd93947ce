//! Starts child processes on chosen cores, measures their CPU time, and makes sure that they end.

use std::ffi::OsString;
use std::fs::File;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitCode, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::time::ClockId;
use nix::unistd::Pid;

use crate::cores;

/// How long a server may take to start, become idle or stop.
const TIMEOUT: Duration = Duration::from_secs(120);

/// A command that runs on `cores` only, and dies with this process.
pub(crate) fn pinned(cores: &[usize], program: &Path) -> Result<Command> {
    let cores: Vec<_> = cores.iter().map(usize::to_string).collect();
    let mut command = Command::new(std::env::current_exe()?);
    command.arg("pinned").arg(cores.join(",")).arg(program);
    Ok(command)
}

/// Like [`pinned`], for one of the programs inside this binary.
pub(crate) fn pinned_own(cores: &[usize], program: &str) -> Result<Command> {
    let mut command = pinned(cores, &std::env::current_exe()?)?;
    command.arg(program);
    Ok(command)
}

/// Runs in the child process that [`pinned`] starts: it pins itself, and then executes the program.
pub(crate) fn exec_pinned(mut args: impl Iterator<Item = OsString>) -> Result<ExitCode> {
    let (Some(cores), Some(program)) = (args.next(), args.next()) else {
        bail!("usage: srp-bench pinned CORES PROGRAM [ARGUMENTS]");
    };
    let cores = cores.to_string_lossy();
    let cores: Result<Vec<usize>, _> = cores.split(',').map(str::parse).collect();
    cores::pin(&cores?)?;
    nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?;
    let error = Command::new(&program).args(args).exec();
    Err(error).with_context(|| format!("cannot run {}", program.display()))
}

/// The standard output of a command that must succeed.
pub(crate) fn output(name: &str, command: &mut Command) -> Result<String> {
    let output = command.output();
    let output = output.with_context(|| format!("cannot run {name}"))?;
    ensure!(
        output.status.success(),
        "{name} failed: {}",
        last_lines(&String::from_utf8_lossy(&output.stderr))
    );
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

fn last_lines(text: &str) -> String {
    let lines: Vec<_> = text.lines().collect();
    lines[lines.len().saturating_sub(5)..].join("; ")
}

/// A running server, killed when dropped.
pub(crate) struct Server {
    name: &'static str,
    child: Child,
    log: PathBuf,
    /// The cores on which all of the server's threads must stay.
    cores: Vec<usize>,
}

/// What some work cost a server, in seconds.
#[derive(Clone, Copy)]
pub(crate) struct Cost {
    pub count: usize,
    pub cpu: f64,
    pub wall: f64,
}

impl Cost {
    pub(crate) fn per_cpu_second(&self) -> f64 {
        self.count as f64 / self.cpu
    }

    pub(crate) fn per_second(&self) -> f64 {
        self.count as f64 / self.wall
    }

    pub(crate) fn cpu_us_each(&self) -> f64 {
        1e6 / self.per_cpu_second()
    }
}

impl Server {
    /// Starts `command`, which must already be pinned to `cores`. Its output goes to a file in
    /// `dir`.
    pub(crate) fn start(
        name: &'static str,
        command: &mut Command,
        cores: &[usize],
        dir: &Path,
    ) -> Result<Self> {
        let log = dir.join("log");
        let file = File::create(&log)?;
        command.stdin(Stdio::null());
        let child = command.stdout(file.try_clone()?).stderr(file).spawn();
        let child = child.with_context(|| format!("cannot start {name}"))?;
        let cores = cores.to_vec();
        Ok(Self {
            name,
            child,
            log,
            cores,
        })
    }

    /// Pins all of the server's threads to `cores`, even those that have pinned themselves
    /// elsewhere.
    pub(crate) fn move_to(&mut self, cores: &[usize]) -> Result<()> {
        self.cores = cores.to_vec();
        cores::pin_process(self.pid(), cores)
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.child.id() as i32)
    }

    /// Leads to the file system as the server sees it, with its own mounts.
    pub(crate) fn root(&self) -> PathBuf {
        format!("/proc/{}/root", self.pid()).into()
    }

    pub(crate) fn reload(&self) -> Result<()> {
        Ok(kill(self.pid(), Signal::SIGHUP)?)
    }

    pub(crate) fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap_or_default()
    }

    /// Calls `ask` until it returns a value. Fails if the server ends or takes too long.
    pub(crate) fn wait_for<T>(&mut self, mut ask: impl FnMut(&Self) -> Option<T>) -> Result<T> {
        let start = Instant::now();
        loop {
            if let Some(answer) = ask(self) {
                return Ok(answer);
            }
            let trouble = match self.child.try_wait()? {
                Some(status) => format!("ended ({status})"),
                None if start.elapsed() > TIMEOUT => "is not ready".to_owned(),
                None => {
                    std::thread::sleep(Duration::from_millis(1));
                    continue;
                }
            };
            bail!("{} {trouble}: {}", self.name, last_lines(&self.log()));
        }
    }

    /// The CPU seconds of all the server's threads, in user and kernel mode.
    pub(crate) fn cpu(&self) -> Result<f64> {
        let time = ClockId::pid_cpu_clock_id(self.pid()).and_then(ClockId::now);
        let time = time.with_context(|| format!("cannot read the CPU time of {}", self.name))?;
        Ok(Duration::from(time).as_secs_f64())
    }

    /// The CPU seconds of the server's thread that has this name.
    pub(crate) fn thread_cpu(&self, name: &str) -> Result<f64> {
        for task in std::fs::read_dir(format!("/proc/{}/task", self.pid()))? {
            let task = task?.path();
            let read = |file| std::fs::read_to_string(task.join(file)).unwrap_or_default();
            if read("comm").trim_end() == name {
                let statistics = read("schedstat");
                let nanos = statistics.split(' ').next().unwrap_or_default().parse();
                let nanos: f64 = nanos.context("this kernel does not count a thread's time")?;
                return Ok(nanos / 1e9);
            }
        }
        bail!("{} has no thread named {name}", self.name)
    }

    /// Measures what `work` costs the server. `work` returns how many requests were served.
    pub(crate) fn meter(&self, work: impl FnOnce() -> Result<usize>) -> Result<Cost> {
        let cpu = self.cpu()?;
        let start = Instant::now();
        let count = work()?;
        let cost = Cost {
            count,
            wall: start.elapsed().as_secs_f64(),
            cpu: self.cpu()? - cpu,
        };
        // A server that moved to the sender's core would look cheaper: it gets larger bursts there,
        // and wakes no other core.
        cores::check_process(self.pid(), &self.cores)
            .with_context(|| format!("{} did not stay where it was pinned", self.name))?;
        Ok(cost)
    }

    /// Waits until the server has done its deferred work and is idle. Returns the CPU seconds of
    /// that work.
    pub(crate) fn settle(&self) -> Result<f64> {
        let first = self.cpu()?;
        let start = Instant::now();
        let mut last = first;
        while start.elapsed() < TIMEOUT {
            std::thread::sleep(Duration::from_millis(50));
            let before = std::mem::replace(&mut last, self.cpu()?);
            if last - before < 0.0005 {
                return Ok(last - first);
            }
        }
        bail!("{} stays busy with no load", self.name)
    }

    pub(crate) fn resident_bytes(&self) -> Result<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.pid()))?;
        let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
        let kib = line.and_then(|line| line.split_whitespace().next()?.parse::<f64>().ok());
        Ok(kib.with_context(|| format!("{} has ended", self.name))? * 1024.0)
    }

    /// Stops the server with SIGTERM, and checks that it ends with status 0.
    pub(crate) fn stop(mut self) -> Result<()> {
        kill(self.pid(), Signal::SIGTERM)?;
        let start = Instant::now();
        while start.elapsed() < TIMEOUT {
            match self.child.try_wait()? {
                Some(status) if status.success() => return Ok(()),
                Some(status) => bail!("{} ended badly ({status})", self.name),
                None => std::thread::sleep(Duration::from_millis(5)),
            }
        }
        bail!("{} does not stop", self.name)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
