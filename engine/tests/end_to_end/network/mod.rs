//! Behaviour that depends on the network, tested in namespaces that the tests create.

mod addresses;
mod mdns;
mod replies;
mod sending;
mod thread_agent;

use std::fs::File;
use std::process::Command;

use nix::sched::{CloneFlags, setns};
use srp_testkit::{Engine, say_skipped};

use crate::PROGRAM;

fn ip(words: &str) -> bool {
    Command::new("ip")
        .args(words.split(' '))
        .output()
        .is_ok_and(|output| output.status.success())
}

/// A network namespace, which is deleted when this value is dropped.
struct Namespace(String);

impl Namespace {
    /// Returns `None`, and reports the test as skipped, if no namespace can be created. `role` must
    /// be unique among the tests.
    fn new(role: &str) -> Option<Self> {
        let name = format!("srp-test-{}-{role}", std::process::id());
        if !ip(&format!("netns add {name}")) {
            say_skipped("network namespaces need root and iproute2");
            return None;
        }
        let namespace = Self(name);
        namespace.run("link set lo up");
        Some(namespace)
    }

    #[track_caller]
    fn run(&self, words: &str) {
        assert!(ip(&format!("-n {} {words}", self.0)), "ip {words}");
    }

    /// Sets a sysctl under `net` in this namespace, such as `ipv4/tcp_fastopen`.
    fn set(&self, setting: &str, value: &str) {
        self.enter(|| std::fs::write(format!("/proc/sys/net/{setting}"), value).unwrap());
    }

    /// Runs `act` on a thread inside this namespace. Sockets that it opens stay in the namespace.
    fn enter<R: Send>(&self, act: impl FnOnce() -> R + Send) -> R {
        let namespace = File::open(format!("/run/netns/{}", self.0)).unwrap();
        let entered = || {
            setns(namespace, CloneFlags::CLONE_NEWNET).unwrap();
            act()
        };
        std::thread::scope(|scope| scope.spawn(entered).join().unwrap())
    }

    #[track_caller]
    fn engine(&self, config: &str, flags: &[&str]) -> Engine {
        let mut engine = Engine::prepare(PROGRAM, config);
        let wrapper = ["ip", "netns", "exec", &self.0];
        engine.try_start_under(&wrapper, flags).unwrap();
        engine
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        ip(&format!("netns delete {}", self.0));
    }
}

/// Two namespaces: one for the engine, and one for all devices.
struct Site {
    server: Namespace,
    device: Namespace,
}

impl Site {
    fn new(test: &str) -> Option<Self> {
        Some(Self {
            server: Namespace::new(&format!("{test}-server"))?,
            device: Namespace::new(&format!("{test}-device"))?,
        })
    }

    /// Joins the two with a veth pair, and gives the server's end and the devices' end these
    /// addresses.
    fn connect(&self, link: &str, server: &[&str], device: &[&str]) {
        let peer = &self.device.0;
        self.server.run(&format!(
            "link add {link} type veth peer name {link} netns {peer}"
        ));
        for (side, addresses) in [(&self.server, server), (&self.device, device)] {
            side.run(&format!("link set {link} addrgenmode none"));
            side.run(&format!("link set {link} up"));
            for address in addresses {
                let at_once = if address.contains(':') { " nodad" } else { "" };
                side.run(&format!("address add {address} dev {link}{at_once}"));
            }
        }
        // The kernel takes up to a second to mark a link as running, and sends nothing until then.
        for side in [&self.server, &self.device] {
            srp_testkit::eventually("the link is running", || {
                let shown = Command::new("ip")
                    .args(["-n", &side.0, "link", "show", link])
                    .output();
                String::from_utf8_lossy(&shown.unwrap().stdout).contains("state UP")
            });
        }
    }
}
