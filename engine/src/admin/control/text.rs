//! The replies of control commands as text for a person.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

use super::hosts::HostDetail;
use super::{BackedUp, EngineId, Evicted, Reloaded};
use crate::admin::Status;
use crate::base::clock::span;
use crate::publish::mdns::ConflictStatus;

/// The column of names grows no wider than this. A longer name only shifts its own row.
const MAX_NAME_COLUMNS: usize = 72;
const MAX_CONFLICT_ROWS: usize = 10;

impl Display for Status {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let warnings = self.warnings.iter().map(|text| ("warning", text.clone()));
        let rows = set_up_rows(self)
            .into_iter()
            .chain(work_rows(self))
            .chain(lan_rows(self))
            .chain(warnings);
        rows.filter(|(_, value)| !value.is_empty())
            .try_for_each(|(label, value)| writeln!(f, "{label:<13}{value}"))
    }
}

/// The rows that say what the engine is and what it holds.
fn set_up_rows(status: &Status) -> Vec<(&'static str, String)> {
    let Status {
        version,
        zone,
        serial,
        shards,
        io,
        verifier,
        hosts,
        services,
        reserved_hosts,
        key_cache,
        ..
    } = status;
    let uptime = span(status.uptime_seconds);
    let cache_size = mebibytes(key_cache.bytes);
    vec![
        ("version", format!("{version}, up {uptime}")),
        ("zone", format!("{zone} serial {serial}")),
        ("listen", joined(&status.listen)),
        ("tls", joined(&status.tls_listen)),
        ("shards", format!("{shards} on {io}, verifier {verifier}")),
        ("storage", storage_text(status)),
        (
            "hosts",
            format!("{hosts} with {services} services; {reserved_hosts} more hold names only"),
        ),
        (
            "key cache",
            format!("{} tables in {cache_size}", key_cache.tables),
        ),
    ]
}

fn storage_text(status: &Status) -> String {
    let health = match status.is_failing() {
        true => "FAILING: updates get SERVFAIL",
        false => "healthy",
    };
    match (&status.storage, &status.cluster) {
        (Some(storage), _) => {
            let size = mebibytes(storage.disk_bytes);
            format!("{}, {size}, {health}", storage.directory)
        }
        (None, Some(cluster)) => format!(
            "cluster of {} engines, as {}, through {}, lag {} ms, {health}",
            cluster.live_engines, cluster.node, cluster.member, cluster.counts.append_millis
        ),
        (None, None) => "none (ephemeral)".into(),
    }
}

/// The rows that say what the engine is doing and has done.
fn work_rows(status: &Status) -> Vec<(&'static str, String)> {
    let mut rows = vec![
        ("backlog", status.backlog.to_string()),
        ("connections", format!("{} open", status.open_connections)),
        ("updates", counts(&status.updates)),
        ("queries", counts(&status.queries)),
    ];
    if let Some(transfer) = &status.transfer {
        let size = format!(
            "get {} records; {} more are left out of {} capped RRsets",
            transfer.records, transfer.omitted_records, transfer.capped_rrsets
        );
        rows.push(("secondaries", size));
        rows.push(("transfers", counts(&transfer.transfers)));
        rows.push(("notifies", counts(&transfer.notifies)));
    }
    rows.push(("dropped", counts(&status.dropped)));
    if !status.send_failures.is_empty() {
        rows.push(("not sent", counts(&status.send_failures)));
    }
    rows
}

/// The rows on Thread, mDNS and forwarding.
fn lan_rows(status: &Status) -> Vec<(&'static str, String)> {
    let mut rows = vec![("thread", joined(&status.thread_prefixes))];
    if let Some(mdns) = &status.mdns {
        for one in &mdns.interfaces {
            let state = match &one.families[..] {
                [] => format!("{}: waiting", one.name),
                families => format!("{}: {}", one.name, families.join(" and ")),
            };
            let roles = [("advertise", one.advertises), ("discover", one.discovers)];
            rows.extend(
                roles
                    .into_iter()
                    .filter(|role| role.1)
                    .map(|role| (role.0, state.clone())),
            );
        }
        rows.push(("mdns", counts(&mdns.counts)));
        let listed = mdns.conflicts.iter().take(MAX_CONFLICT_ROWS);
        rows.extend(listed.map(|conflict| ("conflict", conflict_text(conflict))));
        if let more @ 1.. = mdns.conflicting_names.saturating_sub(MAX_CONFLICT_ROWS) {
            rows.push(("conflict", format!("and {more} more")));
        }
    }
    if let Some(forward) = &status.forward {
        rows.push(("forward to", joined(&forward.to)));
        rows.push(("forwarded", counts(&forward.counts)));
    }
    rows
}

fn conflict_text(
    ConflictStatus {
        name,
        rival,
        interface,
    }: &ConflictStatus,
) -> String {
    format!("{name} is not advertised, because {rival} on {interface} holds it")
}

impl Display for HostDetail {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "host       {}", self.summary.name)?;
        writeln!(
            f,
            "key        {} {}",
            self.key_algorithm, self.key_fingerprint
        )?;
        writeln!(f, "lease      {}", lease(self.summary.lease_seconds_left))?;
        writeln!(
            f,
            "key lease  {}",
            lease(self.summary.key_lease_seconds_left)
        )?;
        for conflict in &self.mdns_conflicts {
            writeln!(f, "conflict   {}", conflict_text(conflict))?;
        }
        if self.mdns_yielded {
            writeln!(
                f,
                "mdns       not advertised, because another proxy has a later registration"
            )?;
        }
        if !self.instances.is_empty() {
            let width = name_columns(self.instances.iter().map(|instance| &instance.name));
            writeln!(
                f,
                "\n{:<width$}  {:>9}  {:>9}",
                "INSTANCE", "LEASE", "KEY LEASE"
            )?;
            for instance in &self.instances {
                writeln!(
                    f,
                    "{:<width$}  {:>9}  {:>9}",
                    instance.name,
                    lease(instance.lease_seconds_left),
                    lease(instance.key_lease_seconds_left)
                )?;
            }
        }
        if !self.records.is_empty() {
            writeln!(f)?;
        }
        self.records.iter().try_for_each(|record| {
            writeln!(
                f,
                "{} {} IN {} {}",
                record.name, record.ttl, record.kind, record.data
            )
        })
    }
}

impl Display for Evicted {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.evicted
            .iter()
            .try_for_each(|name| writeln!(f, "freed {name}"))?;
        name_engine(f, self.engine.as_ref())
    }
}

impl Display for Reloaded {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "reloaded")?;
        self.needs_restart
            .iter()
            .try_for_each(|key| writeln!(f, "{key} keeps its old value until a restart"))?;
        name_engine(f, self.engine.as_ref())
    }
}

impl Display for BackedUp {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(f, "wrote {} to {}", mebibytes(self.bytes), self.directory)?;
        name_engine(f, Some(&self.engine))
    }
}

impl Display for EngineId {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "process {} on {}, ", self.pid, joined(&self.listen))?;
        match &self.state_dir {
            Some(dir) => write!(f, "state in {dir}"),
            None if self.is_in_cluster => write!(f, "in a cluster"),
            None => write!(f, "ephemeral"),
        }
    }
}

fn name_engine(f: &mut Formatter<'_>, engine: Option<&EngineId>) -> fmt::Result {
    engine.map_or(Ok(()), |engine| writeln!(f, "engine: {engine}"))
}

pub(super) fn name_columns<'a>(names: impl Iterator<Item = &'a String>) -> usize {
    names
        .map(String::len)
        .max()
        .unwrap_or(0)
        .clamp("INSTANCE".len(), MAX_NAME_COLUMNS)
}

pub(super) fn joined(items: &[impl ToString]) -> String {
    items
        .iter()
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(" ")
}

/// The counts that are not 0.
fn counts(counts: &BTreeMap<String, u64>) -> String {
    let parts: Vec<_> = counts
        .iter()
        .filter(|(_, count)| **count > 0)
        .map(|(outcome, count)| format!("{count} {outcome}"))
        .collect();
    if parts.is_empty() {
        "0".into()
    } else {
        parts.join(", ")
    }
}

fn mebibytes(bytes: u64) -> String {
    format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20))
}

pub(super) fn lease(seconds_left: u64) -> String {
    if seconds_left == 0 {
        "ended".into()
    } else {
        span(seconds_left)
    }
}
