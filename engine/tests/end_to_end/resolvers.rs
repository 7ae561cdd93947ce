//! What resolvers and secondaries need of the engine's answers and of its NOTIFY.

use std::fs;
use std::net::UdpSocket;
use std::time::Duration;

use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Engine, Reply, Signer, Transport, Update, full, wire_name};

use crate::operation::run;
use crate::{PROGRAM, engine};

fn additional(reply: &Reply) -> Vec<(String, u16)> {
    let records = reply.additional.iter();
    records
        .map(|record| (record.owner.clone(), record.rtype))
        .collect()
}

#[test]
fn a_static_service_is_answered_like_a_registered_one() {
    let mut engine = Engine::prepare(PROGRAM, "zone.file = 'site.zone'");
    let zone = "_ipp._tcp PTR one._ipp._tcp\n_ipp._tcp PTR two._ipp._tcp\n\
                _colour._sub._ipp._tcp PTR one._ipp._tcp\n\
                one._ipp._tcp SRV 0 0 631 printer\n TXT a=1\n\
                two._ipp._tcp SRV 0 0 632 printer\n TXT a=2\n\
                printer A 192.0.2.9\n AAAA fd00::99\n\
                _web._tcp PTR page._web._tcp\npage._web._tcp SRV 0 0 80 lamp\n TXT a=3\n";
    fs::write(engine.path("site.zone"), zone).unwrap();
    engine.start(&["--allow-transfer", "127.0.0.1"]);
    let mut client = engine.udp();
    client.register(
        &Update::new("lamp").service("three._ipp._tcp"),
        &Signer::p256(),
    );
    let service = |name: &str| vec![(full(name), SRV), (full(name), TXT)];
    let printer = vec![(full("printer"), AAAA), (full("printer"), A)];
    let lamp = vec![(full("lamp"), AAAA)];
    let [one, two, three] = ["one._ipp._tcp", "two._ipp._tcp", "three._ipp._tcp"].map(service);
    for (name, expected) in [
        (
            "_ipp._tcp",
            [&one[..], &printer, &two, &three, &lamp].concat(),
        ),
        ("_colour._sub._ipp._tcp", [&one[..], &printer].concat()),
        (
            "_web._tcp",
            [&service("page._web._tcp")[..], &lamp].concat(),
        ),
    ] {
        assert_eq!(additional(&client.query(name, PTR)), expected, "{name}");
    }
    let types = ["_ipp._tcp", "_web._tcp"].map(full);
    assert_eq!(client.lookup("_services._dns-sd._udp", PTR), types);
    assert_eq!(
        crate::secondaries::whole(&engine).lookup("_services._dns-sd._udp", PTR),
        types
    );
}

#[test]
fn a_setting_caps_the_instances_in_one_answer() {
    let engine = engine("zone.max_browse_instances = 5", &[]);
    let key = Signer::p256();
    for index in 0..7 {
        engine.udp().register(
            &Update::new(&format!("h{index}")).service(&format!("s{index}._x._tcp")),
            &key,
        );
        for transport in [Transport::Udp, Transport::Tcp] {
            let reply = engine.client(transport).query("_x._tcp", PTR);
            let count = (index + 1).min(5);
            assert_eq!(
                (
                    reply.answers.len(),
                    reply.additional.len(),
                    reply.is_truncated()
                ),
                (count, 3 * count, false)
            );
        }
    }
    assert_eq!(engine.json(&["status"])["queries"]["capped"], 4);
}

#[test]
fn a_removed_instance_whose_name_is_held_is_nodata() {
    let engine = engine("", &[]);
    let key = Signer::p256();
    let mut client = engine.udp();
    client.register(&Update::new("lamp").service("a._x._tcp"), &key);
    client.register(&Update::new("lamp").remove("a._x._tcp"), &key);
    let reply = client.query("a._x._tcp", SRV);
    assert_eq!(
        (reply.rcode, reply.answers.len(), reply.authority[0].rtype),
        (NOERROR, 0, SOA)
    );
    client.register(&Update::new("lamp").leases(0, 0), &key);
    assert_eq!(client.query("a._x._tcp", SRV).rcode, NXDOMAIN);
}

#[test]
fn each_secondary_can_have_its_own_source_and_key() {
    let secondaries = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
    let [first, second] = secondaries
        .each_ref()
        .map(|socket| socket.local_addr().unwrap());
    let config = |key: &str| {
        format!(
            "[transfer]\nkey_file = 'xfr.key'\nnotify = ['{first}', {{ address = '{second}', source = '127.0.0.8', key = '{key}' }}]"
        )
    };
    let mut engine = Engine::prepare(PROGRAM, &config("Knot-Key."));
    let secret = "YSBzZWNyZXQgb2YgdGhpcnR5LXR3byBieXRlcyAuLi4=";
    fs::write(
        engine.path("xfr.key"),
        format!("hmac-sha256:bind-key:{secret}\nhmac-sha256:knot-key:{secret}"),
    )
    .unwrap();
    engine.start(&["--listen", "127.0.0.7:0", "--listen", "127.0.0.8:0"]);
    for (socket, source, key) in [
        (&secondaries[0], "127.0.0.7", "bind-key."),
        (&secondaries[1], "127.0.0.8", "knot-key."),
    ] {
        socket
            .set_read_timeout(Some(Duration::from_secs(20)))
            .unwrap();
        let mut notify = [0; 512];
        let (len, from) = socket.recv_from(&mut notify).unwrap();
        let key = wire_name(key);
        assert_eq!(from.ip().to_string(), source);
        assert!(notify[..len].windows(key.len()).any(|name| name == key));
    }
    let check = ["check-config", "--config", "engine.toml"];
    engine.write_config(&config("typo"));
    run(&engine, &check).failed(2, &["transfer.notify", "typo", "transfer.key_file"]);
    engine.write_config(&config("knot-key").replace("127.0.0.8", "::1"));
    run(&engine, &check).failed(2, &["another family"]);
}
