//! The draft's links. Two slips of its examples are mended here: a comma in place of the semicolon
//! before `pw`, and a comma after the last link.

use super::super::links::WebLink;
use super::*;

const TYPES: [&str; 5] = [
    "_brski-registrar._tcp",
    "_brski-registrar._udp",
    "_brski-registrar-rpy._udp",
    "_brski-proxy._tcp",
    "_brski-proxy._udp",
];
const HOST: &str = "[2001:DB8:0815::5e00:5314]";
const RANK: &str = r#"pw="1 2""#;
const THREE: &str = r#"var="est-tls prm-jose cmp""#;

/// The responders of every service, and the faults.
fn read(body: &str) -> (Vec<String>, Vec<String>) {
    let (mut responders, mut faults) = (Vec::new(), Vec::new());
    for link in WebLink::read_all(body) {
        for service in TYPES.map(Service::named) {
            match link.as_ref().unwrap().responder(service) {
                Ok(responder) => responders.extend(responder),
                Err(fault) => faults.push(fault),
            }
        }
    }
    faults.dedup();
    (summaries(&responders), faults)
}

fn written(responders: &[Responder]) -> String {
    let links: Vec<_> = responders
        .iter()
        .flat_map(WebLink::of)
        .map(|link| link.write())
        .collect();
    links.join(",")
}

/// A body in the form that is written: addresses as RFC 5952 has them, and no empty `var`.
fn canonical(body: &str) -> String {
    body.replace(HOST, "[2001:db8:815::5e00:5314]")
        .replace(";var=;", ";")
}

fn ranked(port: u16, service_type: &str, strings: &str, path: Option<&str>) -> Responder {
    Responder {
        priority: 1,
        weight: 2,
        path: path.map(str::to_owned),
        ..Responder::example(&format!("{HOST}:{port}"), service_type, strings)
    }
}

#[test]
fn the_drafts_proxy_link_is_read_and_written() {
    let body = "<coaps://[fe80::c78:e3c4:58a0:a4ad]:8485>;rt=brski.jp";
    let proxy = [Responder::example(
        "[fe80::c78:e3c4:58a0:a4ad]:8485",
        TYPES[4],
        "",
    )];
    assert_eq!(read(body), (summaries(&proxy), vec![]));
    assert_eq!(
        read(&body.replace("rt=brski.jp", r#" rt="brski.jp""#)),
        read(body)
    );
    assert!(read(body).0[0].ends_with("65535 0 None"));
    assert_eq!(written(&proxy), body);
    assert_eq!(
        query_for(Service::named(TYPES[4]).role).unwrap(),
        "rt=brski.jp"
    );
}

#[test]
fn the_drafts_stateless_registrar_link_is_read_and_written() {
    let body = "<coaps+jpy://[2001:db8:0:abcd::52]:7633>;rt=brski.jpy";
    let registrar = [Responder::example(
        "[2001:db8:0:abcd::52]:7633",
        TYPES[2],
        "",
    )];
    assert_eq!(read(body), (summaries(&registrar), vec![]));
    assert_eq!(written(&registrar), body.replace("brski.jpy", "brski.rjpy"));
    let link = WebLink::read_all(body).next().flatten().unwrap();
    assert!(link.matches(&query_for(Service::named(TYPES[2]).role).unwrap()));
}

#[test]
fn the_drafts_five_links_with_variations_are_read_and_written() {
    let body = format!(
        "<https://{HOST}:4555>;rt=brski.rs;{THREE};{RANK},\
         <https://{HOST}:4555>;rt=brski.jp;{THREE};{RANK},\
         <coaps://{HOST}:5684/b>;rt=brski.rs;var=;{RANK},\
         <coaps://{HOST}:5684/b>;rt=brski.jp;var=;{RANK},\
         <coaps+jpy://{HOST}:6534/b>;rt=brski.rjpy;var=;{RANK}"
    );
    let responders = [
        ranked(4555, TYPES[0], "est-tls prm-jose cmp", None),
        ranked(4555, TYPES[3], "est-tls prm-jose cmp", None),
        ranked(5684, TYPES[1], "", Some("/b")),
        ranked(5684, TYPES[4], "", Some("/b")),
        ranked(6534, TYPES[2], "", Some("/b")),
    ];
    assert_eq!(read(&body), (summaries(&responders), vec![]));
    assert_eq!(written(&responders), canonical(&body));
}

#[test]
fn the_drafts_links_to_endpoints_are_no_responders() {
    let service = format!("<https://{HOST}:4555/b>;rt=brski.rs;{THREE};{RANK}");
    let body = format!(
        "{service},<https://{HOST}:4555/b/rv>;rt=brski.rs.requestvoucher,\
         <https://{HOST}:4555/b/vs>;rt=brski.rs.voucher_status,\
         </b/rv>;rt=brski.rs.rv,</b/vs>;rt=brski.rs.vs"
    );
    let registrar = [ranked(4555, TYPES[0], "est-tls prm-jose cmp", Some("/b"))];
    assert_eq!(read(&body), (summaries(&registrar), vec![]));
    assert_eq!(written(&registrar), canonical(&service));
    let again: Vec<_> = WebLink::read_all(&body)
        .map(|link| link.unwrap().write())
        .collect();
    assert_eq!(again.join(","), body);
}

#[test]
fn a_faulty_link_costs_only_itself() {
    let (responders, faults) = read(
        r#"</b>;rt=brski.jp,<https://[::1]:65536>;rt=brski.jp,<https://[::1]:1>;rt=brski.jp;pw=1,
           <HTTPS://[fe80::1%25eth0]>;title="a,b;c";rt="x brski.jp",
           <coaps://192.0.2.1:7>;rt=brski.jp,<https://proxy.test:8>;rt=brski.jp;var=""#,
    );
    assert_eq!(
        responders,
        [
            "Proxy Tcp [] 8 rrm-cms-est 65535 0 None",
            "Proxy Tcp [fe80::1] 443 rrm-cms-est 65535 0 None",
            "Proxy Udp [192.0.2.1] 7 rrm-cose-est 65535 0 None",
        ]
    );
    assert_eq!(faults.len(), 3, "{faults:?}");
}

#[test]
fn a_filter_matches_a_whole_value_a_word_of_a_list_or_a_prefix() {
    let link = &WebLink::of(&ranked(1, PROXY, "est-tls cmp", None))[0];
    for filter in [
        "rt=brski.jp",
        "rt=brski.*",
        "rt=*",
        "var=cmp",
        "href=https:*",
        "pw=1 2",
    ] {
        assert!(link.matches(filter), "{filter}");
    }
    for filter in [
        "rt=brski",
        "rt=brski.rs*",
        "if=*",
        "var=est",
        "href=/",
        "pw=2",
    ] {
        assert!(!link.matches(filter), "{filter}");
    }
}
