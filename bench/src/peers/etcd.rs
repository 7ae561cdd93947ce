//! Three members of etcd on loopback, with its default settings.

use std::net::TcpListener;

use anyhow::{Context, Result};
use tempfile::TempDir;

use super::install::Program;
use crate::lab::Lab;
use crate::process::Server;

pub(crate) const MEMBERS: usize = 3;

pub(crate) struct Etcd {
    /// `None` for a member that has been killed.
    servers: Vec<Option<Server>>,
    pub client_urls: Vec<String>,
    peer_urls: Vec<String>,
    dirs: Vec<TempDir>,
    program: Program,
}

impl Etcd {
    /// The members run on the sender's core, so that the engine under measurement has its own.
    pub(crate) fn start(lab: &Lab) -> Result<Self> {
        let bind = |_| TcpListener::bind("127.0.0.1:0");
        let listeners: Vec<_> = (0..2 * MEMBERS).map(bind).collect::<Result<_, _>>()?;
        let url = |listener: TcpListener| Ok(format!("http://{}", listener.local_addr()?));
        let mut client_urls: Vec<_> = listeners.into_iter().map(url).collect::<Result<_>>()?;
        let mut etcd = Self {
            servers: (0..MEMBERS).map(|_| None).collect(),
            peer_urls: client_urls.split_off(MEMBERS),
            client_urls,
            dirs: (0..MEMBERS).map(|_| lab.scratch()).collect::<Result<_>>()?,
            program: Program::find(lab, "etcd", "etcd-server")?,
        };
        (0..MEMBERS).try_for_each(|member| etcd.launch(lab, member))?;
        (0..MEMBERS).try_for_each(|member| etcd.wait_for(member))?;
        Ok(etcd)
    }

    /// The CPU seconds of each member.
    pub(crate) fn cpu(&self) -> Result<Vec<f64>> {
        self.servers.iter().flatten().map(Server::cpu).collect()
    }

    pub(crate) fn kill(&mut self, member: usize) {
        self.servers[member] = None;
    }

    pub(crate) fn restart(&mut self, lab: &Lab, member: usize) -> Result<()> {
        self.launch(lab, member)?;
        self.wait_for(member)
    }

    fn launch(&mut self, lab: &Lab, member: usize) -> Result<()> {
        let named = |(index, url)| format!("m{index}={url}");
        let all: Vec<_> = self.peer_urls.iter().enumerate().map(named).collect();
        let (client, peer) = (&self.client_urls[member], &self.peer_urls[member]);
        let dir = self.dirs[member].path();
        let mut command = self.program.on(lab.sender_core())?;
        command.args(["--name", &format!("m{member}"), "--data-dir"]);
        command.arg(dir.join("data"));
        command.args([
            "--listen-client-urls",
            client,
            "--advertise-client-urls",
            client,
        ]);
        command.args([
            "--listen-peer-urls",
            peer,
            "--initial-advertise-peer-urls",
            peer,
        ]);
        command.args(["--initial-cluster", &all.join(",")]);
        self.servers[member] = Some(Server::start("etcd", &mut command, lab.sender_core(), dir)?);
        Ok(())
    }

    fn wait_for(&mut self, member: usize) -> Result<()> {
        let server = self.servers[member]
            .as_mut()
            .context("etcd is not running")?;
        server.wait_for(|etcd| {
            etcd.log()
                .contains("ready to serve client requests")
                .then_some(())
        })
    }
}
