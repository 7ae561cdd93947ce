//! A probe's findings for a terminal.

use super::findings::{Probe, RasSupport, Registration, Server, TlsFindings};
use crate::discovery::resinfo::ResolverInfo;

type Fact = (&'static str, String);

pub(super) fn lines(probe: &Probe) -> Vec<String> {
    let mut blocks: Vec<Vec<String>> = probe.servers.iter().map(server).collect();
    if !probe.resolvers.is_empty() {
        let ranked = (1..).zip(&probe.resolvers).map(|(rank, resolver)| {
            format!(
                "  {rank}. {} (from {})",
                keys(&resolver.info),
                resolver.server
            )
        });
        let title = "resolvers, those that declare dnssecval first".to_owned();
        blocks.push(std::iter::once(title).chain(ranked).collect());
    }
    if probe.interrupted {
        blocks.push(vec!["FAILED: the probe was interrupted".to_owned()]);
    }
    blocks.join(&String::new())
}

fn server(server: &Server) -> Vec<String> {
    let mut facts = Vec::new();
    if let Some(registration) = &server.srp {
        facts.extend(srp(registration));
        facts.extend(tls(&server.tls));
        let status = match server.status_opcode.as_deref() {
            Some("NOTIMP") => "NOTIMP, as it should be".to_owned(),
            other => format!("{}; it should be NOTIMP", other.unwrap_or("no reply")),
        };
        facts.push(("Status", status));
        let resinfo = server
            .resinfo
            .as_ref()
            .map_or("none found".to_owned(), keys);
        facts.push(("RESINFO", resinfo));
    }
    facts.extend(server.notes.iter().map(|note| ("note", note.clone())));
    facts.extend(server.failures.iter().map(|text| ("FAILED", text.clone())));
    let title = match &server.endpoint {
        Some(endpoint) if endpoint.starts_with(&format!("{} ", server.server)) => endpoint.clone(),
        Some(endpoint) => format!("{} ({endpoint})", server.server),
        None => server.server.clone(),
    };
    let facts = facts
        .iter()
        .map(|(topic, fact)| format!("  {topic:<9} {fact}"));
    std::iter::once(title).chain(facts).collect()
}

fn srp(registration: &Registration) -> Vec<Fact> {
    let mut facts = Vec::new();
    if registration.rcode.as_deref() == Some("NOERROR") {
        let seconds =
            |lease: Option<u32>| lease.map_or("not stated".to_owned(), |s| format!("{s} s"));
        let lease = seconds(registration.lease_s);
        let key_lease = seconds(registration.key_lease_s);
        facts.push(("SRP", format!("lease {lease}, key lease {key_lease}")));
    }
    facts.extend(
        registration
            .errors
            .iter()
            .map(|error| ("SRP", error.clone())),
    );
    let ras = match registration.ras {
        Some(RasSupport::Supported) => "supported",
        Some(RasSupport::Unverified) => "echoed; its effect could not be checked",
        Some(RasSupport::Broken) => "echoed, but the earlier service stayed",
        Some(RasSupport::Unsupported) => "not supported",
        None => "unknown",
    };
    facts.push(("SRP-RAS", ras.to_owned()));
    if registration.removed == Some(true) {
        facts.push(("removed", registration.host.clone()));
    }
    facts
}

fn tls(tls: &TlsFindings) -> Vec<Fact> {
    let endpoints = tls.endpoints.iter().map(|endpoint| {
        let flag = if endpoint.testing {
            "testing"
        } else {
            "not testing"
        };
        let state = match (&endpoint.address, &endpoint.error) {
            (Some(address), _) => format!("answers at {address}"),
            (None, error) => format!("fails: {}", error.as_deref().unwrap_or_default()),
        };
        format!(
            "{} port {}, {flag}, {state}",
            endpoint.target, endpoint.port
        )
    });
    let mut lines: Vec<String> = endpoints.chain(tls.skipped.iter().cloned()).collect();
    lines.extend(tls.error.iter().map(|error| format!("unknown: {error}")));
    if lines.is_empty() {
        lines.push("not offered".to_owned());
    }
    lines.into_iter().map(|line| ("TLS", line)).collect()
}

fn keys(info: &ResolverInfo) -> String {
    let keys = info.keys.iter().map(|key| format!(" \"{key}\""));
    std::iter::once(info.name.clone()).chain(keys).collect()
}
