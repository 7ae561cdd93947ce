//! A client for the few calls of etcd's v3 API that the log needs.
//!
//! The crate `etcd-client` would need `protoc` to build, and bring a second HTTP and TLS stack.

mod error;
mod grpc;
mod messages;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

pub(super) use self::error::Error;
use self::grpc::{Channel, Responses};
use self::messages::{
    CompactionRequest, NO_DELETES, TxnRequest, WatchCreateRequest, WatchRequest, WatchResponse,
};
pub(super) use self::messages::{
    Compare, KeyValue, RangeRequest, RangeResponse, RequestOp, StatusResponse, TxnResponse,
    revision_of,
};
use crate::base::Failure;
use crate::base::config::{Cluster, MemberUrl};
use crate::site::tls;

/// No call takes longer than this. Callers that can try another member give up much sooner.
const CALL_TIME_LIMIT: Duration = Duration::from_secs(15);

/// The members of etcd, and how to reach them.
#[derive(Clone)]
pub(crate) struct Endpoints {
    settings: Cluster,
}

/// A connection to one member.
#[derive(Clone)]
pub(super) struct Client(Channel);

/// The values that are put into a range of keys, in the order of their revisions.
pub(super) struct Watch(Responses);

/// Gives `work` this much time.
pub(super) async fn within<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    let outcome = tokio::time::timeout(limit, work).await;
    outcome.unwrap_or_else(|_| Err(Error::other("it does not answer")))
}

impl Endpoints {
    /// Checks the files that the settings name.
    pub(crate) fn new(settings: &Cluster) -> Result<Self, Failure> {
        let endpoints = Self {
            settings: settings.clone(),
        };
        endpoints.tls().map_err(Failure::Settings)?;
        Ok(endpoints)
    }

    pub(super) fn len(&self) -> usize {
        self.settings.members.len()
    }

    /// The members repeat, so that a caller can count on.
    pub(super) fn url(&self, index: usize) -> &MemberUrl {
        &self.settings.members[index % self.len()]
    }

    pub(super) async fn connect(&self, index: usize) -> Result<Client, Error> {
        let url = self.url(index);
        let stream = TcpStream::connect((url.host.as_str(), url.port)).await;
        let stream = stream.map_err(Error::other)?;
        stream.set_nodelay(true).map_err(Error::other)?;
        let text = url.to_string();
        let Some(config) = self.tls().map_err(Error::Other)? else {
            return Channel::new(stream, &text).await.map(Client);
        };
        let name = ServerName::try_from(url.host.clone()).map_err(Error::other)?;
        let stream = TlsConnector::from(config).connect(name, stream).await;
        (Channel::new(stream.map_err(Error::other)?, &text).await).map(Client)
    }

    /// The files are read for each connection, so a renewed certificate needs no restart.
    fn tls(&self) -> Result<Option<Arc<ClientConfig>>, String> {
        let Cluster {
            ca,
            certificate,
            key,
            ..
        } = &self.settings;
        let identity = Option::zip(certificate.as_deref(), key.as_deref());
        let config = |ca| tls::client_config(ca, identity, b"h2");
        ca.as_deref().map(config).transpose()
    }
}

impl Client {
    /// A linearizable read.
    pub(super) async fn range(&self, request: &RangeRequest) -> Result<RangeResponse, Error> {
        within(CALL_TIME_LIMIT, self.0.call("KV/Range", request)).await
    }

    /// Reads one key as it was at `revision`, or as it is if that is 0. Also returns etcd's revision.
    pub(super) async fn get(
        &self,
        key: Bytes,
        revision: i64,
    ) -> Result<(Option<KeyValue>, i64), Error> {
        let request = RangeRequest {
            key,
            revision,
            ..RangeRequest::default()
        };
        let mut response = self.range(&request).await?;
        Ok((response.kvs.pop(), revision_of(&response.header)))
    }

    /// The revision at which a key was last put; 0 if it does not exist.
    pub(super) async fn changed_at(&self, key: Bytes) -> Result<i64, Error> {
        let request = RangeRequest {
            key,
            keys_only: true,
            ..RangeRequest::default()
        };
        let found = self.range(&request).await?.kvs.pop();
        Ok(found.map_or(0, |found| found.mod_revision))
    }

    /// Does all of `success` in one revision if all of `compare` holds, and else nothing.
    pub(super) async fn txn(
        &self,
        compare: Vec<Compare>,
        success: Vec<RequestOp>,
    ) -> Result<TxnResponse, Error> {
        let request = TxnRequest { compare, success };
        within(CALL_TIME_LIMIT, self.0.call("KV/Txn", &request)).await
    }

    /// Drops the history of all of etcd's keys before `revision`.
    pub(super) async fn compact(&self, revision: i64) -> Result<(), Error> {
        let request = CompactionRequest { revision };
        within(CALL_TIME_LIMIT, self.0.call("KV/Compact", &request)).await
    }

    pub(super) async fn status(&self) -> Result<StatusResponse, Error> {
        within(CALL_TIME_LIMIT, self.0.call("Maintenance/Status", &())).await
    }

    pub(super) async fn watch(&self, keys: Range<Bytes>, from: i64) -> Result<Watch, Error> {
        let request = WatchRequest {
            create_request: Some(WatchCreateRequest {
                key: keys.start,
                range_end: keys.end,
                start_revision: from,
                filters: vec![NO_DELETES],
                fragment: true,
            }),
        };
        let opened = self.0.open("Watch/Watch", &request, false);
        within(CALL_TIME_LIMIT, opened).await.map(Watch)
    }
}

impl Watch {
    /// Nothing is lost if the wait is given up.
    pub(super) async fn next(&mut self) -> Result<impl Iterator<Item = KeyValue> + use<>, Error> {
        let response: WatchResponse = self.0.next().await?;
        match response {
            WatchResponse {
                compact_revision: 1..,
                ..
            } => Err(Error::Compacted),
            WatchResponse { canceled: true, .. } => Err(Error::Other(format!(
                "it has ended the watch: {}",
                response.cancel_reason
            ))),
            _ => Ok(response.events.into_iter().filter_map(|event| event.kv)),
        }
    }
}
