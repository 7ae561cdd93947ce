//! Reads the journal at the start, and works out how long the engine was down.

use std::path::Path;

use srp_registry::{Host, Timeline};
use srp_store::Store;

use super::clock_log::ClockLog;
use super::meta::Meta;
use crate::base::Failure;
use crate::base::config::Config;
use crate::log::Recovered;

/// How this run follows the last.
pub(crate) struct Resumed {
    /// The stored serial and digest, with the clocks at this start.
    pub(super) meta: Meta,
    /// How far the wall clock is past the last commit.
    pub(super) jump_millis: i64,
    /// The number of hosts whose records the downtime has hidden.
    pub(super) hidden_hosts: usize,
    /// Whether the downtime has hidden records or brought them back, so that the serial must move.
    pub(super) alters_zone: bool,
}

/// Checks one record of the store.
pub(crate) fn decode(storage_key: &[u8], record: &[u8]) -> Result<Host, String> {
    let is_under_its_name = |host: &Host| {
        let name = host.view().name;
        name.as_bytes().eq_ignore_ascii_case(storage_key)
    };
    let host = Host::decode(record).filter(is_under_its_name);
    host.ok_or_else(|| "a host record is malformed".into())
}

/// Locks `dir`, and puts everything that is stored there into `state`.
pub(crate) fn load(
    dir: &Path,
    config: &Config,
    state: &mut Recovered,
) -> Result<(Store, Resumed), Failure> {
    let mut hosts = Vec::new();
    let store = Store::open(dir, |key, record| {
        decode(key, record).map(|host| hosts.push(host))
    });
    let store = store.map_err(|error| Failure::Run(error.to_string()))?;
    let resumed = resume(hosts, store.meta(), config, state).map_err(|cause| {
        Failure::Run(format!(
            "{}: {cause}; restore a backup, or run `srp-engine salvage`",
            dir.display()
        ))
    })?;
    Ok((store, resumed))
}

/// Puts the stored hosts into `state`, with the serial and the clocks that follow the last commit.
pub(crate) fn resume(
    hosts: Vec<Host>,
    meta: &[u8],
    config: &Config,
    state: &mut Recovered,
) -> Result<Resumed, String> {
    if meta.is_empty() && hosts.is_empty() {
        return Ok(first_run(state));
    }
    let mut meta = Meta::read(meta).ok_or("the stored serial and clock are malformed")?;
    let mut published_hosts = 0;
    let mut services = 0;
    let views = hosts.iter().map(Host::view).inspect(|host| {
        published_hosts += usize::from(host.lease_end() != 0);
        services += host.instances().count();
    });
    let ends = views.flat_map(|host| host.ends());
    let (start, finding) = (meta.clock_log).note_start(meta.written_at, state.start.wall, ends);
    meta.written_at = start;
    state.start = start;
    let timeline = Timeline::new(&meta.clock_log.runs(), config.leases.grace.millis());
    for (owner, _) in &mut state.shards {
        owner.set_timeline(timeline.clone());
    }
    state.restore(hosts)?;
    let census = state.registry.census();
    let hidden_hosts = published_hosts - census.published_hosts;
    state.registry.set_serial(meta.serial);
    Ok(Resumed {
        meta,
        jump_millis: finding.jump,
        hidden_hosts,
        alters_zone: finding.is_revision || hidden_hosts > 0 || services > census.services,
    })
}

fn first_run(state: &Recovered) -> Resumed {
    Resumed {
        meta: Meta {
            serial: state.registry.serial(),
            written_at: state.start,
            zone_digest: None,
            clock_log: ClockLog::new(state.start),
        },
        jump_millis: 0,
        hidden_hosts: 0,
        alters_zone: false,
    }
}
