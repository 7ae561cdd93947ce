//! `check-config`: everything that a start checks, as far as that can be done without harm.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::time::Duration;

use nix::unistd::{AccessFlags, eaccess};
use srp_registry::Zone;
use srp_store::OpenError;

use super::client::status_of;
use crate::admin::Status;
use crate::admin::control::unusable_socket;
use crate::base::config::{Address, Config};
use crate::base::{Endpoints, Failure, clock};
use crate::config::{self, Flags};
use crate::log::{self, journal::Inspection};
use crate::transport::network::Listeners;
use crate::transport::udp::choose_receivers;

/// Another check may hold a port for a moment.
const BIND_TRIES: usize = 5;
const BIND_PAUSE: Duration = Duration::from_millis(20);

#[derive(Default)]
struct Findings {
    warnings: Vec<String>,
    left_out: Vec<String>,
}

pub(crate) fn check_config(flags: &Flags) -> Result<(), Failure> {
    let config = config::load(flags)?;
    let state_dir = config.server.state_directory()?;
    let sockets = |addresses: &[Address]| addresses.iter().map(|address| address.socket).collect();
    let endpoints = Endpoints {
        plain: sockets(&config.server.listen_addresses()),
        tls: sockets(&config.tls.listen),
        ..Endpoints::default()
    };
    let settings = config::check_settings(config.clone(), &endpoints)?;
    let mut findings = Findings::default();
    findings.warnings.extend(settings.warnings(clock::wall()));

    if config.cluster.is_on() {
        log::cluster::Endpoints::new(&config.cluster)?;
        (findings.left_out).push("etcd, which `srp-engine cluster status` asks".into());
    }

    let running = status_of(&config);
    let is_ours = |status: &Status| match (&status.storage, &state_dir) {
        _ if config.cluster.is_on() => (status.cluster.as_ref())
            .is_some_and(|cluster| cluster.node == config.cluster.node_name()),
        // Either sign is enough: the engine's path may be relative, and a container may hide its lock.
        (Some(theirs), Some(dir)) => is_locked(dir) || Path::new(&theirs.directory) == dir,
        (theirs, ours) => theirs.is_none() && ours.is_none(),
    };
    if let (Some(path), Some(false)) = (&config.server.control, running.as_ref().map(is_ours)) {
        let taken = io::Error::other("an engine with other state has it");
        return Err(unusable_socket(path, &taken));
    }
    let is_in_use = running.is_some() || state_dir.as_deref().is_some_and(is_locked);
    if let Some(dir) = state_dir.as_ref().filter(|_| !config.cluster.is_on()) {
        findings.check_state(dir, &settings.rules.zone)?;
    }
    if is_in_use {
        findings.left_out.push(
            "the state's lock, the control socket and the ports that the running engine has".into(),
        );
    } else {
        check_control_socket(&config, state_dir.as_deref())?;
    }
    findings.check_ports(&config, running.as_ref(), is_in_use)?;
    let (_, fallback) = choose_receivers(&config, config.server.shard_count())?;
    findings.warnings.extend(fallback);
    let owner = state_dir.and_then(|dir| Some(dir.metadata().ok()?.uid()));
    if owner.is_some_and(|owner| owner != nix::unistd::geteuid().as_raw()) {
        findings
            .left_out
            .push("what the owner of the state may do, who is another user".into());
    }

    let mut out = io::stdout().lock();
    let _ = writeln!(out, "the configuration is valid");
    for (label, lines) in [
        ("note", &settings.notes),
        ("warning", &findings.warnings),
        ("not checked", &findings.left_out),
    ] {
        lines
            .iter()
            .for_each(|line| _ = writeln!(out, "{label}: {line}"));
    }
    Ok(())
}

impl Findings {
    fn check_state(&mut self, dir: &Path, zone: &Zone) -> Result<(), Failure> {
        let unusable = |error| {
            Failure::Run(format!(
                "cannot write to the state directory {}: {error}; run this as the engine's user, or choose another with --state-dir",
                dir.display()
            ))
        };
        let room = try_writing(dir);
        let is_full = |error: &io::Error| {
            matches!(
                error.kind(),
                ErrorKind::StorageFull | ErrorKind::QuotaExceeded
            )
        };
        if !room.as_ref().is_err_and(is_full) {
            room.as_ref().map_err(unusable)?;
        }
        let found = match Inspection::of(dir) {
            Ok(found) => found,
            // A new store needs free space. One that exists opens even on a full disk.
            Err(OpenError::NoStore { .. }) => return room.as_ref().copied().map_err(unusable),
            Err(OpenError::Changing { .. }) => {
                self.left_out
                    .push("the stored state, which keeps changing".into());
                return Ok(());
            }
            Err(error) => return Err(Failure::Run(error.to_string())),
        };
        if found.is_damaged() {
            return Err(Failure::Run(format!(
                "{} is damaged; `srp-engine check-state` says where, and `srp-engine salvage` keeps what is intact",
                dir.display()
            )));
        }
        if let Err(error) = room {
            self.warnings.push(format!(
                "updates will get SERVFAIL: {}: {error}",
                dir.display()
            ));
        }
        let longest = found
            .hosts
            .iter()
            .map(|host| host.view().longest_name_bytes());
        log::check_fits(longest.max().unwrap_or(0), zone)
    }

    fn check_ports(
        &mut self,
        config: &Config,
        running: Option<&Status>,
        is_in_use: bool,
    ) -> Result<(), Failure> {
        let is_free = |address: &Address| {
            let asked = address.socket;
            let Some(status) = running else {
                // An engine that does not say which ports it has may have any of them.
                return !is_in_use;
            };
            let mut own = status
                .listen
                .iter()
                .chain(&status.tls_listen)
                .chain(&status.metrics)
                .chain(&status.web);
            !own.any(|own| {
                own.port() == asked.port()
                    && (own.ip() == asked.ip()
                        || own.ip().is_unspecified()
                        || asked.ip().is_unspecified())
            })
        };
        let mut bound = Listeners::bind_some(config, 1, is_free);
        for _ in 1..BIND_TRIES {
            if bound.is_err() {
                std::thread::sleep(BIND_PAUSE);
                bound = Listeners::bind_some(config, 1, is_free);
            }
        }
        self.warnings.extend(bound?.warnings());
        let waiting = running.iter().flat_map(|status| &status.waiting);
        self.warnings.extend(
            waiting.map(|(address, why)| format!("the running engine waits for {address}: {why}")),
        );
        Ok(())
    }
}

/// Writes one byte in the state directory, or in its nearest ancestor that exists, and leaves no trace.
fn try_writing(dir: &Path) -> io::Result<()> {
    let dir = std::path::absolute(dir)?;
    let is_there = |path: &&Path| path.symlink_metadata().is_ok();
    let nearest = dir.ancestors().find(is_there).unwrap_or(&dir);
    for entry in fs::read_dir(&dir).into_iter().flatten().flatten() {
        if entry.file_name().as_encoded_bytes().starts_with(b"hosts.") {
            match eaccess(&entry.path(), AccessFlags::R_OK | AccessFlags::W_OK) {
                // A running engine has just removed it.
                Ok(()) | Err(nix::errno::Errno::ENOENT) => {}
                Err(errno) => return Err(errno.into()),
            }
        }
    }
    probe(nearest)?.write_all(b"?")
}

/// A new file in `dir` that has no name.
fn probe(dir: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    match options
        .clone()
        .write(true)
        .custom_flags(libc::O_TMPFILE)
        .open(dir)
    {
        Err(error) if error.kind() == ErrorKind::Unsupported => {
            let path = dir.join(format!(".srp-engine-check-{}", std::process::id()));
            let file = options.write(true).create_new(true).open(&path)?;
            fs::remove_file(path).map(|()| file)
        }
        opened => opened,
    }
}

/// Whether a process has locked the directory. Trying the lock could make a starting engine fail.
pub(super) fn is_locked(dir: &Path) -> bool {
    let (Ok(found), Ok(locks)) = (dir.metadata(), fs::read_to_string("/proc/locks")) else {
        return false;
    };
    // Some file systems show another device number here than to `stat`, so the inode must do.
    let inode = format!(":{} ", found.ino());
    locks
        .lines()
        .any(|lock| lock.contains("FLOCK") && lock.contains(&inode))
}

fn check_control_socket(config: &Config, state_dir: Option<&Path>) -> Result<(), Failure> {
    let Some(path) = &config.server.control else {
        return Ok(());
    };
    let usable = || {
        let path = std::path::absolute(path)?;
        if (path.symlink_metadata()).is_ok_and(|found| !found.file_type().is_socket()) {
            return Err(io::Error::other("a file of another kind is there"));
        }
        let dir = path.parent().unwrap_or(&path);
        // A start makes the state directory first.
        let is_made = state_dir.and_then(|state| std::path::absolute(state).ok());
        if !dir.exists() && is_made.is_some_and(|state| state.starts_with(dir)) {
            return Ok(());
        }
        probe(dir).map(drop)
    };
    usable().map_err(|error| unusable_socket(path, &error))
}
