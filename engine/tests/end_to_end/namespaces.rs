//! What depends on the network, in namespaces that the tests make.

use std::fs::File;
use std::net::{SocketAddr, SocketAddrV6};
use std::process::Command;

use nix::net::if_::if_nametoindex;
use nix::sched::{CloneFlags, setns};
use srp_testkit::{Client, Engine, Signer, Transport, Update, rtype, say_skipped};

use crate::PROGRAM;

fn ip(words: &str) -> bool {
    Command::new("ip")
        .args(words.split(' '))
        .output()
        .is_ok_and(|output| output.status.success())
}

/// Deleted when dropped.
struct Namespace(String);

impl Namespace {
    fn new(role: &str) -> Option<Self> {
        let name = format!("srp-test-{}-{role}", std::process::id());
        ip(&format!("netns add {name}")).then_some(Self(name))
    }

    fn run(&self, words: &str) {
        assert!(ip(&format!("-n {} {words}", self.0)), "ip {words}");
    }

    /// Sockets stay in the namespace of the thread that made them.
    fn enter(&self, act: impl FnOnce() + Send) {
        let entered = || {
            setns(
                File::open(format!("/run/netns/{}", self.0)).unwrap(),
                CloneFlags::CLONE_NEWNET,
            )
            .unwrap()
        };
        std::thread::scope(|scope| {
            scope.spawn(|| {
                entered();
                act();
            });
        });
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        ip(&format!("netns delete {}", self.0));
    }
}

#[test]
fn on_a_wildcard_address_a_reply_leaves_from_the_address_that_was_asked() {
    let (Some(server), Some(device)) = (Namespace::new("server"), Namespace::new("device")) else {
        return say_skipped("network namespaces need root and iproute2");
    };
    // Both links have the same link-local addresses, so only the scope tells them apart.
    for link in ["one", "two"] {
        server.run(&format!(
            "link add {link} type veth peer name {link} netns {}",
            device.0
        ));
        for (side, link_local) in [
            (&server, &["fe80::1", "fe80::2"][..]),
            (&device, &["fe80::99"]),
        ] {
            side.run(&format!("link set {link} addrgenmode none"));
            side.run(&format!("link set {link} up"));
            link_local.iter().for_each(|address| {
                side.run(&format!("address add {address}/64 dev {link} nodad"))
            });
        }
    }
    for (side, last) in [(&server, 1), (&server, 2), (&device, 99)] {
        side.run(&format!("address add 10.53.0.{last}/24 dev one"));
        side.run(&format!("address add fd53::{last}/64 dev one nodad"));
    }

    for listen in [
        &["--listen", "[::]:53"][..],
        &["--listen", "0.0.0.0:53", "--listen", "[::]:53"],
    ] {
        let mut engine = Engine::prepare(PROGRAM, "");
        engine
            .try_start_under(&["ip", "netns", "exec", &server.0], listen)
            .unwrap();
        device.enter(|| {
            let routed = [
                "10.53.0.1:53",
                "10.53.0.2:53",
                "[fd53::1]:53",
                "[fd53::2]:53",
            ]
            .map(|address| address.parse::<SocketAddr>().unwrap());
            let scoped = |link| {
                ["fe80::1", "fe80::2"].map(|address| {
                    SocketAddrV6::new(
                        address.parse().unwrap(),
                        53,
                        0,
                        if_nametoindex(link).unwrap(),
                    )
                    .into()
                })
            };
            for (index, address) in routed
                .into_iter()
                .chain(scoped("one"))
                .chain(scoped("two"))
                .enumerate()
            {
                for transport in [Transport::Udp, Transport::Tcp] {
                    // The client's socket is connected, so a reply from any other address is not heard.
                    let (mut client, host) = (
                        Client::connect(address, transport),
                        format!("{transport:?}{index}"),
                    );
                    client.register(&Update::new(&host), &Signer::p256());
                    assert_eq!(client.lookup(&host, rtype::AAAA), ["fd00::1"], "{address}");
                }
            }
            let mut client = Client::connect(routed[0], Transport::Udp);
            assert_eq!(
                [
                    client.lookup("ns", rtype::A),
                    client.lookup("ns", rtype::AAAA)
                ],
                [["10.53.0.1", "10.53.0.2"], ["fd53::1", "fd53::2"]]
            );
        });
    }
}

#[test]
fn data_in_a_syn_is_not_taken_even_where_fast_open_is_on_for_every_listener() {
    let Some(host) = Namespace::new("fast-open") else {
        return say_skipped("network namespaces need root and iproute2");
    };
    host.run("link set lo up");
    // Client and server, with no cookie needed, and no socket option needed to listen.
    host.enter(|| std::fs::write("/proc/sys/net/ipv4/tcp_fastopen", 0x607.to_string()).unwrap());
    let mut engine = Engine::prepare(PROGRAM, "");
    engine
        .try_start_under(&["ip", "netns", "exec", &host.0], &[])
        .unwrap();
    host.enter(|| {
        let send_in_syn = |server: SocketAddr| {
            let socket =
                socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
            socket
                .send_to_with_flags(&[0, 0], &server.into(), libc::MSG_FASTOPEN)
                .unwrap();
            Client::Tcp(socket.into())
        };
        let taken = || {
            let table = std::fs::read_to_string("/proc/thread-self/net/netstat").unwrap();
            let mut rows = table.lines().map(|line| line.split(' '));
            let mut counters = rows.next().unwrap().zip(rows.next().unwrap());
            counters
                .find(|(name, _)| *name == "TCPFastOpenPassive")
                .unwrap()
                .1
                .to_owned()
        };
        assert_eq!(
            send_in_syn(engine.address())
                .query("", rtype::SOA)
                .answers
                .len(),
            1
        );
        assert_eq!(taken(), "0");
        let ordinary = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let _connection = (
            send_in_syn(ordinary.local_addr().unwrap()),
            ordinary.accept(),
        );
        assert_eq!(taken(), "1", "an ordinary listener does take it");
    });
}
