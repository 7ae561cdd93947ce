//! Keeps a connection to one member of etcd, follows the log on it, and appends the node's batches.
//!
//! When a member fails or is slow, the link moves to the next, and repeats the batch in flight.

use std::convert::Infallible;
use std::pin::Pin;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::etcd::{Client, Error, KeyValue, Watch};
use super::loader::{self, unreadable};
use super::shared::Shared;

/// A member gets this long to answer. A request that was on its way to a leader that has died is
/// never answered, so waiting longer would only add to the time of the election.
const PATIENCE: Duration = Duration::from_millis(500);
/// Each time this many tries in a row have run out of time, the patience grows by as much again.
const TRIES_PER_STEP: u32 = 6;
const MAX_PATIENCE: Duration = Duration::from_secs(4);
const RETRY_PAUSE: Duration = Duration::from_millis(50);
/// The pause after an error that no other member would spare it.
const REFUSAL_PAUSE: Duration = Duration::from_secs(1);

struct Link<'s> {
    shared: &'s Shared,
    timeouts: u32,
    /// Whether the watch cannot go on from the cursor.
    must_load: bool,
    /// The key of a batch that this engine cannot read, and the error.
    stopped_at: Option<(Bytes, Error)>,
}

type Append<'s> = Pin<Box<dyn Future<Output = Result<(), Error>> + 's>>;

pub(super) async fn run(shared: &Shared) -> Infallible {
    let mut link = Link {
        shared,
        timeouts: 0,
        must_load: false,
        stopped_at: None,
    };
    loop {
        let Err(error) = link.follow().await;
        shared.client.take();
        let cause = link.describe(&error);
        tracing::debug!("{cause}");
        match error {
            Error::Compacted => link.must_load = true,
            Error::Refused(_) | Error::Full => {
                link.fail(&cause);
                sleep(REFUSAL_PAUSE).await;
            }
            Error::Other(_) => {
                shared.obstacle.replace(Some(cause));
                shared.member.set(shared.member.get().wrapping_add(1));
                shared.node.borrow_mut().counts.reconnections += 1;
            }
        }
        sleep(RETRY_PAUSE).await;
    }
}

impl<'s> Link<'s> {
    async fn follow(&mut self) -> Result<Infallible, Error> {
        let Shared {
            endpoints, keys, ..
        } = self.shared;
        let (landmark, landmark_revision) = self.shared.cursor.borrow().landmark.clone();
        let reach = async {
            let client = endpoints.connect(self.shared.member.get()).await?;
            let revision = client.changed_at(landmark).await?;
            Ok::<_, Error>((client, revision == landmark_revision))
        };
        let reached = timeout(self.patience(), reach).await;
        let (client, has_same_history) = reached.map_err(|_| self.time_out())??;
        self.shared.client.replace(Some(client.clone()));
        if let Some((key, error)) = &self.stopped_at {
            if client.changed_at(key.clone()).await? != 0 {
                return Err(error.clone());
            }
            // A watch would still bring the deleted batch.
            (self.stopped_at, self.must_load) = (None, true);
        }
        if self.must_load || !has_same_history {
            self.load(&client, has_same_history).await?;
            self.must_load = false;
        }
        let next = self.shared.cursor.borrow().revision + 1;
        let watch = timeout(self.patience(), client.watch(keys.log(), next)).await;
        let watch = watch.map_err(|_| self.time_out())??;
        self.exchange(client, watch).await
    }

    async fn exchange(&mut self, client: Client, mut watch: Watch) -> Result<Infallible, Error> {
        let shared = self.shared;
        let mut append: Option<Append<'s>> = None;
        let mut sent = 0;
        let mut deadline = Instant::now();
        loop {
            let outgoing = shared.node.borrow().outgoing().cloned();
            let is_waiting = outgoing.is_some();
            if let Some(batch) = outgoing.filter(|own| own.sequence != sent && append.is_none()) {
                sent = batch.sequence;
                deadline = Instant::now() + self.patience();
                let (identity, session) = (shared.identity.clone(), shared.node.borrow().session);
                let sending = shared.keys.append(client.clone(), identity, session, batch);
                append = Some(Box::pin(sending));
            }
            let answer = async {
                match &mut append {
                    Some(append) => append.await,
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                biased;
                outcome = answer => {
                    append = None;
                    deadline = Instant::now() + self.patience();
                    match outcome {
                        Err(error @ (Error::Full | Error::Refused(_))) => self.fail(&self.describe(&error)),
                        outcome => outcome?,
                    }
                }
                batches = watch.next() => {
                    let began = Instant::now();
                    self.apply(batches?).await?;
                    // Until the append has been answered, only the time spent here is forgiven.
                    deadline = match append {
                        Some(_) => deadline + began.elapsed(),
                        None => Instant::now() + self.patience(),
                    };
                }
                () = shared.batch_made.notified() => {}
                () = sleep_until(deadline), if is_waiting => return Err(self.time_out()),
            }
        }
    }

    /// Catches up by reading keys, where a watch cannot.
    async fn load(&mut self, client: &Client, has_same_history: bool) -> Result<(), Error> {
        let shared = self.shared;
        let keys = &shared.keys;
        let found = loader::find(client, keys).await?;
        let Some(found) = found.filter(|found| found.identity == shared.identity) else {
            return Err(Error::Refused(
                "it no longer holds this engine's cluster; `srp-engine backup` still saves the state, and a restart joins what is there".into(),
            ));
        };
        let own = (
            shared.cursor.borrow().revision,
            shared.node.borrow().ledger.position,
        );
        let batches = if has_same_history && own.0 >= found.manifest.revision {
            found.batches_after(client, keys, own).await?
        } else {
            let checkpoint = found.checkpoint(client, keys).await?;
            let start = (found.manifest.revision, found.manifest.position);
            let batches = found.batches_after(client, keys, start).await?;
            tracing::info!(hosts = checkpoint.hosts.len(), "going on from a checkpoint");
            let reset = shared.node.borrow_mut().reset(checkpoint, shared.now());
            reset.map_err(|cause| unreadable(&keys.manifest(), cause))?;
            shared.cursor.replace(found.cursor);
            batches
        };
        shared.manifest.replace(found.manifest);
        self.apply(batches.into_iter()).await?;
        shared.cursor.borrow_mut().revision = found.revision;
        Ok(())
    }

    async fn apply(&mut self, batches: impl Iterator<Item = KeyValue>) -> Result<(), Error> {
        let shared = self.shared;
        for (index, batch) in batches.enumerate() {
            if index % 16 == 15 {
                // The node's own timers must run while it catches up.
                tokio::task::yield_now().await;
            }
            let applied = shared.node.borrow_mut().apply(&batch.value, shared.now());
            let has_counted = applied.map_err(|cause| {
                let error = unreadable(&batch.key, cause);
                self.stopped_at = Some((batch.key.clone(), error.clone()));
                error
            })?;
            shared.cursor.borrow_mut().pass(&batch, has_counted);
            shared.note_node_changed();
            if shared.node.borrow().outgoing().is_none() {
                self.timeouts = 0;
                shared.obstacle.take();
            }
        }
        Ok(())
    }

    fn fail(&self, cause: &str) {
        self.shared.obstacle.replace(Some(cause.into()));
        self.shared.node.borrow_mut().fail(cause);
        self.shared.note_node_changed();
    }

    fn describe(&self, error: &Error) -> String {
        let url = self.shared.endpoints.url(self.shared.member.get());
        format!("etcd at {url}: {error}")
    }

    fn patience(&self) -> Duration {
        (PATIENCE * (1 + self.timeouts / TRIES_PER_STEP)).min(MAX_PATIENCE)
    }

    fn time_out(&mut self) -> Error {
        self.timeouts = self.timeouts.saturating_add(1);
        Error::other("it does not answer, or has no quorum")
    }
}
