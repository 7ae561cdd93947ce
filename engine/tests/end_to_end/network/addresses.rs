//! Addresses and interfaces that are absent, tentative, down or replaced.

use std::net::{SocketAddr, SocketAddrV6};

use nix::net::if_::if_nametoindex;
use serde_json::json;
use srp_testkit::rtype::{A, AAAA};
use srp_testkit::{Client, Engine, Signer, Transport, Update, eventually};

use super::{Namespace, Site};
use crate::PROGRAM;
use crate::operation::{assert_has, http_from};

/// Registers a host over each transport, from the devices' side.
fn assert_serves(site: &Site, address: impl Fn(u16) -> SocketAddr + Sync, host: &str) {
    site.device.enter(|| {
        for (transport, port) in [
            (Transport::Udp, 53),
            (Transport::Tcp, 53),
            (Transport::Tls, 853),
        ] {
            // Each source port may lead to another shard's socket.
            for index in 0..8 {
                let mut client = Client::connect(address(port), transport);
                client.register(
                    &Update::new(&format!("{host}{transport:?}{index}")),
                    &Signer::p256(),
                );
            }
        }
        assert_eq!(http_from(address(9530), "GET /health").0, 200);
    });
}

fn engine_on(server: &Namespace, address: &str) -> Engine {
    let [plain, tls, metrics] = [53, 853, 9530].map(|port| format!("{address}:{port}"));
    server.engine(
        "",
        &[
            "--listen",
            &plain,
            "--tls-listen",
            &tls,
            "--metrics",
            &metrics,
        ],
    )
}

#[track_caller]
fn await_waiting(engine: &Engine, address: &str, reason: Option<&str>) {
    eventually(&format!("{address} waits for {reason:?}"), || {
        engine.json(&["status"])["waiting"][address].as_str() == reason
    });
}

/// With this many probes, duplicate address detection outlasts any test.
fn keep_tentative(server: &Namespace, link: &str) {
    server.set(&format!("ipv6/conf/{link}/dad_transmits"), "1000");
}

#[test]
fn the_engine_waits_for_an_address_and_serves_on_it_when_it_comes() {
    let Some(site) = Site::new("late") else {
        return;
    };
    site.connect("lan", &[], &["fd53::99/64", "10.53.0.99/24"]);
    let check = std::process::Command::new("ip")
        .args([
            "netns",
            "exec",
            &site.server.0,
            PROGRAM,
            "check-config",
            "--ephemeral",
        ])
        .args(["--listen", "[fd53::53]:53"])
        .output()
        .unwrap();
    assert!(check.status.success());
    assert_has(
        &String::from_utf8_lossy(&check.stdout),
        &["warning: waiting for [fd53::53]:53"],
    );

    let v6 = engine_on(&site.server, "[fd53::53]");
    let v4 = engine_on(&site.server, "10.53.0.53");
    v6.log_line(&[
        "WARN",
        "waiting for [fd53::53]:53",
        "no interface has this address",
    ]);
    v4.log_line(&["WARN", "waiting for 10.53.0.53:53"]);
    keep_tentative(&site.server, "lan");
    site.server.run("address add fd53::53/64 dev lan");
    await_waiting(&v6, "[fd53::53]:53", Some("it is still tentative"));
    let also_tentative = site.server.engine("", &["--listen", "[fd53::53]:5353"]);
    also_tentative.log_line(&["waiting for [fd53::53]:5353", "tentative"]);

    site.server.run("address del fd53::53/64 dev lan");
    site.server.run("address add fd53::53/64 dev lan nodad");
    site.server.run("address add 10.53.0.53/24 dev lan");
    for (engine, address, rtype) in [(&v6, "fd53::53", AAAA), (&v4, "10.53.0.53", A)] {
        let at = |port| SocketAddr::new(address.parse().unwrap(), port);
        assert_serves(&site, at, "lamp");
        engine.log_line(&["no longer holds", "waiting for", address]);
        eventually("nothing is waited for", || {
            engine.json(&["status"])["waiting"] == json!({})
        });
        let mut client = site
            .device
            .enter(|| Client::connect(at(53), Transport::Udp));
        eventually("the address is published", || {
            client.lookup("ns", rtype) == [address]
        });
    }
}

#[test]
fn a_link_local_listener_follows_its_interface() {
    let Some(site) = Site::new("remade") else {
        return;
    };
    let engine = engine_on(&site.server, "[fe80::53%wpan]");
    let at = |port| {
        let scope = if_nametoindex("wpan").unwrap();
        SocketAddrV6::new("fe80::53".parse().unwrap(), port, 0, scope).into()
    };
    for round in 0..3 {
        await_waiting(
            &engine,
            "[fe80::53%wpan]:53",
            Some("there is no such interface"),
        );
        // A reload must not depend on the interface either.
        assert_eq!(engine.json(&["reload"])["needs_restart"], json!([]));
        site.connect("wpan", &["fe80::53/64"], &["fe80::99/64"]);
        eventually("nothing is waited for", || {
            engine.json(&["status"])["waiting"] == json!({})
        });
        assert_serves(&site, at, &format!("lamp{round}"));
        site.server.run("link del wpan");
    }
}

#[test]
fn a_link_local_listener_given_by_index_follows_its_interface_too() {
    let Some(site) = Site::new("index") else {
        return;
    };
    let connect = || site.connect("wpan", &["fe80::53/64"], &["fe80::99/64"]);
    let index = |side: &Namespace| side.enter(|| if_nametoindex("wpan").unwrap());
    connect();
    let engine = engine_on(&site.server, &format!("[fe80::53%{}]", index(&site.server)));
    site.server.run("link del wpan");
    connect();
    let bound = json!([format!("[fe80::53%{}]:53", index(&site.server))]);
    eventually("it is bound again", || {
        engine.json(&["status"])["listen"] == bound
    });
    let scope = index(&site.device);
    let at = |port| SocketAddrV6::new("fe80::53".parse().unwrap(), port, 0, scope).into();
    assert_serves(&site, at, "lamp");
}

#[test]
fn the_name_server_has_only_the_addresses_that_a_client_can_use() {
    let Some(site) = Site::new("usable") else {
        return;
    };
    site.connect("lan", &["fd53::1/64", "10.53.0.1/24"], &[]);
    site.connect("unplugged", &["fd54::1/64", "10.54.0.1/24"], &[]);
    site.connect("off", &["10.55.0.1/24"], &[]);
    site.device.run("link set unplugged down");
    site.server.run("link set off down");
    site.server
        .run("address add fd53::3/64 dev lan nodad preferred_lft 0");
    keep_tentative(&site.server, "lan");
    site.server.run("address add fd53::2/64 dev lan");
    let _engine = site.server.engine("", &["--listen", "[::]:53"]);
    let mut client = site
        .server
        .enter(|| Client::connect("[::1]:53".parse().unwrap(), Transport::Udp));
    // The kernel takes a moment to see that a link has no carrier.
    eventually("only the usable addresses are listed", || {
        [client.lookup("ns", AAAA), client.lookup("ns", A)] == [["fd53::1"], ["10.53.0.1"]]
    });
}

#[test]
fn the_name_servers_records_follow_the_machines_addresses_and_the_serial_moves() {
    let Some(site) = Site::new("renumbered") else {
        return;
    };
    site.connect("lan", &["fd53::1/64"], &[]);
    let transfers = ["--ephemeral", "--allow-transfer", "::1"];
    for mode in [&[][..], &transfers[..1], &transfers] {
        let mut engine = Engine::prepare(PROGRAM, "zone.file = 'site.zone'");
        std::fs::write(engine.path("site.zone"), "ns AAAA 2001:db8::53").unwrap();
        let flags = [&["--listen", "[::]:53"], mode].concat();
        engine
            .try_start_under(&["ip", "netns", "exec", &site.server.0], &flags)
            .unwrap();
        // The zone file is now invalid, as if half edited. A change of address must not read it
        // again.
        std::fs::write(engine.path("site.zone"), "ns AAAA").unwrap();
        let mut client = site
            .server
            .enter(|| Client::connect("[::1]:53".parse().unwrap(), Transport::Udp));
        for (old, new) in [("fd53::1", "fd53::2"), ("fd53::2", "fd53::1")] {
            let serial = client.serial();
            site.server
                .run(&format!("address add {new}/64 dev lan nodad"));
            site.server.run(&format!("address del {old}/64 dev lan"));
            eventually("the records and the serial follow", || {
                client.lookup("ns", AAAA) == ["2001:db8::53", new] && client.serial() > serial
            });
        }
    }
}

#[test]
fn an_address_that_is_local_by_a_route_is_not_waited_for() {
    let Some(server) = Namespace::new("routed") else {
        return;
    };
    server.run("route add local 10.9.0.0/24 dev lo");
    let engine = server.engine("", &["--listen", "10.9.0.5:53"]);
    assert_eq!(engine.json(&["status"])["waiting"], json!({}));
    assert_eq!(server.enter(|| engine.udp().lookup("ns", A)), ["10.9.0.5"]);
}
