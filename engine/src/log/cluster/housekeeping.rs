//! Writes checkpoints, trims the log, and keeps this engine's record in etcd.
//!
//! Nothing here is needed for an update, so an error only waits for the next round.

use std::convert::Infallible;
use std::time::Duration;

use srp_registry::Millis;

use super::batch::FORMAT;
use super::etcd::{Client, Error, KeyValue, RequestOp};
use super::keyspace::{Manifest, NodeRecord, Succession, random, to_json};
use super::loader::{parse, read_all};
use super::shared::Shared;
use super::terms::{disagreement, terms_of};

const ROUND: Duration = Duration::from_millis(100);
const RECORD_MILLIS: Millis = 2000;
/// A node's record is out of date once the log's time is this far past it.
pub(super) const SILENT_MILLIS: Millis = 10_000;
/// A checkpoint is due when the log since the last has this much for each host, which is about three
/// updates. So etcd's size follows the fleet.
const LOG_BYTES_PER_HOST: u64 = 768;
/// The log may always reach this size, and half the size of the last checkpoint.
const MIN_LOG_BYTES: u64 = 4 << 20;
/// Half of etcd's default quota.
const LARGE_ETCD_BYTES: u64 = 1 << 30;
/// The pause after a checkpoint that failed.
const RETRY_MILLIS: Millis = 5000;

struct Housekeeper<'s> {
    shared: &'s Shared,
    next_record: Millis,
    next_checkpoint: Millis,
    has_written_record: bool,
    /// The number of this engine's chunks that were written in vain, if there may be any.
    litter: Option<u64>,
}

pub(super) async fn run(shared: &Shared) -> Infallible {
    let mut keeper = Housekeeper {
        shared,
        next_record: 0,
        next_checkpoint: 0,
        has_written_record: false,
        litter: None,
    };
    loop {
        tokio::time::sleep(ROUND).await;
        let Some(client) = shared.client.borrow().clone() else {
            continue;
        };
        let now = shared.now().engine;
        if now >= keeper.next_record {
            keeper.next_record = now + RECORD_MILLIS;
            if let Err(error) = keeper.compare_records(&client).await {
                tracing::debug!("cannot write this engine's record: {error}");
            }
        }
        if now >= keeper.next_checkpoint
            && keeper.is_checkpoint_due()
            && let Err(error) = keeper.checkpoint(&client).await
        {
            keeper.next_checkpoint = shared.now().engine + RETRY_MILLIS;
            tracing::warn!("a checkpoint has failed, and will be tried again: {error}");
        }
    }
}

impl Housekeeper<'_> {
    /// The engine that has run longest has the job. The others step in if the log grows to twice
    /// the size. If two write at once, the manifest's revision lets one win.
    fn is_checkpoint_due(&self) -> bool {
        let node = self.shared.node.borrow();
        let manifest = self.shared.manifest.borrow();
        let has_job = node.ledger.members.live_sessions().next() == Some(node.session);
        let for_hosts = (manifest.hosts as u64).saturating_mul(LOG_BYTES_PER_HOST);
        let limit = for_hosts.max(manifest.bytes / 2).max(MIN_LOG_BYTES);
        let limit = limit.saturating_mul(if has_job { 1 } else { 2 });
        !node.is_failing() && node.ledger.position.saturating_sub(manifest.position) >= limit
    }

    async fn read_manifest(&self, client: &Client) -> Result<KeyValue, Error> {
        let key = self.shared.keys.manifest();
        let stored = client.get(key.clone(), 0).await?.0.unwrap_or_default();
        (self.shared.manifest).replace(parse::<Manifest>(&key, &stored.value)?);
        Ok(stored)
    }

    async fn checkpoint(&mut self, client: &Client) -> Result<(), Error> {
        let shared = self.shared;
        let stored = self.read_manifest(client).await?;
        // The last try may have succeeded although its answer was lost.
        if let Some(id) = self.litter.filter(|&id| id != shared.manifest.borrow().id) {
            shared.keys.abandon_chunks(client, id, stored).await?;
            self.litter = None;
            return Ok(());
        }
        self.litter = None;
        if !self.is_checkpoint_due() {
            return Ok(());
        }
        let checkpoint = shared.node.borrow().checkpoint();
        let next = Succession {
            checkpoint: &checkpoint,
            revision: shared.cursor.borrow().revision,
            id: *self.litter.insert(random()),
            replaces: stored.mod_revision,
            identity: shared.identity.clone(),
        };
        // Whoever wins deletes the loser's chunks.
        let written_at = shared.keys.write_checkpoint(client, next).await?;
        self.litter = None;
        self.read_manifest(client).await?;
        let Some(revision) = written_at else {
            return Ok(());
        };
        shared.node.borrow_mut().counts.checkpoints += 1;
        tracing::debug!(hosts = checkpoint.hosts.len(), "wrote a checkpoint");
        if !shared.settings.load().config.cluster.compact {
            return Ok(());
        }
        match client.compact(revision).await {
            Err(Error::Compacted) => Ok(()),
            outcome => outcome,
        }
    }

    /// Writes this engine's record, and warns of what the others' records show.
    async fn compare_records(&mut self, client: &Client) -> Result<(), Error> {
        let shared = self.shared;
        let own = self.record();
        let own_key = shared.keys.node(&shared.name);
        let own_terms = terms_of(&shared.settings.load().config);
        let terms = shared.node.borrow().ledger.replica.terms();
        let mut warnings = Vec::from_iter(disagreement(own_terms, terms));
        for stored in read_all(client, shared.keys.nodes(), 0).await? {
            let other: NodeRecord = parse(&stored.key, &stored.value).unwrap_or_default();
            let is_running = own.time.saturating_sub(other.time) < SILENT_MILLIS;
            let digests = Option::zip(own.zone_digest, other.zone_digest);
            if stored.key == own_key {
                if self.has_written_record && other.session != own.session {
                    warnings.push(format!(
                        "another engine also has the name {}; give each its own --node",
                        shared.name
                    ));
                }
            } else if is_running && digests.is_some_and(|(own, other)| own != other) {
                warnings.push(
                    "the engines give secondaries different records under one serial; give all the same zone.server_addresses, ports, zone file and release".into(),
                );
            }
        }
        warnings.dedup();
        warnings.extend(self.read_size(client).await);
        shared.report.lock().warnings = warnings;
        let put = RequestOp::put(own_key, to_json(&own));
        let guard = shared.keys.still_holds(shared.identity.clone());
        client.txn(vec![guard], vec![put]).await?;
        self.has_written_record = true;
        self.read_manifest(client).await.map(drop)
    }

    /// Notes etcd's size, and returns a warning if it looks as if nobody compacts it.
    async fn read_size(&self, client: &Client) -> Option<String> {
        let status = client.status().await.ok();
        (self.shared.etcd_bytes).set(status.as_ref().map(|own| own.db_size as u64));
        let expected = self.shared.manifest.borrow().bytes.saturating_mul(10);
        let is_compacted = self.shared.settings.load().config.cluster.compact;
        (!is_compacted && status?.db_size_in_use as u64 > expected.max(LARGE_ETCD_BYTES)).then(|| {
            "etcd holds far more than this cluster needs; unless it compacts its history, it will fill up, so see cluster.compact".into()
        })
    }

    fn record(&self) -> NodeRecord {
        let node = self.shared.node.borrow();
        let settings = self.shared.settings.load();
        NodeRecord {
            session: node.session,
            version: env!("CARGO_PKG_VERSION").into(),
            format: FORMAT,
            time: node.ledger.time,
            append_millis: node.counts.append_millis,
            serial: node.ledger.serial,
            hosts: node.ledger.registry.census().hosts,
            zone_digest: (settings.config.transfer.is_on()).then_some(settings.zone_digest),
            failure: node.failure(),
        }
    }
}
