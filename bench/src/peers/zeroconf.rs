//! Runs python-zeroconf as a responder on a host of a link.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result};
use tempfile::TempDir;

use crate::lab::Lab;
use crate::link::{Host, INTERFACE};
use crate::local_device::LocalDevice;
use crate::process::{self, Server};

const REQUIREMENTS: &str = include_str!("../../../scripts/peers/requirements.txt");
const RESPONDER: &str = include_str!("zeroconf_responder.py");

pub(crate) struct Zeroconf {
    pub server: Server,
    _dir: TempDir,
}

impl Zeroconf {
    /// Returns text such as `python-zeroconf 0.154.1`.
    pub(crate) fn name_and_version(lab: &Lab) -> Result<String> {
        let mut command = Command::new(python(lab)?);
        command.args(["-c", "import zeroconf; print(zeroconf.__version__)"]);
        let version = process::output("python-zeroconf", &mut command)?;
        Ok(format!("python-zeroconf {}", version.trim()))
    }

    /// Starts a responder that publishes `devices` when it is told to reload.
    pub(crate) fn start(lab: &Lab, host: &Host, devices: &[LocalDevice]) -> Result<Self> {
        let dir = lab.scratch()?;
        let list = dir.path().join("devices.json");
        std::fs::write(&list, serde_json::to_vec(devices)?)?;
        let cores = lab.server_cores(1);
        let mut command = process::pinned(cores, &python(lab)?)?;
        command.args(["-c", RESPONDER, INTERFACE]).arg(list);
        let start = || Server::start("python-zeroconf", &mut command, cores, dir.path());
        let mut server = host.run(start)?;
        server.wait_for(|responder| responder.log().starts_with("ready\n").then_some(()))?;
        Ok(Self { server, _dir: dir })
    }
}

/// A Python that has the pinned packages, which are installed in the work directory at first use.
fn python(lab: &Lab) -> Result<PathBuf> {
    let root = lab.work_dir.join("peers/zeroconf");
    let python = root.join("bin/python");
    let installed = root.join("requirements.txt");
    if !std::fs::read_to_string(&installed).is_ok_and(|text| text == REQUIREMENTS) {
        eprint!("(installing python-zeroconf) ");
        let mut venv = Command::new("python3");
        process::output("python3", venv.args(["-m", "venv", "--clear"]).arg(&root))
            .context("python-zeroconf needs python3 and python3-venv")?;
        let mut pip = Command::new(&python);
        pip.args(["-m", "pip", "install", "--disable-pip-version-check"]);
        process::output("pip", pip.args(REQUIREMENTS.lines()))?;
        std::fs::write(installed, REQUIREMENTS)?;
    }
    Ok(python)
}
