//! The replies of control commands as text for a person.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};

use super::hosts::{HostDetail, HostList};
use super::{BackedUp, Evicted, Identity, Reloaded};
use crate::clock::span;
use crate::metrics::Status;

/// Longer names push their own row out, and not the whole column.
const MAX_NAME_COLUMNS: usize = 72;

impl Display for Status {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut row = |label: &str, value: String| {
            if value.is_empty() {
                Ok(())
            } else {
                writeln!(f, "{label:<13}{value}")
            }
        };
        row(
            "version",
            format!("{}, up {}", self.version, span(self.uptime_seconds)),
        )?;
        row("zone", format!("{} serial {}", self.zone, self.serial))?;
        row("listen", joined(&self.listen))?;
        row("tls", joined(&self.tls_listen))?;
        row(
            "shards",
            format!("{} on {}, verifier {}", self.shards, self.io, self.verifier),
        )?;
        let storage = self.storage.as_ref().map(|storage| {
            let health = if storage.failing {
                "FAILING: updates get SERVFAIL"
            } else {
                "healthy"
            };
            format!(
                "{}, {}, {health}",
                storage.directory,
                mebibytes(storage.disk_bytes)
            )
        });
        row(
            "storage",
            storage.unwrap_or_else(|| "none (ephemeral)".into()),
        )?;
        row(
            "hosts",
            format!(
                "{} with {} services; {} more hold names only",
                self.hosts, self.services, self.reserved_hosts
            ),
        )?;
        row(
            "key cache",
            format!(
                "{} tables in {}",
                self.key_cache.tables,
                mebibytes(self.key_cache.bytes)
            ),
        )?;
        row("backlog", self.backlog.to_string())?;
        row("connections", format!("{} open", self.open_connections))?;
        row("updates", counts(&self.updates))?;
        row("queries", counts(&self.queries))?;
        if let Some(transfer) = &self.transfer {
            let happened = |all: &BTreeMap<String, u64>| {
                let mut some = all.clone();
                some.retain(|_, count| *count > 0);
                counts(&some)
            };
            row(
                "secondaries",
                format!(
                    "get {} records; {} more are left out of {} capped RRsets",
                    transfer.records, transfer.omitted_records, transfer.capped_rrsets
                ),
            )?;
            row("transfers", happened(&transfer.transfers))?;
            row("notifies", happened(&transfer.notifies))?;
        }
        row("dropped", counts(&self.dropped))?;
        if !self.send_failures.is_empty() {
            row("not sent", counts(&self.send_failures))?;
        }
        (self.warnings.iter()).try_for_each(|warning| row("warning", warning.clone()))
    }
}

impl Display for HostList {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let width = name_columns(self.hosts.iter().map(|host| &host.name));
        writeln!(
            f,
            "{:<width$}  {:>8}  {:>9}  {:>9}  ADDRESSES",
            "HOST", "SERVICES", "LEASE", "KEY LEASE"
        )?;
        self.hosts.iter().try_for_each(|host| {
            let (lease, key_lease) = (
                lease(host.lease_seconds_left),
                lease(host.key_lease_seconds_left),
            );
            let addresses = if host.addresses.is_empty() {
                "-".into()
            } else {
                joined(&host.addresses)
            };
            writeln!(
                f,
                "{:<width$}  {:>8}  {lease:>9}  {key_lease:>9}  {addresses}",
                host.name, host.services
            )
        })
    }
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

impl Display for Identity {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "process {} on {}, ", self.pid, joined(&self.listen))?;
        match &self.state_dir {
            Some(dir) => write!(f, "state in {dir}"),
            None => write!(f, "ephemeral"),
        }
    }
}

fn name_engine(f: &mut Formatter<'_>, engine: Option<&Identity>) -> fmt::Result {
    engine.map_or(Ok(()), |engine| writeln!(f, "engine: {engine}"))
}

fn name_columns<'a>(names: impl Iterator<Item = &'a String>) -> usize {
    names
        .map(String::len)
        .max()
        .unwrap_or(0)
        .clamp("INSTANCE".len(), MAX_NAME_COLUMNS)
}

fn joined(items: &[impl ToString]) -> String {
    items
        .iter()
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(" ")
}

fn counts(counts: &BTreeMap<String, u64>) -> String {
    let parts: Vec<_> = counts
        .iter()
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

fn lease(seconds_left: u64) -> String {
    if seconds_left == 0 {
        "ended".into()
    } else {
        span(seconds_left)
    }
}
