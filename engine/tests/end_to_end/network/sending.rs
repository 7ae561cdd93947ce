//! Replies that the kernel has no room for.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::process::Command;
use std::time::Duration;

use srp_testkit::{Client, Engine, Query, Signer, Transport, Update, eventually, rtype};

use super::Site;
use crate::PROGRAM;
use crate::operation::{assert_has, control};

const SERVER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::new(10, 53, 0, 1)), 53);

/// Makes a site in which the devices have every address of 10.53.128.0/17. They have a static
/// neighbour entry for the server, so it never learns their addresses from a solicitation.
fn crowded_site(test: &str) -> Option<Site> {
    let site = Site::new(test)?;
    site.connect(
        "lan",
        &["10.53.0.1/16", "fd53::1/64"],
        &["10.53.0.99/16", "fd53::99/64"],
    );
    site.server.run("link set lan address 02:00:00:00:00:01");
    for server in ["10.53.0.1", "fd53::1"] {
        site.device.run(&format!(
            "neigh add {server} lladdr 02:00:00:00:00:01 dev lan"
        ));
    }
    site.device.run("route add local 10.53.128.0/17 dev lo");
    Some(site)
}

fn device_address(index: usize) -> IpAddr {
    Ipv4Addr::from_bits(Ipv4Addr::new(10, 53, 128, 1).to_bits() + index as u32).into()
}

fn count(engine: &Engine, family: &str, label: &str) -> u64 {
    engine.json(&["status"])[family][label]
        .as_u64()
        .unwrap_or(0)
}

/// Sends queries from devices that ignore ARP until the server has answered every query.
fn assert_all_replies_arrive(site: &Site, engine: &Engine, devices: usize, questions: usize) {
    site.device.set("ipv4/conf/lan/arp_ignore", "8");
    site.server.set("ipv4/neigh/lan/mcast_solicit", "600");
    site.server.set("ipv4/neigh/lan/retrans_time_ms", "100");
    let connect = |index| Client::udp_from(device_address(index), SERVER);
    let mut clients: Vec<Client> = site.device.enter(|| (0..devices).map(connect).collect());
    // The names differ in length, because replies of one size would leave as one GSO packet.
    let ask = |length| Query::new(&"x".repeat(length), rtype::A).encode();
    let queries: Vec<_> = (1..=questions).map(ask).collect();
    for (index, clients) in clients.chunks_mut(100 / questions.min(100)).enumerate() {
        for client in clients.iter_mut() {
            queries.iter().for_each(|query| client.send(query));
        }
        // Waiting here keeps a small receive buffer from dropping queries.
        let sent = (index * (100 / questions) + clients.len()) * questions;
        eventually("the queries are read", || {
            count(engine, "queries", "no_such_name") == sent as u64
        });
    }
    site.device.set("ipv4/conf/lan/arp_ignore", "0");
    // On a slow machine some replies may have waited too long. The engine must then have counted
    // them.
    let mut arrived = 0;
    eventually("every reply has arrived or is counted", || {
        for client in &mut clients {
            client.set_timeout(Duration::from_micros(1));
            arrived += std::iter::from_fn(|| client.try_receive().ok()).count();
        }
        arrived + count(engine, "send_failures", "send_buffer_full") as usize == devices * questions
    });
}

#[test]
fn replies_that_do_not_fit_the_send_buffer_wait_or_are_counted() {
    let Some(site) = crowded_site("buffer") else {
        return;
    };
    let flags = ["--listen", "10.53.0.1:53", "--shards", "1"];
    let engine = site.server.engine("udp.send_buffer_mib = 1", &flags);
    assert_all_replies_arrive(&site, &engine, 80, 50);
}

#[test]
fn replies_that_the_kernel_drops_are_counted_by_cause() {
    let Some(site) = crowded_site("causes") else {
        return;
    };
    let engine = site.server.engine("", &["--listen", "[::]:53"]);
    let query = Query::new("", rtype::SOA).encode();
    let servers = [SERVER, "[fd53::1]:53".parse().unwrap()];
    let mut clients = site
        .device
        .enter(|| servers.map(|server| Client::connect(server, Transport::Udp)));
    clients
        .iter_mut()
        .for_each(|client| _ = client.exchange(&query));

    site.device.set("ipv4/conf/lan/arp_ignore", "8");
    site.server.set("ipv4/neigh/lan/retrans_time_ms", "100");
    site.device
        .enter(|| Client::udp_from(device_address(2), SERVER).send(&query));
    eventually("the kernel gives up", || {
        count(&engine, "send_failures", "unreachable") == 1
    });
    site.device.set("ipv4/conf/lan/arp_ignore", "0");

    site.server.run("route add prohibit 10.53.128.1");
    site.server.run("route add unreachable 10.53.128.2");
    site.server.set("ipv4/conf/lan/rp_filter", "0");
    site.server.set("ipv4/conf/all/rp_filter", "0");
    site.device.enter(|| {
        (0..2).for_each(|index| Client::udp_from(device_address(index), SERVER).send(&query))
    });
    let drop_all = [
        "-n",
        &site.server.0,
        "qdisc",
        "add",
        "dev",
        "lan",
        "root",
        "pfifo",
        "limit",
        "0",
    ];
    assert!(
        Command::new("tc")
            .args(drop_all)
            .status()
            .unwrap()
            .success()
    );
    clients.iter_mut().for_each(|client| client.send(&query));
    let causes = serde_json::json!({ "forbidden": 1, "no_route": 1, "interface_queue_full": 2, "unreachable": 1 });
    eventually("each has been counted", || {
        engine.json(&["status"])["send_failures"] == causes
    });
    assert_eq!(count(&engine, "dropped", "unsendable"), 5);
    engine.log_line(&["a reply could not be sent", "10.53.128.2", "no_route"]);
}

#[test]
fn icmp_errors_about_earlier_replies_cost_no_later_one() {
    let engine = crate::engine("", &["--shards", "1"]);
    let mut client = engine.udp();
    let query = Query::new("", rtype::SOA).encode();
    for _ in 0..20 {
        // Each temporary client has closed its port by the time the engine answers, which causes an
        // ICMP error.
        engine.signal("SIGSTOP");
        for _ in 0..5 {
            engine.udp().send(&query);
            client.send(&query);
        }
        engine.signal("SIGCONT");
        (0..5).for_each(|_| _ = client.receive());
    }
    assert_eq!(
        engine.json(&["status"])["send_failures"],
        serde_json::json!({})
    );
}

/// These tests depend on limits that apply to the whole kernel, so they need a kernel of their own.
mod stock_kernel {
    use super::*;

    #[test]
    #[ignore = "scripts/interop stock-kernel runs it"]
    fn a_small_send_buffer_is_named_and_loses_no_reply_to_new_neighbours() {
        let site = crowded_site("small").unwrap();
        let mut engine = Engine::prepare(PROGRAM, "");
        let as_a_service = [
            "ip",
            "netns",
            "exec",
            &site.server.0,
            "setpriv",
            "--bounding-set",
            "-net_admin",
        ];
        engine
            .try_start_under(
                &as_a_service,
                &["--listen", "10.53.0.1:53", "--shards", "1"],
            )
            .unwrap();
        assert_all_replies_arrive(&site, &engine, 200, 5);
        assert_eq!(count(&engine, "dropped", "unsendable"), 0);
        engine.log_line(&[
            "WARN",
            "send buffer is only 208 KiB",
            "net.core.wmem_max=4194304",
        ]);
    }

    #[test]
    #[ignore = "scripts/interop stock-kernel runs it"]
    fn a_full_neighbour_table_is_counted_and_named_with_a_value_that_helps() {
        const DEVICES: usize = 1300;
        let site = crowded_site("table").unwrap();
        let v6_address = |index: usize| format!("fd53::1:{index:x}");
        let batch = tempfile::NamedTempFile::new().unwrap();
        let add = |index| format!("address add {}/128 dev lan nodad\n", v6_address(index));
        std::fs::write(&batch, (0..DEVICES).map(add).collect::<String>()).unwrap();
        site.device
            .run(&format!("-batch {}", batch.path().display()));
        let key = Signer::p256();
        for (family, server) in [("ipv4", SERVER), ("ipv6", "[fd53::1]:53".parse().unwrap())] {
            let engine = site.server.engine("", &["--listen", "[::]:53"]);
            let connect = |index| match family {
                "ipv4" => Client::udp_from(device_address(index), server),
                _ => Client::udp_from(v6_address(index).parse().unwrap(), server),
            };
            let update = |index| Update::new(&format!("h{index}")).sign(&key);
            let mut clients: Vec<Client> =
                site.device.enter(|| (0..DEVICES).map(connect).collect());
            for (round, clients) in clients.chunks_mut(50).enumerate() {
                (round * 50..)
                    .zip(clients)
                    .for_each(|(index, client)| client.send(&update(index)));
                eventually("the updates are applied", || {
                    count(&engine, "updates", "accepted") == (round as u64 + 1) * 50
                });
            }
            let mut unanswered = Vec::from_iter(0..DEVICES);
            eventually("every reply has arrived or is counted", || {
                unanswered.retain(|&index| {
                    clients[index].set_timeout(Duration::from_micros(1));
                    clients[index].try_receive().is_err()
                });
                // With IPv6 the table may also lack room for a solicitation. The kernel then drops
                // the reply later, and reports only some of those.
                let counted = count(&engine, "send_failures", "neighbour_table_full") as usize;
                counted == unanswered.len() || family == "ipv6" && counted >= DEVICES - 1024
            });
            assert!(unanswered.len() >= DEVICES - 1024, "{}", unanswered.len());

            let setting = format!("net.{family}.neigh.default.gc_thresh3=8192");
            engine.log_line(&["WARN", "neighbour table is full at 1024", &setting]);
            assert_has(
                &control(&engine, &["status"]).text(),
                &["neighbour_table_full", &setting],
            );
            std::fs::write(
                format!("/proc/sys/net/{family}/neigh/default/gc_thresh3"),
                "8192",
            )
            .unwrap();
            for index in unanswered {
                clients[index].set_timeout(Duration::from_secs(20));
                clients[index].exchange(&update(index));
            }
            engine.log_line(&["no longer holds", "neighbour table"]);
        }
    }
}
