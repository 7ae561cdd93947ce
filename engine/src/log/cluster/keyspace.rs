//! The keys under the cluster's prefix, and the transactions that write them.
//!
//! | Key | Value |
//! |---|---|
//! | `cluster` | An [`Identity`], written once |
//! | `checkpoint` | The [`Manifest`] of the one valid checkpoint |
//! | `chunks/ID/NUMBER` | A part of a checkpoint |
//! | `log/BASE-SESSION-SEQUENCE` | A batch. Its revision, and not its key, is its place in the log |
//! | `nodes/NAME` | A [`NodeRecord`], which nothing but `cluster status` and warnings depend on |

use std::ops::Range;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::batch::FORMAT;
use super::checkpoint::Checkpoint;
use super::etcd::{Client, Compare, Error, KeyValue, RequestOp, revision_of};
use super::ledger::MAX_LAG;
use super::node::{MAX_BATCH_BYTES, Outgoing};

#[derive(Clone)]
pub(super) struct Keyspace {
    prefix: String,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Identity {
    /// A random number, which tells this cluster from a later one under the same prefix.
    pub id: String,
    pub zone: String,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Manifest {
    pub format: u8,
    /// The checkpoint holds every batch up to this revision of etcd, which is this position of the log.
    pub revision: i64,
    pub position: u64,
    /// Its chunks are under this number.
    pub id: u64,
    pub chunks: u64,
    pub bytes: u64,
    pub hosts: usize,
}

/// What an engine says of itself every few seconds.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct NodeRecord {
    pub session: u64,
    pub version: String,
    /// The newest format that it reads.
    pub format: u8,
    /// The log's time, as far as it has applied.
    pub time: u64,
    pub append_millis: u64,
    pub serial: u32,
    pub hosts: usize,
    /// The digest of its own records, if secondaries may transfer them.
    pub zone_digest: Option<u64>,
    pub failure: Option<String>,
}

/// A checkpoint that is about to be written.
pub(super) struct Succession<'a> {
    pub checkpoint: &'a Checkpoint,
    pub revision: i64,
    /// A random number for its chunks.
    pub id: u64,
    /// The revision of the manifest that it replaces; 0 for a cluster's first.
    pub replaces: i64,
    /// The value of the key `cluster`.
    pub identity: Bytes,
}

pub(super) fn to_json(value: &impl Serialize) -> Bytes {
    serde_json::to_vec(value).unwrap_or_default().into()
}

/// A number that no other engine or run picks.
pub(super) fn random() -> u64 {
    use std::hash::{BuildHasher, RandomState};
    RandomState::new().hash_one(std::process::id())
}

impl Keyspace {
    pub(super) fn new(prefix: &str) -> Self {
        let prefix = prefix.into();
        Self { prefix }
    }

    pub(super) fn prefix(&self) -> &str {
        &self.prefix
    }

    pub(super) fn identity(&self) -> Bytes {
        self.key("cluster")
    }

    pub(super) fn manifest(&self) -> Bytes {
        self.key("checkpoint")
    }

    pub(super) fn chunk(&self, id: u64, number: u64) -> Bytes {
        self.key(format_args!("chunks/{id:016x}/{number:08x}"))
    }

    fn chunks_of(&self, id: u64) -> Range<Bytes> {
        self.folder(&format!("chunks/{id:016x}"))
    }

    pub(super) fn log(&self) -> Range<Bytes> {
        self.folder("log")
    }

    /// The keys of all batches that can still be applied at `position`.
    pub(super) fn log_from(&self, position: u64) -> Range<Bytes> {
        let oldest_base = position.saturating_sub(MAX_LAG);
        self.key(format_args!("log/{oldest_base:016x}"))..self.log().end
    }

    pub(super) fn node(&self, name: &str) -> Bytes {
        self.key(format_args!("nodes/{name}"))
    }

    pub(super) fn nodes(&self) -> Range<Bytes> {
        self.folder("nodes")
    }

    /// Appends a batch unless etcd has it, or no longer holds this cluster. A second put would give
    /// the batch another revision, and so another place for an engine that reads the log later.
    pub(super) async fn append(
        &self,
        client: Client,
        identity: Bytes,
        session: u64,
        batch: Outgoing,
    ) -> Result<(), Error> {
        let Outgoing { base, sequence, .. } = batch;
        let key = self.key(format_args!("log/{base:016x}-{session:016x}-{sequence:x}"));
        let compare = vec![
            self.still_holds(identity),
            Compare::changed_at(key.clone(), 0),
        ];
        let put = RequestOp::put(key, batch.value);
        client.txn(compare, vec![put]).await.map(drop)
    }

    /// Writes the chunks. Then one transaction makes them valid, and deletes all other chunks and the
    /// log that they cover. Returns its revision, or `None` if another checkpoint has come first.
    pub(super) async fn write_checkpoint(
        &self,
        client: &Client,
        next: Succession<'_>,
    ) -> Result<Option<i64>, Error> {
        let is_first = next.replaces == 0;
        let guard = || {
            let identity = match is_first {
                true => Compare::changed_at(self.identity(), 0),
                false => self.still_holds(next.identity.clone()),
            };
            vec![
                identity,
                Compare::changed_at(self.manifest(), next.replaces),
            ]
        };
        let mut manifest = Manifest {
            format: FORMAT,
            revision: next.revision,
            position: next.checkpoint.position(),
            id: next.id,
            hosts: next.checkpoint.hosts.len(),
            ..Manifest::default()
        };
        for chunk in next.checkpoint.chunks(MAX_BATCH_BYTES) {
            manifest.bytes += chunk.len() as u64;
            let put = RequestOp::put(self.chunk(next.id, manifest.chunks), chunk.into());
            if !client.txn(guard(), vec![put]).await?.succeeded {
                return Ok(None);
            }
            manifest.chunks += 1;
        }
        let (all, own) = (self.folder("chunks"), self.chunks_of(next.id));
        let mut ops = vec![
            RequestOp::put(self.manifest(), to_json(&manifest)),
            RequestOp::delete(all.start..own.start),
            RequestOp::delete(own.end..all.end),
        ];
        if is_first {
            ops.push(RequestOp::put(self.identity(), next.identity.clone()));
            ops.extend([self.log(), self.nodes()].map(RequestOp::delete));
        } else {
            let covered = self.log().start..self.log_from(manifest.position).start;
            ops.push(RequestOp::delete(covered));
        }
        let response = client.txn(guard(), ops).await?;
        Ok((response.succeeded).then(|| revision_of(&response.header)))
    }

    /// Deletes the chunks of a checkpoint that failed. The last request of that try may still be
    /// on its way, so the manifest gets a new revision, which makes that request fail.
    pub(super) async fn abandon_chunks(
        &self,
        client: &Client,
        id: u64,
        manifest: KeyValue,
    ) -> Result<(), Error> {
        let unchanged = Compare::changed_at(self.manifest(), manifest.mod_revision);
        let ops = vec![
            RequestOp::put(self.manifest(), manifest.value),
            RequestOp::delete(self.chunks_of(id)),
        ];
        client.txn(vec![unchanged], ops).await.map(drop)
    }

    /// Whether etcd holds the cluster whose key `cluster` has this value.
    pub(super) fn still_holds(&self, identity: Bytes) -> Compare {
        Compare::holds(self.identity(), identity)
    }

    fn key(&self, name: impl std::fmt::Display) -> Bytes {
        format!("{}{name}", self.prefix).into()
    }

    /// In ASCII, `0` follows `/`.
    fn folder(&self, name: &str) -> Range<Bytes> {
        self.key(format_args!("{name}/"))..self.key(format_args!("{name}0"))
    }
}
