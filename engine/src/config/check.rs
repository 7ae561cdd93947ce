//! Ranges of single values, and rules between them.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::Path;

use srp_wire::{Name, option};

use super::check_cluster::check_cluster;
use super::fault::{Fault, require};
use crate::base::config::{Config, Prefix, Secondary};

/// This leaves room for `_dnssd-srp-tls._tcp` and for a device's 63-byte instance label with its type.
const MAX_ZONE_BYTES: usize = 150;

pub(super) fn check(config: &Config) -> Result<(), Fault> {
    check_sizes(config)?;
    check_network_ranges(config)?;
    check_leases(config)?;
    check_combinations(config)?;
    check_cluster(config)?;
    check_transfer(config)?;
    check_mdns(config)?;
    check_forward(config)?;
    check_paths(config)?;
    check_ras_option(config)?;
    check_names(config)
}

fn check_sizes(Config { server, limits, .. }: &Config) -> Result<(), Fault> {
    within("server.shards", server.shards.unwrap_or(1), 1..=256)?;
    within("server.key_cache_mib", server.key_cache_mib, 0..=1 << 20)?;
    within(
        "server.max_batch",
        server.max_batch,
        1..=srp_verify::MAX_BATCH,
    )?;
    within("server.backlog", server.backlog, 64..=20_000)?;
    within("limits.hosts", limits.hosts, 1..=1_000_000_000)?;
    within("limits.records_mib", limits.records_mib, 1..=1 << 24)?;
    within(
        "limits.services_per_host",
        limits.services_per_host,
        1..=1024,
    )?;
    within(
        "limits.subtypes_per_host",
        limits.subtypes_per_host,
        0..=16_384,
    )?;
    within(
        "limits.addresses_per_host",
        limits.addresses_per_host,
        1..=u8::MAX,
    )?;
    // All of one instance's TXT records must fit in one answer over TCP.
    within(
        "limits.txt_bytes_per_host",
        limits.txt_bytes_per_host,
        1..=60_000,
    )?;
    within(
        "limits.reservations_per_host",
        limits.reservations_per_host,
        0..=1024,
    )
}

fn check_network_ranges(config: &Config) -> Result<(), Fault> {
    let Config {
        udp,
        tcp,
        tls,
        transfer,
        log,
        ..
    } = config;
    within(
        "udp.max_message_bytes",
        udp.max_message_bytes,
        512..=u16::MAX,
    )?;
    within("udp.receive_buffer_mib", udp.receive_buffer_mib, 1..=1000)?;
    within("udp.send_buffer_mib", udp.send_buffer_mib, 1..=1000)?;
    within("udp.gather_micros", udp.gather_micros, 0..=1000)?;
    within("udp.max_answer_bytes", udp.max_answer_bytes, 512..=4096)?;
    within(
        "udp.large_answers_per_second",
        udp.large_answers_per_second,
        0..=1_000_000,
    )?;
    within("tcp.max_connections", tcp.max_connections, 1..=1_000_000)?;
    within(
        "tcp.max_connections_per_source",
        tcp.max_connections_per_source,
        1..=1_000_000,
    )?;
    within("tcp.idle_timeout", tcp.idle_timeout.0, 1..=86_400)?;
    within("tcp.io_timeout", tcp.io_timeout.0, 1..=86_400)?;
    // The lowest SVCB key numbers have other meanings, and the highest is reserved.
    within("tls.testing_key", tls.testing_key, 11..=65_534)?;
    within(
        "transfer.notify_interval",
        transfer.notify_interval.0,
        1..=3600,
    )?;
    within("transfer.history_mib", transfer.history_mib, 0..=1 << 16)?;
    within(
        "transfer.max_rrset_records",
        transfer.max_rrset_records,
        1..=10_000,
    )?;
    within("log.lines_per_second", log.lines_per_second, 1..=1_000_000)
}

fn check_leases(Config { leases, .. }: &Config) -> Result<(), Fault> {
    within("leases.min", leases.min.0, 1..=u32::MAX)?;
    within("leases.key_min", leases.key_min.0, 1..=u32::MAX)?;
    within("leases.ttl_max", leases.ttl_max.0, 0..=i32::MAX as u32)?;
    ordered(("leases.min", leases.min.0), ("leases.max", leases.max.0))?;
    ordered(
        ("leases.max", leases.max.0),
        ("leases.key_max", leases.key_max.0),
    )?;
    ordered(
        ("leases.key_min", leases.key_min.0),
        ("leases.key_max", leases.key_max.0),
    )?;
    ordered(
        ("leases.ttl_min", leases.ttl_min.0),
        ("leases.ttl_max", leases.ttl_max.0),
    )
}

fn check_combinations(Config { server, tls, .. }: &Config) -> Result<(), Fault> {
    require(
        !server.listen_addresses().is_empty(),
        &["server.listen"],
        "server.listen is empty; list an address or leave the key out",
    )?;
    require(
        !(server.ephemeral && server.state_dir.is_some()),
        &["server.ephemeral", "server.state_dir"],
        "server.ephemeral and server.state_dir exclude each other; remove one",
    )?;
    require(
        tls.certificate.is_some() == tls.key.is_some(),
        &["tls.certificate", "tls.key"],
        "tls.certificate and tls.key go together; set both, or neither for a self-signed certificate",
    )?;
    require(
        !tls.testing || !tls.listen.is_empty(),
        &["tls.testing"],
        "tls.testing marks a TLS endpoint, and there is none; set tls.listen or pass --tls-listen",
    )
}

fn check_transfer(Config { transfer, .. }: &Config) -> Result<(), Fault> {
    require(
        transfer.notify.is_empty() || transfer.is_on(),
        &["transfer.notify"],
        "transfer.notify calls secondaries that may not transfer; pass --allow-transfer, or set transfer.allow_from or transfer.key_file",
    )?;
    let is_reachable =
        |to: &Secondary| to.address.socket.port() != 0 && !to.address.socket.ip().is_unspecified();
    require(
        transfer.notify.len() <= 256 && transfer.notify.iter().all(is_reachable),
        &["transfer.notify"],
        "transfer.notify takes up to 256 secondaries, each with its own address and a port above 0",
    )?;
    let fits_family = |to: &Secondary| {
        (to.source).is_none_or(|source| source.is_ipv4() == to.address.socket.is_ipv4())
    };
    require(
        transfer.notify.iter().all(fits_family),
        &["transfer.notify"],
        "transfer.notify has a source of another family than its address; use IPv4 or IPv6 for both",
    )?;
    // The error for a file that cannot be opened would put such a key into the log.
    let is_key = |path: &Path| {
        let text = path.to_string_lossy();
        text.ends_with('=') || text.matches(':').count() >= 2
    };
    require(
        !transfer.key_file.as_deref().is_some_and(is_key),
        &["transfer.key_file"],
        "transfer.key_file looks like a key; put the key into a file, and give that file's path",
    )
}

fn check_mdns(Config { mdns, .. }: &Config) -> Result<(), Fault> {
    for (key, names) in [
        ("mdns.advertise", &mdns.advertise),
        ("mdns.discover", &mdns.discover),
    ] {
        require(
            names.len() <= 64,
            &[key],
            format!("{key} takes up to 64 interfaces"),
        )?;
    }
    // With fewer, an announcement's share would not cover one packet in each family.
    within(
        "mdns.packets_per_second",
        mdns.packets_per_second,
        4..=10_000,
    )?;
    within("mdns.records_per_ttl", mdns.records_per_ttl, 0..=1_000_000)?;
    // RFC 6762 §6 gives a unique answer 10 ms.
    within("mdns.gather_micros", mdns.gather_micros, 0..=9000)?;
    within("mdns.tsr_option", mdns.tsr_option, 1..=65_534)
}

fn check_forward(
    Config {
        forward, thread, ..
    }: &Config,
) -> Result<(), Fault> {
    require(
        forward.to.len() <= 8,
        &["forward.to"],
        "forward.to takes up to 8 resolvers",
    )?;
    let (key, allowed) = match &forward.allow_from {
        Some(allowed) => ("forward.allow_from", allowed),
        None => ("thread.prefixes", &thread.prefixes),
    };
    require(
        forward.to.is_empty() || !allowed.iter().any(Prefix::is_everyone),
        &[key],
        format!(
            "{key} holds every address, which would make the engine an open resolver; list the site's own prefixes"
        ),
    )
}

fn check_paths(Config { server, .. }: &Config) -> Result<(), Fault> {
    for (key, path) in [
        ("server.state_dir", &server.state_dir),
        ("server.control", &server.control),
    ] {
        // Only a shell expands a tilde, and the engine would make a directory of that name.
        let has_tilde = path.iter().flatten().any(|part| part == "~");
        require(
            !has_tilde,
            &[key],
            format!("{key} has a ~; write the whole path"),
        )?;
        // The engine would start empty in a directory that looks like the one that was meant.
        let is_padded = |part: &std::ffi::OsStr| {
            let part = part.to_string_lossy();
            part.trim() != part
        };
        require(
            !path.iter().flatten().any(is_padded) || path.as_deref().is_some_and(Path::exists),
            &[key],
            format!("{key} has a blank at the start or the end of a name; remove it"),
        )?;
    }
    Ok(())
}

fn check_ras_option(Config { updates, .. }: &Config) -> Result<(), Fault> {
    let is_taken = matches!(
        updates.ras_option,
        0 | option::UPDATE_LEASE | option::EXTENDED_ERROR
    );
    require(
        !is_taken,
        &["updates.ras_option"],
        "updates.ras_option is reserved or means something else in SRP; use 65001 to 65534",
    )
}

fn check_names(Config { zone, .. }: &Config) -> Result<(), Fault> {
    let origin = zone.name.0.as_name();
    require(
        origin.len() <= MAX_ZONE_BYTES,
        &["zone.name"],
        "zone.name leaves no room for services; use at most 150 bytes",
    )?;
    let server_name = zone.server_name.0.as_name();
    let above_apex = server_name.relative_to(origin).unwrap_or(server_name);
    let fits = !above_apex.is_empty() && above_apex.len() + MAX_ZONE_BYTES < Name::MAX_BYTES - 16;
    require(
        fits,
        &["zone.server_name"],
        "zone.server_name must be a short name below the zone, such as \"ns\"",
    )
}

fn within<T: PartialOrd + Display>(
    key: &'static str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), Fault> {
    require(
        range.contains(&value),
        &[key],
        format!("{key} is {value}; use {} to {}", range.start(), range.end()),
    )
}

fn ordered(
    (low_key, low): (&'static str, u32),
    (high_key, high): (&'static str, u32),
) -> Result<(), Fault> {
    let problem = format!(
        "{low_key} ({low} s) is above {high_key} ({high} s); lower the first or raise the second"
    );
    require(low <= high, &[low_key, high_key], problem)
}
