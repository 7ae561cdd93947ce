//! Which address a reply leaves from, and which sources are answered.

use std::net::{SocketAddr, SocketAddrV6};

use nix::net::if_::if_nametoindex;
use srp_testkit::{Client, Service, Signer, Transport, Update, rtype};

use super::{Namespace, Site};

#[test]
fn on_a_wildcard_address_a_reply_leaves_from_the_address_that_was_asked() {
    let Some(site) = Site::new("source") else {
        return;
    };
    // Both links have the same link-local addresses, so only the scope tells them apart.
    let own = [
        "fe80::1/64",
        "fe80::2/64",
        "10.53.0.1/24",
        "10.53.0.2/24",
        "fd53::1/64",
        "fd53::2/64",
    ];
    let theirs = ["fe80::99/64", "10.53.0.99/24", "fd53::99/64"];
    site.connect("one", &own, &theirs);
    site.connect("two", &own[..2], &theirs[..1]);

    for listen in [
        &["--listen", "[::]:53"][..],
        &["--listen", "0.0.0.0:53", "--listen", "[::]:53"],
    ] {
        let _engine = site.server.engine("", listen);
        site.device.enter(|| {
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
                    let mut client = Client::connect(address, transport);
                    let host = format!("{transport:?}{index}");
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
        return;
    };
    // This enables Fast Open for clients and servers, without a cookie, and on listeners that did
    // not ask for it.
    host.set("ipv4/tcp_fastopen", &0x607.to_string());
    let engine = host.engine("", &[]);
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

#[test]
fn a_resolver_can_be_exempt_from_the_limit_on_large_answers_and_others_are_named() {
    let Some(site) = Site::new("exempt") else {
        return;
    };
    site.connect(
        "lan",
        &["10.53.0.1/24"],
        &["10.53.0.98/24", "10.53.0.99/24"],
    );
    let config = "[udp]\nlarge_answers_per_second = 1\nlarge_answers_exempt = ['10.53.0.99']";
    let engine = site.server.engine(config, &["--listen", "10.53.0.1:53"]);
    let connect = |source: &str| Client::udp_from(source.parse().unwrap(), engine.address());
    let [mut other, mut resolver] = site
        .device
        .enter(|| ["10.53.0.98", "10.53.0.99"].map(connect));
    let large = Service {
        txt: vec!["x".repeat(250); 3],
        ..Service::new("a._x._tcp")
    };
    resolver.register(&Update::new("lamp").with(large), &Signer::p256());
    let is_cut = |client: &mut Client| client.query("a._x._tcp", rtype::TXT).is_truncated();
    assert!((0..100).any(|_| is_cut(&mut other)));
    assert!(!(0..100).any(|_| is_cut(&mut resolver)));
    engine.log_line(&["WARN", "udp.large_answers_exempt", "source=10.53.0.98:"]);
}
