//! Serves the queries of secondaries: signed ones, and requests for a transfer.

use std::net::SocketAddr;
use std::sync::Arc;

use srp_registry::{AnswerOptions, Refusal, Registry, ReplyShape, Transport};
use srp_wire::Message;
use tokio::sync::{Semaphore, mpsc, oneshot};

use super::Outgoing;
use super::request::{self, Request};
use super::stats::{Stats, TransferStatus};
use super::thread::{Job, MirrorThread};
use super::tsig::{self, Rejection, Signer};
use crate::base::{Count, Topic};
use crate::feed::Feed;
use crate::pipeline::{Client, Intake, Queries, refuse};
use crate::settings::{Context, LiveSettings};

/// Each running transfer holds the zone's hosts as they were at its start. A further one gets SERVFAIL.
const MAX_RUNNING: usize = 16;
/// If more changed hosts than this wait for the mirror, it is built again, and secondaries get an AXFR.
const MAX_CHANGED_HOSTS: usize = 1 << 20;

/// All receiving threads share one.
pub(crate) struct Primary {
    /// Whether the engine started with transfers on. If not, it has no mirror.
    is_enabled: bool,
    queries: Queries,
    registry: Arc<Registry>,
    permits: Arc<Semaphore>,
    /// The permits and the one reload at a time bound this channel.
    jobs: mpsc::UnboundedSender<Job>,
    stats: Arc<Stats>,
}

/// What became of a secondary's query.
pub(crate) enum Served {
    /// The reply has been appended.
    Done,
    /// The query was an ordinary one, and its signed answer has been appended.
    Answered,
    /// The connection must send this transfer. A datagram never leads to one.
    Transfer(Box<Request>),
}

impl Primary {
    /// If transfers are on, this subscribes to `feed`, and also returns the thread that reads it.
    pub(crate) fn new(
        settings: &LiveSettings,
        queries: Queries,
        registry: Arc<Registry>,
        feed: &mut Feed,
        listening: Vec<SocketAddr>,
    ) -> (Self, Option<MirrorThread>) {
        let (jobs, receiver) = mpsc::unbounded_channel();
        let primary = Self {
            is_enabled: settings.load().config.transfer.is_on(),
            queries,
            registry,
            permits: Arc::new(Semaphore::new(MAX_RUNNING)),
            jobs,
            stats: Arc::default(),
        };
        let thread = primary.is_enabled.then(|| MirrorThread {
            reader: feed.subscribe(MAX_CHANGED_HOSTS),
            jobs: receiver,
            settings: settings.clone(),
            stats: primary.stats.clone(),
            listening,
        });
        (primary, thread)
    }

    pub(crate) fn is_enabled(&self) -> bool {
        self.is_enabled
    }

    /// `None` if the engine started with transfers off.
    pub(crate) fn status(&self) -> Option<TransferStatus> {
        self.is_enabled.then(|| TransferStatus {
            running: MAX_RUNNING - self.permits.available_permits(),
            ..self.stats.lock().clone()
        })
    }

    /// Says that the settings have been swapped, and may name other secondaries.
    pub(crate) fn settings_changed(&self) {
        let _ = self.jobs.send(Job::FollowSettings);
    }

    /// Serves a query that the intake has passed on. Every reply to a signed query is signed.
    pub(crate) fn serve(
        &self,
        query: &Message<'_>,
        shape: ReplyShape,
        client: Client,
        cx: &Context<'_>,
        out: &mut Vec<u8>,
    ) -> Served {
        let start = out.len();
        let mut signer = None;
        let served = self.try_serve(query, shape, client, &mut signer, cx, out);
        let served = served.unwrap_or_else(|refusal| {
            refuse(refusal, Some(query), shape, client.address, cx, out);
            Served::Done
        });
        if let Some(mut signer) = signer {
            signer.sign(out, start, cx.now.unix);
        }
        served
    }

    /// Waits for the mirror to catch up, and takes the zone from it.
    pub(crate) async fn start(&self, request: Box<Request>) -> Outgoing {
        let started = std::time::Instant::now();
        let (reply, plan) = oneshot::channel();
        let since = request.since;
        // If the thread has stopped, the reply's channel closes, and the secondary gets SERVFAIL.
        let _ = self.jobs.send(Job::Plan { since, reply });
        Outgoing::new(request, plan.await.ok(), started, self.stats.clone())
    }

    /// Leaves in `signer` what must sign the reply. A transfer takes its signer with it.
    fn try_serve(
        &self,
        query: &Message<'_>,
        shape: ReplyShape,
        client: Client,
        signer: &mut Option<Box<Signer>>,
        cx: &Context<'_>,
        out: &mut Vec<u8>,
    ) -> Result<Served, Refusal> {
        if query.has_tsig() {
            let keys = &cx.settings.transfer_keys;
            match tsig::verify(query.bytes(), keys, client.transport, cx.now.unix)? {
                Ok(verified) => *signer = Some(verified),
                Err(rejection) => {
                    self.reject(rejection, client.address, cx, out);
                    return Ok(Served::Done);
                }
            }
        }
        if !self.is_enabled || !Intake::is_transfer(query) {
            let mut options = AnswerOptions::default();
            options.spare_bytes = signer.as_deref().map_or(0, Signer::bytes);
            (self.queries).answer(query, shape, client, options, cx, out)?;
            return Ok(Served::Answered);
        }
        let since = request::admit(query, client.address, signer.is_some(), cx)?;
        if client.transport == Transport::Udp {
            match since {
                Some(_) => request::write_soa(query, self.registry.serial(), cx.settings, out),
                None => shape.write_truncated(query, out),
            }
            cx.recorder.count(Count::QueryTransfer);
            return Ok(Served::Done);
        }
        let Ok(permit) = self.permits.clone().try_acquire_owned() else {
            request::log_refusal("too many transfers are running", client.address, cx);
            return Err(Refusal::Busy);
        };
        cx.recorder.count(Count::QueryTransfer);
        Ok(Served::Transfer(Box::new(Request {
            source: client.address,
            since,
            shape,
            signer: signer.take(),
            layout: query.layout(),
            bytes: query.bytes().to_vec(),
            _permit: permit,
        })))
    }

    fn reject(
        &self,
        rejection: Rejection,
        source: SocketAddr,
        cx: &Context<'_>,
        out: &mut Vec<u8>,
    ) {
        let Rejection {
            reply,
            key,
            error,
            cause,
        } = rejection;
        out.extend_from_slice(&reply);
        cx.recorder.count(Count::QueryBadTsig);
        if self.is_enabled
            && let Some(suppressed) = cx.may_log(Topic::TransferRefused)
        {
            tracing::warn!(%source, ?key, %error, suppressed, "a TSIG does not verify: {cause}");
        }
    }
}
