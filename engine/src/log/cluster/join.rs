//! The start of an engine in a cluster: it reads the state from etcd, and then starts the log's thread.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use srp_registry::replication::Terms;
use srp_registry::{Host, Registry};

use super::checkpoint::Checkpoint;
use super::driver;
use super::etcd::{Client, Endpoints, Error};
use super::handle::Handle;
use super::keyspace::{Identity, Keyspace, Succession, random, to_json};
use super::ledger::Ledger;
use super::loader::{self, Found};
use super::node::Node;
use super::shared::{self, Shared};
use super::terms::{disagreement, terms_of};
use crate::base::Failure;
use crate::base::clock::{self, Clock, Reading};
use crate::base::config::Config;
use crate::log::journal::holds_state;
use crate::log::{Parts, Recovered, Started};

/// An engine that has read the log, and has not yet appended to it.
pub(crate) struct Joined {
    endpoints: Endpoints,
    keys: Keyspace,
    member: usize,
    found: Found,
    ledger: Ledger,
    /// Every copy of the engine's clock refers to it, for the rest of the process.
    clock_offset: &'static AtomicI64,
}

impl Joined {
    /// Fills the registry of `state`. If etcd holds no cluster, this starts an empty one.
    pub(crate) fn new(
        state_dir: Option<&Path>,
        config: &Config,
        state: &mut Recovered,
    ) -> Result<Self, Failure> {
        let endpoints = Endpoints::new(&config.cluster)?;
        let keys = Keyspace::new(&config.cluster.prefix);
        state_dir.map(make_private_dir).transpose()?;
        let left_behind = state_dir.filter(|dir| holds_state(dir));
        let join = async |client: &Client| {
            read_or_found(client, &keys, config, &state.registry, left_behind).await
        };
        let joining = loader::with_any_member(&endpoints, &keys, join);
        let ((found, ledger), member) = loader::runtime()?.block_on(joining)?;
        check_agreement(config, &found.zone, ledger.replica.terms())?;
        for host in ledger.replica.hosts() {
            state.note(&host);
        }
        Ok(Self {
            endpoints,
            keys,
            member,
            found,
            ledger,
            clock_offset: Box::leak(Box::default()),
        })
    }

    /// Makes `clock` follow the log's time once the log has started.
    pub(crate) fn lease_clock(&self, clock: Clock) -> Clock {
        clock.offset_by(self.clock_offset)
    }

    pub(crate) fn start(self, parts: Parts) -> Started {
        let Parts {
            settings,
            clock,
            feed,
            wakers,
            ..
        } = parts;
        let shards = wakers.len();
        let outlets = (feed, settings.clone(), wakers);
        let (node, ends) = Node::new(self.ledger, random(), outlets, shared::now(clock));
        self.clock_offset.store(node.clock_offset(), Relaxed);
        let proposers = std::iter::repeat_with(|| node.proposer()).take(shards);
        let proposers = proposers.collect();
        let (handle, commands) = Handle::new();
        let shared = Shared::new(
            node,
            (self.endpoints, self.keys, self.found),
            self.member,
            (settings, clock, self.clock_offset),
            handle.report.clone(),
        );
        let run = move || -> io::Result<()> { driver::run(shared, ends.submissions, commands) };
        Started {
            log: Arc::new(handle),
            writers: ends.writers,
            proposers,
            thread: Some(Box::new(run)),
        }
    }
}

async fn read_or_found(
    client: &Client,
    keys: &Keyspace,
    config: &Config,
    registry: &Arc<Registry>,
    left_behind: Option<&Path>,
) -> Result<(Found, Ledger), Error> {
    loop {
        if let Some(mut found) = loader::find(client, keys).await? {
            let ledger = found.load(client, keys, registry).await?;
            return Ok((found, ledger));
        }
        if let Some(dir) = left_behind {
            return Err(Error::Refused(format!(
                "it holds no cluster yet, and an empty one would lack the devices in {}; run `srp-engine cluster init` first, or move that state away",
                dir.display()
            )));
        }
        let wall = clock::wall();
        let start = Reading { engine: wall, wall };
        // Starting from the date keeps a secondary from seeing the serial go back after a wipe.
        if found_cluster(
            client,
            keys,
            config,
            (Vec::new(), start, (wall / 1000) as u32),
        )
        .await?
        {
            tracing::info!(prefix = keys.prefix(), "started an empty cluster");
        }
    }
}

/// Starts a cluster with these hosts, this time and this serial. Returns `false` if there is one.
pub(super) async fn found_cluster(
    client: &Client,
    keys: &Keyspace,
    config: &Config,
    (hosts, start, serial): (Vec<Host>, Reading, u32),
) -> Result<bool, Error> {
    let identity = Identity {
        id: format!("{:016x}", random()),
        zone: zone_of(config),
    };
    let first = Succession {
        checkpoint: &Checkpoint::first(hosts, start, serial, terms_of(config)),
        // The transaction that starts a cluster deletes any batch that was there before.
        revision: 0,
        id: random(),
        replaces: 0,
        identity: to_json(&identity),
    };
    Ok(keys.write_checkpoint(client, first).await?.is_some())
}

pub(super) fn zone_of(config: &Config) -> String {
    format!("{}.", config.zone.name.0.as_name()).to_ascii_lowercase()
}

fn check_agreement(config: &Config, zone: &str, terms: Terms) -> Result<(), Failure> {
    let own = zone_of(config);
    let other_zone = (own != zone).then(|| {
        format!(
            "zone.name is {own} here and {zone} in the cluster; set it to that, or give this zone its own cluster.prefix"
        )
    });
    let cause = other_zone.or_else(|| disagreement(terms_of(config), terms));
    cause.map_or(Ok(()), |cause| Err(Failure::Settings(cause)))
}

/// It holds the control socket and the engine's other files of its own.
fn make_private_dir(dir: &Path) -> Result<(), Failure> {
    use std::os::unix::fs::DirBuilderExt;
    let made = (std::fs::DirBuilder::new().recursive(true).mode(0o700)).create(dir);
    made.map_err(Failure::cannot(format_args!("create {}", dir.display())))
}
