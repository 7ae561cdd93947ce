//! Finds a peer's program, or unpacks its Debian package into the work directory.
//!
//! Unpacking needs no root, runs no maintainer script, and so starts no service.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::lab::Lab;
use crate::process;

pub(super) struct Program {
    path: PathBuf,
    /// Where the libraries that were unpacked with it are.
    libraries: Vec<PathBuf>,
}

impl Program {
    pub(super) fn find(lab: &Lab, name: &str, package: &str) -> Result<Self> {
        if let Some(path) = installed(name) {
            let libraries = Vec::new();
            return Ok(Self { path, libraries });
        }
        let root = lab.work_dir.join("peers").join(package);
        if !root.exists() {
            eprint!("(unpacking {package}) ");
            unpack(lab, package, &root).with_context(|| {
                format!("{name} is missing; install {package}, or run apt-get update")
            })?;
        }
        let dirs = ["usr/sbin", "usr/bin"].map(|dir| root.join(dir));
        let triple = format!("{}-linux-gnu", std::env::consts::ARCH);
        Ok(Self {
            path: first_with(dirs, name)
                .with_context(|| format!("{} holds no {name}", root.display()))?,
            libraries: Vec::from(["usr/lib", "lib"].map(|dir| root.join(dir).join(&triple))),
        })
    }

    pub(super) fn on(&self, cores: &[usize]) -> Result<Command> {
        let mut command = process::pinned(cores, &self.path)?;
        if !self.libraries.is_empty() {
            command.env("LD_LIBRARY_PATH", std::env::join_paths(&self.libraries)?);
        }
        Ok(command)
    }
}

/// Finds a program of the system's own.
pub(super) fn installed(name: &str) -> Option<PathBuf> {
    let search = std::env::var_os("PATH").unwrap_or_default();
    let dirs = std::env::split_paths(&search).chain(["/usr/sbin".into()]);
    first_with(dirs, name)
}

fn first_with(dirs: impl IntoIterator<Item = PathBuf>, name: &str) -> Option<PathBuf> {
    let mut paths = dirs.into_iter().map(|dir| dir.join(name));
    paths.find(|path| path.is_file())
}

/// Unpacks the package, with the dependencies that this system lacks. `root` is renamed into place,
/// so it is never half filled.
fn unpack(lab: &Lab, package: &str, root: &Path) -> Result<()> {
    let dir = lab.scratch()?;
    let apt = |args: &[&str]| {
        let mut command = Command::new("apt-get");
        process::output("apt-get", command.args(args).current_dir(&dir))
    };
    let plan = apt(&["install", "--simulate", "--no-install-recommends", package])?;
    let lacking = plan
        .lines()
        .filter_map(|line| line.strip_prefix("Inst ")?.split(' ').next());
    apt(&Vec::from_iter(["download"].into_iter().chain(lacking)))?;
    let archives: Vec<_> = std::fs::read_dir(&dir)?.collect::<Result<_, _>>()?;
    let tree = dir.path().join("tree");
    for archive in archives {
        let mut command = Command::new("dpkg-deb");
        command.arg("--extract").arg(archive.path()).arg(&tree);
        process::output("dpkg-deb", &mut command)?;
    }
    std::fs::create_dir_all(lab.work_dir.join("peers"))?;
    Ok(std::fs::rename(tree, root)?)
}
