//! BRSKI discovery, with the DNS-SD examples of draft-eckert-anima-brski-discovery-01.

use std::collections::HashSet;
use std::net::{SocketAddr, TcpListener};

use serde_json::json;
use socket2::{Domain, Socket, Type};
use srp_testkit::rtype;

use crate::harness::{Site, column};

const MAC: &str = "0200:0000:7400";
const ADDRESS: &str = "--address fda3:79a6:f6ee:0000:0200:0000:6400:0001";
const TCP: &str = "--service _brski-registrar._tcp";
const UDP: &str = "--service _brski-registrar._udp";
const RANK: &str = "--priority 1 --weight 2";

/// The variations, of all twelve, for which `discover` lists `instance`.
fn variations(site: &Site, service: &str, instance: &str) -> Vec<String> {
    let mut found = Vec::new();
    for mode in ["rrm", "prm"] {
        for format in ["cms", "cose", "jose"] {
            for enrolment in ["est", "cmp"] {
                let variation = format!("{mode},{format},{enrolment}");
                let listed = site.discover(&format!("{service} --brski {variation}"));
                found.extend(
                    listed
                        .iter()
                        .any(|own| own == instance)
                        .then_some(variation),
                );
            }
        }
    }
    found
}

#[test]
fn the_drafts_pledge_is_found_by_browsing_and_by_its_serial_number() {
    let site = Site::plain();
    site.register(
        "PID:Model-0815~SN:WLDPC2117A99.example.com",
        "--address fda3:79a6:f6ee:0000:0200:0000:6400:00a1 --service _brski-pledge._tcp \
         --port 8443 --priority 1 --weight 1",
    );
    let label = r"PID:Model-0815\032SN:WLDPC2117A99\.example\.com";
    let pledge = json!([{
        "instance": "PID:Model-0815 SN:WLDPC2117A99.example.com",
        "name": format!("{label}._brski-pledge._tcp.default.service.arpa."),
        "priority": 1, "weight": 1, "host": format!("{label}.default.service.arpa."), "port": 8443,
        "addresses": ["fda3:79a6:f6ee:0:200:0:6400:a1"], "txt": [""],
        "supports": ["prm", "jose", "est"],
    }]);
    for flags in [
        "--service _brski-pledge._tcp",
        "--serial PID:Model-0815~SN:WLDPC2117A99 --manufacturer example.com --brski prm,jose",
        "--serial PID:Model-0815~SN:WLDPC2117A99.example.com",
    ] {
        assert_eq!(
            site.json(&format!("discover {flags}"), 0)["responders"],
            pledge
        );
    }
    let other = "--serial PID:Model-0815~SN:WLDPC2117A99 --manufacturer example.net";
    assert!(site.discover(other).is_empty());
}

#[test]
fn the_drafts_registrar_for_brski_and_cbrski() {
    let site = Site::plain();
    site.register(
        MAC,
        &format!("{ADDRESS} {TCP} {RANK} --port 4555 --txt rrm --txt prm"),
    );
    site.register(
        MAC,
        &format!("{ADDRESS} {UDP} {RANK} --port 5684 --strategy naive"),
    );
    assert_eq!(variations(&site, TCP, MAC), ["rrm,cms,est", "prm,cms,est"]);
    assert_eq!(variations(&site, UDP, MAC), ["rrm,cose,est"]);
    for (flags, port) in [
        ("--brski prm".to_owned(), 4555),
        (format!("{UDP} --brski rrm"), 5684),
    ] {
        let found = &site.json(&format!("discover {flags}"), 0)["responders"][0];
        assert_eq!(
            [&found["priority"], &found["weight"], &found["port"]],
            [1, 2, port]
        );
    }
}

#[test]
fn the_drafts_registrar_with_an_instance_for_each_variation() {
    let site = Site::plain();
    let [rrm, prm] = ["rrm", "prm"].map(|mode| format!("{MAC}-{mode}"));
    let socket = format!("{ADDRESS} {TCP} {RANK} --port 4555");
    site.register(&rrm, &socket);
    site.register(&prm, &format!("{socket} --txt prm --txt cmp"));
    assert_eq!(variations(&site, TCP, &rrm), ["rrm,cms,est"]);
    assert_eq!(variations(&site, TCP, &prm), ["prm,cms,cmp"]);
    assert_eq!(site.discover("--brski prm,cmp"), [prm]);
    assert!(site.discover("--brski prm").is_empty());
}

#[test]
fn choices_combine_and_need_no_value() {
    let site = Site::plain();
    let socket = format!("{ADDRESS} {TCP} --port 4555");
    site.register(
        "four",
        &format!("{socket} --txt prm --txt rrm=1 --txt cms --txt jose=1"),
    );
    site.register("jose", &format!("{socket} --txt jose --txt prm=0"));
    assert_eq!(
        variations(&site, TCP, "four"),
        ["rrm,cms,est", "rrm,jose,est", "prm,cms,est", "prm,jose,est"]
    );
    assert_eq!(variations(&site, TCP, "jose"), ["rrm,jose,est"]);
    assert_eq!(site.discover("--brski prm,jose"), ["four"]);
}

#[test]
fn a_reboot_with_another_variation_leaves_no_trace_of_the_old() {
    for (strategy, old_stays) in [("ras", false), ("naive", true)] {
        let site = Site::plain();
        let socket = format!("{ADDRESS} {TCP} --port 4555 --strategy {strategy}");
        site.register(
            "r",
            &format!("{socket} --instance r-prm --txt prm --txt jose"),
        );
        assert_eq!(site.discover("--brski prm,jose"), ["r-prm"]);
        site.register("r", &format!("{socket} --instance r-cmp --txt cmp"));

        assert_eq!(site.discover("--brski cmp"), ["r-cmp"]);
        assert_eq!(
            site.discover("--brski prm,jose").len(),
            usize::from(old_stays)
        );
        let mut client = site.engine.udp();
        let pointers = client.lookup("_brski-registrar._tcp", rtype::PTR);
        assert_eq!(pointers.len(), 1 + usize::from(old_stays));
        for kind in [rtype::SRV, rtype::TXT] {
            let reply = client.query("r-prm._brski-registrar._tcp", kind);
            assert_eq!(reply.answers.is_empty(), !old_stays);
        }
    }
}

#[test]
fn responders_come_by_priority_and_then_by_weight() {
    let site = Site::plain();
    for (host, priority, weight) in [
        ("a", 2, 65535),
        ("b", 1, 65535),
        ("c", 1, 65535),
        ("d", 1, 0),
    ] {
        let rank = format!("--priority {priority} --weight {weight}");
        site.register(host, &format!("{ADDRESS} {TCP} --port 4555 {rank}"));
    }
    let orders: Vec<String> = (0..40)
        .map(|_| site.discover("--brski rrm").concat())
        .collect();
    assert!(
        orders.iter().all(|order| order.ends_with('a')),
        "{orders:?}"
    );
    let usual: Vec<_> = orders
        .iter()
        .filter(|order| order.ends_with("da"))
        .collect();
    assert!(usual.len() >= 37, "{orders:?}");
    assert_eq!(HashSet::<_>::from_iter(usual).len(), 2, "{orders:?}");
}

#[test]
fn connecting_moves_on_when_a_responder_is_down() {
    let down = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    down.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into())
        .unwrap();
    let down_port = down.local_addr().unwrap().as_socket().unwrap().port();
    let listeners = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let [other, up, spare] = listeners.each_ref().map(|l| l.local_addr().unwrap().port());
    // The engine takes no loopback address from a device, so these responders are static.
    let mut zone_file = "local A 127.0.0.1\n".to_owned();
    for (instance, priority, port, txt) in [
        ("spare", 4, spare, "prm jose"),
        ("up", 3, up, "prm jose"),
        ("down", 2, down_port, "prm jose cms"),
        ("other", 1, other, "rrm"),
    ] {
        let name = format!("{instance}._brski-registrar._tcp");
        zone_file += &format!(
            "_brski-registrar._tcp PTR {name}\n{name} SRV {priority} 0 {port} local\n{name} TXT {txt}\n"
        );
    }
    let site = Site::start("", &zone_file, "");

    let found = site.json("discover --brski prm,jose --connect", 0);
    assert_eq!(column(&found["attempts"], "instance"), ["down", "up"]);
    assert_eq!(found["connected"], format!("127.0.0.1:{up}"));
    listeners[1].accept().unwrap();
    for untouched in [&listeners[0], &listeners[2]] {
        untouched.set_nonblocking(true).unwrap();
        assert!(untouched.accept().is_err());
    }
    let (text, _) = site.run("discover --brski prm,cms --connect", 1);
    assert!(text.contains("cannot connect to down") && text.contains("no responder accepted"));
}

#[test]
fn the_built_in_profiles_make_discoverable_fleets() {
    let site = Site::plain();
    for role in ["pledge", "registrar", "proxy"] {
        let profile = format!("--profile brski-{role}");
        site.run(&format!("storm {profile} --devices 3 --window 3"), 0);
        site.run(
            &format!("steady {profile} --devices 2 --rate 20 --duration 100ms"),
            0,
        );
        site.run(&format!("register {profile} --key {role}.pem"), 0);
    }
    for flags in [
        "_brski-pledge._tcp --brski prm,jose",
        "_brski-registrar._tcp --brski prm,jose",
        "_brski-registrar._udp --brski cose",
        "_brski-proxy._tcp --brski rrm",
        "_brski-proxy._tcp --brski prm,jose",
        "_brski-proxy._udp --brski cose",
    ] {
        assert_eq!(
            site.discover(&format!("--service {flags}")).len(),
            6,
            "{flags}"
        );
    }
    let pledge = site.discover("--service _brski-pledge._tcp").remove(0);
    let serial = pledge
        .strip_suffix(".example.com")
        .unwrap()
        .replace(' ', "~");
    assert!(serial.starts_with("PID:Model-0815~SN:"));
    let flags = format!("--serial {serial} --manufacturer example.com");
    assert_eq!(site.discover(&flags), [pledge]);
}
