//! Reads the checkpoint and the log as they were at one revision.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use srp_registry::Registry;

use super::batch::{FORMAT, Unreadable};
use super::checkpoint::{Checkpoint, Reassembly};
use super::etcd::{Client, Endpoints, Error, KeyValue, RangeRequest, within};
use super::keyspace::{Identity, Keyspace, Manifest};
use super::ledger::Ledger;
use crate::base::Failure;

/// A page of keys grows while it is smaller than this, because most batches are tiny or all are large.
const PAGE_BYTES: usize = 4 << 20;
const PAGE_KEYS: Range<i64> = 8..256;
/// A start or a command tries the members in turn for this long.
const PATIENCE: Duration = Duration::from_secs(10);
const CONNECT_TIME_LIMIT: Duration = Duration::from_secs(2);
const RETRY_PAUSE: Duration = Duration::from_millis(100);

/// A cluster as etcd held it at one revision.
pub(super) struct Found {
    pub revision: i64,
    /// The value of the key `cluster`, and what it says.
    pub identity: Bytes,
    pub zone: String,
    pub manifest: Manifest,
    pub cursor: Cursor,
}

/// How far an engine has read.
#[derive(Clone)]
pub(super) struct Cursor {
    /// Every batch up to this revision has been applied.
    pub revision: i64,
    /// The last key that counted, and its revision. While etcd has it, etcd has the same history.
    pub landmark: (Bytes, i64),
}

pub(super) fn unreadable(key: &[u8], cause: Unreadable) -> Error {
    Error::Refused(format!("the value of {} {cause}", key.escape_ascii()))
}

pub(super) fn runtime() -> Result<tokio::runtime::Runtime, Failure> {
    let runtime = (tokio::runtime::Builder::new_current_thread().enable_all()).build();
    runtime.map_err(Failure::cannot("start the runtime"))
}

/// Does `work` with the first member that has a quorum. Also returns that member's index.
pub(super) async fn with_any_member<T>(
    endpoints: &Endpoints,
    keys: &Keyspace,
    mut work: impl AsyncFnMut(&Client) -> Result<T, Error>,
) -> Result<(T, usize), Failure> {
    let deadline = Instant::now() + PATIENCE;
    let mut causes = vec![String::new(); endpoints.len()];
    // Engines that start at different members share out the work of the watches.
    let first = super::keyspace::random() as usize % endpoints.len();
    for member in first.. {
        let reach = async {
            let client = endpoints.connect(member).await?;
            client.changed_at(keys.identity()).await.map(|_| client)
        };
        let outcome = match within(CONNECT_TIME_LIMIT, reach).await {
            Ok(client) => work(&client).await,
            Err(error) => Err(error),
        };
        let url = endpoints.url(member);
        match outcome {
            Ok(done) => return Ok((done, member)),
            Err(error @ (Error::Refused(_) | Error::Full)) => {
                return Err(Failure::Run(format!("etcd at {url}: {error}")));
            }
            Err(error) => causes[member % endpoints.len()] = format!("{url}: {error}"),
        }
        if Instant::now() > deadline && member + 1 >= first + endpoints.len() {
            break;
        }
        tokio::time::sleep(RETRY_PAUSE).await;
    }
    Err(Failure::Run(format!(
        "cannot use etcd: {}",
        causes.join("; ")
    )))
}

/// `None` if etcd holds no cluster under the prefix.
pub(super) async fn find(client: &Client, keys: &Keyspace) -> Result<Option<Found>, Error> {
    let (Some(identity), revision) = client.get(keys.identity(), 0).await? else {
        return Ok(None);
    };
    let (stored, _) = client.get(keys.manifest(), revision).await?;
    let stored = stored.unwrap_or_default();
    let manifest: Manifest = parse(&keys.manifest(), &stored.value)?;
    if manifest.format > FORMAT {
        return Err(unreadable(&stored.key, Unreadable::Newer(manifest.format)));
    }
    Ok(Some(Found {
        revision,
        zone: parse::<Identity>(&identity.key, &identity.value)?.zone,
        identity: identity.value,
        cursor: Cursor {
            revision: manifest.revision,
            landmark: (stored.key, stored.mod_revision),
        },
        manifest,
    }))
}

pub(super) fn parse<T: serde::de::DeserializeOwned>(key: &[u8], json: &[u8]) -> Result<T, Error> {
    serde_json::from_slice(json).map_err(|_| unreadable(key, Unreadable::Malformed))
}

impl Found {
    pub(super) async fn checkpoint(
        &self,
        client: &Client,
        keys: &Keyspace,
    ) -> Result<Checkpoint, Error> {
        let Manifest { id, chunks, .. } = self.manifest;
        let mut reassembly = Reassembly::default();
        for number in 0..chunks {
            let key = keys.chunk(id, number);
            let (chunk, _) = client.get(key.clone(), self.revision).await?;
            let chunk = chunk.ok_or(Unreadable::Malformed);
            (chunk.and_then(|chunk| reassembly.push(&chunk.value)))
                .map_err(|cause| unreadable(&key, cause))?;
        }
        let is_whole = |checkpoint: &Checkpoint| {
            (checkpoint.hosts.len(), checkpoint.position())
                == (self.manifest.hosts, self.manifest.position)
        };
        let checkpoint = reassembly.finish().ok().filter(is_whole);
        checkpoint.ok_or_else(|| unreadable(&keys.manifest(), Unreadable::Malformed))
    }

    /// The batches that follow `revision`, at which the log stood at `position`, in order.
    pub(super) async fn batches_after(
        &self,
        client: &Client,
        keys: &Keyspace,
        (revision, position): (i64, u64),
    ) -> Result<Vec<KeyValue>, Error> {
        let mut batches = read_all(client, keys.log_from(position), self.revision).await?;
        batches.retain(|batch| batch.mod_revision > revision);
        batches.sort_unstable_by_key(|batch| batch.mod_revision);
        Ok(batches)
    }

    /// Fills the empty `registry` with the state of the cluster.
    pub(super) async fn load(
        &mut self,
        client: &Client,
        keys: &Keyspace,
        registry: &Arc<Registry>,
    ) -> Result<Ledger, Error> {
        // All is read before anything is applied, so that a try that fails leaves the registry empty.
        let checkpoint = self.checkpoint(client, keys).await?;
        let start = (self.manifest.revision, self.manifest.position);
        let batches = self.batches_after(client, keys, start).await?;
        let mut ledger = Ledger::new(registry.clone(), checkpoint.head.terms.into());
        (ledger.reset(checkpoint, |_| ())).map_err(|cause| unreadable(&keys.manifest(), cause))?;
        for batch in batches {
            let applied = ledger.apply(&batch.value, |_| ());
            let applied = applied.map_err(|cause| unreadable(&batch.key, cause))?;
            self.cursor.pass(&batch, applied.verdicts.is_some());
        }
        self.cursor.revision = self.revision;
        Ok(ledger)
    }
}

impl Cursor {
    pub(super) fn pass(&mut self, batch: &KeyValue, has_counted: bool) {
        self.revision = batch.mod_revision;
        if has_counted {
            // A copy, because the key shares its memory with the whole response.
            self.landmark = (Bytes::copy_from_slice(&batch.key), batch.mod_revision);
        }
    }
}

/// Reads a range of keys as it was at `revision`, in pages.
pub(super) async fn read_all(
    client: &Client,
    keys: Range<Bytes>,
    revision: i64,
) -> Result<Vec<KeyValue>, Error> {
    let mut request = RangeRequest {
        key: keys.start,
        range_end: keys.end,
        limit: PAGE_KEYS.start,
        revision,
        keys_only: false,
    };
    let mut all = Vec::new();
    loop {
        let page = client.range(&request).await?;
        let bytes: usize = page.kvs.iter().map(|found| found.value.len()).sum();
        let next = page.kvs.last().filter(|_| page.more);
        let next = next.map(|last| [&last.key[..], &[0]].concat());
        all.extend(page.kvs);
        let Some(next) = next else { return Ok(all) };
        request.key = next.into();
        request.limit = match bytes {
            ..PAGE_BYTES => (request.limit * 2).min(PAGE_KEYS.end),
            _ => (request.limit / 2).max(PAGE_KEYS.start),
        };
    }
}
