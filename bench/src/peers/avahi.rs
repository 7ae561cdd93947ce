//! Runs Avahi on a host of a link, apart from any Avahi or D-Bus of the machine itself.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use tempfile::TempDir;

use super::install;
use crate::lab::Lab;
use crate::link::{Host, INTERFACE};
use crate::local_device::{LocalDevice, Service};
use crate::process::{self, Server};

/// Avahi's paths are fixed, so it gets a mount namespace in which they lead to our directory.
const START: &str = r#"mount --bind "$1" /etc/avahi
mount -t tmpfs tmpfs /run
exec "$2" --no-drop-root --no-chroot --no-rlimits"#;

pub(crate) struct Avahi {
    pub server: Server,
    dir: TempDir,
}

impl Avahi {
    /// Returns text such as `Avahi 0.8`.
    pub(crate) fn name_and_version(lab: &Lab) -> Result<String> {
        let mut command = process::pinned(lab.sender_core(), &program()?)?;
        let text = process::output("Avahi", command.arg("--version"))?;
        let version = text.split_whitespace().last();
        Ok(format!("Avahi {}", version.unwrap_or("?")))
    }

    /// Starts a daemon that publishes only its own name, `NAME.local`.
    pub(crate) fn start(lab: &Lab, host: &Host, name: &str, cores: &[usize]) -> Result<Self> {
        let dir = lab.scratch()?;
        std::fs::create_dir(dir.path().join("services"))?;
        let config = format!(
            "[server]\nhost-name={name}\nallow-interfaces={INTERFACE}\nenable-dbus=no\n\
             [wide-area]\nenable-wide-area=no\n"
        );
        std::fs::write(dir.path().join("avahi-daemon.conf"), config)?;
        let mut command = process::pinned(cores, Path::new("unshare"))?;
        command.args(["--mount", "sh", "-ec", START, "sh"]);
        command.arg(dir.path()).arg(program()?);
        let mut server = host.run(|| Server::start("Avahi", &mut command, cores, dir.path()))?;
        server.wait_for(|avahi| avahi.log().find("Server startup complete"))?;
        Ok(Self { server, dir })
    }

    /// Writes the files from which the daemon publishes `devices` when it next reloads.
    pub(crate) fn prepare(&self, devices: &[LocalDevice]) -> Result<()> {
        let mut hosts = String::new();
        for LocalDevice {
            host,
            addresses,
            services,
        } in devices
        {
            hosts.extend(addresses.iter().map(|one| format!("{one} {host}.local\n")));
            for (number, service) in services.iter().enumerate() {
                let path = format!("services/{host}-{number}.service");
                std::fs::write(self.dir.path().join(path), service_file(host, service))?;
            }
        }
        Ok(std::fs::write(self.dir.path().join("hosts"), hosts)?)
    }

    /// Avahi only logs a record that it does not take, and goes on without it.
    pub(crate) fn check_took_all(&self) -> Result<()> {
        let log = self.server.log();
        match log.lines().find(|line| line.starts_with("Failed to add")) {
            Some(line) => bail!("Avahi left a record out: {line}"),
            None => Ok(()),
        }
    }

    /// Asks for all of `devices` at once, as nss-mdns does. Returns how many got a right address.
    pub(crate) fn count_resolved(&self, devices: &[LocalDevice]) -> Result<usize> {
        let socket = self.server.root().join("run/avahi-daemon/socket");
        let ask = |device: &LocalDevice| {
            let mut stream = UnixStream::connect(&socket).context("cannot reach Avahi")?;
            // Avahi gives up after 5 s, and says so.
            stream.set_read_timeout(Some(Duration::from_secs(30)))?;
            let request = format!("RESOLVE-HOSTNAME-IPV6 {}.local\n", device.host);
            stream.write_all(request.as_bytes())?;
            Ok(BufReader::new(stream))
        };
        let streams: Vec<_> = devices.iter().map(ask).collect::<Result<_>>()?;
        let mut resolved = 0;
        for (device, mut stream) in devices.iter().zip(streams) {
            let mut reply = String::new();
            stream.read_line(&mut reply).context("Avahi is silent")?;
            let address = reply.split_whitespace().last().map(str::parse);
            let is_right = matches!(address, Some(Ok(one)) if device.addresses.contains(&one));
            resolved += usize::from(is_right);
        }
        Ok(resolved)
    }
}

/// An unpacked package would not do, because the daemon needs its user and its directory in `/etc`.
fn program() -> Result<PathBuf> {
    install::installed("avahi-daemon").context("avahi-daemon is missing; install it")
}

fn service_file(host: &str, service: &Service) -> String {
    let Service {
        instance,
        service_type,
        subtypes,
        port,
        txt,
    } = service;
    let subtype = |name| format!("<subtype>{name}</subtype>");
    let subtypes = String::from_iter(subtypes.iter().map(subtype));
    let string = |text| format!("<txt-record>{text}</txt-record>");
    let txt = String::from_iter(txt.iter().map(string));
    format!(
        "<service-group><name>{instance}</name><service><type>{service_type}</type>{subtypes}\
         <host-name>{host}.local</host-name><port>{port}</port>{txt}</service></service-group>\n"
    )
}
