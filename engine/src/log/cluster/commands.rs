//! What `srp-engine cluster` does. It talks to etcd, and needs no engine.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use srp_registry::Registry;
use zerocopy::IntoBytes;

use super::batch::{FORMAT, Header, NEW_TERMS};
use super::etcd::{Client, Endpoints, Error, within};
use super::housekeeping::SILENT_MILLIS;
use super::join::found_cluster;
use super::keyspace::{Keyspace, NodeRecord, random};
use super::ledger::Ledger;
use super::loader::{self, Found, parse, read_all};
use super::node::Outgoing;
use super::terms::{StoredTerms, by_key, terms_of};
use crate::base::Failure;
use crate::base::config::Config;
use crate::log::journal::PlainState;

const MEMBER_TIME_LIMIT: Duration = Duration::from_secs(2);
/// The log may move on too far while a command reads it. The command then tries again.
const MAX_TRIES: usize = 5;

/// The cluster as `cluster status` shows it. Its field names are those of the JSON.
#[derive(Serialize)]
pub(crate) struct Overview {
    pub zone: String,
    pub prefix: String,
    pub format: u8,
    pub revision: i64,
    pub serial: u32,
    /// The hosts that hold names, with records or without.
    pub hosts: usize,
    pub services: usize,
    pub limits: BTreeMap<&'static str, u64>,
    pub checkpoint_bytes: u64,
    pub log_bytes: u64,
    pub nodes: Vec<NodeRow>,
    pub members: Vec<MemberRow>,
}

#[derive(Serialize)]
pub(crate) struct NodeRow {
    pub name: String,
    pub version: String,
    /// The newest format of the log that it reads.
    pub format: u8,
    /// Whether it has said anything lately. The fields below are from the last time that it did.
    pub running: bool,
    /// By the log's time, which stands still while no engine runs.
    pub silent_seconds: u64,
    /// How long its last batch took from being made to being applied there.
    pub lag_millis: u64,
    pub serial: u32,
    pub hosts: usize,
    pub failure: Option<String>,
}

#[derive(Default, Serialize)]
pub(crate) struct MemberRow {
    pub url: String,
    pub version: Option<String>,
    pub leader: bool,
    /// The size of its database, which counts against the quota, and the part that is in use.
    pub bytes: Option<u64>,
    pub used_bytes: Option<u64>,
    pub error: Option<String>,
}

/// Starts a cluster with the state of a single engine.
pub(crate) fn init(config: &Config, state: &PlainState) -> Result<(), Failure> {
    let start = (state.hosts.clone(), state.stopped_at, state.serial);
    run(config, async |client, keys| {
        match found_cluster(client, keys, config, start.clone()).await? {
            true => Ok(()),
            false => Err(Error::Refused(format!(
                "it holds a cluster under {} already; choose another cluster.prefix, or stop that cluster's engines and delete its keys",
                keys.prefix()
            ))),
        }
    })
}

/// The cluster's state, with every update that was acknowledged before the call.
pub(crate) fn export(config: &Config) -> Result<PlainState, Failure> {
    let (_, ledger) = run(config, read)?;
    Ok(ledger.checkpoint().into_state())
}

/// Makes the terms of `config` the cluster's, and returns them by key.
pub(crate) fn set_limits(config: &Config) -> Result<BTreeMap<&'static str, u64>, Failure> {
    let terms = terms_of(config);
    run(config, async |client, keys| {
        for _ in 0..MAX_TRIES {
            let (found, ledger) = read(client, keys).await?;
            if ledger.replica.terms() == terms {
                return Ok(by_key(terms).into());
            }
            let (session, base) = (random(), ledger.position);
            let header = Header {
                format: FORMAT,
                flags: NEW_TERMS,
                session: session.into(),
                sequence: 1.into(),
                base: base.into(),
                ..Header::default()
            };
            let value = [header.as_bytes(), StoredTerms::from(terms).as_bytes()].concat();
            let batch = Outgoing {
                base,
                sequence: 1,
                value: value.into(),
            };
            (keys.append(client.clone(), found.identity, session, batch)).await?;
        }
        let cause = "the log moves on faster than this command reads it; try again after the storm";
        Err(Error::Refused(cause.into()))
    })
}

pub(crate) fn overview(config: &Config) -> Result<Overview, Failure> {
    let endpoints = Endpoints::new(&config.cluster)?;
    run(config, async |client, keys| {
        let (found, ledger) = read(client, keys).await?;
        let mut nodes = Vec::new();
        for stored in read_all(client, keys.nodes(), 0).await? {
            let name = stored.key.get(keys.nodes().start.len()..);
            let name = name.unwrap_or_default().escape_ascii().to_string();
            nodes.push(node_row(name, parse(&stored.key, &stored.value)?, &ledger));
        }
        let mut members = Vec::new();
        for index in 0..endpoints.len() {
            members.push(member_row(&endpoints, index).await);
        }
        let census = ledger.registry.census();
        Ok(Overview {
            zone: found.zone,
            prefix: keys.prefix().into(),
            format: found.manifest.format,
            revision: found.revision,
            serial: ledger.serial,
            hosts: census.hosts,
            services: census.services,
            limits: by_key(ledger.replica.terms()).into(),
            checkpoint_bytes: found.manifest.bytes,
            log_bytes: ledger.position.saturating_sub(found.manifest.position),
            nodes,
            members,
        })
    })
}

fn node_row(name: String, record: NodeRecord, ledger: &Ledger) -> NodeRow {
    let silent_millis = ledger.time.saturating_sub(record.time);
    let is_live = (ledger.members.live_sessions()).any(|session| session == record.session);
    NodeRow {
        name,
        version: record.version,
        format: record.format,
        running: is_live && silent_millis < SILENT_MILLIS,
        silent_seconds: silent_millis / 1000,
        lag_millis: record.append_millis,
        serial: record.serial,
        hosts: record.hosts,
        failure: record.failure,
    }
}

async fn member_row(endpoints: &Endpoints, index: usize) -> MemberRow {
    let url = endpoints.url(index).to_string();
    let ask = async { endpoints.connect(index).await?.status().await };
    match within(MEMBER_TIME_LIMIT, ask).await {
        Ok(status) => MemberRow {
            url,
            leader: (status.header).is_some_and(|own| own.member_id == status.leader),
            version: Some(status.version),
            bytes: Some(status.db_size as u64),
            used_bytes: Some(status.db_size_in_use as u64),
            error: (!status.errors.is_empty()).then(|| status.errors.join("; ")),
        },
        Err(error) => MemberRow {
            url,
            error: Some(error.to_string()),
            ..MemberRow::default()
        },
    }
}

async fn read(client: &Client, keys: &Keyspace) -> Result<(Found, Ledger), Error> {
    let none = || Error::Refused(format!("it holds no cluster under {}", keys.prefix()));
    let mut found = loader::find(client, keys).await?.ok_or_else(none)?;
    let registry = Arc::new(Registry::new(0));
    let ledger = found.load(client, keys, &registry).await?;
    Ok((found, ledger))
}

fn run<T>(
    config: &Config,
    mut work: impl AsyncFnMut(&Client, &Keyspace) -> Result<T, Error>,
) -> Result<T, Failure> {
    let endpoints = Endpoints::new(&config.cluster)?;
    let keys = Keyspace::new(&config.cluster.prefix);
    let working =
        loader::with_any_member(&endpoints, &keys, async |client| work(client, &keys).await);
    Ok(loader::runtime()?.block_on(working)?.0)
}
