//! A link of network namespaces, on which mDNS cannot leave the machine.
//!
//! The namespaces have no names. The kernel removes them when this process and its servers end.

mod client;
mod echo;
pub(crate) mod traffic;

use std::fs::File;
use std::net::Ipv6Addr;
use std::os::fd::AsRawFd;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use nix::sched::{CloneFlags, setns, unshare};

pub(crate) use self::client::{Client, Pace};
pub(crate) use self::echo::{Echo, serve_echo};
use crate::process;

/// Each host's interface on the link.
pub(crate) const INTERFACE: &str = "eth0";
const GROUP: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0xfb);
const PORT: u16 = 5353;

/// Three hosts on a bridge. They have only IPv6, which is all that Matter needs.
pub(crate) struct Link {
    /// Runs the responder under measurement.
    pub responder: Host,
    /// Asks the questions, and hears all that the responder sends.
    pub controller: Host,
    /// Runs an Avahi that has no part in the measurement, and must not suffer from it.
    pub bystander: Host,
    _switch: Host,
}

pub(crate) struct Host {
    namespace: File,
}

impl Link {
    pub(crate) fn new() -> Result<Self> {
        let switch = Host::new()?;
        switch.ip("link add lan up type bridge mcast_snooping 0")?;
        Ok(Self {
            responder: Host::plugged_into(&switch, 1)?,
            controller: Host::plugged_into(&switch, 2)?,
            bystander: Host::plugged_into(&switch, 3)?,
            _switch: switch,
        })
    }
}

impl Host {
    fn new() -> Result<Self> {
        // A thread of its own leaves this one where it is.
        let make = std::thread::spawn(|| {
            unshare(CloneFlags::CLONE_NEWNET)
                .context("it needs root, to make network namespaces")?;
            this_namespace()
        });
        let Ok(namespace) = make.join() else {
            bail!("cannot make a network namespace");
        };
        let host = Self {
            namespace: namespace?,
        };
        host.ip("link set lo up")?;
        Ok(host)
    }

    fn plugged_into(switch: &Self, number: u8) -> Result<Self> {
        let host = Self::new()?;
        let descriptor = host.namespace.as_raw_fd();
        let path = format!("/proc/{}/fd/{descriptor}", std::process::id());
        switch.ip(&format!(
            "link add port{number} up master lan type veth peer name {INTERFACE} netns {path}"
        ))?;
        // The kernel's own link-local address would be of no use until it had been probed.
        host.ip(&format!("link set {INTERFACE} addrgenmode none"))?;
        host.ip(&format!("link set {INTERFACE} up"))?;
        for prefix in ["fe80", "fd00:1"] {
            host.ip(&format!(
                "address add {prefix}::{number}/64 dev {INTERFACE} nodad"
            ))?;
        }
        for _ in 0..100 {
            let port = switch.ip(&format!("-details link show port{number}"))?;
            let interface = host.ip(&format!("link show {INTERFACE}"))?;
            if port.contains("state forwarding") && interface.contains("state UP") {
                return Ok(host);
            }
            std::thread::sleep(Duration::from_millis(50));
        }
        bail!("the link does not come up")
    }

    fn ip(&self, arguments: &str) -> Result<String> {
        self.run(|| process::output("ip", Command::new("ip").args(arguments.split(' '))))
    }

    /// Does `work` on this host. The sockets that it opens and the programs that it starts stay
    /// there. It uses the calling thread, because a server dies with the thread that started it.
    pub(crate) fn run<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let home = this_namespace()?;
        setns(&self.namespace, CloneFlags::CLONE_NEWNET).context("cannot enter a namespace")?;
        let outcome = work();
        setns(home, CloneFlags::CLONE_NEWNET).context("cannot leave a namespace")?;
        outcome
    }
}

fn this_namespace() -> Result<File> {
    File::open("/proc/thread-self/ns/net").context("cannot open this thread's network namespace")
}
