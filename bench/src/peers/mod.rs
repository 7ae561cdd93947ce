//! Runs Knot DNS, BIND and dnsperf on loopback, set up so that they contact no other host. The mDNS
//! peers run on a link of their own.

mod avahi;
mod dnsperf;
pub(crate) mod etcd;
mod install;
mod zeroconf;
mod zone_text;

use std::net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket};
use std::path::Path;

use anyhow::{Context, Result};
use hickory_proto::op::Query;
use hickory_proto::rr::{Name, RecordType};
use tempfile::TempDir;

pub(crate) use self::avahi::Avahi;
pub(crate) use self::dnsperf::Dnsperf;
use self::install::Program;
pub(crate) use self::zeroconf::Zeroconf;
pub(crate) use self::zone_text::{queries, updates};
use crate::lab::Lab;
use crate::process::{self, Server};
use crate::workload::{self, Devices, ZONE};

/// This secret may be public, because its server lives for seconds and only on loopback.
const TSIG_SECRET: &str = "c3JwLWJlbmNoIHRocm93YXdheSBUU0lHIHNlY3JldCE=";

#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Knot,
    Bind,
}

impl Kind {
    fn program(self, lab: &Lab) -> Result<Program> {
        match self {
            Self::Knot => Program::find(lab, "knotd", "knot"),
            Self::Bind => Program::find(lab, "named", "bind9"),
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Knot => "Knot",
            Self::Bind => "BIND",
        }
    }

    /// Returns text such as `Knot 3.2.6`.
    pub(crate) fn name_and_version(self, lab: &Lab) -> Result<String> {
        let mut command = self.program(lab)?.on(lab.sender_core())?;
        let text = process::output(self.name(), command.arg("-V"))?;
        let mut words = text.split([' ', '-', '\n']);
        let version = words.find(|word| word.starts_with(|c: char| c.is_ascii_digit()));
        Ok(format!("{} {}", self.name(), version.unwrap_or("?")))
    }
}

pub(crate) struct Peer {
    pub server: Server,
    pub address: SocketAddr,
    _dir: TempDir,
}

impl Peer {
    /// Starts with `devices`, if any, in its zone file.
    pub(crate) fn start(lab: &Lab, kind: Kind, devices: Option<&Devices>) -> Result<Self> {
        // BIND cannot run without a journal. In `/dev/shm`, syncing the journal costs next to
        // nothing.
        let dir = TempDir::with_prefix_in("srp-bench-", "/dev/shm")
            .context("cannot make a directory in /dev/shm")?;
        let config = dir.path().join("config");
        let address = free_address()?;
        std::fs::write(dir.path().join("zone"), zone_text::zone_file(devices))?;
        let cores = lab.server_cores(1);
        let mut command = kind.program(lab)?.on(cores)?;
        command.arg("-c").arg(&config);
        let text = match kind {
            Kind::Knot => knot_config(dir.path(), address.port()),
            Kind::Bind => {
                command.args(["-f", "-4", "-n", "1", "-L", "/dev/stderr"]);
                bind_config(dir.path(), address.port())
            }
        };
        std::fs::write(config, text)?;
        let mut server = Server::start(kind.name(), &mut command, cores, dir.path())?;
        let soa = Query::query(Name::from_ascii(ZONE)?, RecordType::SOA);
        server.wait_for(|_| workload::ask(address, soa.clone()).ok()?.pop())?;
        // Knot pins its UDP worker to core 0, whatever it was started on.
        server.move_to(cores)?;
        server.settle()?;
        Ok(Self {
            server,
            address,
            _dir: dir,
        })
    }
}

/// A port that is free for both UDP and TCP.
fn free_address() -> Result<SocketAddr> {
    let attempt = |_| {
        let udp = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).ok()?;
        let tcp = TcpListener::bind(udp.local_addr().ok()?).ok()?;
        tcp.local_addr().ok()
    };
    (0..10)
        .find_map(attempt)
        .context("no loopback port is free")
}

/// The config names no `remote`, so Knot sends nothing but replies.
fn knot_config(dir: &Path, port: u16) -> String {
    let dir = dir.display();
    format!(
        "server:
    rundir: {dir}
    listen: 127.0.0.1@{port}
    udp-workers: 1
    tcp-workers: 1
    background-workers: 1
log:
  - target: stderr
    any: warning
database:
    storage: {dir}
key:
  - id: bench
    algorithm: hmac-sha256
    secret: {TSIG_SECRET}
acl:
  - id: update
    key: bench
    action: update
zone:
  - domain: {ZONE}
    file: {dir}/zone
    acl: update
    journal-content: none
    zonefile-sync: -1
"
    )
}

/// Recursion, validation and NOTIFY are off, because they would contact other hosts.
fn bind_config(dir: &Path, port: u16) -> String {
    let dir = dir.display();
    format!(
        r#"options {{
    directory "{dir}";
    pid-file none;
    session-keyfile none;
    listen-on port {port} {{ 127.0.0.1; }};
    listen-on-v6 {{ none; }};
    recursion no;
    dnssec-validation no;
    notify no;
    update-quota 1000;
    check-names primary ignore;
    max-journal-size unlimited;
}};
controls {{ }};
logging {{
    channel problems {{ file "/dev/stderr"; severity warning; }};
    category default {{ problems; }};
    category update {{ null; }};
    category update-security {{ null; }};
}};
key bench {{ algorithm hmac-sha256; secret "{TSIG_SECRET}"; }};
zone "{ZONE}" {{ type primary; file "zone"; allow-update {{ key bench; }}; }};
"#
    )
}
