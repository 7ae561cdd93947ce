//! The draft's DNS-SD examples. Each is written from the flags of `announce`, and its records are
//! read as `discover` reads them.

use hickory_proto::rr::Name;

use super::fleet::Fleet;
use super::profile;
use crate::cli::{Cli, Command};
use crate::discovery::browse::{Browser, Search};
use crate::discovery::brski::{Revision, Service};
use crate::discovery::responder::Responder;
use crate::dns::presentation;
use crate::link::simulation::{Simulation, interface, rng};
use crate::mdns;

/// In `flags`, a `~` stands for a blank inside an argument.
fn fleet(via: &str, flags: &str) -> Fleet {
    let line = format!("srp-loadgen announce --via {via} --interface test {flags}");
    let words = line
        .split_whitespace()
        .map(|word| word.replace('~', " ").into());
    let Command::Announce(args) = Cli::parse_and_check(words).unwrap().command else {
        unreachable!()
    };
    Fleet::new(&args, profile::from_args(&args).unwrap(), &interface()).unwrap()
}

fn records(fleet: &Fleet, zone: &str) -> Vec<String> {
    let records = fleet.devices[0]
        .records(&Name::from_ascii(zone).unwrap(), 0)
        .unwrap();
    records
        .iter()
        .map(|one| presentation::record(&one.name, &one.data))
        .collect()
}

/// The responders that a browse finds on a simulated link.
fn found(fleet: &Fleet, service_type: &str, revision: Revision) -> Vec<Responder> {
    let catalog = mdns::Catalog::new(&fleet.devices, true).unwrap();
    let mut announcer = mdns::Announcer::new(catalog, interface(), rng(1));
    let search = Search::Browse(Name::from_ascii(format!("{service_type}.local.")).unwrap());
    let mut querier = mdns::Querier::new(&search, rng(2));
    Simulation::default().run(&mut [&mut announcer, &mut querier], 2000);
    let mut browser = Browser::new(&mut querier);
    browser.search(&search).unwrap();
    let service = Some(Service::named(service_type));
    let instances = browser.instances.into_iter();
    instances
        .map(|one| Responder::resolved(one, service, revision))
        .collect()
}

fn variations(responder: &Responder) -> String {
    responder
        .brski
        .as_ref()
        .unwrap()
        .variations
        .names()
        .join(" ")
}

/// One registrar's instance in an example. All have priority 1 and weight 2.
struct Example<'a> {
    instance: &'a str,
    host: &'a str,
    zone: &'a str,
    address: &'a str,
    revision: Revision,
}

impl Example<'_> {
    /// `flags` must write the strings `txt`, which must be read as the variations `names`.
    fn check(&self, protocol: &str, port: u16, flags: &str, txt: &str, names: &str) {
        let Self {
            instance,
            host,
            zone,
            address,
            revision,
        } = *self;
        let service_type = format!("_brski-registrar.{protocol}");
        let fleet = fleet(
            "mdns",
            &format!(
                "--service {service_type} --instance {instance} --host {host} --address {address} \
                 --priority 1 --weight 2 --port {port} {flags}"
            ),
        );
        let name = format!("{instance}.{service_type}.{zone}");
        let expected = [
            format!("{host}.{zone} AAAA {address}"),
            format!("{name} SRV 1 2 {port} {host}.{zone}"),
            format!("{name} TXT {txt}"),
            format!("{service_type}.{zone} PTR {name}"),
        ];
        assert_eq!(records(&fleet, zone), expected);
        let found = &found(&fleet, &service_type, revision)[0];
        assert_eq!(variations(found), names);
        assert_eq!(
            (&*found.instance, found.priority, found.weight, found.port),
            (instance, 1, 2, port)
        );
        assert_eq!(found.addresses[0].to_string(), address);
    }
}

#[test]
fn the_drafts_pledge_is_read_and_written() {
    const LABEL: &str = r"PID:Model-0815\032SN:WLDPC2117A99\.example\.com";
    let fleet = fleet(
        "mdns",
        "--serial PID:Model-0815~SN:WLDPC2117A99 --manufacturer example.com \
         --host PID:Model-0815~SN:WLDPC2117A99.example.com --priority 1 --weight 1 --port 8443 \
         --address fda3:79a6:f6ee:0000:0200:0000:6400:00a1",
    );
    let expected = [
        format!("{LABEL}.local. AAAA fda3:79a6:f6ee:0:200:0:6400:a1"),
        format!("{LABEL}._brski-pledge._tcp.local. SRV 1 1 8443 {LABEL}.local."),
        format!("{LABEL}._brski-pledge._tcp.local. TXT \"\""),
        format!("_brski-pledge._tcp.local. PTR {LABEL}._brski-pledge._tcp.local."),
    ];
    assert_eq!(records(&fleet, "local."), expected);
    let pledge = &found(&fleet, "_brski-pledge._tcp", Revision::Choices)[0];
    assert_eq!(
        pledge.instance,
        "PID:Model-0815 SN:WLDPC2117A99.example.com"
    );
    assert_eq!(variations(pledge), "prm-jose-est");
}

#[test]
fn the_drafts_registrar_on_a_router_is_read_and_written() {
    let example = Example {
        instance: "0000-5e00-5314",
        host: "0000-5e00-5314",
        zone: "local.",
        address: "2001:db8:815::5e00:5314",
        revision: Revision::Choices,
    };
    example.check(
        "_tcp",
        4555,
        "--draft 07 --brski rrm --brski prm,jose --brski cmp",
        r#""est-tls" "prm-jose" "cmp""#,
        "prm-jose-est rrm-cms-cmp rrm-cms-est",
    );
    example.check("_udp", 5684, "--draft 07", r#""rrm-cose""#, "rrm-cose-est");
}

/// The example's lone "prm" is not in the draft's registry, so it is written only as a given string.
#[test]
fn the_drafts_three_registrar_applications_are_read_and_written() {
    let example = |instance| Example {
        instance,
        host: "noc-registrar",
        zone: "example.org.",
        address: "2001:db8:815::5e00:5333",
        revision: Revision::Strings,
    };
    let (flags, txt) = (
        "--draft 07 --brski est-tls --brski cmp",
        r#""est-tls" "cmp""#,
    );
    example("noc-registrar-brski-37253").check("_tcp", 4555, flags, txt, "rrm-cms-cmp rrm-cms-est");
    let cbrski = example("noc-registrar-cbrski-5376");
    cbrski.check("_udp", 7533, "--draft 07", r#""rrm-cose""#, "rrm-cose-est");
    let prm = example("noc-registrar-prm-9735");
    prm.check("_tcp", 17355, "--txt prm", r#""prm""#, "prm-jose-est");
    prm.check(
        "_tcp",
        17355,
        "--draft 07 --brski prm",
        r#""prm-jose""#,
        "prm-jose-est",
    );
}

#[test]
fn the_registrars_of_revision_01_are_read_and_written() {
    let example = |instance| Example {
        instance,
        host: instance,
        zone: "local.",
        address: "fda3:79a6:f6ee:0:200:0:6400:1",
        revision: Revision::Choices,
    };
    let both = example("0200:0000:7400");
    both.check(
        "_tcp",
        4555,
        "--brski rrm,prm",
        r#""rrm" "prm""#,
        "prm-cms-est rrm-cms-est",
    );
    both.check("_udp", 5684, "", r#""""#, "rrm-cose-est");
    example("0200:0000:7400-rrm").check("_tcp", 4555, "--brski rrm", r#""""#, "rrm-cms-est");
    let prm = example("0200:0000:7400-prm");
    prm.check(
        "_tcp",
        4555,
        "--brski prm,cmp",
        r#""prm" "cmp""#,
        "prm-cms-cmp",
    );
}

#[test]
fn variations_that_do_not_combine_get_an_instance_each() {
    let fleet = fleet(
        "mdns",
        "--host r --port 1 --brski rrm --brski prm,jose --txt a=1",
    );
    let shown = |one: &Responder| format!("{} {} {}", one.instance, variations(one), one.txt.len());
    let mut found: Vec<_> = found(&fleet, "_brski-registrar._tcp", Revision::Choices)
        .iter()
        .map(shown)
        .collect();
    found.sort();
    assert_eq!(found, ["r-est-tls rrm-cms-est 1", "r-prm prm-jose-est 3"]);
}

#[test]
fn a_registrar_needs_no_name_and_has_the_best_rank_unless_told() {
    let [first, second] =
        [(); 2].map(|()| fleet("mdns", "--brski rrm --port 1").responders.remove(0));
    assert_ne!(first.instance, second.instance);
    assert_eq!(first.host, format!("{}.local.", first.instance));
    assert!(first.instance.bytes().all(|byte| byte.is_ascii_hexdigit()));
    assert_eq!((first.priority, first.weight), (0, 65535));
    assert_eq!(first.addresses, interface().addresses());
    let guest = fleet("mdns", "--brski rrm --port 1 --host laptop --existing-host");
    let records = records(&guest, "local.");
    assert!(records.len() == 3 && records[0].ends_with("SRV 0 65535 1 laptop.local."));
}

#[test]
fn each_device_has_sockets_of_its_own_and_the_same_ones_by_every_mechanism() {
    let sockets = ["mdns", "grasp", "coap"].map(|via| {
        let fleet = fleet(via, "--profile brski-proxy --devices 3");
        assert_eq!(fleet.tcp_ports, [4443, 4444, 4445, 4446, 4447, 4448]);
        Vec::from_iter(fleet.responders.iter().map(Responder::summary))
    });
    assert_eq!(sockets[0][4], "Proxy Tcp [fe80::1] 4446 prm-jose-est");
    assert_eq!(sockets[0][8], "Proxy Udp [fe80::1] 5686 rrm-cose-est");
    assert!(sockets.iter().all(|own| *own == sockets[0]));
}
